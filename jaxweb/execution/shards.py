"""Shard I of N takes every Nth part, from part I on, so shards need not know of one another."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from jaxweb.checks import brief, whole_number


class Shard(NamedTuple):
    number: int
    of: int

    def share(self, parts: range) -> range:
        return parts[self.number :: self.of]


def parse_shard(shard: Any) -> Shard:
    """From `(I, N)` or "I/N". None is the whole."""
    if shard is None:
        return Shard(0, 1)
    if isinstance(shard, str) and (match := re.fullmatch(r"\s*(-?\d+)\s*/\s*(-?\d+)\s*", shard)):
        shard = (int(match[1]), int(match[2]))
    if not isinstance(shard, tuple | list) or len(shard) != 2:
        raise ValueError(f"A shard is written I/N, as in 0/4 for the first of four, not {brief(shard)}.")
    number, of = whole_number("The shard", shard[0], 0), whole_number("The number of shards", shard[1], 1)
    if number >= of:
        raise ValueError(f"There is no shard {number}/{of}. Shards count from 0, so the last is {of - 1}/{of}.")
    return Shard(number, of)


def slurm_shard(environment: Mapping[str, str]) -> Shard | None:
    """This task's place in a SLURM array, whatever number the array starts from."""
    if not environment.get("SLURM_ARRAY_TASK_ID"):
        return None
    try:
        given = {name: environment.get(f"SLURM_ARRAY_TASK_{name}") for name in ("ID", "MIN", "MAX", "STEP", "COUNT")}
        known = {name: int(value) for name, value in given.items() if value}
        first, step = known.get("MIN", 0), known.get("STEP", 1)
        count = known["COUNT"] if "COUNT" in known else (known["MAX"] - first) // step + 1
        last = first + step * (count - 1)
        if known.get("MAX", last) == last:
            return Shard(range(first, last + 1, step).index(known["ID"]), count)
    except (KeyError, ValueError, ZeroDivisionError):
        pass
    raise ValueError(
        "SLURM does not show this array as an evenly spaced range, so this task's share is unknown. "
        "Submit a range, as in --array=0-9, or pass --shard I/N."
    )
