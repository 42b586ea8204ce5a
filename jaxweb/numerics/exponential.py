"""An exponential that vectorises: XLA's own calls the C library once per 64-bit number on a CPU."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxweb.numerics.routines import uses_device_routines

_LARGEST = 708.0
# ln 2 in two parts; the first is short enough that its product with a whole exponent is exact.
_LN2_HIGH = 0.693145751953125
_LN2_LOW = 1.4286068203094173e-06
# The (6, 6) Padé approximant is exact to rounding for |x| <= ln(2) / 2.
_PADE = [math.comb(6, k) / math.perm(12, k) for k in range(7)]


@jax.custom_jvp
def exp(x: Array) -> Array:
    """e^x to a few units in the last place; next to 0 below -708, and constant above 708."""
    if uses_device_routines():
        return jnp.exp(jnp.minimum(x, _LARGEST))
    bounded = jnp.clip(x, -_LARGEST, _LARGEST)
    exponent = jnp.floor(bounded * (1 / math.log(2)) + 0.5)
    rest = bounded - exponent * _LN2_HIGH - exponent * _LN2_LOW
    square = rest * rest
    even = _PADE[0] + square * (_PADE[2] + square * (_PADE[4] + square * _PADE[6]))
    odd = rest * (_PADE[1] + square * (_PADE[3] + square * _PADE[5]))
    # Adding 2^52 leaves the biased exponent in the low bits, ready to shift into place.
    bits = lax.bitcast_convert_type(exponent + (2.0**52 + 1023), jnp.int64) << 52
    power_of_two = jnp.where(x < -_LARGEST, 0.0, lax.bitcast_convert_type(bits, jnp.float64))
    # Ending on a division stops XLA from recomputing all of this wherever the result is used.
    return (even + odd) * power_of_two / (even - odd)


@exp.defjvp
def _exp_derivative(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value = exp(primals[0])
    return value, value * tangents[0]
