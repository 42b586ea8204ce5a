"""Run every web in every cell of a grid of arguments."""

import os
import threading
from collections import defaultdict
from collections.abc import Iterable, Mapping
from concurrent.futures import CancelledError
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pyarrow as pa

from jaxweb.checks import Numbers, whole_number
from jaxweb.ensemble.block import solve_block
from jaxweb.ensemble.job import run_job
from jaxweb.ensemble.store import Tables
from jaxweb.ensemble.workers import parse_workers
from jaxweb.model.arguments import Preset, specification
from jaxweb.solve.run import Run
from jaxweb.solve.settings import MAX_STEPS, TOLERANCE, Settings, parse_settings
from jaxweb.studies import tables
from jaxweb.studies.builder import Builder
from jaxweb.studies.design import Design
from jaxweb.studies.grid import plain
from jaxweb.studies.result import Result
from jaxweb.webs.food_web import FoodWeb

_SAMPLED_RUNS = 16


def sweep(
    preset: Preset,
    webs: FoodWeb | Iterable[FoodWeb],
    grid: Mapping[str, Iterable[Any]] | None = None,
    t_end: float | None = None,
    workers: int | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    fixed: Mapping[str, Any] | None = None,
    seed: int = 0,
    keep_species: bool = True,
    times: Numbers | None = None,
    window: Numbers | None = None,
    tolerance: float = TOLERANCE,
    max_steps: int = MAX_STEPS,
    progress: bool | None = None,
) -> Result:
    """Run every web with every combination of the grid's values.

    Args:
        preset: a function from a web and keyword arguments to a `Model`: one of `jaxweb.presets`, or your own.
        webs: of any sizes.
        grid: the values of each argument to vary.
        t_end: when to stop; by default, at the model's `horizon`.
        workers: how many CPU cores to use; by default, all.
        out: a folder to write to. The same call again computes only what is missing there.
        fixed: arguments that are the same in every run.
        seed: the study's seed, kept with its results.
        keep_species: whether to keep the table with a row for each run and species.
        times, window, tolerance, max_steps: as for `simulate`.
        progress: whether to show progress; by default, only in a terminal or notebook.
    """
    workers, seed = parse_workers(workers), whole_number("seed", seed, 0)
    design = Design(webs, grid, fixed)
    design.check(preset)
    if taken := [axis.name for axis in design.grid.axes if axis.name in tables.COLUMNS]:
        raise ValueError(f"The tables already have a column called {taken[0]!r}. Rename that argument of the preset.")
    builder = Builder(preset, design)
    settings = parse_settings(builder.example.horizon if t_end is None else t_end, times, window, tolerance, max_steps)
    builder.try_out(settings)
    return Result(run_job(_Sweep(preset, design, builder, settings, seed, keep_species), out, workers, progress))


class _Sweep:
    """A sweep as a `Job`."""

    def __init__(
        self, preset: Preset, design: Design, builder: Builder, settings: Settings, seed: int, keep_species: bool
    ) -> None:
        self._preset, self._design, self._builder, self._settings, self._seed = preset, design, builder, settings, seed
        self._named = any(web.species for web in design.webs)
        saved = 0 if settings.times is None else len(settings.times)
        self.runs = design.runs
        self.rows_a_run = 1 + max(web.richness for web in design.webs) * (bool(keep_species) + saved)
        self.tables = ("runs", *["species"] * bool(keep_species), *["trajectories"] * bool(saved))

    def study(self) -> dict[str, Any]:
        settings = {name: plain(getattr(self._settings, name)) for name in ("t_end", "tolerance", "times", "window")}
        return {
            "preset": plain(self._preset),
            **self._design.describe(),
            **settings,
            "seed": self._seed,
            "keep_species": "species" in self.tables,
        }

    def fingerprint(self) -> list[float]:
        return self._fingerprint

    @cached_property
    def _fingerprint(self) -> list[float]:
        # Steps of the golden ratio fall in step with no axis of the grid.
        sample = {0, self.runs - 1, *(int(k * 0.6180339887 % 1 * self.runs) for k in range(_SAMPLED_RUNS))}
        rows = {}
        for block in self._builder.blocks(np.array(sorted(sample)), self._settings):
            leaves = jax.tree.leaves(jax.device_get(block.models))
            for row, (run, richness) in enumerate(zip(block.runs, block.richness, strict=True)):
                sums = [_checksum(leaf[row][(slice(richness),) * (leaf.ndim - 1)]) for leaf in leaves]
                rows[run] = sum(sums) + block.models.drop_starving
        return [rows[run] for run in sorted(rows)]

    def units(self) -> dict[str, str]:
        accepted, model = specification(self._preset), self._builder.example
        units = {name: quantity.unit for name, quantity in accepted.quantities.items()} if accepted else {}
        units = {axis.name: units.get(axis.name, "") for axis in self._design.grid.axes}
        if biomass := model.biomass_unit:
            units |= dict.fromkeys(("biomass", "total_biomass", *tables.WINDOW_COLUMNS), biomass)
            units["var_biomass"] = f"({biomass})²"
        units |= dict.fromkeys(("time", "extinction_time"), model.time_unit or "")
        return {name: unit for name, unit in units.items() if unit}

    def compute(self, runs: range, cancelled: threading.Event) -> Tables:
        by_size = defaultdict(list)
        for block in self._builder.blocks(np.array(runs), self._settings):
            if cancelled.is_set():
                raise CancelledError
            solved = solve_block(block.models, len(block.runs), self._settings, block.shape.lanes, cancelled)
            by_size[block.models.richness].append((block.runs, block.richness, solved))
        pieces = [self._tables(*jax.tree.map(lambda *rows: np.concatenate(rows), *alike)) for alike in by_size.values()]
        return {name: pa.concat_tables(piece[name] for piece in pieces).sort_by("run") for name in self.tables}

    def _tables(self, runs: np.ndarray, richness: np.ndarray, solved: Run) -> Tables:
        given = (self._design, runs, richness, solved)
        found = {"runs": tables.runs_table(*given)}
        if "species" in self.tables:
            found["species"] = tables.species_table(*given, self._named)
        if self._settings.times is not None:
            found["trajectories"] = tables.trajectories_table(*given, self._named, self._settings.times.tolist())
        return found


def _checksum(values: np.ndarray) -> float:
    """A weighted mean of logarithms, so that a change to a tiny constant shows as much as one to a large one."""
    flat = np.nan_to_num(values.ravel(), nan=1e100)
    sizes = np.sign(flat) * (np.log(np.abs(flat) + 1e-300) + 700)
    return float(np.sum(sizes * (1 + np.arange(1, len(flat) + 1) * 0.6180339887 % 1)) / max(np.count_nonzero(flat), 1))
