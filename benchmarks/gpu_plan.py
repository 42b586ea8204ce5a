"""What the built-in study would ask of an H100, without one. `python benchmarks/gpu.py --plan` runs this.

The GPU engine solves the study on the CPU, and every call of a kernel is noted. Each kernel is then compiled for the
H100, and its launches, memory traffic and waits are added up over those calls.
"""

import contextlib
import json
import os
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any
from unittest import mock

import equinox as eqx
import jax
import numpy as np
from equinox.internal import unvmap_any

import h100
from common import timed
from jaxweb.cli.run import BUILT_IN_STUDY
from jaxweb.engines.gpu import kernels
from jaxweb.engines.gpu.engine import NUMBERS_A_SMALL_WEB, GpuEngine
from jaxweb.engines.gpu.kernels import STEPS_A_ROUND, Need
from jaxweb.execution.runner import run_job
from jaxweb.io.study_file import read_study
from jaxweb.numerics import control
from jaxweb.studies import builder
from jaxweb.studies.result import Result
from jaxweb.studies.sweep import plan

_SAMPLED_RUNS = 3000


@dataclass
class Kernel:
    """One compiled shape, and what happened to it."""

    name: str
    jitted: Any
    arguments: tuple[Any, ...]
    calls: int = 0
    loop_tests: int = 0  # how often one of its open loops asked whether to go on


class Trace:
    """The calls of one study."""

    def __init__(self) -> None:
        self.kernels: dict[Hashable, Kernel] = {}
        self.counts: Counter[str] = Counter()
        self.host_seconds = 0.0
        self._latest: Kernel | None = None

    def call(self, name: str, jitted: Any, arguments: tuple[Any, ...]) -> Any:
        """The time that the CPU spends as the GPU's stand-in is not the host's."""
        began = time.thread_time()
        outline = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype) if eqx.is_array(x) else x, arguments)
        leaves, structure = jax.tree.flatten(outline)
        self._latest = self.kernels.setdefault((name, structure, *leaves), Kernel(name, jitted, outline))
        self._latest.calls += 1
        results = jax.block_until_ready(jitted(*arguments))
        jax.effects_barrier()
        self.host_seconds -= time.thread_time() - began
        return results

    def serve(self, jitted: Any, need: int, work: Any, rows: Any, progress: Any) -> Any:
        name = f"common step {need - Need.STEP}" if need >= Need.STEP else Need(need).name.lower().replace("_", " ")
        before = np.array(progress.state.steps)
        after, report = self.call(name, jitted, (need, work, rows, progress))
        steps = STEPS_A_ROUND if need >= Need.STEP else int(need == Need.HARD_STEP)
        self.counts.update(
            steps=steps, lane_steps=steps * len(before), useful=int((np.asarray(report.steps) - before).sum())
        )
        return after, report

    def count_loop_test(self) -> None:
        assert self._latest is not None
        self._latest.loop_tests += 1


@contextlib.contextmanager
def tracing_the_engine() -> Iterator[Trace]:
    trace, while_any, serve = Trace(), control.while_any, kernels.serve
    device_get, run_thread = jax.device_get, threading.Thread.run

    def noted(name: str) -> Callable[..., Any]:
        jitted = getattr(kernels, name)
        return lambda *arguments: trace.call(name, jitted, arguments)

    def counted_while(condition: Callable[..., Any], body: Callable[..., Any], state: Any) -> Any:
        def counted(state: Any) -> Any:
            jax.debug.callback(trace.count_loop_test)
            return unvmap_any(condition(state))

        return while_any(counted, body, state)

    def counted_fetch(tree: Any) -> Any:
        trace.counts["fetches"] += 1
        return device_get(tree)

    def timed_thread(thread: threading.Thread) -> None:
        run_thread(thread)
        trace.host_seconds += time.thread_time()

    replacements = {name: noted(name) for name in ("start", "finish", "gather", "scatter", "lengthened")}
    with (
        mock.patch.multiple(kernels, **replacements, serve=lambda *arguments: trace.serve(serve, *arguments)),
        mock.patch.object(builder, "_rows_of", lambda build, *inputs: trace.call("build", build, inputs)[0]),
        mock.patch.object(control, "while_any", counted_while),
        mock.patch.object(jax, "device_get", counted_fetch),
        mock.patch.object(threading.Thread, "run", timed_thread),
    ):
        began = time.thread_time()
        yield trace
        for thread in threading.enumerate():
            if thread.name.startswith("jaxweb"):
                thread.join()
        trace.host_seconds += time.thread_time() - began


def dispatch_seconds(kernel: Kernel) -> float:
    """What a call costs the host: the time of one with as many arrays, each of one number, that only copies them."""
    tiny = jax.tree.map(lambda _: jax.numpy.zeros(1), eqx.filter(kernel.arguments, lambda x: hasattr(x, "shape")))
    copy = jax.jit(lambda tree: tree)
    return min(timed(lambda: copy(tiny))[0] for _ in range(20))


def on_one_core(study: dict[str, Any]) -> tuple[float, np.ndarray, np.ndarray]:
    """For a sample of the runs: the CPU engine's seconds a run for solving alone, the runs, and who survives."""
    job = plan(**study)
    runs = np.sort(np.random.default_rng(0).choice(job.runs, min(_SAMPLED_RUNS, job.runs), replace=False))
    batches = list(job.context.batches(runs))
    solved = [job.context.solve(batch.rows) for batch in batches]  # builds the models, and compiles
    seconds = min(timed(lambda: [job.context.solve(batch.rows) for batch in batches])[0] for _ in range(3))
    alive = np.concatenate(
        [run.biomass[:, : batch.richness[0]] > 0 for batch, run in zip(batches, solved, strict=True)]
    )
    return seconds / len(runs), np.concatenate([batch.runs for batch in batches]), alive


def main(shrink: int) -> None:
    """With `shrink`, both the webs and the lanes are that many times fewer."""
    h100.h100()  # fails now if JAX cannot compile for it
    study, lanes = read_study(BUILT_IN_STUDY), GpuEngine(h100.STAND_IN).lanes(NUMBERS_A_SMALL_WEB) // shrink
    study["webs"] = list(study["webs"])[::shrink]
    seconds_a_solve, sampled, alive = on_one_core(study)

    with mock.patch.dict(os.environ, JAXWEB_LANES=str(lanes)), tempfile.TemporaryDirectory() as folder:
        job = plan(**study)
        print(f"Solving {job.runs:,} runs in {lanes:,} lanes, with the CPU standing in.", flush=True)
        with tracing_the_engine() as trace:
            store = run_job(job, folder, workers=None, progress=True)
        in_lanes = Result(store).species.biomass.to_numpy().reshape(job.runs, -1)[sampled] > 0
    print(f"Fates equal to the CPU engine's, in {len(sampled):,} sampled runs: {(in_lanes == alive).mean():.4%}\n")

    jax.clear_caches()  # the traces hold the counting of loops
    total, waits = h100.Cost(), float(trace.counts["fetches"])
    print("| Kernel | Calls | Launches a call | MB a call | Waits a call |\n|---|--:|--:|--:|--:|")
    for kernel in sorted(trace.kernels.values(), key=lambda kernel: kernel.name):
        cost = h100.cost_of(h100.compiled_text(kernel.jitted, kernel.arguments))
        tests = kernel.loop_tests / kernel.calls
        if cost.open_loops:  # every turn counts as one of the dearest loop
            cost.add(max(cost.open_loops, key=lambda turn: turn.traffic), max(tests - len(cost.open_loops), 0))
        own_waits = cost.branches + max(tests, len(cost.open_loops))
        total.add(cost, kernel.calls)
        waits += own_waits * kernel.calls
        trace.host_seconds += kernel.calls * dispatch_seconds(kernel)
        print(
            f"| {kernel.name} | {kernel.calls:,} | {cost.launches:.0f} | {cost.traffic / 1e6:,.0f} | {own_waits:.1f} |"
        )

    steps, lane_steps, host = trace.counts["steps"], trace.counts["lane_steps"], trace.host_seconds / job.runs
    print(f"\n{steps:,} steps of {lane_steps // steps:,} lanes on average; {trace.counts['fetches']:,} fetches.")
    print(f"A run takes {1e6 * host:.1f} µs of the host, and {1e6 * seconds_a_solve:.0f} µs to solve on one core.")
    figures = {
        "launches": total.launches / steps,
        "megabytes_a_lane_step": total.traffic / 1e6 / lane_steps,
        "host_waits": waits / steps,
        "useful_share": trace.counts["useful"] / lane_steps,
        "host_share": host / seconds_a_solve,
    }
    print(json.dumps({name: round(value, 4) for name, value in figures.items()}))
