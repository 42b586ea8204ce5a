"""The notice of compiling. Its clock stands still here, unless a test moves it."""

import contextlib
import io
import sys
import threading
import types

import numpy as np
import pytest

from jaxweb.compiler import notice
from jaxweb.compiler.cpu import HOST
from jaxweb.compiler.kernel import Kernel
from jaxweb.compiler.records import Memory
from jaxweb.execution.progress import reporting

pytestmark = pytest.mark.usefixtures("empty_cache")


class Terminal(io.StringIO):
    def isatty(self):
        return True

    def line(self):
        """What is to be seen after the returns have done their overwriting."""
        seen = ""
        for piece in self.getvalue().split("\r"):
            seen = piece + seen[len(piece) :]
        return seen.strip()


class Clock:
    def __init__(self):
        self.now, self.refreshes, self.changed = 0.0, 0, threading.Condition()

    def sleep(self, _):
        with self.changed:
            self.refreshes += 1
            self.changed.notify_all()
        threading.Event().wait(0.001)

    def advance(self, seconds):
        """Returns once the notice has been refreshed, if anything refreshes it."""
        with self.changed:
            self.now, wanted = self.now + seconds, self.refreshes + 2
            while self.refreshes < wanted and notice._refresher is not None:
                self.changed.wait(0.01)


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    monkeypatch.setattr(notice, "time", types.SimpleNamespace(monotonic=lambda: clock.now, sleep=clock.sleep))
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "80")
    return clock


def test_the_notice_comes_after_two_seconds_counts_and_goes(clock):
    seen = []
    with contextlib.redirect_stderr(Terminal()) as terminal, notice.compiling():
        for seconds in (1.5, 1.5, 18):
            clock.advance(seconds)
            seen.append(terminal.line())
    assert [*seen, terminal.line()] == ["", "Compiling for 3 s", "Compiling for 21 s", ""]


def test_compilations_share_a_line_until_the_last_ends(clock):
    with contextlib.redirect_stderr(Terminal()) as terminal, notice.compiling():
        with notice.compiling():
            clock.advance(5)
        clock.advance(5)
        assert terminal.line() == "Compiling for 10 s"


@pytest.mark.parametrize(
    ("stream", "in_notebook", "progress", "is_told"),
    [
        (io.StringIO, False, None, False),
        (io.StringIO, False, True, False),
        (Terminal, False, False, False),
        (io.StringIO, True, False, False),
        (io.StringIO, True, None, True),
        (Terminal, False, None, True),
    ],
)
def test_who_is_told(stream, in_notebook, progress, is_told, clock, monkeypatch):
    if in_notebook:
        monkeypatch.setitem(sys.modules, "ipykernel", types.ModuleType("ipykernel"))
    # A bar draws itself once more as it ends.
    with contextlib.redirect_stderr(stream()) as output, contextlib.ExitStack() as stack, reporting(10, 0, progress):
        stack.enter_context(notice.compiling())
        clock.advance(5)
    assert ("Compiling for 5 s" in output.getvalue()) == is_told


def test_a_bar_draws_the_notice_below_itself_and_nothing_else_does(clock):
    with contextlib.redirect_stderr(Terminal()) as terminal, contextlib.ExitStack() as stack:
        with reporting(10, 0, None):
            stack.enter_context(notice.compiling())
            clock.advance(5)
        clock.advance(5)  # as after Ctrl-C, the compilation outlasts the bar
    assert terminal.getvalue().count("Compiling") == terminal.getvalue().count("\nCompiling for 5 s") > 0


def test_a_worker_process_is_silent(clock, monkeypatch):
    monkeypatch.setattr("multiprocessing.parent_process", object)
    with contextlib.redirect_stderr(Terminal()) as terminal, notice.compiling():
        clock.advance(5)
    assert terminal.getvalue() == ""


def test_a_kernel_is_announced_and_a_failed_one_leaves_no_notice(clock):
    def failing(_, x):
        clock.advance(5)
        raise ZeroDivisionError(terminal.line())

    with contextlib.redirect_stderr(Terminal()) as terminal:
        with pytest.raises(ZeroDivisionError, match="Compiling for 5 s"):
            Kernel(failing).map(None, np.ones(2), Memory(HOST), usual_length=8)
        clock.advance(5)
    assert terminal.line() == ""
