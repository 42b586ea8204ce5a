"""A workload is a set of runs that C and jaxweb can both solve: as a sweep over a grid, or as a list of models."""

import abc
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

import jaxweb as jw
from benchmarks.against_c.climate import seasonal_web_for_c
from benchmarks.against_c.gate import Gate, RightOrFlagged
from benchmarks.against_c.program import Batch, Method, Outcome


@dataclass(kw_only=True)
class Workload(abc.ABC):
    t_end: float
    gate: Gate | RightOrFlagged
    method: Method  # the faster one for C on these runs
    window_start: float | None = None
    tight_tolerance: float = 1e-8  # of the solve that counts as the truth

    @property
    @abc.abstractmethod
    def batch(self) -> Batch:
        """The runs as C takes them."""

    @abc.abstractmethod
    def in_jaxweb(self) -> Any:
        """The whole public call, at its default accuracy."""

    @abc.abstractmethod
    def outcomes(self, result: Any) -> list[Outcome]:
        """What `in_jaxweb` returned, in the order and form of `in_c`."""

    def in_c(self, tolerance: float) -> list[Outcome]:
        return self.batch.solve(self.method, tolerance, self.t_end, self.window_start)


@dataclass(kw_only=True)
class ModelList(Workload):
    models: list[jw.Model]

    @cached_property
    def batch(self) -> Batch:
        return Batch(self.models)

    def in_jaxweb(self) -> list[jw.Run]:
        window = None if self.window_start is None else (self.window_start, self.t_end)
        return jw.simulate_many(self.models, self.t_end, workers=1, window=window)

    def outcomes(self, result: list[jw.Run]) -> list[Outcome]:
        return [
            Outcome(np.asarray(run.biomass), run.mean_biomass, run.var_biomass, bool(run.unreliable)) for run in result
        ]


@dataclass(kw_only=True)
class Sweep(Workload):
    """Here jaxweb's time includes building the models and the tables, and C's does not."""

    preset: Callable[..., jw.Model]
    webs: list[jw.FoodWeb]
    grid: dict[str, list[float]]

    def runs(self) -> Iterator[tuple[jw.FoodWeb, dict[str, float]]]:
        """Each run's web and arguments, sorted as `outcomes` sorts them."""
        for web, *cell in itertools.product(self.webs, *map(sorted, self.grid.values())):
            yield web, dict(zip(self.grid, cell, strict=True))

    @cached_property
    def batch(self) -> Batch:
        return Batch([self.preset(web, **arguments) for web, arguments in self.runs()])

    def in_jaxweb(self) -> jw.Result:
        return jw.sweep(self.preset, self.webs, self.grid, self.t_end, workers=1)

    def outcomes(self, result: jw.Result) -> list[Outcome]:
        by_run = result.species.sort_values("species").groupby(["web", *self.grid])["biomass"]
        return [Outcome(biomass.to_numpy()) for _, biomass in by_run]


class SeasonalSweep(Sweep):
    """For the preset `seasonal_web`, whose forcing C cannot read from a model."""

    @cached_property
    def batch(self) -> Batch:
        pairs = [seasonal_web_for_c(web, **arguments) for web, arguments in self.runs()]
        return Batch([model for model, _ in pairs], [climate for _, climate in pairs])
