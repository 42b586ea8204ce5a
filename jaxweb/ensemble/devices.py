"""The devices of this machine, and which of them a thread works on."""

import contextlib
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import jax

from jaxweb.numerics.control import current_device

THREADS_A_GPU = 2  # one builds models and tables while the other waits for the device

_busy: Counter[Any] = Counter()
_turn = threading.Lock()


def usable_devices() -> list[Any]:
    """Every local device of JAX's best kind, or only the one that `jax.default_device` names."""
    try:
        return jax.local_devices() if jax.config.jax_default_device is None else [current_device()]  # type: ignore[attr-defined]
    except (RuntimeError, AssertionError) as error:
        cause = str(error) or f"it lacks the platform {jax.config.jax_platforms}"  # type: ignore[attr-defined]
        raise OSError(f"JAX found no device to run on: {cause}. See jaxweb doctor.") from None


@contextlib.contextmanager
def on_idlest(devices: Sequence[Any]) -> Iterator[None]:
    """Give this thread the device that the fewest others are using."""
    with _turn:
        device = min(devices, key=_busy.__getitem__)
        _busy[device] += 1
    try:
        # JAX compiles anew under a named device, so the usual one is left unnamed.
        with contextlib.nullcontext() if device == current_device() else jax.default_device(device):
            yield
    finally:
        with _turn:
            _busy[device] -= 1
