"""What a job will cost, from a sample of its runs."""

import threading
import time
from typing import NamedTuple

import numpy as np

from jaxweb.draws import spread_over
from jaxweb.ensemble.job import Job, runs_per_part
from jaxweb.ensemble.parts import Tables, encoded
from jaxweb.ensemble.workers import run_tasks

_SECONDS_TO_SAMPLE = 1.0
_SAMPLED_STRETCHES = 64
_MOST_ROWS_SAMPLED = 2**15


class Estimate(NamedTuple):
    sampled: int  # runs
    seconds_a_run: float  # on one core or GPU, after compiling
    bytes_a_run: float


def estimate(job: Job) -> Estimate:
    """Time ever larger samples. Each is of short stretches, as neighbours share their web and compress together."""
    length, wanted = runs_per_part(job), 1
    most = min(job.runs, max(_MOST_ROWS_SAMPLED // job.rows_a_run, 1))
    while True:
        stretch = -(-wanted // _SAMPLED_STRETCHES)
        starts = spread_over(job.runs, -(-wanted // stretch))
        runs = np.unique((starts[:, None] + np.arange(stretch)) % job.runs)
        seconds, tables = _timed(job, runs)
        if wanted >= most or seconds >= _SECONDS_TO_SAMPLE:
            seconds = min(seconds, _timed(job, runs)[0])  # the first time may have been spent compiling
            if wanted >= most or (seconds >= _SECONDS_TO_SAMPLE and (wanted >= 16 or seconds >= 10)):
                break
        wanted = min(4 * wanted, most)
    footers = sum(len(encoded(table[:1])) for table in tables.values())
    rows = sum(len(encoded(table)) for table in tables.values()) - footers
    return Estimate(len(runs), seconds / len(runs), max(rows, 0) / len(runs) + footers / length)


def _timed(job: Job, runs: np.ndarray) -> tuple[float, Tables]:
    def compute(runs: np.ndarray, cancelled: threading.Event) -> tuple[float, Tables]:
        began = time.perf_counter()
        tables = job.compute(runs, cancelled)
        return time.perf_counter() - began, tables

    found = []
    run_tasks(compute, [runs], 1, lambda _, outcome: found.append(outcome))  # on a thread, so that Ctrl-C is prompt
    return found[0]
