"""Time and peak memory at the usual numbers of species, patches, saved times and runs, and at ten times those.

Each row is a sweep of warming webs on one core, written to a folder, in a process of its own. The solver's time is that
in the kernel's calls, and the host's is all the rest of a later call.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from typing import Any
from unittest import mock

import jax
import numpy as np

import jaxweb as jw
from jaxweb.compiler.kernel import Program
from jaxweb.engines.devices import on_host

USUAL = {"species": 30, "patches": 10, "times": 200, "runs": 10_000}
RUNS = {"species": 20, "patches": 4, "times": 200}
NEEDS = {
    "species": "100 for the links, and up to 1,000 for the linear algebra",
    "patches": "10 for the webs, and 100 for their dispersal",
    "times": "10 for the table",
    "runs": "1 in time a run, and 1 in memory",
}


def study(axis: str, size: int) -> dict[str, Any]:
    """Ever finer steps of temperature, so that more runs are no harder."""
    runs, richness = RUNS.get(axis, size), size if axis == "species" else USUAL["species"]
    webs = jw.niche_webs(min(runs // 2, 10), richness, 0.1)
    cells = runs // len(webs)
    grid = {"temperature": 40 * (np.arange(cells) + 0.5) / cells}

    def on_patches(web: jw.FoodWeb, **arguments: float) -> jw.Model:
        land = jw.Landscape.random(size, np.sqrt(size / 10))  # so that each patch keeps as many neighbours
        return jw.metacommunity(jw.presets.warming_web, web, land, emigration=0.1, reach=0.5, **arguments)

    preset = on_patches if axis == "patches" else jw.presets.warming_web
    times = np.linspace(0, 1000, size) if axis == "times" else None
    return {"preset": preset, "webs": webs, "grid": grid, "fixed": {"mass_ratio": 100}, "times": times}


def measure(axis: str, size: int) -> list[float]:
    """The solver's and the host's ms a run, the steps of a run, and the peak memory in MB."""
    jax.config.update("jax_enable_compilation_cache", False)  # compiling counts in the memory of every row
    arguments, run, solving = study(axis, size), Program.run, []

    def timed_run(program: Program, *given: Any) -> None:
        began = time.thread_time()
        run(program, *given)
        solving.append((time.thread_time() - began) * (len(program.results) == 3))  # and not the preset's kernel

    for _ in range(2):
        with tempfile.TemporaryDirectory() as folder, mock.patch.object(Program, "run", timed_run), on_host():
            solving.clear()
            began = time.process_time()
            result = jw.sweep(**arguments, workers=1, out=folder, progress=False)
            seconds = time.process_time() - began
            steps = np.concatenate([part["steps"] for part in result.parts("runs", ["steps"])])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return [1e3 * sum(solving) / len(steps), 1e3 * (seconds - sum(solving)) / len(steps), steps.mean(), peak]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("axes", nargs="*", help=f"any of {', '.join(USUAL)}; by default, all")
    parser.add_argument("--size", type=int, help="measure only this size of the first axis, in this process")
    options = parser.parse_args()
    if options.size:
        return print(json.dumps(measure(options.axes[0], options.size)))
    print("| | Solver, ms a run | Host, ms a run | Steps a run | Peak memory, MB | The job needs |")
    print("|---|--:|--:|--:|--:|---|", flush=True)
    for axis in options.axes or USUAL:
        rows = []
        for size in (USUAL[axis], 10 * USUAL[axis]):
            rows.append(json.loads(subprocess.check_output([sys.executable, __file__, axis, f"--size={size}"])))
            print("| {:,} {} | {:.3g} | {:.3g} | {:.0f} | {:.0f} | |".format(size, axis, *rows[-1]), flush=True)
        print("| Ratio | {:.1f} | {:.1f} | {:.1f} | {:.2f} | {} |".format(*np.divide(rows[1], rows[0]), NEEDS[axis]))


if __name__ == "__main__":
    main()
