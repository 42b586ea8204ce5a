"""End a command on Ctrl-C, or on the SIGTERM with which a scheduler ends a job."""

import contextlib
import os
import signal
import sys
from collections.abc import Iterator


class _Terminated(KeyboardInterrupt):
    pass


def _terminate(*_: object) -> None:
    raise _Terminated


@contextlib.contextmanager
def stopping_promptly(message: str) -> Iterator[None]:
    before = signal.signal(signal.SIGTERM, _terminate)
    try:
        yield
    except KeyboardInterrupt as stop:
        print(f"Stopped. {message}".strip(), file=sys.stderr, flush=True)
        sys.stdout.flush()
        # An ordinary exit would wait for any thread that is compiling.
        os._exit(128 + (signal.SIGTERM if isinstance(stop, _Terminated) else signal.SIGINT))
    finally:
        signal.signal(signal.SIGTERM, before)
