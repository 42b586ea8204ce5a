"""What a job will cost, from a sample of its runs."""

import time
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from jaxweb.draws import spread_over
from jaxweb.engines.devices import usable_devices
from jaxweb.engines.engine import current_engine
from jaxweb.execution.job import Job, runs_per_part
from jaxweb.execution.workers import run_tasks
from jaxweb.results.parts import Tables, encoded

_SECONDS_TO_SAMPLE = 1.0
_SAMPLED_STRETCHES = 64
_MOST_ROWS_SAMPLED = 2**15
_MOST_ROWS_TO_FILL_A_GPU = 2**22


class Estimate(NamedTuple):
    sampled: int  # runs
    seconds_a_run: float  # on one core or GPU, after compiling
    bytes_a_run: float


def estimate(job: Job, workers: int) -> Estimate:
    """Time ever larger samples. Each is of short stretches, as neighbours share their web and compress together."""
    # A GPU shows its pace only under a full load, and one core under any.
    full_load = int(current_engine().full_load / job.work_a_run)
    load = max(min(full_load, job.runs, _MOST_ROWS_TO_FILL_A_GPU // job.rows_a_run), 1)
    length, wanted, cores = runs_per_part(job), load, 1 if load == 1 else workers
    most = min(job.runs, max(_MOST_ROWS_SAMPLED // job.rows_a_run, load))
    while True:
        stretch = -(-wanted // _SAMPLED_STRETCHES)
        starts = spread_over(job.runs, -(-wanted // stretch))
        runs = np.unique((starts[:, None] + np.arange(stretch)) % job.runs)
        tasks = [runs] if load == 1 else [runs[first : first + length] for first in range(0, len(runs), length)]
        seconds, tables = _timed(job, tasks, cores)
        if wanted >= most or seconds >= _SECONDS_TO_SAMPLE:
            seconds = min(seconds, _timed(job, tasks, cores)[0])  # the first time may have been spent compiling
            if wanted >= most or (seconds >= _SECONDS_TO_SAMPLE and (wanted >= 16 or seconds >= 10)):
                break
        wanted = min(4 * wanted, most)
    footers = sum(len(encoded(table[:1])) for table in tables.values())
    rows = sum(len(encoded(table)) for table in tables.values()) - footers
    return Estimate(len(runs), seconds / len(runs), max(rows, 0) / len(runs) + footers / length)


def _timed(job: Job, tasks: list[np.ndarray], cores: int) -> tuple[float, Tables]:
    """On one device. It computes on threads, so that Ctrl-C is prompt."""
    began, parts = time.perf_counter(), list[Tables]()
    run_tasks(job.compute, tasks, cores, lambda _, tables: parts.append(tables), devices=usable_devices()[:1])
    seconds = time.perf_counter() - began
    return seconds, {name: pa.concat_tables([part[name] for part in parts]) for name in job.tables}
