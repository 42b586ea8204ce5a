"""A table of species beside the links: their masses, their full names, and those that have no link."""

import difflib
import re

from jaxweb.checks import first_few
from jaxweb.io.sheets import Row, Sheet
from jaxweb.io.table import ROWS_SEARCHED, Table, text_of
from jaxweb.io.webs.draft import Draft
from jaxweb.io.webs.headings import is_mass, name_in
from jaxweb.webs.names import letters

_NAME = re.compile(r"(species|taxon|node|scientific|latin)?name|species|taxon|label")
_MOST_SUGGESTED = 8


def node_heading(sheet: Sheet) -> int | None:
    for place, row in enumerate(sheet.rows[:ROWS_SEARCHED]):
        cells = [text_of(cell) for cell in row.cells[:200] if cell != ""]
        if (len(cells) > 1 and any(map(is_mass, cells))) or "node" in map(letters, cells):
            return place
    return None


def stated_unit(sheets: list[Sheet]) -> str | None:
    """That of cheddar's properties.csv."""
    for head, values in (sheet.rows for sheet in sheets if len(sheet.rows) == 2):
        for heading, value in zip(head.cells, values.cells, strict=False):
            if letters(text_of(heading)) == "munits":
                return text_of(value) or None
    return None


def mass_table(sheet: Sheet, draft: Draft, decimal: str | None) -> Table:
    """A file that the user says holds masses. Without a heading, its first two columns are the name and the mass."""
    if (heading := node_heading(sheet)) is not None:
        return Table(sheet, heading, decimal)
    if name_in(sheet.rows[0].cells[0]) not in draft.names:
        raise ValueError("The table of masses has no column of them. Head one as in 'body mass (g)'.")
    width = max(len(row.cells) for row in sheet.rows)
    return Table(sheet._replace(rows=[Row(0, ["key", "mass", *[""] * (width - 2)]), *sheet.rows]), 0, decimal)


def add_nodes(draft: Draft, table: Table, is_own: bool, stated: str | None, mass_unit: str | None) -> None:
    """A table of the web's own that names all its species may name further ones. A list of masses adds none."""
    columns = {heading: list(map(name_in, cells)) for heading, cells in table.cells.items() if not is_mass(heading)}
    by_letters = {letters(name): name for name in draft.names}
    known = set(draft.names)
    spelt = {
        heading: [
            name if name in known or len(by_letters) < len(known) else by_letters.get(letters(name), name)
            for name in names
        ]
        for heading, names in columns.items()
    }
    key = max(spelt, key=lambda heading: len(known.intersection(spelt[heading])), default="")
    if not known.intersection(spelt.get(key, ())):
        draft.doubts.append(f"The table of species in {table.sheet.name or 'the second file'} names none of this web's")
        return
    names = spelt[key]
    listed = [name for name in dict.fromkeys(names) if name]
    is_whole = known <= set(listed)
    if is_whole and (is_own or letters(key) == "node"):
        draft.names = listed
    elif spare := [name for name in listed if name not in known]:
        lacking = sorted(known - set(listed))
        near = [(name, difflib.get_close_matches(name, spare[:5000], 1)) for name in lacking[:_MOST_SUGGESTED]]
        pairs = [f"{name!r} and {found[0]!r}" for name, found in near if found]
        draft.doubts += [
            f"The links and the table of species nearly agree on {first_few(pairs)}, which are not joined"
        ] * bool(pairs)
        draft.notes.append(f"In the table of species but in no link, and left out: {first_few(spare)}")
    for heading in [heading for heading in table.cells if is_mass(heading)][:1]:
        draft.weigh(heading, zip(names, table.numbers(heading).tolist(), strict=True), stated, mass_unit)

    full = next((columns[heading] for heading in columns if _NAME.fullmatch(letters(heading))), None)
    is_coded = all(name.isdecimal() for name in listed) or letters(key).endswith(("id", "code"))
    if is_whole and is_coded and full and len(set(full) - {""}) == len(names) == len(listed):
        renamed = dict(zip(names, full, strict=True))
        draft.names = [renamed[name] for name in draft.names]
        draft.links = [(renamed[one], renamed[other]) for one, other in draft.links]
        masses = {renamed[name]: values for name, values in draft.masses.items() if name in renamed}
        draft.masses.clear()
        draft.masses.update(masses)
