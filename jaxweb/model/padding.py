"""Pad models to a few sizes, so that webs of similar richness share compiled code."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxweb.model.model import Model
from jaxweb.numerics.control import is_traced
from jaxweb.numerics.modules import changed


def padded_size(richness: int) -> int:
    """4, then multiples of 8 (a vector register) up to 64, then four sizes to each doubling."""
    if richness <= 4:
        return 4
    stride = max(8, 2 ** ((richness - 1).bit_length() - 3))
    return -(-richness // stride) * stride


def pad(model: Model) -> Model:
    """Add species without links or biomass. They are dead from the start, and so change nothing."""
    size = padded_size(model.richness)

    def pad_leaf(leaf: Any) -> Any:
        if not leaf.ndim:
            return leaf
        if is_traced(leaf):
            return jnp.pad(leaf, (0, size - len(leaf)))
        padded = np.zeros((size,) * leaf.ndim)
        padded[(slice(len(leaf)),) * leaf.ndim] = leaf
        return padded

    # The solver reads none of these, but JAX would compile anew for each kind.
    body_mass = np.zeros(model.richness) if model.body_mass is None else model.body_mass
    return jax.tree.map(pad_leaf, changed(model, body_mass=body_mass, horizon=None, time_unit=None, biomass_unit=None))


def bare(models: Model) -> Model:
    """Only the numbers that a kernel reads. It takes `drop_starving` apart, so that one compilation serves both."""
    return changed(models, drop_starving=None, body_mass=None)
