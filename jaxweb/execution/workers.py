"""Share tasks among threads, and threads among devices. A kernel releases the GIL, so each thread keeps a core busy."""

import atexit
import itertools
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import CancelledError
from queue import SimpleQueue
from typing import Any, TypeVar

from jaxweb.checks import whole_number
from jaxweb.engines.devices import Device, holding_a_core, on_idlest, usable_cores, usable_devices
from jaxweb.engines.engine import engine_for

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_SECONDS_TO_STOP = 2  # a thread that is compiling cannot stop, and is not waited for
_SECONDS_AT_EXIT = 5  # but it should end before Python does
_NO_MORE = object()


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
    remaining, cancelled, devices = iter(tasks), threading.Event(), devices or usable_devices()
    most, cores = engine_for(devices[0]).threads(workers, len(devices)), threading.Semaphore(workers)
    waiting: SimpleQueue[Any] = SimpleQueue()
    ended: SimpleQueue[tuple[Task, Any, BaseException | None]] = SimpleQueue()

    def work() -> None:
        while (task := waiting.get()) is not _NO_MORE:
            try:
                with on_idlest(devices), holding_a_core(cores):
                    if cancelled.is_set():
                        raise CancelledError
                    ended.put((task, compute(task, cancelled), None))
            except BaseException as error:
                ended.put((task, None, error))

    threads, pending = list[threading.Thread](), 0
    try:
        while True:
            # Only a few tasks wait at a time, so that memory does not grow with their number.
            for task in itertools.islice(remaining, 2 * most - pending):
                waiting.put(task)
                pending += 1
                if len(threads) < most:
                    # Python waits for ever for the threads of an executor, so one that hung would outlast Ctrl-C.
                    (thread := threading.Thread(target=work, name="jaxweb", daemon=True)).start()
                    threads.append(thread)
            if not pending:
                return
            task, outcome, error = ended.get()
            if error is not None:
                raise error
            deliver(task, outcome)
            pending -= 1
    finally:
        cancelled.set()
        for _ in range(most):
            waiting.put(_NO_MORE)
        if busy := _still_busy(threads, _SECONDS_TO_STOP):
            atexit.register(_still_busy, busy, _SECONDS_AT_EXIT)


def _still_busy(threads: list[threading.Thread], seconds: float) -> list[threading.Thread]:
    deadline = time.monotonic() + seconds
    for thread in threads:
        thread.join(max(deadline - time.monotonic(), 0))
    return [thread for thread in threads if thread.is_alive()]
