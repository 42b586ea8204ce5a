"""Random variates that follow from a key and a place alone, so that no order of steps or of runs changes them.

The cosine is a polynomial, as the C library takes one number at a time.
Any change here also changes the results that users get from their seeds.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxweb.numerics.hashing import split

_ONE = np.float64(1).view(np.uint64)
_SINE = [(-1) ** k * (math.pi / 2) ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(10)]


def key_of(*numbers: Array) -> Array:
    """From whole numbers below 2⁵³, which a model holds as floats."""
    key = jnp.zeros((), jnp.uint64)
    for number in numbers:
        key = split(key, lax.stop_gradient(number) + 1)
    return key


def _polynomial(terms: list[float], x: Array) -> Array:
    total = terms[-1] * x + terms[-2]
    for term in terms[-3::-1]:
        total = total * x + term
    return total


def uniform(key: Array, index: Array) -> Array:
    """Between 0 and 1, and never either."""
    return lax.bitcast_convert_type((split(key, index) >> 12) | _ONE | np.uint64(1), float) - 1


def exponential(key: Array, index: Array) -> Array:
    """With a mean of 1."""
    return -jnp.log(uniform(key, index))


def _sine(quarter_turns: Array) -> Array:
    return quarter_turns * _polynomial(_SINE, quarter_turns * quarter_turns)


def cosine(key: Array, index: Array) -> Array:
    """Of an angle that may be any."""
    return _sine(2 * uniform(key, index) - 1)


def turned_cosine(key: Array, index: Array, turns: Array) -> Array:
    """Likewise, after that angle has been turned further."""
    angle = uniform(key, index) + turns
    return _sine(jnp.abs(4 * (angle - jnp.floor(angle)) - 2) - 1)


def normal(key: Array, index: Array) -> Array:
    """By Box and Muller's method."""
    return jnp.sqrt(2 * exponential(key, 2 * index)) * cosine(key, 2 * index + 1)
