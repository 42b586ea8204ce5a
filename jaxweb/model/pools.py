"""Pools take the last places of the state. They hold amounts, not logarithms, as they may be 0 or negative."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

LEAST_AMOUNT = 1e-9  # below this amount, a pool's error is absolute


def is_pool(size: int, pooled: int) -> np.ndarray:
    return np.arange(size) >= size - pooled


def with_pools(log_biomass: Array, pools: Array | None) -> Array:
    return log_biomass if pools is None else jnp.concatenate([log_biomass[: -len(pools)], pools])


def changing(alive: Array, pooled: int) -> Array:
    """The places of the state that have a rate."""
    return alive | is_pool(len(alive), pooled) if pooled else alive


def relative(change: Array, y0: Array, y1: Array, pooled: int) -> Array:
    """A change of the state, with each pool's as a share of its amount, like that of a species."""
    if not pooled:
        return change
    scale = jnp.where(is_pool(len(y0), pooled), jnp.maximum(jnp.abs(y0), jnp.abs(y1)) + LEAST_AMOUNT, 1.0)
    return change / jnp.broadcast_to(scale, change.shape)
