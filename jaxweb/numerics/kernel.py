"""Compile a whole loop into one native function on the CPU.

XLA normally runs each operation as a separate task, which costs more than the arithmetic of a small food web. It can
emit a loop as one function, but does so only for tiny loops unless the call is tagged. The tag and the options below
are XLA's own and may change, so a refusal falls back on ordinary compilation: the same numbers, more slowly. XLA aborts
on a tagged function that has an unused argument. JAXWEB_WHOLE_KERNELS=0 turns the tag off.
"""

import functools
import os
import threading
from collections.abc import Callable, Hashable
from typing import Any

import jax
from jax.experimental.xla_metadata import set_xla_metadata

_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_experimental_ynn_fusion_type": "",  # calls into that library cannot be part of the function
}


def _tagged(function: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        (first, *rest), structure = jax.tree.flatten(jax.jit(function)(*arguments))
        first = set_xla_metadata(first, xla_cpu_small_call="true", inlineable="false")
        return jax.tree.unflatten(structure, [first, *rest])

    return call


class Kernel:
    """`jax.jit` for concrete arguments. Threads that need the same shapes wait for one compilation."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._compiled: dict[Hashable, jax.stages.Compiled] = {}
        self._lock = threading.Lock()

    def __call__(self, *arguments: Any, whole: bool) -> Any:
        """Call the function; `whole` says that it uses neither LAPACK nor scatters, and so can be one function."""
        leaves, structure = jax.tree.flatten(arguments)
        key = (whole, structure, *(leaf.shape for leaf in leaves))
        if key not in self._compiled:
            with self._lock:
                if key not in self._compiled:
                    self._compiled[key] = self._compile(arguments, whole)
        return self._compiled[key](*arguments)

    def _compile(self, arguments: tuple[Any, ...], whole: bool) -> jax.stages.Compiled:
        if whole and jax.default_backend() == "cpu" and os.environ.get("JAXWEB_WHOLE_KERNELS") != "0":
            try:
                return jax.jit(_tagged(self._function)).lower(*arguments).compile(_OPTIONS)
            except jax.errors.JaxRuntimeError:
                pass
        return jax.jit(self._function).lower(*arguments).compile()
