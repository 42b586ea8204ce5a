"""Exact draws of Feller's diffusion, dB = sqrt(v B) dW. Over a time t, its `spread` is v t / 2."""

import jax.numpy as jnp
from jax import Array

from jaxweb.numerics import variates

LONGEST_WAIT = 37.0  # no exponential variate is larger


def draw(key: Array, index: Array, start: Array, spread: Array, normal: Array | None = None) -> Array:
    """`spread * Gamma(Poisson(start / spread))`, from the three variates that begin at `index`.

    It needs no loop. The count is 0 if the Poisson process's first event comes too late. Otherwise the Gamma's shape is
    1 plus a count over the time that is left, which makes it half a noncentral χ² with two degrees of freedom.

    If a standard `normal` is given, the draw follows it: far from 0, it is the increment of W over sqrt(t).
    """
    left = start - spread * variates.exponential(key, index)
    added, cosine = spread * variates.exponential(key, index + 1), variates.cosine(key, index + 2)
    if normal is None:
        total = left + added + 2 * jnp.sqrt(jnp.maximum(left, 0.0) * added) * cosine
    else:
        total = (
            left + jnp.sqrt(2 * jnp.maximum(left, 0.0) * spread) * normal + spread * normal**2 / 2 + added * cosine**2
        )
    return jnp.where(left <= 0, 0.0, jnp.maximum(total, 0.0))


def has_dipped(start: Array, end: Array, spread: Array, level: Array, wait: Array | float) -> Array:
    """Whether the path between these ends was below `level`, given an exponential variate.

    Near the level the path is a Brownian bridge, whose least value has a closed form.
    """
    return jnp.maximum(start - level, 0.0) * (end - level) <= spread * level * wait
