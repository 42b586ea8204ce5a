"""A table with a header, found among the cells of a sheet."""

import os
import re
from collections.abc import Callable
from functools import cached_property
from pathlib import Path

import pandas as pd

from jaxweb.checks import brief, choice, first_few
from jaxweb.io.numbers import MISSING, is_number, marks_shown, readings
from jaxweb.io.sheets import Cell, Row, Sheet, read_sheets

ROWS_SEARCHED = 100  # for the header
TOTAL = re.compile(r"(grand )?(total|sum|mean|average)s?:?", re.IGNORECASE)


def text_of(cell: Cell) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else cell


class Table:
    """The rows below a header, without units, comments, repeats of the header, and notes at the end."""

    def __init__(self, sheet: Sheet, header: int, decimal: str | None = None) -> None:
        self.sheet, self._decimal = sheet, None if decimal is None else choice("decimal mark", decimal, (".", ","))
        head = sheet.rows[header].cells
        rows = [row for row in sheet.rows[header + 1 :] if row.cells != head and not _is_comment(row, head)]
        rows = rows[_has_units(rows) :]
        while rows and _filled(head) > 1 and is_note(rows[-1]):
            rows.pop()
        names = [""] * _has_row_names(sheet, head, rows) + [
            " ".join(text_of(cell).lstrip("#").split()) for cell in head
        ]
        for row in rows:
            if sheet.delimiter and _filled(row.cells[len(names) :]):
                raise ValueError(
                    f"Line {row.number} has more cells than the header's {len(names)}. "
                    "Put quotes around a cell that holds the separator."
                )
        self.index = pd.Index([row.number for row in rows], name=sheet.unit)
        self.cells: dict[str, list[Cell]] = {}
        for place, name in enumerate(names):
            if name:
                unique = name if name not in self.cells else f"{name} (column {place + 1})"
                self.cells[unique] = [row.cells[place] if place < len(row.cells) else "" for row in rows]
        for row in rows[-3:]:
            for word in filter(TOTAL.fullmatch, map(text_of, row.cells)):
                if sum(word in other.cells for other in rows) == 1:
                    raise ValueError(f"{sheet.unit.capitalize()} {row.number} looks like a summary: {word}. Delete it.")

    @cached_property
    def _readings(self) -> dict[str, dict[Cell, dict[str, float]]]:
        return {name: {cell: readings(cell) for cell in set(cells)} for name, cells in self.cells.items()}

    def is_numeric(self, name: str) -> bool:
        """Whether most of the cells that are not missing are numbers."""
        given = [cell for cell in self.cells[name] if isinstance(cell, float) or cell.lower() not in MISSING]
        return 2 * sum(bool(self._readings[name][cell]) for cell in given) > len(given)

    def text(self, name: str) -> pd.Series:
        """Only an empty cell is missing, as "NA" may be a name."""
        return pd.Series([text_of(cell) or None for cell in self.cells[name]], self.index, name=name)

    def numbers(self, name: str) -> pd.Series:
        """A cell that is no number stays text, so that a later check can name it."""
        found, mark = self._readings[name], self._mark(name)
        values: list[Cell] = []
        for number, cell in zip(self.index, self.cells[name], strict=True):
            ways = found[cell]
            if mark is None and len(ways) == 2 and abs(ways["."] - ways[","]) > 0:
                raise ValueError(
                    f"{self.sheet.unit.capitalize()} {number}: {name} is {brief(cell)}, either {ways['.']:g} or "
                    f"{ways[',']:g}. Say which is the decimal mark, as in --decimal . or decimal=','."
                )
            values.append(ways.get(mark, cell) if mark else next(iter(ways.values()), cell))
        return pd.Series(values, self.index, name=name, dtype=None if values else float)

    def _mark(self, name: str) -> str | None:
        """That which the column shows, or else the rest of the table."""
        if self._decimal:
            return self._decimal
        shown = marks_shown(self._readings[name].values()) or self._marks_shown
        if not shown and self.sheet.delimiter == "," and not any("," in str(cell) for cell in self._readings[name]):
            return "."
        return next(iter(shown)) if len(shown) == 1 else None

    @cached_property
    def _marks_shown(self) -> set[str]:
        return marks_shown(
            ways for name in self.cells if self.is_numeric(name) for ways in self._readings[name].values()
        )


def _filled(cells: list[Cell]) -> int:
    return sum(cell != "" for cell in cells)


def is_note(row: Row) -> bool:
    return _filled(row.cells) == 1 and row.cells[0] != "" and not readings(row.cells[0])


def _has_units(rows: list[Row]) -> bool:
    """A first row without a number, and with words where the next has numbers."""
    if len(rows) < 2 or any(cell != "" and readings(cell) and cell != "-" for cell in rows[0].cells):
        return False
    pairs = zip(rows[0].cells, rows[1].cells, strict=False)
    return any(above != "" and is_number(below) for above, below in pairs)


def _is_comment(row: Row, head: list[Cell]) -> bool:
    """A row such as "#3,10,4" may be a trial with a number, so a comment has "# ", or is short."""
    first = text_of(row.cells[0])
    return first.startswith("#") and (_filled(row.cells) == 1 or (first[1:2] in " " and len(row.cells) != len(head)))


def _has_row_names(sheet: Sheet, head: list[Cell], rows: list[Row]) -> bool:
    """R writes no heading above them."""
    if not (sheet.delimiter and rows and all(len(row.cells) == len(head) + 1 and row.cells[-1] != "" for row in rows)):
        return False
    firsts = [row.cells[0] for row in rows]
    return (
        len(set(firsts)) == len(rows) if sheet.delimiter in " \t" else firsts == [str(n + 1) for n in range(len(rows))]
    )


def widest_heading(sheet: Sheet) -> int:
    """The fullest row above the first full one that holds a number. Titles have fewer cells."""
    counts = [0 if _is_comment(row, []) else _filled(row.cells) for row in sheet.rows[:ROWS_SEARCHED]]
    with_numbers = (
        place
        for place, row in enumerate(sheet.rows[:ROWS_SEARCHED])
        if 2 * counts[place] > max(counts) and any(cell != "" and readings(cell) for cell in row.cells)
    )
    above = counts[: next(with_numbers, len(counts))] or counts[:1]
    return above.index(max(above))


def find_table(
    path: Path, sheet: str | None, decimal: str | None, is_header: Callable[[list[str]], bool] | None = None
) -> Table:
    """The one table of a file. `is_header` picks its sheet and row; failing that, the widest heading stands."""
    sheets = [one for one in read_sheets(path) if one.rows]
    if sheet is not None and sheets:
        if sheets[0].name is None:
            raise ValueError(f"{path} is a text file, so it has no sheet {sheet!r}.")
        named = {str(one.name).strip(): one for one in sheets}
        sheets = [named[choice("sheet", sheet.strip(), named)]]
    if not sheets:
        raise ValueError(f"{path} is empty.")
    headed = []
    for one in sheets if is_header else ():
        heads = (list(map(text_of, row.cells)) for row in one.rows[:ROWS_SEARCHED])
        headed += [(one, place) for place, cells in enumerate(heads) if is_header and is_header(cells)][:1]
    tabular = [one for one in sheets if any(_filled(row.cells) > 1 for row in one.rows)] or sheets
    if len(found := headed or [(one, widest_heading(one)) for one in tabular]) > 1:
        names = first_few([repr(one.name) for one, _ in found])
        raise ValueError(f"{path} has tables on several sheets: {names}. Choose one with --sheet or sheet=.")
    try:
        return Table(*found[0], decimal)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def read_table(path: str | os.PathLike[str], sheet: str | None = None, decimal: str | None = None) -> pd.DataFrame:
    """Read a table from CSV in any of its dialects, or from xlsx. The index is the line in the file, for messages.

    Args:
        path: a file of up to 200 MB, or 50 MB for a workbook once unpacked. Titles and comments are skipped.
        sheet: which sheet of a workbook, if several hold tables.
        decimal: "." or ",", for a file in which a number such as 1,000 could be read either way.
    """
    table = find_table(Path(path).expanduser(), sheet, decimal)
    return pd.DataFrame({name: (table.numbers if table.is_numeric(name) else table.text)(name) for name in table.cells})
