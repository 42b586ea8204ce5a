"""Show how far an ensemble has come, and how long it still needs."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from datetime import timedelta

_SECONDS_BETWEEN_LINES = 10


@contextlib.contextmanager
def reporting(total: int, done: int, show: bool | None) -> Iterator[Callable[[int], None]]:
    """Yield a function that counts finished runs.

    A terminal or notebook gets a bar, unless `show` is False. Anything else gets plain lines, if `show` is True.
    """
    interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if show is False or done == total or not (interactive or show):
        yield lambda runs: None
    elif interactive:
        yield from _bar(total, done)
    else:
        yield _lines(total, done)


def _bar(total: int, done: int) -> Iterator[Callable[[int], None]]:
    from rich import console, progress

    columns = (
        progress.BarColumn(),
        "{task.completed:,} of {task.total:,} runs,",
        progress.TimeRemainingColumn(),
        "left",
    )
    with progress.Progress(*columns, console=console.Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=total, completed=done)
        yield lambda runs: bar.advance(task, runs)


def _lines(total: int, done: int) -> Callable[[int], None]:
    # The pace is taken from the first finished part on, which leaves compilation out.
    first: tuple[float, int] | None = None
    last_line = -float("inf")

    def count(runs: int) -> None:
        nonlocal done, first, last_line
        done, now = done + runs, time.monotonic()
        first = first or (now, done)
        if now - last_line >= _SECONDS_BETWEEN_LINES and done < total:
            left = (now - first[0]) / max(done - first[1], 1) * (total - done)
            estimate = f", {timedelta(seconds=round(left))} left" if done > first[1] else ""
            print(f"{done:,} of {total:,} runs{estimate}", file=sys.stderr, flush=True)
            last_line = now

    return count
