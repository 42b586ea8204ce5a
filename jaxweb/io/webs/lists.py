"""A web as a list of links."""

import re
from collections.abc import Sequence

import pandas as pd

from jaxweb.checks import first_few, unknown
from jaxweb.io.numbers import is_number, readings
from jaxweb.io.sheets import Row, Sheet
from jaxweb.io.table import ROWS_SEARCHED, Table, text_of
from jaxweb.io.webs.draft import PAIRS, Draft
from jaxweb.io.webs.frames import is_text
from jaxweb.io.webs.headings import column_of, is_end, is_mass, name_in
from jaxweb.webs.names import letters

_WEB = re.compile(r"(foodweb|web|network)(name|id)?")
_WEIGHT = re.compile(r"value|weight|link|strength|flow|presen(t|ce)|interaction|eats")
_KIND = re.compile(r"(interaction|link)?type")
_ROLES = ("consumer", "resource")


def link_heading(sheet: Sheet) -> int | None:
    """The row that heads a list of links, if one does."""
    for place, row in enumerate(sheet.rows[:ROWS_SEARCHED]):
        cells = [text_of(cell) for cell in row.cells[:200] if cell != ""]
        if all(column_of(role, cells) for role in _ROLES):
            return place
        if len(ends := [at for at, cell in enumerate(row.cells[:200]) if is_end(text_of(cell))]) == 2:
            # V1 ... V9 may head a matrix, which has no names under V2. Its rows' names may stand under V1.
            is_numbered = len(cells) > 3 and any(letters(cell).endswith("3") for cell in cells)
            if not is_numbered or is_text(ends[1], sheet.rows[place + 1 : place + ROWS_SEARCHED]):
                return place
    return None


def headless(sheet: Sheet) -> tuple[Sheet, int]:
    """A list with no known heading, and the place of one. A first row that names a species of other rows is a link."""
    rows = [
        row
        for row in sheet.rows
        if sum(cell != "" for cell in row.cells) > 1 and not text_of(row.cells[0]).startswith("#")
    ]
    if not rows:
        raise ValueError("It holds neither a list of links nor a matrix.")
    if len(rows) > 3 and {text_of(cell) for row in rows[1:] for cell in row.cells[:2]} <= {"0", "1"}:
        raise ValueError(
            "It looks like a matrix, but is not square, and lacks the labels to join its rows and columns by."
        )
    first, later = rows[0].cells, {cell for row in rows[1:] for cell in row.cells[:2]}
    if later & set(first[:2]) or all(map(is_number, first[:2])):
        width = max(len(row.cells) for row in rows)
        if not all(readings(cell) for row in rows for cell in row.cells[2:]):
            raise ValueError("It has no heading, and more than two columns of names. Head them consumer and resource.")
        return sheet._replace(rows=[Row(0, ["first", "second", "weight", *"?" * width][:width]), *rows]), 0
    if len(rows) > 1 and any(
        is_number(below) and not readings(above) for above, below in zip(first, rows[1].cells, strict=False)
    ):
        return sheet._replace(rows=rows), 0
    raise ValueError(
        f"{sheet.unit.capitalize()} {rows[0].number} "
        f"({first_few(list(map(text_of, first)), 4)}) may be a heading or a link. "
        "Head the columns consumer and resource."
    )


def _column(table: Table, pattern: re.Pattern[str]) -> str | None:
    return next((name for name in table.cells if pattern.fullmatch(letters(name))), None)


def chosen_web(webs: Sequence[str], name: str | None) -> str:
    if name is None and len(webs) > 1:
        raise ValueError(
            f"It holds {len(webs)} webs: {first_few(list(map(repr, webs)), 20)}. Choose one with --name, or name=."
        )
    if not (same := [web for web in webs if name is None or letters(web) == letters(name)]):
        raise unknown("web", name, webs)
    return name if name in same else same[0]


def from_list(table: Table, name: str | None, mass_unit: str | None) -> Draft:
    columns, roles = list(table.cells), [column_of(role, table.cells) for role in _ROLES]
    ends = [one for one in columns if (one in roles if all(roles) else is_end(one))]
    ends = ends if len(ends) == 2 else columns[:2]
    if len(ends) < 2 or not len(table.index):
        raise ValueError("It has no links.")
    if twins := [one for one in columns for end in ends if one.startswith(f"{end} (column ")]:
        raise ValueError(f"The heading {twins[0]!r} is there twice. Give each link a row of its own.")
    rows, notes = pd.Series(True, table.index), []
    if column := _column(table, _WEB):
        webs = table.text(column).fillna("")
        rows &= webs == chosen_web(webs.unique().tolist(), name)
    elif name is not None:
        raise ValueError(f"It holds one web, without a name. Leave {name!r} out.")
    if (column := _column(table, _WEIGHT)) and column not in ends and table.is_numeric(column):
        absent = rows & pd.Series([0 in readings(cell).values() for cell in table.cells[column]], table.index)
        rows, notes = rows & ~absent, [f"{absent.sum():,} rows whose {column!r} is 0 are no links"] * bool(absent.any())
    if (column := _column(table, _KIND)) and len(kinds := table.text(column)[rows].dropna().unique()) > 1:
        notes.append(f"Links of every {column!r} count as feeding: {first_few(list(kinds))}")

    known = {cell: name_in(cell) for end in ends for cell in set(table.cells[end])}
    first, second = (pd.Series([known[cell] for cell in table.cells[end]], table.index, object)[rows] for end in ends)
    if (lone := (first == "") != (second == "")).any():
        # A row with one name may list a species without links, or may have lost a cell.
        place = f"{table.sheet.unit}s {first_few(list(map(str, lone.index[lone])))}"
        doubts = [f"Only one end of a link is named in {place}; that species counts, without the link"]
    else:
        doubts = []
    pairs = list(zip(first, second, strict=True))
    draft = Draft.of_pairs(pairs, PAIRS[ends.index(roles[0])] if roles[0] and roles[1] else None)
    draft.names, draft.links = [one for one in draft.names if one], [pair for pair in pairs if all(pair)]
    if not draft.links:
        raise ValueError("It has no links.")
    draft.notes, draft.doubts = [f"A list of links, in the columns {ends[0]!r} and {ends[1]!r}", *notes], doubts
    species = set(draft.names)
    if bundles := [
        one for one in draft.names if len(parts := re.split(r"\s*[,;]\s*", one)) > 1 and species.issuperset(parts)
    ]:
        raise ValueError(f"{bundles[0]!r} names several species. Give each link a row of its own.")
    if repeats := len(draft.links) - len(set(draft.links)):
        draft.notes.append(f"{repeats:,} rows repeat a link")
    for role, end in zip(_ROLES, roles, strict=True):
        for column in [one for one in columns if end in ends and is_mass(one, role)][:1]:
            names = first if end == ends[0] else second
            draft.weigh(column, zip(names, table.numbers(column)[rows].tolist(), strict=True), None, mass_unit)
    return draft
