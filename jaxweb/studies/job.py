"""A sweep, as a job that can be cut into parts."""

import dataclasses
import threading
from collections import defaultdict
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pyarrow as pa

from jaxweb.ensemble.store import Tables
from jaxweb.model.model import Model
from jaxweb.studies import tables
from jaxweb.studies.bench import Bench, Outcome, Protocol
from jaxweb.studies.builder import Changes, batch_of
from jaxweb.studies.grid import plain
from jaxweb.studies.measuring import Measure, Measuring
from jaxweb.studies.sensitivity import Sensitivity

_SAMPLED_RUNS = 16


def example_changes(protocol: Protocol, runs: int) -> Changes:
    """Stand-ins for the arguments that the protocol sets."""
    return {name: np.full(runs, ends[0]) for name, ends in protocol.ranges().items()}


class SweepJob:
    def __init__(
        self, bench: Bench, protocol: Protocol, measures: list[Measure], sensitivity: list[str], example: Model
    ) -> None:
        self._bench, self._protocol, self._example = bench, protocol, example
        design, times, keep_species = bench.design, bench.settings.times, bench.keep_species
        taken = {*tables.COLUMNS, *design.names, *protocol.ranges()} - set(design.fixed)
        self._measuring = Measuring(measures, bench, batch_of(0, example), example_changes(protocol, 1), taken)
        self._sensitivity = Sensitivity(sensitivity, bench, example_changes(protocol, 1)) if sensitivity else None
        self._named = any(web.species for web in design.webs)
        saved = 0 if times is None else len(times)
        self.runs = design.runs
        solves, rows = map(max, zip(*map(protocol.size, design.webs), strict=True))
        richness = max(web.richness for web in design.webs)
        self.work_a_run = (solves + 3 * len(sensitivity)) * max(1.0, richness / 32) ** 2
        self.rows_a_run = 1 + richness * (keep_species + saved) + rows
        self.tables = ("runs", *["species"] * keep_species, *["trajectories"] * bool(saved))
        self.tables += protocol.tables(keep_species)

    def study(self) -> dict[str, Any]:
        bench = self._bench
        return {
            **bench.source.describe(),
            **bench.design.describe(),
            **{name: plain(getattr(bench.settings, name)) for name in ("t_end", "tolerance", "times", "window")},
            "shortcuts": bool(bench.settings.shortcuts),
            "keep_species": bench.keep_species,
            "measures": list(self._measuring.columns),
            "sensitivity": self._sensitivity.names if self._sensitivity else [],
            "protocol": None if type(self._protocol) is Protocol else plain(self._protocol),
        }

    def fingerprint(self) -> list[float]:
        return self._fingerprint

    @cached_property
    def _fingerprint(self) -> list[float]:
        # Steps of the golden ratio fall in step with no axis of the grid.
        runs = np.unique([0, self.runs - 1, *(int(k * 0.6180339887 % 1 * self.runs) for k in range(_SAMPLED_RUNS))])
        models = self._bench.builder.models(runs, example_changes(self._protocol, len(runs)))
        sums = [sum(map(_checksum, jax.tree.leaves(model))) + model.drop_starving for model in models]
        return [*sums, self._measuring.trial]

    def units(self) -> dict[str, str]:
        accepted, model = self._bench.source.accepted, self._example
        units = {name: quantity.unit for name, quantity in accepted.quantities.items()} if accepted else {}
        units = {name: units.get(name, "") for name in (*self._bench.design.names, *self._protocol.ranges())}
        if biomass := model.biomass_unit:
            units |= dict.fromkeys(("biomass", "total_biomass", "before", "after", *tables.WINDOW_COLUMNS), biomass)
            units["var_biomass"] = f"({biomass})²"
        units |= dict.fromkeys(("time", "extinction_time"), model.time_unit or "")
        return {name: unit for name, unit in units.items() if unit}

    def compute(self, runs: range, cancelled: threading.Event) -> Tables:
        bench, pieces = dataclasses.replace(self._bench, cancelled=cancelled), defaultdict(list)
        for outcome in self._protocol.outcomes(bench, np.array(runs)):
            for name, table in self._tables(bench, outcome).items():
                pieces[name].append(table)
        return {name: pa.concat_tables(pieces[name]).sort_by("run") for name in self.tables}

    def _tables(self, bench: Bench, outcome: Outcome) -> Tables:
        batch, solved, found = outcome.batch, outcome.solved, dict(outcome.tables)
        by_run, by_species = self._measuring(bench, batch, solved, outcome.changes)
        if self._sensitivity:
            of_runs, of_species = self._sensitivity(bench, batch, solved, outcome.changes)
            by_run, by_species = by_run | of_runs, by_species | of_species
        found["runs"] = _first_stands(tables.runs_columns(batch, solved), found.get("runs", {}), by_run)
        if bench.keep_species:
            found["species"] = _first_stands(tables.species_columns(bench.design, batch, solved), by_species)
        if bench.settings.times is not None:
            found["trajectories"] = tables.trajectories_columns(batch, solved, np.asarray(bench.settings.times))
        return {name: tables.table(bench.design, found[name], self._named) for name in self.tables}


def _first_stands(*groups: dict[str, Any]) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for group in groups:
        columns |= {name: column for name, column in group.items() if name not in columns}
    return columns


def _checksum(values: np.ndarray) -> float:
    """A weighted mean of logarithms, so that a change to a tiny constant shows as much as one to a large one."""
    flat = np.nan_to_num(np.ravel(values), nan=1e100)
    sizes = np.sign(flat) * (np.log(np.abs(flat) + 1e-300) + 700)
    return float(np.sum(sizes * (1 + np.arange(1, len(flat) + 1) * 0.6180339887 % 1)) / max(np.count_nonzero(flat), 1))
