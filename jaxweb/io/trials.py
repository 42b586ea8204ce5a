"""Find the columns of a table of feeding trials."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from jaxweb.checks import first_few, unknown
from jaxweb.io.numbers import readings
from jaxweb.io.table import Table, find_table

_COUNT = r"(n|no|num|number|numberof|total)?(prey)?"
_PATTERNS = {  # for each role, the surer names first
    "density": (
        rf"(initial|start|starting)?(prey)?(density|densities|dens)|{_COUNT}(initial|offered|start|provided)|n0"
        r"|(initial|start|starting|offered)(prey|number|n|preynumber)",
        r"n|prey|nprey|numberofprey|preynumber",
    ),
    "eaten": (rf"{_COUNT}(eaten|killed|consumed)(prey)?|ne", r"kills|consumption"),
    "alive": (rf"{_COUNT}(alive|surviving|survivors|remaining|left)",),
    "duration": (
        r"(trial|exposure|experimental|feeding)?(duration|time)(s|sec|seconds|min|minutes|h|hr|hours|d|days)?",
        "hours|days",
    ),
    "predators": (r"(n|no|num|number|numberof)(pred|preds|predator|predators)|predator(s|number|density|count)|p0",),
}
_MOST_LEVELS_MENTIONED = 20


class TrialTable(NamedTuple):
    columns: dict[str, pd.Series | float]  # density, eaten, duration and predators
    sources: dict[str, str]  # in words, where each came from
    group: pd.Series | None
    pooled_over: list[str]  # other columns that look like treatments


def _plain(name: str) -> str:
    """Without case, punctuation, or a unit in brackets."""
    return re.sub(r"\(.*?\)|\[.*?\]|[\W_]", "", name.replace("\u2080", "0")).casefold()


def _is_named(role: str, name: str) -> bool:
    return any(re.fullmatch(pattern, _plain(name)) for pattern in _PATTERNS[role])


def read_trials(
    path: Path, named: Mapping[str, str | None], groups: Sequence[str], sheet: str | None, decimal: str | None
) -> TrialTable:
    """`named` gives a role its column. For `duration` and `predators` it may be a number."""

    def is_header(cells: list[str]) -> bool:
        def has(role: str) -> bool:
            given = named.get(role)
            return any(_is_named(role, cell) if given is None else _plain(given) == _plain(cell) for cell in cells)

        return has("density") and (has("eaten") or has("alive"))

    table = find_table(path, sheet, decimal, is_header)
    try:
        return _trials(table, named, groups)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _trials(table: Table, named: Mapping[str, str | None], groups: Sequence[str]) -> TrialTable:
    columns: dict[str, pd.Series | float] = {}
    sources, grouping = {}, [_column(table, name) for name in groups]
    used = set(grouping)
    for role in ("density", "eaten", "duration", "predators"):
        given, is_count = named.get(role), role in ("density", "eaten")
        if given is not None and not is_count and (value := _number(role, given)) is not None:
            columns[role], sources[role] = value, f"{value:g}"
        elif name := _usual_column(table, role) if given is None else _column(table, given):
            columns[role], sources[role] = table.numbers(name), f"column {name!r}"
            used.add(name)
        elif role == "eaten" and (name := _usual_column(table, "alive")):
            alive, offered = table.numbers(name), pd.Series(columns["density"])
            left = pd.to_numeric(offered, errors="coerce") - pd.to_numeric(alive, errors="coerce")
            columns[role], sources[role] = left, f"density minus column {name!r}"
        elif is_count:
            raise ValueError(
                f"No column is known as {role}. Name one with --{role}: {first_few(list(table.cells), 20)}."
            )
        else:
            columns[role], sources[role] = 1.0, "1"
    group = None
    for name in grouping:
        text = table.text(name)
        group = text if group is None else group + ", " + text
    others = {
        name: table.text(name).nunique() for name in table.cells if name not in used and not _is_named("alive", name)
    }
    return TrialTable(columns, sources, group, [name for name, n in others.items() if 1 < n <= _MOST_LEVELS_MENTIONED])


def _number(role: str, text: str) -> float | None:
    """A value from the command line, where "1.500" has a decimal point."""
    if (ways := readings(text)) and "," in text and len(ways) == 2:
        raise ValueError(f"--{role} {text} may mean {ways['.']:g} or {ways[',']:g}. Write it without a comma.")
    return next(iter(ways.values()), None)


def _column(table: Table, given: str) -> str:
    alike = [name for name in table.cells if _plain(name) == _plain(given)]
    if given not in table.cells and len(alike) != 1:
        raise unknown("column", given, table.cells)
    return given if given in table.cells else alike[0]


def _usual_column(table: Table, role: str) -> str | None:
    for rank, pattern in enumerate(_PATTERNS[role]):
        found = [name for name in table.cells if re.fullmatch(pattern, _plain(name))]
        # "Prey" and "Predators" may well hold species.
        found = [name for name in found if table.is_numeric(name) or not (rank or role == "predators")]
        if len(found) > 1:
            raise ValueError(f"Both {found[0]!r} and {found[1]!r} could be {role}. Choose one with --{role}.")
        if found:
            return found[0]
    return None
