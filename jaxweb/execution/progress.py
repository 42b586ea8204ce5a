"""Show how far an ensemble has come, and how long it still needs."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from datetime import timedelta

from jaxweb.compiler import notice

_SECONDS_BETWEEN_LINES = 10


def silent_if_unwanted(show: bool | None) -> contextlib.AbstractContextManager[None]:
    """`progress=False` silences the notice of compiling too."""
    return notice.muted() if show is False else contextlib.nullcontext()


@contextlib.contextmanager
def reporting(total: int, done: int, show: bool | None) -> Iterator[Callable[[int], None]]:
    """Yield a function that counts finished runs.

    A terminal or notebook gets a bar, unless `show` is False. Anything else gets plain lines, if `show` is True.
    """
    interactive = notice.is_watched()
    if show is False or done == total or not (interactive or show):
        with silent_if_unwanted(show):
            yield lambda runs: None
    elif interactive:
        yield from _bar(total, done)
    else:
        yield _lines(total, done)


def _bar(total: int, done: int) -> Iterator[Callable[[int], None]]:
    from rich import console, progress, text

    class BarWithNotice(progress.Progress):
        def get_renderables(self) -> Iterator[console.RenderableType]:
            yield from super().get_renderables()
            if words := notice.text():
                yield text.Text(words)

    columns = (
        progress.BarColumn(),
        "{task.completed:,} of {task.total:,} runs,",
        progress.TimeRemainingColumn(),
        "left",
    )
    screen = console.Console(stderr=True)
    bar: progress.Progress
    with contextlib.ExitStack() as stack:
        if screen.is_interactive and not screen.is_jupyter:
            # Two writers would garble the terminal's last line, so the bar draws the notice below itself.
            stack.enter_context(notice.muted())
            bar = BarWithNotice(*columns, console=screen, transient=True)
        else:
            # A notebook's bar is a widget, apart from stderr, where the notice keeps its own line.
            bar = progress.Progress(*columns, console=screen, transient=True, redirect_stderr=False)
        stack.enter_context(bar)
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
