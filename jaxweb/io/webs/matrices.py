"""A web as a matrix: with labels or without, square or rectangular."""

import difflib
import functools
import itertools
import re
from collections import Counter
from typing import NamedTuple

from jaxweb.checks import brief, first_few
from jaxweb.io.numbers import is_number, readings
from jaxweb.io.sheets import Cell, Row, Sheet
from jaxweb.io.table import ROWS_SEARCHED, TOTAL, Table, is_note, text_of
from jaxweb.io.webs.draft import MATRIX, Draft
from jaxweb.io.webs.headings import EXTRAS, is_mass, name_in, role_of
from jaxweb.webs.food_web import check_richness
from jaxweb.webs.names import letters

_MARKS = {"x": 1.0, "+": 1.0, "yes": 1.0, "true": 1.0, "no": 0.0, "false": 0.0}


@functools.lru_cache(2**12)
def _value(cell: Cell) -> float | None:
    """None for text. Only its sign matters, so the decimal mark does not."""
    return next(iter(readings(cell).values()), _MARKS.get(str(cell).lower()))


def _is_comment(row: Row) -> bool:
    return text_of(row.cells[0]).startswith("#") and not any(map(is_number, row.cells[1:3]))


class Matrix(NamedTuple):
    """Its rows all have the heading's width. The first `labels` columns name them."""

    sheet: Sheet
    heading: list[Cell] | None
    rows: list[Row]
    labels: int

    @property
    def names_repeat(self) -> bool:
        """Whether its rows and columns are surely species, and it is not some other table of numbers."""
        across = {letters(text_of(cell)) for cell in (self.heading or [])[self.labels :]}
        down = {letters(text_of(cell)) for row in self.rows for cell in row.cells[: self.labels]}
        return bool(across & down - {""}) or not (across and down)


def find_matrix(sheet: Sheet) -> Matrix | None:
    rows = [row for row in sheet.rows if not _is_comment(row)]
    filled = [sum(cell != "" for cell in row.cells) for row in rows[:ROWS_SEARCHED]]
    rows = rows[next((at for at, count in enumerate(filled) if count > 1 and 2 * count >= max(filled)), 0) :]
    if len(rows) < 2:
        return None
    if (
        sheet.delimiter
        and all(len(row.cells) == len(rows[0].cells) + 1 for row in rows[1:-1] or rows[1:])
        and rows[1].cells[-1] != ""
    ):
        rows[0] = Row(rows[0].number, ["", *rows[0].cells])  # R writes no heading above the rows' names
    width = max(len(row.cells) for row in rows)
    if width * len(rows) > 20 * sum(len(row.cells) for row in rows) + 10**6:
        return None
    padded = [[*row.cells, *[""] * (width - len(row.cells))] for row in rows]
    used = [any(cell != "" for cell in column) for column in zip(*padded, strict=True)]
    inside = slice(used.index(True), width - used[::-1].index(True))
    rows = [Row(row.number, cells[inside]) for row, cells in zip(rows, padded, strict=True)]
    heading = rows[0].cells
    while (
        len(rows) > 2
        and is_note(rows[-1])
        and rows[-1].cells[0] not in heading
        and all(cell != "" for cell in rows[1].cells[-2:])
    ):
        rows.pop()
    width = len(heading)

    def is_text(column: int, rows: list[Row]) -> bool:
        cells = [row.cells[column] for row in rows if row.cells[column] != ""]
        return 2 * sum(_value(cell) is None for cell in cells) >= len(cells) > 0

    for labels in (0, 1):
        is_bare = all(_value(cell) is not None for cell in heading[labels:]) and len(rows) == width - labels
        counts_up = [_value(cell) for cell in heading[1:]] in (
            list(range(width - 1)),
            list(range(1, width)),
        ) and width > 2
        if (
            is_bare
            and (is_text(0, rows) if labels else heading[0] != "" and _value(heading[0]) is not None)
            and (not counts_up or heading[0] in ("0", 0.0))
        ):
            return Matrix(sheet, None, rows, labels)
    body = rows[1:]
    labels = sum(1 for _ in itertools.takewhile(lambda at: heading[at] == "" or is_text(at, body), range(width)))
    labels = labels or int(len(body) != width and ("\\" in text_of(heading[0]) or len(body) == width - 1 > 2))
    if labels > 3 or width - labels < 1 or (not labels and len(body) != width):
        return None
    found = Matrix(sheet, heading, body, labels)
    is_mostly_numbers = 2 * sum(is_text(at, body) for at in range(labels, width)) < width - labels
    return found if is_mostly_numbers and (found.names_repeat or heading[0] == "" or labels == 1 < width - 2) else None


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
    for name, row in zip(by_row, rows, strict=True):
        for other, at in zip(by_column, columns, strict=True):
            if (value := _value(row.cells[at])) is None or value < 0:
                raise ValueError(
                    f"{sheet.unit.capitalize()} {row.number} has {brief(row.cells[at])} under {other!r}. "
                    "A cell is 0 or empty for no link, and above 0 for a link."
                )
            gaps += value != value and row.cells[at] not in ("", "-", ".")
            if value > 0:
                draft.links.append((name, other))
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
