"""Check a GPU's results against the host's, and time it beside all the host's cores and a plain vmap of diffrax.

It stops within five minutes, and prints each workload's row as soon as it has it.
"""

import argparse
import multiprocessing
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any
from unittest import mock

import diffrax
import jax
import numpy as np

import jaxweb as jw
from common import plain_diffrax, timed
from jaxweb.cli.run import BUILT_IN_STUDY
from jaxweb.compiler.cpu import HOST
from jaxweb.compiler.kernel import Program
from jaxweb.engines.devices import on_host, usable_cores
from jaxweb.engines.engine import Engine, current_engine
from jaxweb.io.study_file import read_study
from jaxweb.solve.settings import TOLERANCE
from jaxweb.studies.sweep import plan

T_END = 1000.0
MOST_RUNS = 1_000_000
LEAST_SAME_FATES = 0.999
MOST_DIFFERENCE = 1e-3  # relative, in 99 of 100 biomasses and derivatives; a chaotic run magnifies any rounding
VMAP_STEPS = 1000  # a vmap lasts as long as its longest run, so it needs a limit
COARSE_GRID = {"temperature": range(0, 41, 4), "fertility": [1, 5, 10, 15, 20], "mass_ratio": [10, 1000]}


@dataclass(frozen=True)
class Workload:
    name: str
    richness: int
    grid: dict[str, Any]
    load: float  # the runs that fill the device, over those for webs of 30 species
    seconds: float  # about how long to time a whole study for, up to a million runs
    sensitivity: tuple[str, ...] = ()

    @property
    def preset(self) -> Callable[..., jw.Model]:
        return jw.presets.warming_chain if self.richness == 3 else jw.presets.warming_web

    @property
    def runs_a_web(self) -> int:
        return int(np.prod([len(values) for values in self.grid.values()]))

    def webs(self, runs: float) -> list[jw.FoodWeb]:
        count = max(1, int(np.ceil(min(runs, MOST_RUNS) / self.runs_a_web)))
        if self.richness == 3:
            return [jw.FoodWeb(np.eye(3, k=-1))] * count
        return jw.niche_webs(count, self.richness, connectance=0.1, seed=1)

    def sweep(self, webs: list[jw.FoodWeb], folder: str | None = None) -> jw.Result:
        return jw.sweep(self.preset, webs, self.grid, T_END, out=folder, sensitivity=self.sensitivity, progress=False)

    def pace(self, webs: list[jw.FoodWeb]) -> float:
        """Runs a second, from the call to the last Parquet file."""
        with tempfile.TemporaryDirectory() as folder:
            return len(webs) * self.runs_a_web / timed(lambda: self.sweep(webs, folder))[0]


def workloads() -> list[Workload]:
    grid = read_study(BUILT_IN_STUDY)["grid"]
    return [
        Workload("The built-in study", 30, grid, load=1, seconds=8),
        Workload("Chains", 3, grid | {"mass_ratio": [1, 10, 100]}, load=4, seconds=4),
        Workload("100 species", 100, COARSE_GRID, load=1 / 8, seconds=4),
        Workload("Sensitivities", 30, COARSE_GRID, load=1 / 4, seconds=4, sensitivity=("temperature",)),
    ]


def kernel_pace(work: Workload, webs: list[jw.FoodWeb]) -> tuple[float, float]:
    """Runs a second in the GPU's launches alone, for one large batch; and the share of it that the host finishes."""
    context = plan(preset=work.preset, webs=webs, grid=work.grid, t_end=T_END).context
    runs, run, seconds, on_cores = np.arange(context.design.runs), Program.run, [], set()

    def timed_run(program: Program, processor: Any, *columns: np.ndarray) -> None:
        spent, _ = timed(lambda: run(program, processor, *columns))
        if processor is not HOST:
            seconds.append(spent)
        elif len(program.results) == 3:  # the solver, and not the preset
            on_cores.update(columns[2].tolist())

    with (
        mock.patch.object(Engine, "batch_length", return_value=len(runs)),
        mock.patch.object(Program, "run", timed_run),
    ):
        for batch in context.batches(runs):
            context.solve(batch.rows)
    return len(runs) / sum(seconds), len(on_cores) / len(runs)


def agreement(found: jw.Result, expected: jw.Result) -> tuple[float, float]:
    """In the runs that both have: the share of equal fates, and the relative difference that 99% stay within."""
    theirs = expected.species
    ours = found.species.iloc[: len(theirs)]
    same_fates = float(((ours.biomass > 0) == (theirs.biomass > 0)).mean())
    columns = [name for name in theirs if name == "biomass" or name.startswith("dbiomass")]
    differences = abs(ours[columns] - theirs[columns]) / (abs(theirs[columns]) + 1e-9)
    differences = differences.mask(ours[columns].isna() != theirs[columns].isna(), np.inf)
    return same_fates, float(np.nanquantile(differences, 0.99, method="higher"))


def plain_vmap(work: Workload, lanes: int) -> Callable[[], float]:
    """A function that solves this many random cells with Kvaerno5, and gives the share that reached their end."""
    (web, *_), random = work.webs(1), np.random.default_rng(0)
    cells = {name: random.choice(np.array(values, float), lanes) for name, values in work.grid.items()}

    def solve(cell: dict[str, jax.Array]) -> jax.Array:
        def biomass(temperature: jax.Array) -> jax.Array:
            model = work.preset(web, **cell | {"temperature": temperature})
            return plain_diffrax(model, diffrax.Kvaerno5(), T_END, TOLERANCE, VMAP_STEPS)

        if work.sensitivity:
            return sum(jax.jvp(biomass, (cell["temperature"],), (1.0,)))
        return biomass(cell["temperature"])

    compiled = jax.jit(jax.vmap(solve)).lower(cells).compile()
    return lambda: float(np.isfinite(compiled(cells)).all(axis=1).mean())


def measure(work: Workload) -> bool:
    """Print its row of the table. Gives whether the results agree."""
    load = work.load * current_engine().full_load
    filling, few, lanes = work.webs(load), work.webs(load / 8), max(int(load) // 32, 1)
    found, by_vmap = work.sweep(filling), plain_vmap(work, lanes)
    # A sweep with derivatives solves each run several times, in rounds, so only the whole study has a pace.
    kernel = "" if work.sensitivity else "{:,.0f} ({:.2%} left)".format(*kernel_pace(work, work.webs(2 * load)))
    timed_webs = work.webs(work.seconds * work.pace(filling))
    pace = work.pace(timed_webs)
    with on_host():
        same_fates, difference = agreement(found, work.sweep(few))
        host_pace = work.pace(work.webs(work.seconds * work.pace(filling)))
    try:
        vmap_seconds, vmap_ended = timed(by_vmap)
        vmap = f"{lanes / vmap_seconds:,.1f} ({vmap_ended:.0%} ended)"
    except (RuntimeError, ValueError):  # diffrax's linear solver ends the whole vmap if one run meets a NaN
        vmap = "failed"
    cells = [work.name, f"{same_fates:.3%}", f"{difference:.0e}", kernel, f"{len(timed_webs) * work.runs_a_web:,}"]
    cells += [f"{pace:,.0f}", f"{host_pace:,.0f}", f"{pace / host_pace:.2f}"]
    print(f"| {' | '.join(cells)} | {vmap} |", flush=True)
    return same_fates >= LEAST_SAME_FATES and difference <= MOST_DIFFERENCE


def measure_all() -> None:
    if current_engine().gpu is None:
        sys.exit("jaxweb can use no GPU here; jaxweb doctor may say why.")
    print(f"{jax.devices()[0].device_kind}, beside {usable_cores()} cores; jax {jax.__version__}. In runs a second:\n")
    print(
        "| Workload | Same fates | Difference | Kernel | Runs timed | Whole study | Cores | Ratio | vmap of Kvaerno5 |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|--:|--:|", flush=True)
    agreed = [measure(work) for work in workloads()]
    if not all(agreed):
        sys.exit("The GPU's results differ from the host's. Do not trust it, and please report this.")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=290, help="seconds after which to stop")
    limit = parser.parse_args().limit
    process = multiprocessing.get_context("spawn").Process(target=measure_all)  # which can be stopped at any moment
    process.start()
    process.join(limit)
    if process.is_alive():
        process.kill()
        sys.exit("The other workloads were not done within the --limit.")
    return process.exitcode or 0


if __name__ == "__main__":
    sys.exit(main())
