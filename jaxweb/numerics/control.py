"""Branches and loops that stay cheap under `vmap`, where JAX's own would take every branch in every lane."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from equinox.internal import unvmap_any
from jax import Array, lax

Tree = TypeVar("Tree")


def is_traced(tree: Any) -> bool:
    """Whether any leaf stands for a value that is not known yet, as under `jit`, `vmap` or `grad`."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


@contextlib.contextmanager
def tracing(what: str) -> Iterator[None]:
    """Around a call of a user's function on traced values."""
    try:
        yield
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise TypeError(
            f"JAX cannot trace {what}. Use jax.numpy in it, and jnp.where in place of if or of a mask as an index."
        ) from error


def is_staging() -> bool:
    """Whether this is the inside of a `jit`, where even known values give traced results."""
    return is_traced(jax.device_put(0.0))


def current_device() -> Any:
    """Where this thread's work goes."""
    named = jax.config.jax_default_device  # type: ignore[attr-defined]
    return jax.local_devices(backend=named)[0] if isinstance(named, str | None) else named


def select(condition: Array, chosen: Tree, otherwise: Tree) -> Tree:
    """`jnp.where` on every leaf."""
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), chosen, otherwise)


def row_of(stacked: Tree, index: Array) -> Tree:
    """One of a stack, by a traced index."""
    return jax.tree.map(lambda leaf: lax.dynamic_index_in_dim(leaf, index, keepdims=False), stacked)


def when(condition: Array, compute: Callable[[], Tree], otherwise: Tree) -> Tree:
    """`compute()` if the condition holds, skipping the work unless it holds in some lane."""
    return lax.cond(unvmap_any(condition), lambda: select(condition, compute(), otherwise), lambda: otherwise)


def while_any(condition: Callable[[Tree], Array], body: Callable[[Tree], Tree], state: Tree) -> Tree:
    """Loop until the condition fails in every lane. `body` must leave a finished lane as it is."""
    return lax.while_loop(lambda state: unvmap_any(condition(state)), body, state)
