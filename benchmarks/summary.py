"""The time and the memory that `Result.summary` takes for ten million runs, whose tables are made up.

python benchmarks/summary.py
"""

import resource
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa

import jaxweb as jw
from jaxweb.results.store import Folder

WEBS, GRID, RUNS_A_PART = 10_000, {"temperature": list(range(40)), "fertility": list(range(25))}, 8192


def write_study(path: Path) -> None:
    study = {"preset": "made up", "webs": {"count": WEBS}, "replicates": 1, "grid": GRID}
    provenance = {"study": study, "units": {}, "tables": ["runs"], "runs": WEBS * 1000, "runs_per_part": RUNS_A_PART}
    folder, random = Folder.create(path, provenance), np.random.default_rng(0)
    for part in folder.parts:
        runs = np.array(folder.runs_of(part))
        table = pa.table({"run": runs, "persistence": random.random(len(runs)), "status": ["ok"] * len(runs)})
        folder.write(part, {"runs": table})


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        write_study(Path(scratch))
        result = jw.load(scratch)
        start = time.perf_counter()
        print(f"{result!r} in {time.perf_counter() - start:.2f} s")
        for options in ({"by": list(GRID)}, {"by": "fertility", "difference": {"temperature": (0, 39)}}):
            start = time.perf_counter()
            cells = len(result.summary("persistence", **options))
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
            print(f"{options}: {cells:,} cells in {time.perf_counter() - start:.1f} s; peak memory {peak:.0f} MB")
