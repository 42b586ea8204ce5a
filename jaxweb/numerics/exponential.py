"""An exponential that stays finite, so that a wild trial step cannot put NaN into a derivative."""

import jax
from jax import Array, lax

_LARGEST = 708.0


@jax.custom_jvp
def exp(x: Array) -> Array:
    """e^x, but constant above 708."""
    return lax.exp(lax.min(x, _LARGEST))


@exp.defjvp
def _exp_derivative(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value = exp(primals[0])
    return value, value * tangents[0]
