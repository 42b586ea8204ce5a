"""Control the error of derivatives: take them again, more tightly, until two results agree.

A step's error is judged by the run alone, and a derivative can be far less accurate than its run. A comparison serves
forward and reverse mode alike, and measures the error at the end, where it counts.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike

from jaxweb.model.model import Model
from jaxweb.model.padding import pad
from jaxweb.model.pools import with_pools
from jaxweb.model.systems.choice import system_of
from jaxweb.numerics.array_namespace import xp
from jaxweb.numerics.modules import changed
from jaxweb.solve.comparison import TIGHTER, tightened
from jaxweb.solve.settings import TIGHTEST_TOLERANCE, Settings, Shortcuts

MOST_ROUNDS = 5
_AGREEMENT = 0.01  # the tighter of two results is the one reported, and usually errs by far less than this
_LEAST_ELASTICITY = 1e-4  # a smaller difference does not count
_AT_REST = 3.0  # a rate counts as rest up to this many times what the stir would add to it


class Round(NamedTuple):
    settings: Settings  # of a single solve
    stir: Array  # see `stirred`
    counts: Array  # not if it can be no tighter than the round before


def round_of(settings: Settings, solved_at: ArrayLike, number: Array | int) -> Round:
    """Counted from 0. The first is like the run's own last solve, which had the tolerance `solved_at`."""
    first = xp.maximum(solved_at, TIGHTER * TIGHTEST_TOLERANCE)
    tolerance = tightened(first, number)
    # The stir falls more slowly than the errors do, so that each round follows it more closely than the last.
    stir = xp.where(number > 0, first / TIGHTER / 3.0 ** (number - 1), 0.0)
    once = settings.like_last_solve(solved_at)._replace(tolerance=tolerance, shortcuts=Shortcuts.OFF)
    return Round(once, stir, counts=tolerance < tightened(first, number - 1) / 2)


def stirred(model: Model, stir: ArrayLike) -> Model:
    """With the start of each species that is at rest raised by up to this share, each by another.

    A run that starts at rest takes long steps at any tolerance, although its derivatives move. Stirred, it moves as
    they do, and its steps follow that. Any other run is left alone, as its derivatives may hang on its exact start.
    """
    shares = _stirs_at_rest(pad(model), stir)[..., : model.richness]
    return changed(model, initial_biomass=model.initial_biomass * (1 + shares))


@jax.jit
def _stirs_at_rest(model: Model, stir: ArrayLike) -> Array:
    """A species is at rest if its rate is not much more than a stir of all species would add to it."""
    model = lax.stop_gradient(model)
    system = system_of(model)
    biomass = system.as_state(model.initial_biomass)
    equation, alive = system.wired(system.extras.links).at(jnp.zeros(())), biomass > 0

    def rate_after(shares: Array) -> Array:
        log_biomass = jnp.log(jnp.where(alive, biomass * (1 + shares), 1.0))
        return equation.rate(with_pools(log_biomass, system.extras.pools), alive)

    shares = jnp.asarray(stir) * (1 + np.cos(np.arange(len(biomass)))) / 2
    before, after = jax.vmap(rate_after)(jnp.stack([0 * shares, shares]))
    return system.as_given(jnp.where(jnp.abs(before) < _AT_REST * jnp.abs(after - before), shares, 0.0))


def agree(looser: ArrayLike, tighter: ArrayLike) -> Array:
    """For two results of the same elasticities. NaN agrees with nothing."""
    with np.errstate(invalid="ignore"):
        return xp.abs(xp.subtract(looser, tighter)) <= _AGREEMENT * xp.abs(tighter) + _LEAST_ELASTICITY
