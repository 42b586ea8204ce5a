"""Tell a terminal or notebook that jaxweb is compiling, on one line that is erased afterwards."""

import contextlib
import multiprocessing
import shutil
import sys
import threading
import time
from collections.abc import Iterator

_SILENT_SECONDS = 2.0
_SECONDS_A_REFRESH = 0.25

_lock = threading.RLock()
_began: dict[object, float] = {}  # of each compilation, by time.monotonic
_mutes = 0
_shown = ""
_refresher: threading.Thread | None = None


def is_watched() -> bool:
    """Whether stderr is a terminal or a notebook."""
    try:
        return "ipykernel" in sys.modules or sys.stderr.isatty()
    except (AttributeError, ValueError):  # it is missing, or closed
        return False


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    global _refresher
    token = object()
    # Dask's workers may share their client's terminal, and would write over its bar.
    if is_watched() and multiprocessing.parent_process() is None:
        with _lock:
            _began[token] = time.monotonic()
            if _refresher is None:
                _refresher = threading.Thread(target=_refresh, name="jaxweb-notice", daemon=True)
                _refresher.start()
    try:
        yield
    finally:
        with _lock:
            _began.pop(token, None)
            if not _began:
                _show("")  # at once, as the caller may print next


@contextlib.contextmanager
def muted() -> Iterator[None]:
    """Write nothing meanwhile, from any thread. A progress bar may show the `text` itself."""
    global _mutes
    with _lock:
        _mutes += 1
        _show("")
    try:
        yield
    finally:
        with _lock:
            _mutes -= 1
            _began.clear()  # after Ctrl-C a thread goes on compiling, and must not write over the prompt


def text() -> str:
    """What there is to say now, if anything."""
    with _lock:
        spent = time.monotonic() - min(_began.values(), default=time.monotonic())
    return f"Compiling for {int(spent)} s" if spent > _SILENT_SECONDS else ""


def _refresh() -> None:
    global _refresher
    while True:
        time.sleep(_SECONDS_A_REFRESH)
        with _lock:
            _show("" if _mutes else text())
            if not _began:
                _refresher = None
                return


def _show(line: str) -> None:
    """Only with returns and spaces, which a notebook understands too."""
    global _shown
    if line:
        line = line[: shutil.get_terminal_size().columns - 1]  # a line that wraps cannot be overwritten
    if line != _shown:
        with contextlib.suppress(OSError, ValueError):  # the terminal has gone
            sys.stderr.write("\r" + line.ljust(len(_shown)) + ("" if line else "\r"))
            sys.stderr.flush()
        _shown = line
