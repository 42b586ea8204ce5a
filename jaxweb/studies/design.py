"""Which web and which arguments each run of a sweep has."""

import hashlib
import inspect
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from jaxweb.checks import brief, unknown
from jaxweb.model.arguments import Preset, specification
from jaxweb.studies.grid import Grid, plain
from jaxweb.webs.food_web import FoodWeb


class Design:
    """Every web in every cell of a grid. Runs are numbered web by web."""

    def __init__(
        self, webs: FoodWeb | Iterable[FoodWeb], grid: Mapping[str, Any] | None, fixed: Mapping[str, Any] | None
    ) -> None:
        self.webs = _parse_webs(webs)
        self.grid = Grid(grid)
        if not isinstance(fixed, Mapping | None):
            raise TypeError(f"fixed must map arguments to their values, as in {{'hill': 2}}, not {brief(fixed)}.")
        self.fixed = dict(fixed or {})
        if twice := [axis.name for axis in self.grid.axes if axis.name in self.fixed]:
            raise ValueError(f"{twice[0]} is both in the grid and fixed. Keep one of the two.")
        self.runs = self.grid.runs(len(self.webs))

    def web_of(self, runs: np.ndarray) -> np.ndarray:
        return runs // self.grid.cells

    def positions(self, runs: np.ndarray) -> dict[str, np.ndarray]:
        return self.grid.positions(runs % self.grid.cells)

    def arguments(self, run: int) -> dict[str, Any]:
        """Those of one run, as the user gave them."""
        positions = self.positions(np.array(run))
        return self.fixed | {axis.name: axis.values[positions[axis.name]] for axis in self.grid.axes}

    def columns(self, runs: np.ndarray) -> dict[str, Any]:
        """What says, in a table, which runs these are."""
        positions = self.positions(runs)
        by_axis = {axis.name: axis.column.take(pa.array(positions[axis.name])) for axis in self.grid.axes}
        return {"run": runs, "web": self.web_of(runs), **by_axis}

    def describe(self) -> dict[str, Any]:
        digest = hashlib.sha256()
        for web in self.webs:
            digest.update(repr((web.richness, web.species, web.body_mass is None)).encode())
            digest.update(np.packbits(web.adjacency).tobytes())
            # In single precision, as masses computed on another machine may differ in the last bit.
            log_mass = [] if web.body_mass is None else np.log(web.body_mass)
            digest.update(np.concatenate([log_mass, web.mass_scatter]).astype("<f4").tobytes())
        return {
            "webs": {"count": len(self.webs), "sha256": digest.hexdigest()},
            "grid": {axis.name: plain(axis.values) for axis in self.grid.axes},
            "fixed": plain(self.fixed),
        }

    def check(self, preset: Preset) -> None:
        """Refuse names, values and webs that the preset would refuse, before anything is compiled."""
        _check_names(preset, [*self.fixed, *(axis.name for axis in self.grid.axes)])
        if (accepted := specification(preset)) is None:
            return
        first = self.arguments(0)
        variants = [first]
        for axis in self.grid.axes:
            if axis.numbers is None:
                variants += [first | {axis.name: value} for value in axis.values[1:]]
            elif axis.name in accepted.quantities:
                accepted.quantities[axis.name].check(axis.name, axis.numbers)
        for arguments in variants:
            parsed = {}
            for index, web in enumerate(self.webs):
                try:
                    if web.richness not in parsed:
                        parsed[web.richness] = accepted.parse(web, arguments)
                    accepted.check_web(web, parsed[web.richness])
                except ValueError as error:
                    raise ValueError(f"Web {index}: {error}" if index else str(error)) from None


def _parse_webs(webs: Any) -> list[FoodWeb]:
    listed = list(webs) if isinstance(webs, Iterable) else [webs]
    if not listed:
        raise ValueError("There are no webs. Give at least one.")
    for web in listed:
        if not isinstance(web, FoodWeb):
            raise TypeError(f"webs must be FoodWebs, but one is {brief(web)}. Wrap a matrix in FoodWeb(adjacency).")
    return listed


def _check_names(preset: Preset, names: list[str]) -> None:
    if not callable(preset):
        raise TypeError(f"preset must be a function, such as presets.warming_web, not {brief(preset)}.")
    _, *parameters = inspect.signature(preset).parameters.values()
    named = [item for item in parameters if item.kind not in (item.VAR_KEYWORD, item.VAR_POSITIONAL)]
    if not any(item.kind is item.VAR_KEYWORD for item in parameters):
        for name in names:
            if name not in (known := [item.name for item in named]):
                raise unknown("argument", name, known)
    if missing := [item.name for item in named if item.default is item.empty and item.name not in names]:
        raise ValueError(f"The preset needs a value for {missing[0]}. Put it in the grid, or in fixed.")
