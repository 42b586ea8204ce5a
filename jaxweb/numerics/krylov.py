"""Solve a linear system by products alone, for a matrix that is too large to form."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax


class _Iterate(NamedTuple):
    turns: Array
    solution: Array
    residual: Array
    direction: Array
    overlap: Array  # of the residual with the first one


def _dot(one: Array, other: Array) -> Array:
    return jnp.sum(one * other)


def norm(values: Array) -> Array:
    return jnp.sqrt(_dot(values, values))


def bicgstab(apply: Callable[[Array], Array], b: Array, allowed: Array, most: int) -> tuple[Array, Array]:
    """x with apply(x) = b, for a matrix near the identity; and whether the residual's norm came down to `allowed`.

    Van der Vorst (1992), SIAM Journal on Scientific and Statistical Computing 13: 631. JAX's own version does not say
    whether it converged.
    """

    def over(top: Array, bottom: Array) -> Array:
        return jnp.where(bottom == 0, 0.0, top / bottom)

    def goes_on(now: _Iterate) -> Array:
        return (now.turns < most) & (norm(now.residual) > allowed)

    def improve(now: _Iterate) -> _Iterate:
        image = apply(now.direction)
        alpha = over(now.overlap, _dot(first, image))
        half = now.residual - alpha * image
        half_image = apply(half)
        omega = over(_dot(half_image, half), _dot(half_image, half_image))
        residual = half - omega * half_image
        overlap = _dot(first, residual)
        direction = residual + over(overlap * alpha, now.overlap * omega) * (now.direction - omega * image)
        return _Iterate(
            now.turns + 1, now.solution + alpha * now.direction + omega * half, residual, direction, overlap
        )

    first = b - apply(b)
    last = lax.while_loop(goes_on, improve, _Iterate(jnp.array(0), b, first, first, _dot(first, first)))
    return last.solution + last.residual, norm(last.residual) <= allowed
