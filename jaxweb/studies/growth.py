"""The part of a design that a stored study has run already, if the design only adds to it."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from jaxweb.checks import brief
from jaxweb.execution.job import NoExtensionError
from jaxweb.results.numbering import found_among
from jaxweb.studies.design import Design, parse_webs
from jaxweb.studies.grid import Grid, plain
from jaxweb.webs.drawn import DrawnWebs


def narrowed(design: Design, stored: Mapping[str, Any]) -> Design:
    """With the stored study's number of webs and replicates, and its values of each axis."""
    if "webs" not in stored:
        raise NoExtensionError("it is no sweep of webs")
    count, replicates = stored["webs"]["count"], stored["replicates"]
    for name, there, here in (("webs", count, len(design.webs)), ("replicates", replicates, design.replicates)):
        if here < there:
            raise NoExtensionError(f"it has more {name} ({there:,} there, {here:,} here)")
    if list(stored["grid"]) != (names := [axis.name for axis in design.grid.axes]):
        raise NoExtensionError(f"its grid has other axes ({brief(list(stored['grid']))} there, {brief(names)} here)")
    values = {}
    for axis in design.grid.axes:
        old, new = stored["grid"][axis.name], plain(axis.values)
        if len(found := found_among(old, new)) < len(old):
            value = old[len(found)]
            fault = "is in another order" if new.count(value) >= old.count(value) else f"lacks {brief(value)}"
            raise NoExtensionError(f"the grid's {axis.name} here {fault}")
        values[axis.name] = [axis.values[position] for position in found]
    grid = Grid(values or None)
    for before, after in zip(grid.axes, design.grid.axes, strict=True):
        if before.column.type != after.column.type:
            raise NoExtensionError(f"its column {before.name} cannot hold the new values, which are of another kind")
    webs = design.webs.first(count) if isinstance(design.webs, DrawnWebs) else design.webs[:count]
    return dataclasses.replace(design, webs=parse_webs(webs), grid=grid, replicates=replicates)
