"""Advice to glibc's allocator. With any other, it does nothing."""

import contextlib
import ctypes

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


def _call(name: str, *arguments: int) -> None:
    with contextlib.suppress(OSError, AttributeError, TypeError):
        getattr(ctypes.CDLL(None), name)(*arguments)


def release_freed_memory() -> None:
    """glibc would keep a compilation's 100 MB or so, in pools that the work to come does not use."""
    _call("malloc_trim", 0)


def reuse_freed_memory() -> None:
    """Set the thresholds that glibc reaches by itself. Dask lowers them, so each large array comes from the system."""
    _call("mallopt", _MMAP_THRESHOLD, 2**25)
    _call("mallopt", _TRIM_THRESHOLD, 2**26)
