"""Share tasks among threads. XLA releases the GIL, so each thread keeps a core busy."""

import itertools
import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from typing import TypeVar

from jaxweb.checks import whole_number

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


def parse_workers(workers: int | None) -> int:
    """How many threads to run: no more than the cores that this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return cores if workers is None else min(cores, whole_number("workers", workers, 1))


def run_tasks(
    compute: Callable[[Task, threading.Event], Outcome],
    tasks: Iterable[Task],
    workers: int,
    deliver: Callable[[Task, Outcome], None],
) -> None:
    """Compute every task, and deliver each outcome on this thread as soon as it is ready, in any order.

    An error or Ctrl-C sets the event that `compute` is given, which should then stop.
    """
    queue, cancelled = iter(tasks), threading.Event()
    pool = ThreadPoolExecutor(workers, thread_name_prefix="jaxweb")
    try:
        # Only a few tasks are submitted at a time, so that memory does not grow with their number.
        pending = {pool.submit(compute, task, cancelled): task for task in itertools.islice(queue, 2 * workers)}
        while pending:
            for future in wait(pending, return_when=FIRST_COMPLETED).done:
                deliver(pending.pop(future), future.result())
                pending |= {pool.submit(compute, task, cancelled): task for task in itertools.islice(queue, 1)}
    finally:
        cancelled.set()
        pool.shutdown(cancel_futures=True)
