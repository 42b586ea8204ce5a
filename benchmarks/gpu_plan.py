"""What the built-in study would ask of an H100, without one. `python benchmarks/gpu.py --plan` runs this.

1. The GPU engine solves the study on the CPU, and each call of a kernel is noted. A CPU is slow at that, so the grid
   is thinned to about a sixteenth, and the lanes with it. That leaves about as many calls.
2. Each kernel is compiled for the H100 at its full width, and its launches, traffic and waits are added up.
3. The host's work is timed on the whole study, with a stand-in for the device that computes nothing.
"""

import contextlib
import json
import os
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any
from unittest import mock

import equinox as eqx
import jax
import numpy as np

import h100
from common import timed
from jaxweb.cli.run import BUILT_IN_STUDY
from jaxweb.engines.batching import Batch
from jaxweb.engines.gpu import kernels
from jaxweb.engines.gpu.engine import NUMBERS_A_SMALL_WEB, GpuEngine
from jaxweb.engines.gpu.kernels import STEPS_A_ROUND, Need, Report
from jaxweb.engines.gpu.pool import Pool
from jaxweb.execution.job import runs_per_part
from jaxweb.execution.runner import run_job
from jaxweb.io.study_file import read_study
from jaxweb.model.padding import pad
from jaxweb.numerics import control
from jaxweb.numerics.stacks import join, take
from jaxweb.solve.calculation import Work
from jaxweb.solve.run import Run
from jaxweb.studies import builder
from jaxweb.studies.result import Result
from jaxweb.studies.sweep import plan
from jaxweb.studies.sweep_job import SweepJob

_THINNED_AXES, _EVERY = ("temperature", "fertility"), 4
_WIDENING = _EVERY ** len(_THINNED_AXES)


@dataclass
class Kernel:
    """One compiled shape, and what happened to it."""

    name: str
    jitted: Any
    arguments: tuple[Any, ...]  # their shapes
    calls: int = 0
    loop_tests: int = 0  # how often one of its open loops asked whether to go on


class Trace:
    """The calls of one study."""

    def __init__(self) -> None:
        self.kernels: dict[Hashable, Kernel] = {}
        self.counts: Counter[str] = Counter()
        self._latest: Kernel | None = None

    def call(self, name: str, jitted: Any, arguments: tuple[Any, ...]) -> Any:
        outline = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype) if eqx.is_array(x) else x, arguments)
        leaves, structure = jax.tree.flatten(outline)
        self._latest = self.kernels.setdefault((name, structure, *leaves), Kernel(name, jitted, outline))
        self._latest.calls += 1
        results = jax.block_until_ready(jitted(*arguments))
        jax.effects_barrier()
        return results

    def serve(self, jitted: Any, need: int, work: Work, rows: Any, progress: Any) -> Any:
        name = f"common step {need - Need.STEP}" if need >= Need.STEP else Need(need).name.lower().replace("_", " ")
        before, running = np.array(progress.state.steps), int(progress.state.running.sum())
        after, report = self.call(name, jitted, (need, work, rows, progress))
        steps = STEPS_A_ROUND if need >= Need.STEP else int(need == Need.HARD_STEP)
        useful = int((np.asarray(report.steps) - before).sum())
        self.counts.update(steps=steps, lane_steps=steps * len(before), useful=useful, visits=running)
        return after, report

    def count_loop_test(self) -> None:
        self._latest.loop_tests += 1


@contextlib.contextmanager
def tracing_the_engine() -> Iterator[Trace]:
    trace, while_any, serve, device_get = Trace(), control.while_any, kernels.serve, jax.device_get

    def noted(name: str) -> Callable[..., Any]:
        jitted = getattr(kernels, name)
        return lambda *arguments: trace.call(name, jitted, arguments)

    def noted_build(build: builder.Build, webs: Any, varying: Any, shared: Any) -> Any:
        jitted = builds.setdefault(id(build), jax.jit(lambda webs, varying: build(webs, varying, shared)[0]))
        return trace.call("build", jitted, (webs, varying))

    def counted_while(condition: Callable[..., Any], body: Callable[..., Any], state: Any) -> Any:
        def counted(state: Any) -> Any:
            jax.debug.callback(trace.count_loop_test)
            return condition(state)

        return while_any(counted, body, state)

    def counted_fetch(tree: Any) -> Any:
        trace.counts["fetches"] += 1
        return device_get(tree)

    builds: dict[int, Any] = {}  # the study has one group of runs, so their shared arguments are the same
    replacements = {name: noted(name) for name in ("start", "finish", "gather", "scatter", "lengthened")}
    with (
        mock.patch.multiple(kernels, **replacements, serve=lambda *arguments: trace.serve(serve, *arguments)),
        mock.patch.object(builder, "_rows_of", noted_build),
        mock.patch.object(control, "while_any", counted_while),
        mock.patch.object(jax, "device_get", counted_fetch),
    ):
        yield trace
    jax.clear_caches()  # the traces hold the counting of loops


def device_cost(trace: Trace, widening: int) -> tuple[h100.Cost, float]:
    """Of all calls, at this many times their width: their cost, and their waits for the host."""

    def widened(argument: Any) -> Any:
        if isinstance(argument, Work):
            return argument
        if hasattr(argument, "shape"):
            return jax.ShapeDtypeStruct((widening * argument.shape[0], *argument.shape[1:]), argument.dtype)
        return argument

    total, waits = h100.Cost(), float(trace.counts["fetches"])
    print("| Kernel | Calls | Launches a call | MB a call | Waits a call |\n|---|--:|--:|--:|--:|")
    for kernel in sorted(trace.kernels.values(), key=lambda kernel: kernel.name):
        arguments = jax.tree.map(widened, kernel.arguments, is_leaf=lambda node: isinstance(node, Work))
        if kernel.name == "lengthened":
            arguments = (arguments[0], widening * arguments[1])
        cost = h100.cost_of(h100.compiled_text(kernel.jitted, arguments))
        tests = max(kernel.loop_tests / kernel.calls, len(cost.open_loops))
        if cost.open_loops:  # every turn counts as one of the dearest loop
            cost.add(max(cost.open_loops, key=lambda turn: turn.traffic), tests - len(cost.open_loops))
        total.add(cost, kernel.calls)
        waits += (cost.branches + tests) * kernel.calls
        figures = f"{cost.launches:.0f} | {cost.traffic / 1e6:,.0f} | {cost.branches + tests:.1f}"
        print(f"| {kernel.name} | {kernel.calls:,} | {figures} |", flush=True)
    return total, waits


def dispatch_seconds(kernel: Kernel) -> float:
    """What a call costs the host: the time of one with as many arrays, each of one number, that only copies them."""
    tiny = jax.tree.map(lambda _: jax.numpy.zeros(1), eqx.filter(kernel.arguments, lambda x: hasattr(x, "shape")))
    copy = jax.jit(lambda tree: tree)
    return min(timed(lambda: copy(tiny))[0] for _ in range(20))


def host_seconds(job: SweepJob, results: Run, visits: int) -> float:
    """Processor time for the whole job, from its webs to its Parquet files, without the device's kernels.

    The stand-in serves each run `visits` times, and then gives it one of these results. They keep their order, as
    neighbours share a web and so compress together.
    """
    length, own_seconds = runs_per_part(job), [0.0]

    def launch(pool: Pool, need: int, slots: np.ndarray, width: int) -> Report | Run:
        began = time.thread_time()
        if need == Need.FINISH:
            outcome = take(results, (pool._owner[slots] * length + pool._place[slots]) % len(results.steps))
        else:
            served = pool._steps[slots] + (need != Need.START)
            outcome = Report(np.where(served < visits, Need.STEP, Need.FINISH), served)
        own_seconds[0] += time.thread_time() - began
        return outcome

    (padded,) = map(pad, job.context.builder.models(np.array([0]), {}))
    with (
        mock.patch.multiple(Pool, _launch=launch, _allocate_like=mock.DEFAULT, _hand_to_host=mock.DEFAULT),
        mock.patch.object(kernels, "scatter", _nothing),
        mock.patch.object(builder, "_rows_of", lambda _, webs, *__: _stack_like(padded, len(webs.adjacency))),
        tempfile.TemporaryDirectory() as folder,
    ):
        began = time.process_time()
        run_job(job, folder, workers=None, progress=False)
        return time.process_time() - began - own_seconds[0]


def _nothing(*_: Any) -> None:
    """A mock would spend time on noting its calls."""


def _stack_like(model: Any, length: int) -> Any:
    return jax.tree.map(lambda leaf: np.broadcast_to(leaf, (length, *leaf.shape)), model)


def solve_seconds(job: SweepJob, batches: list[Batch]) -> float:
    """The CPU engine's processor time for solving alone."""
    began = time.process_time()
    for batch in batches:
        job.context.solve(batch.rows)
    return time.process_time() - began


def main() -> None:
    h100.h100()  # fails now if JAX cannot compile for it
    whole, lanes = read_study(BUILT_IN_STUDY), GpuEngine(h100.STAND_IN).lanes(NUMBERS_A_SMALL_WEB)
    thinned = whole | {"grid": whole["grid"] | {axis: whole["grid"][axis][::_EVERY] for axis in _THINNED_AXES}}
    sample = plan(**thinned)
    batches = list(sample.context.batches(np.arange(sample.runs)))
    expected = join([sample.context.solve(batch.rows) for batch in batches])  # this builds the models, and compiles

    with mock.patch.dict(os.environ, JAXWEB_LANES=str(lanes // _WIDENING)), tempfile.TemporaryDirectory() as folder:
        job = plan(**thinned)
        print(f"Solving {job.runs:,} runs in {lanes // _WIDENING} lanes, with the CPU standing in.", flush=True)
        with tracing_the_engine() as trace:
            found = Result(run_job(job, folder, workers=None, progress=False)).species.biomass.to_numpy()
    found = found.reshape(job.runs, -1)
    print(f"Fates equal to the CPU engine's: {((found > 0) == (expected.biomass[:, : found.shape[1]] > 0)).mean():.4%}")

    # The two are timed in turn, as a machine's speed drifts.
    whole_job, visits, timings = plan(**whole), round(trace.counts["visits"] / job.runs), []
    for _ in range(4):
        with mock.patch.dict(os.environ, JAXWEB_LANES=str(lanes)):
            host = host_seconds(whole_job, expected, visits)
        timings.append((host, solve_seconds(sample, batches) / sample.runs))
    host, seconds_a_solve = np.min(timings, axis=0).tolist()
    host += sum(kernel.calls * dispatch_seconds(kernel) for kernel in trace.kernels.values())
    host /= whole_job.runs
    print(f"A run takes {1e6 * host:.1f} µs of the host, and {1e6 * seconds_a_solve:.0f} µs to solve on one core.\n")

    total, waits = device_cost(trace, _WIDENING)
    steps, lane_steps = trace.counts["steps"], _WIDENING * trace.counts["lane_steps"]
    print(f"\n{steps:,} steps of {lane_steps // steps:,} lanes on average, and {trace.counts['fetches']:,} fetches.")
    figures = {
        "launches": total.launches / steps,
        "megabytes_a_lane_step": total.traffic / 1e6 / lane_steps,
        "host_waits": waits / steps,
        "useful_share": trace.counts["useful"] / trace.counts["lane_steps"],
        "host_share": host / seconds_a_solve,
    }
    print(json.dumps({name: round(value, 4) for name, value in figures.items()}))
