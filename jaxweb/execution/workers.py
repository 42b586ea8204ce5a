"""Share tasks among threads, and threads among devices. A kernel releases the GIL, so each thread keeps a core busy."""

import itertools
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from typing import TypeVar

from jaxweb.checks import whole_number
from jaxweb.engines.devices import Device, holding_a_core, on_idlest, usable_cores, usable_devices
from jaxweb.engines.engine import engine_for

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_SECONDS_TO_STOP = 2  # a thread that is compiling cannot stop, and is not waited for


def parse_workers(workers: int | None) -> int:
    """How many threads may compute at once: no more than this process has cores."""
    return usable_cores() if workers is None else min(usable_cores(), whole_number("workers", workers, 1))


def run_tasks(
    compute: Callable[[Task, threading.Event], Outcome],
    tasks: Iterable[Task],
    workers: int,
    deliver: Callable[[Task, Outcome], None],
    devices: Sequence[Device] = (),
) -> None:
    """Compute every task, and deliver each outcome on this thread as soon as it is ready, in any order.

    An error or Ctrl-C sets the event that `compute` is given, which should then stop. By default, every
    device is used.
    """
    queue, cancelled, devices = iter(tasks), threading.Event(), devices or usable_devices()
    threads, cores = engine_for(devices[0]).threads(workers, len(devices)), threading.Semaphore(workers)

    def on_a_device(task: Task) -> Outcome:
        with on_idlest(devices), holding_a_core(cores):
            if cancelled.is_set():
                raise CancelledError
            return compute(task, cancelled)

    pool = ThreadPoolExecutor(threads, thread_name_prefix="jaxweb")
    pending: dict[Future[Outcome], Task] = {}
    try:
        # Only a few tasks are submitted at a time, so that memory does not grow with their number.
        pending |= {pool.submit(on_a_device, task): task for task in itertools.islice(queue, 2 * threads)}
        while pending:
            for future in wait(pending, return_when=FIRST_COMPLETED).done:
                deliver(pending.pop(future), future.result())
                pending |= {pool.submit(on_a_device, task): task for task in itertools.islice(queue, 1)}
    finally:
        cancelled.set()
        pool.shutdown(wait=False, cancel_futures=True)
        wait([future for future in pending if future.running()], _SECONDS_TO_STOP)
