"""The devices of this machine, which of them a thread works on, and whether it holds a core."""

import contextlib
import os
import threading
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from typing import Any, TypeAlias

import jax

from jaxweb.compiler.cuda import Gpu
from jaxweb.compiler.kernel import host_device

Device: TypeAlias = Any  # jax.Device, which type checkers cannot see into

_busy: Counter[Device] = Counter()
_turn = threading.Lock()
_cores_of: dict[int, threading.Semaphore] = {}  # by thread, for those that hold a core now


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def current_device() -> Device:
    """Where this thread's work goes."""
    named = jax.default_device.value
    return jax.local_devices(backend=named)[0] if isinstance(named, str | None) else named


def usable_devices() -> list[Device]:
    """Every local device of JAX's best kind, or only the one that `jax.default_device` names."""
    try:
        return jax.local_devices() if jax.default_device.value is None else [current_device()]
    except (RuntimeError, AssertionError) as error:
        raise _no_device(str(error)) from None


def admit_the_host() -> None:
    """JAX_PLATFORMS=cuda insists on a GPU, but also hides the CPU, on which JAX runs what the compiler lacks.

    This has an effect only before JAX has looked for its devices.
    """
    platforms = jax.config.values["jax_platforms"]
    if not platforms or "cpu" in platforms.split(","):
        return
    jax.config.update("jax_platforms", f"{platforms},cpu")
    if usable_devices()[0].platform == "cpu":
        raise _no_device(f"it lacks the platform {platforms}")


def _no_device(cause: str) -> OSError:
    cause = cause or f"it lacks the platform {jax.config.values['jax_platforms']}"
    return OSError(f"JAX found no device to run on: {cause}. See jaxweb doctor.")


def gpu_of(device: Device) -> Gpu | None:
    """None for a CPU, and for any device that kernels cannot run on."""
    if device.platform == "cpu":
        return None
    try:
        return Gpu(device.local_hardware_id)
    except (ImportError, OSError, RuntimeError) as error:  # the last is for want of NVIDIA's driver or math library
        remedy = "It needs an NVIDIA card, and its extra cuda13 or cuda12"
        warnings.warn(f"jaxweb cannot use {device.device_kind}, and runs on the host: {error}. {remedy}.", stacklevel=1)
        return None


def on_device(device: Device) -> AbstractContextManager[object]:
    # JAX compiles anew under a named device, so the usual one is left unnamed.
    return contextlib.nullcontext() if device == current_device() else jax.default_device(device)


def on_host() -> AbstractContextManager[object]:
    """Send this thread's work to the CPU, if it would go to a GPU."""
    return contextlib.nullcontext() if current_device().platform == "cpu" else on_device(host_device())


@contextlib.contextmanager
def on_idlest(devices: Sequence[Device]) -> Iterator[None]:
    """Give this thread the device that the fewest others are using."""
    with _turn:
        device = min(devices, key=_busy.__getitem__)
        _busy[device] += 1
    try:
        with on_device(device):
            yield
    finally:
        with _turn:
            _busy[device] -= 1


@contextlib.contextmanager
def holding_a_core(cores: threading.Semaphore) -> Iterator[None]:
    """A GPU is fed by more threads than there are cores, but only those that hold one compute."""
    with cores:
        _cores_of[threading.get_ident()] = cores
        try:
            yield
        finally:
            del _cores_of[threading.get_ident()]


@contextlib.contextmanager
def lending_the_core() -> Iterator[None]:
    """Let another thread have this one's core, if it holds one, while this one waits for the GPU."""
    cores = _cores_of.pop(threading.get_ident(), None)
    if cores is None:
        yield
        return
    cores.release()
    try:
        yield
    finally:
        cores.acquire()
        _cores_of[threading.get_ident()] = cores
