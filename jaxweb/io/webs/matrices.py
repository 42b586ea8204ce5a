"""A web as a matrix: with labels or without, square or rectangular."""

import difflib
import re
from collections import Counter

from jaxweb.checks import brief, first_few
from jaxweb.io.sheets import Row
from jaxweb.io.table import TOTAL, Table, text_of
from jaxweb.io.webs.draft import MATRIX, Draft
from jaxweb.io.webs.frames import Matrix, value_of
from jaxweb.io.webs.headings import EXTRAS, is_mass, name_in, role_of
from jaxweb.webs.food_web import check_richness
from jaxweb.webs.names import letters


def from_matrix(matrix: Matrix, mass_unit: str | None, decimal: str | None) -> Draft:
    sheet, heading, rows, labels = matrix
    columns = dict(enumerate([] if heading is None else map(name_in, heading)))
    columns = {at: columns.get(at, str(at - labels)) for at in range(labels, len(rows[0].cells))}
    down = {name_in(cell) for row in rows for cell in row.cells[:labels]}
    traits = {at: name for at, name in columns.items() if name not in down and (name in EXTRAS or is_mass(name))}
    totals = {name for name in {*columns.values()} ^ down if TOTAL.fullmatch(name) or name == "(1 - Sum)"}
    columns = {at: name for at, name in columns.items() if at not in traits and name not in totals}
    rows = [row for row in rows if not totals.intersection(map(name_in, row.cells[:labels]))]
    check_richness(max(len(rows), len(columns)))

    draft = Draft(MATRIX, [], [], notes=[f"A matrix of {len(rows)} rows and {len(columns)} columns"])
    by_row, by_column = _names(
        draft,
        [[name_in(row.cells[at]) for row in rows] for at in range(labels)],
        list(columns.values()),
        heading is None,
    )
    draft.names, gaps = list(dict.fromkeys([*by_row, *by_column])), 0
    weighted = set()  # links whose value is not 1
    for name, row in zip(by_row, rows, strict=True):
        for other, at in zip(by_column, columns, strict=True):
            if (value := value_of(row.cells[at])) is None or value < 0:
                raise ValueError(
                    f"{sheet.unit.capitalize()} {row.number} has {brief(row.cells[at])} under {other!r}. "
                    "A cell is 0 or empty for no link, and above 0 for a link."
                )
            gaps += value != value and row.cells[at] not in ("", "-", ".")
            if value > 0:
                draft.links.append((name, other))
            if value > 0 and value != 1:
                weighted.add((name, other))
    both = set(by_row) & set(by_column)
    if weighted and any(map(both.issuperset, draft.links)) and not any(map(both.issuperset, weighted)):
        odd = first_few(sorted({name for pair in weighted for name in pair} - both))
        raise ValueError(
            f"Links are 0 or 1, but the values under {odd} look like traits. Move them to a table of species."
        )
    draft.doubts += [f"{gaps:,} cells are marked as missing, and count as no link"] * bool(gaps)
    draft.notes += [f"Left out as totals: {first_few(sorted(totals))}"] * bool(totals)
    for at, trait in traits.items():
        own = [Row(0, [trait]), *(Row(row.number, [row.cells[at]]) for row in rows)]
        values = dict(zip(by_row, Table(sheet._replace(rows=own), 0, decimal).numbers(trait).tolist(), strict=True))
        draft.extras.update({trait: values}) if trait in EXTRAS else draft.weigh(trait, values.items(), None, mass_unit)
    for corner in (heading or [])[:labels]:
        roles = [role_of(part) for part in text_of(corner).split("\\")]  # rows \ columns
        if roles[0] and all(roles) and len(set(roles)) == len(roles):
            draft.consumers, draft.is_hint = MATRIX[roles[0] != "consumer"], len(roles) == 1
    return draft


def _key(name: str) -> str:
    return re.sub(r"^x(?=\d)", "", letters(name))  # R puts an X before a digit


def _names(draft: Draft, labels: list[list[str]], across: list[str], is_bare: bool) -> tuple[list[str], list[str]]:
    """The species of each row, and of each column."""
    if is_bare or not labels:
        names = _distinct(labels[0] if labels else across)
        return names, names
    exact = any(set(column) == set(across) for column in labels)
    key = str if exact or len(set(map(_key, across))) < len(across) else _key
    keys = list(map(key, _distinct(across)))
    joined = max(labels, key=lambda column: len(set(map(key, column)) & set(keys)))
    whole = [column for column in labels if len(set(column) - {""}) == len(column)] or [joined]
    down = _distinct(max(whole, key=lambda column: sum(character.isalpha() for name in column for character in name)))
    known = dict(zip(map(key, joined), down, strict=True))
    if len(down) == len(across) and set(keys) != set(known):
        differing = [(one, other) for one, other in zip(joined, across, strict=True) if key(one) != key(other)]
        is_counted = any(
            [re.sub(r"\D", "", name) for name in across] == [str(n + first) for n in range(len(across))]
            for first in (0, 1)
        )
        alike = sum(difflib.SequenceMatcher(None, letters(a), letters(b)).ratio() > 0.6 for a, b in differing)
        if not any(key(other) in known for _, other in differing) and (is_counted or 2 * alike > len(differing)):
            pairs = first_few([f"{one!r} and {other!r}" for one, other in differing], 4)
            (draft.notes if is_counted else draft.doubts).append(
                f"Rows and columns are matched by position, as their labels differ: {pairs}"
            )
            return down, down
        draft.doubts.append(
            f"The matrix is square, but {len(set(keys) - set(known))} columns name no row, and count as further species"
        )
    return down, [known.get(one, name) for one, name in zip(keys, across, strict=True)]


def _distinct(names: list[str]) -> list[str]:
    if "" in names:
        raise ValueError(f"Label number {names.index('') + 1} of the matrix's rows or columns is empty. Fill it in.")
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{count} rows or columns are labelled {name!r}. Merge them, or give each its own name.")
    return names
