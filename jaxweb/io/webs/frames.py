"""Find a matrix among the cells of a sheet: its heading, its labels and its numbers."""

import functools
import itertools
from typing import NamedTuple

from jaxweb.io.numbers import is_number, readings
from jaxweb.io.sheets import Cell, Row, Sheet
from jaxweb.io.table import ROWS_SEARCHED, is_note, text_of
from jaxweb.webs.names import letters

_MARKS = {"x": 1.0, "+": 1.0, "yes": 1.0, "true": 1.0, "no": 0.0, "false": 0.0}


@functools.lru_cache(2**12)
def value_of(cell: Cell) -> float | None:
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


def _from_heading_on(sheet: Sheet) -> list[Row]:
    """Titles are shorter than the rows below them."""
    rows = [row for row in sheet.rows if not _is_comment(row)]
    filled = [sum(cell != "" for cell in row.cells) for row in rows[:ROWS_SEARCHED]]
    start = next((at for at, count in enumerate(filled) if count > 1 and 2 * count >= max(filled)), 0)
    for at in range(start + 1, len(filled)):
        if any(map(is_number, rows[at].cells)):
            break
        if filled[at] > filled[start] and 1 not in map(value_of, rows[at].cells):
            start = at
    return rows[start:]


def _lacks_corner(rows: list[Row]) -> bool:
    """R writes no heading above the rows' names."""
    heading, body = rows[0].cells, rows[1:-1] or rows[1:]
    is_short = heading[0] != "" and all(len(row.cells) == len(heading) + 1 for row in body)
    return is_short and (any(row.cells[-1] != "" for row in body) or heading[0] in (row.cells[0] for row in rows[1:]))


def _rectangle(sheet: Sheet) -> list[Row]:
    """From the heading on, all of one width, without empty margins or closing notes."""
    if len(rows := _from_heading_on(sheet)) < 2:
        return []
    if sheet.delimiter and _lacks_corner(rows):
        rows[0] = Row(rows[0].number, ["", *rows[0].cells])
    width = max(len(row.cells) for row in rows)
    if width * len(rows) > 20 * sum(len(row.cells) for row in rows) + 10**6:  # one stray long row
        return []
    padded = [[*row.cells, *[""] * (width - len(row.cells))] for row in rows]
    used = [any(cell != "" for cell in column) for column in zip(*padded, strict=True)]
    inside = slice(used.index(True), width - used[::-1].index(True))
    rows = [Row(row.number, cells[inside]) for row, cells in zip(rows, padded, strict=True)]
    # Where an empty cell means no link, a name alone is a species.
    has_zeros = "" not in rows[1].cells[-2:]
    while len(rows) > 2 and has_zeros and is_note(rows[-1]) and rows[-1].cells[0] not in rows[0].cells:
        rows.pop()
    return rows


def is_text(column: int, rows: list[Row]) -> bool:
    cells = [row.cells[column] for row in rows if column < len(row.cells) and row.cells[column] != ""]
    return 2 * sum(value_of(cell) is None for cell in cells) >= len(cells) > 0


def _counts_up(cells: list[Cell]) -> bool:
    return any(list(map(value_of, cells)) == list(range(first, first + len(cells))) for first in (0, 1))


def find_matrix(sheet: Sheet, is_expected: bool) -> Matrix | None:
    """A narrow table may as well be a list of links. It counts if the user has spoken of rows or columns."""
    if not (rows := _rectangle(sheet)):
        return None
    heading, body, width = rows[0].cells, rows[1:], len(rows[0].cells)
    if all(value_of(cell) is not None for cell in heading[1:]):
        is_numbered = width > 2 and _counts_up(heading[1:]) and value_of(heading[0]) != 0
        if len(rows) == width and is_number(heading[0]) and not is_numbered:
            return Matrix(sheet, None, rows, 0)
        if len(rows) == width - 1 and is_text(0, rows) and not is_numbered:
            return Matrix(sheet, None, rows, 1)
        if is_number(heading[0]) and not (len(body) == width and _counts_up(heading)) and not is_numbered:
            return None
    labels = sum(1 for _ in itertools.takewhile(lambda at: heading[at] == "" or is_text(at, body), range(width)))
    labels = labels or int(len(body) != width and ("\\" in text_of(heading[0]) or len(body) == width - 1 > 2))
    if labels > 3 or width - labels < 1 or (not labels and len(body) != width):
        return None
    found = Matrix(sheet, heading, body, labels)
    is_mostly_numbers = 2 * sum(is_text(at, body) for at in range(labels, width)) < width - labels
    is_likely = is_expected or found.names_repeat or heading[0] == "" or labels == 1 < width - 2
    return found if is_mostly_numbers and is_likely else None
