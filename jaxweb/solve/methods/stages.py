"""The stages of a Runge-Kutta or a Rosenbrock step, each computed from those before it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxweb.numerics.control import row_of, with_row

Row = TypeVar("Row", bound=tuple[Any, ...])  # a stage's coefficients: numbers, and tuples of weights


class Weights(NamedTuple):
    """The row of an explicit method."""

    weights: tuple[float, ...]


def combine(weights: Sequence[Array | float], stages: Sequence[Array], start: Array | float = 0.0) -> Array:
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
    # A loop holds the code of the rate once. That compiles sooner, and stays in a core's cache. The latest stage is
    # kept apart and added last, so that the processor can sum the others while it still waits for that one.
    nothing = jnp.zeros_like(like)
    *earlier, latest = known or [nothing]
    places = len(earlier) + len(table)

    def padded(entry: Any) -> np.ndarray:
        if not np.ndim(entry):
            return np.array(entry)
        weights = (*entry,) if known else (0.0, *entry)
        return np.array([*weights[:-1], *[0.0] * (places - len(weights)), weights[-1]])

    columns = jax.tree.map(lambda *entries: np.stack(entries), *(type(row)(*map(padded, row)) for row in table))

    def add_one(index: Array, so_far: tuple[Array, Array]) -> tuple[Array, Array]:
        earlier_ones, latest = so_far
        stage = next_stage(*row_of((columns, conditions), index), [*list(earlier_ones)[:-1], latest])
        return with_row(earlier_ones, len(earlier) + index, latest), stage

    stacked, last = lax.fori_loop(0, len(table), add_one, (jnp.stack(earlier + [nothing] * len(table)), latest))
    return [*list(stacked)[0 if known else 1 :], last]
