"""Time jaxweb at its defaults beside C, on one core, with both held to the same gate of accuracy.

C runs at the loosest tolerance that passes the gate against its own tight solve. Times are processor times, the best
of the repeats. jaxweb's first call includes compiling whatever the workloads before it did not need.
The exit status is 1 if jaxweb fails a gate.
"""

import argparse
import os
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any

# Libraries count the cores as they load, and threads that have started stay where they are. So this comes first.
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})

import jax

from benchmarks.against_c.kinds import Workload
from benchmarks.against_c.program import Outcome, missing_tools
from benchmarks.against_c.workloads import WORKLOADS

TOLERANCES = (1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 3e-7, 1e-7, 3e-8, 1e-8, 3e-9)
HEADER = """\
| Workload | Runs | Speed over C | jaxweb, ms a run | C, ms a run | First call, s | C's method | jaxweb at the gate |
|---|--:|--:|--:|--:|--:|---|---|"""


def processor_time(call: Callable[[], Any]) -> tuple[float, Any]:
    start = time.process_time()
    value = call()
    return time.process_time() - start, value


def loosest_tolerance(name: str, workload: Workload, truth: list[Outcome]) -> float:
    for tolerance in (one for one in TOLERANCES if one >= 10 * workload.tight_tolerance):
        verdict = workload.gate.judge(workload.in_c(tolerance), truth)
        if verdict.passed:
            return tolerance
    sys.exit(f"C does not pass the gate of {name} even at {tolerance:g}: {verdict.figures}. Try another --seed.")


def compare(name: str, workload: Workload, repeats: int) -> bool:
    """Print the workload's row, and return whether jaxweb passed the gate."""
    truth = workload.in_c(workload.tight_tolerance)
    if not (verdict := workload.gate.judge(truth, truth)).passed:
        sys.exit(f"In the tight solve of {name}, {verdict.figures}. Try another --seed.")
    tolerance = loosest_tolerance(name, workload, truth)
    first_call, result = processor_time(workload.in_jaxweb)
    verdict = workload.gate.judge(workload.outcomes(result), truth)

    c_times, jaxweb_times = [], []
    for _ in range(repeats):  # in turns, so that a slow minute of the machine falls on both
        c_times.append(processor_time(lambda: workload.in_c(tolerance))[0])
        jaxweb_times.append(processor_time(workload.in_jaxweb)[0])
    c_ms, jaxweb_ms = (1000 * min(times) / len(truth) for times in (c_times, jaxweb_times))

    print(
        f"| {name} | {len(truth):,} | {c_ms / jaxweb_ms:.2f} | {jaxweb_ms:.3g} | {c_ms:.3g} | {first_call:.1f} "
        f"| {workload.method.label} at {tolerance:.0e} "
        f"| {'passes' if verdict.passed else 'FAILS'}: {verdict.figures} |",
        flush=True,
    )
    return verdict.passed


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.against_c", description=__doc__)
    parser.add_argument("workloads", nargs="*", help=f"any of {', '.join(WORKLOADS)}; by default, all")
    parser.add_argument("--seed", type=int, default=0, help="of the webs and their arguments")
    parser.add_argument("--repeats", type=int, default=3, help="how often each side is timed")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.workloads if name not in WORKLOADS]:
        parser.error(f"There is no workload {unknown[0]!r}. Choose from {', '.join(WORKLOADS)}.")
    if arguments.seed < 0 or arguments.repeats < 1:
        parser.error("--seed must be at least 0, and --repeats at least 1.")
    if missing := missing_tools():
        sys.exit(missing)

    print(HEADER, flush=True)
    names = arguments.workloads or WORKLOADS
    with tempfile.TemporaryDirectory() as empty_cache:
        jax.config.update("jax_compilation_cache_dir", empty_cache)
        passed = [compare(name, WORKLOADS[name](arguments.seed), arguments.repeats) for name in names]
    sys.exit(0 if all(passed) else 1)


if __name__ == "__main__":
    main()
