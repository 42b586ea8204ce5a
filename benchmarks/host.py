"""How many runs a second the host plans, tabulates and writes, and for what share of that time it holds the GIL.

A stand-in takes the place of a GPU, which would build the models and solve them. It hands out results that are ready.
Each study is timed from the call of `sweep` to its last Parquet file. The GIL is sampled in further calls by py-spy,
which must be installed, and be allowed to look into this process.
"""

import argparse
import contextlib
import os
import re
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import jax
import numpy as np

import jaxweb as jw
from jaxweb.cli.run import BUILT_IN_STUDY
from jaxweb.compiler.records import Records
from jaxweb.engines.devices import lending_the_core, usable_cores
from jaxweb.engines.engine import Engine, engine_for
from jaxweb.engines.rows import Rows
from jaxweb.io.study_file import read_study
from jaxweb.numerics.stacks import take
from jaxweb.solve.calculation import Work

REAL_RUNS = 256
SAMPLES_A_SECOND = 200
COARSE_GRID = {"temperature": range(0, 41, 4), "fertility": [1, 5, 10, 15, 20], "mass_ratio": [10, 1000]}


class StandIn(Engine):
    """It takes as many threads and as long batches as a GPU. Its results are real ones, shuffled and made unique."""

    def __init__(self) -> None:
        super().__init__(mock.sentinel.gpu)
        self._ready: dict[Any, Any] = {}

    def solve(self, work: Work, rows: Rows, cancelled: Any) -> Any:
        with lending_the_core():
            key = rows.kind, work.settings.times is None, work.settings.window is None
            if key not in self._ready:
                real = Engine().solve(work, rows.part(slice(None, None, -(-rows.length // REAL_RUNS))), cancelled)
                self._ready[key] = scrambled(real, 2 * self.batch_length(rows.kind, work.settings))
            first = time.perf_counter_ns() % (len(self._ready[key].steps) - rows.length)
            return take(self._ready[key], slice(first, first + rows.length))


def scrambled(runs: jw.Run, count: int) -> jw.Run:
    """So many, laid out as a kernel writes them. No number but 0 and NaN comes twice."""
    random = np.random.default_rng(0)
    runs = take(runs, random.integers(len(runs.steps), size=count))
    runs = jax.tree.map(lambda one: one * random.uniform(0.5, 1, one.shape) if one.dtype == float else one, runs)
    return Records.of(runs, is_stack=True).stack


def studies() -> dict[str, dict[str, Any]]:
    """The arguments of each sweep."""
    built_in = read_study(BUILT_IN_STUDY)
    built_in["webs"] = webs = list(built_in["webs"])
    names = [f"Genus species {number}" for number in range(30)]
    coarse = built_in | {"grid": COARSE_GRID}
    by_replicate = built_in | {"grid": None, "fixed": {"mass_ratio": 100}, "replicates": 1000}
    return {
        "built_in": built_in,
        "tenfold": built_in | {"webs": jw.niche_webs(300)},
        "chains": {
            "preset": jw.presets.warming_chain,
            "webs": [jw.FoodWeb(np.eye(3, k=-1))] * 400,
            "grid": built_in["grid"] | {"mass_ratio": [1, 10, 100]},
        },
        "many_webs": built_in | {"webs": jw.niche_webs(3000), "grid": {"mass_ratio": [1, 10, 100, 1000]}},
        "named": built_in | {"webs": [jw.FoodWeb(web.adjacency, species=names) for web in webs]},
        "window": built_in | {"window": (500, 1000)},
        "saved_times": coarse | {"times": np.linspace(0, 1000, 51)},
        "draws": by_replicate | {"draws": {"temperature": jw.Uniform(0, 40), "fertility": jw.Normal(10, 3, 1, 20)}},
        "species_draws": by_replicate | {"draws": {"initial_biomass": jw.Uniform(0.1, 1, per_species=True)}},
        "masses": by_replicate | {"draws": {"body_mass": jw.Masses(100, 1)}, "fixed": None},
        "measures": coarse | {"measures": ["diversity", "web_predictors"]},
    }


def seconds_of(study: dict[str, Any]) -> tuple[float, float, int]:
    """By the clock and of the processor, with the number of runs."""
    with tempfile.TemporaryDirectory() as folder:
        began, spent = time.perf_counter(), time.process_time()
        runs = jw.sweep(**study, out=folder, progress=False).provenance["runs"]
        return time.perf_counter() - began, time.process_time() - spent, runs


@contextlib.contextmanager
def sampling_the_gil(held: list[float]) -> Iterator[None]:
    """Notes for how many seconds any thread held it. A sample that failed counts as held."""
    with tempfile.TemporaryDirectory() as folder:
        command = ["py-spy", "record", "--gil", "--nonblocking", "--format=raw", f"--rate={SAMPLES_A_SECOND}"]
        command += [f"--pid={os.getpid()}", f"--output={Path(folder, 'stacks')}"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as spy:
            spy.stdout.readline()  # it has begun
            try:
                yield
            finally:
                spy.send_signal(signal.SIGINT)
            counts = re.search(r"Samples: (\d+) Errors: (\d+)", spy.stdout.read())
    held.append(sum(map(int, counts.groups())) / SAMPLES_A_SECOND)


def measure(name: str, study: dict[str, Any], sampled_seconds: float) -> None:
    seconds_of(study)  # which compiles
    seconds, spent, runs = min(seconds_of(study) for _ in range(2))
    calls, held = int(np.ceil(sampled_seconds / seconds)), []
    with sampling_the_gil(held):
        sampled = sum(seconds_of(study)[0] for _ in range(calls))
    cells = f"{runs:,} | {runs / seconds:,.0f} | {1e6 * spent / runs:.1f} | {1e6 * held[0] / calls / runs:.2f}"
    print(f"| {name} | {cells} | {held[0] / sampled:.1%} |", flush=True)


@contextlib.contextmanager
def standing_in() -> Iterator[None]:
    engine_for.cache_clear()
    with mock.patch("jaxweb.engines.engine.Engine", return_value=StandIn()):
        yield


def main() -> None:
    known = studies()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(known)}; by default, all")
    parser.add_argument("--seconds", type=float, default=5, help="for how long to sample the GIL in each")
    options = parser.parse_args()
    print(f"On {usable_cores()} cores:\n")
    print("| Study | Runs | Runs a second | Processor, µs a run | GIL, µs a run | GIL, share of the time |")
    print("|---|--:|--:|--:|--:|--:|", flush=True)
    with standing_in():
        for name in options.studies or known:
            measure(name, known[name], options.seconds)


if __name__ == "__main__":
    main()
