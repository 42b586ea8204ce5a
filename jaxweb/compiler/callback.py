"""Call a kernel on the host from inside `jax.jit`, `jax.vmap` and JAX's derivatives."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.compiler.cpu import HOST
from jaxweb.compiler.kernel import Kernel
from jaxweb.compiler.records import Memory, Outline, arrays_of


def by_kernel(function: Callable[..., Any], *arguments: Any, usual_length: int) -> Any:
    """`function(*arguments)`. It has forward derivatives, each by a kernel of its own, but no reverse ones.

    A callback costs more for each array, so all travel as one vector. Whole numbers must therefore be below 2⁵³.
    """
    call, results = _on_vectors(function, Outline.of(arguments), usual_length)
    vector = call(_packed(arguments))  # this traces it, if it has not been
    return _unpacked(results[0], vector)


def _packed(tree: Any) -> Array:
    return jnp.concatenate([jnp.ravel(array).astype(float) for array in arrays_of(tree)])


def _unpacked(outline: Outline, vector: Array) -> Any:
    parts = iter(jnp.split(vector, np.cumsum([np.prod(field.shape, dtype=int) for field in outline.fields])))
    return outline.filled(lambda field: next(parts).reshape(field.shape).astype(field.dtype))


@functools.lru_cache(maxsize=256)
def _on_vectors(function: Callable[..., Any], arguments: Outline, usual_length: int) -> tuple[Any, list[Outline]]:
    """And a list that has the outline of its result once it has been traced."""
    results: list[Outline] = []

    def on_vectors(vector: Array) -> Array:
        results[:] = [Outline.of(found := function(*_unpacked(arguments, vector)))]
        return _packed(found)

    return _differentiable(on_vectors, usual_length), results


def _differentiable(function: Callable[..., Array], usual_length: int) -> Callable[..., Array]:
    kernel = Kernel(lambda _, vectors: (function(*vectors),))

    def on_host(*vectors: Array) -> np.ndarray:
        rows = tuple(np.reshape(np.asarray(one), (-1, one.shape[-1])) for one in vectors)
        (found,) = kernel.map(None, rows, Memory(HOST), usual_length=usual_length)
        return found.reshape(*vectors[0].shape[:-1], found.shape[-1])

    @jax.custom_jvp
    def call(*vectors: Array) -> Array:
        program = kernel.program(Outline.of(None), Outline.of(vectors), usual_length=usual_length)
        if not program.compiles_for(HOST):
            return function(*vectors)
        return jax.pure_callback(on_host, program.results[0].shapes, *vectors, vmap_method="broadcast_all")

    @functools.cache
    def derivative(count: int) -> Callable[..., Array]:
        return _differentiable(lambda *both: jax.jvp(function, both[:count], both[count:])[1], usual_length)

    call.defjvp(lambda vectors, slopes: (call(*vectors), derivative(len(vectors))(*vectors, *slopes)))
    return call
