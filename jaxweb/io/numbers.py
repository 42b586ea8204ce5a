"""Numbers as people write them: with a decimal point or comma, and with or without marks between the thousands."""

import math
import re
from collections.abc import Iterable

from jaxweb.io.cells import Cell

MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–", ".", "?"}
_WIDE = {code + 0xFEE0: code for code in b"0123456789+-.,"}  # as East Asian keyboards type them
_SPACING = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_FORMS = {
    mark: re.compile(rf"[+-]?(([1-9]\d{{0,2}}(\{other}\d{{3}})+|\d+)(\{mark}\d*)?|\{mark}\d+)(e[+-]?\d+)?", re.I | re.A)
    for mark, other in (".,", ",.")
}


def readings(cell: Cell) -> dict[str, float]:
    """What a cell is worth under each decimal mark with which it is a number. "1,000" has two readings."""
    if isinstance(cell, float) or cell.lower() in MISSING:
        return dict.fromkeys(_FORMS, cell if isinstance(cell, float) else math.nan)
    text = _SPACING.sub("", cell.translate(_WIDE)).replace("\u2212", "-")
    return {
        mark: float(text.replace(other, "").replace(mark, "."))
        for mark, other in (".,", ",.")
        if len(text) < 400 and _FORMS[mark].fullmatch(text)
    }


def is_number(cell: Cell) -> bool:
    """And not a missing one."""
    return any(value == value for value in readings(cell).values())


def are_numbers(cells: Iterable[Cell]) -> bool:
    """Whether most of those that are not missing are."""
    given = [cell for cell in cells if isinstance(cell, float) or cell.lower() not in MISSING]
    numbers = set(filter(readings, set(given)))
    return 2 * sum(cell in numbers for cell in given) > len(given)


def marks_shown(cells: Iterable[dict[str, float]]) -> set[str]:
    """The decimal marks that some of these cells can only be read with."""
    return {mark for found in cells if len(found) == 1 for mark in found}
