"""The stages of a Runge-Kutta or a Rosenbrock step, each computed from those before it."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxweb.numerics.control import row_of, with_row

Row = TypeVar("Row", bound=tuple[Any, ...])  # a stage's coefficients: numbers, and tuples of weights


def combine(weights: Sequence[float], stages: Sequence[Array], start: Array | float = 0.0) -> Array:
    """`start` plus the weighted sum of as many stages as there are weights."""
    return jnp.asarray(sum((weight * stage for weight, stage in zip(weights, stages, strict=False)), start))


def all_stages(
    next_stage: Callable[[Row, list[Array], list[Array]], Array],
    table: Sequence[Row],
    conditions: list[Array],
    known: list[Array],
    like: Array,
) -> list[Array]:
    """The `known` stages, and one more for each row of the table and of the conditions."""
    # A loop holds the code of the rate once. That compiles sooner, and stays in a core's cache.
    first, count = len(known), len(known) + len(table)

    def padded(entry: Any) -> np.ndarray:
        return np.pad(np.array(entry, float), (0, count - 1 - len(entry))) if np.ndim(entry) else np.array(entry)

    columns = jax.tree.map(lambda *entries: np.stack(entries), *(type(row)(*map(padded, row)) for row in table))

    def add_one(index: Array, stages: Array) -> Array:
        return with_row(stages, first + index, next_stage(*row_of((columns, conditions), index), list(stages)))

    return list(lax.fori_loop(0, len(table), add_one, jnp.stack(known + [jnp.zeros_like(like)] * len(table))))
