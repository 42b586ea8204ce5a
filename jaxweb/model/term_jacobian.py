"""The Jacobian of a model whose terms are all built in.

Differentiating a rate column by column takes each column through the feeding's matrices. That is avoided here, as a
built-in term keeps to these rules:

- It changes a species' constants by that species' own biomass, by pools, and by the sum of a `Coupling`.
- Only a `Coupling` makes `distraction` or `visibility` depend on biomass.
- The matrices depend on biomass only as `Term._added_exponent` says.
- What it adds to the rate is food, in proportion to `now.searching`.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxweb.model.coupling import Coupling, Effect
from jaxweb.model.equation import Equation, LinkFactors
from jaxweb.model.term import Term
from jaxweb.model.term_view import Now

Slopes = Float[Array, "species species"]  # [i, j] is the derivative of something of species i by ln B_j


def species_jacobian(terms: Sequence[Term], before: Now, core: Equation, other_food: Array) -> Slopes:
    """With zeros in the places of pools.

    `before` has the constants before the terms, and `core` those after. `other_food` is what they add to the rate.
    """
    own, coupled = _slopes_of_constants(terms, before)
    exponent = core.hill + sum((term._added_exponent() for term in terms), jnp.zeros_like(own))
    slopes = _slopes_of_feeding(core, before, exponent, other_food, coupled) + jnp.diag(own)
    return before.alive.astype(float)[:, None] * (slopes + coupled.get("growth", 0.0))


def including_pools(
    jacobian: Slopes, state: Array, pooled: int, of_pools: Callable[[Array], Array], by_pools: Callable[[Array], Array]
) -> Array:
    """A pool's row takes one reverse pass, and its column one forward pass.

    `of_pools` gives the pools' rates from the species in a state. `by_pools` gives all rates from the pools' amounts.
    """
    first = len(state) - pooled
    _, row = jax.vjp(of_pools, state)
    _, column = jax.linearize(by_pools, state[first:])

    def add_pool(pool: Array, jacobian: Array) -> Array:
        among_pools, among_all = 1.0 * (jnp.arange(pooled) == pool), 1.0 * (jnp.arange(len(state)) == first + pool)
        return jacobian + jnp.outer(among_all, *row(among_pools)) + jnp.outer(column(among_pools), among_all)

    return jax.lax.fori_loop(0, pooled, add_pool, jacobian)


def _slopes_of_constants(terms: Sequence[Term], before: Now) -> tuple[Array, dict[Effect, Slopes]]:
    """Of each species' growth by its own ln B, and all that come through couplings; for visibility, of its log."""
    couplings = {place: term for place, term in enumerate(terms) if isinstance(term, Coupling)}
    sums = {place: term._felt(before) for place, term in couplings.items()}

    def effects(biomass: Array, sums: Mapping[int, Array]) -> dict[Effect, Array]:
        now = dataclasses.replace(before, biomass=biomass)
        for place, term in enumerate(terms):
            new = couplings[place]._constants_given(now, sums[place]) if place in sums else term.constants(now)
            now = dataclasses.replace(now, **new)
        return {"growth": now.own_growth, "distraction": now.distraction, "visibility": jnp.log(now.visibility)}

    def effects_of_sum(place: int, felt: Array) -> dict[Effect, Array]:
        return effects(before.biomass, sums | {place: felt})

    # With the sums given, no species affects another. One forward pass so yields a derivative for each of them.
    _, own = jax.jvp(lambda biomass: effects(biomass, sums)["growth"], (before.biomass,), (before.biomass,))
    coupled: dict[Effect, Slopes] = {}
    for place, term in couplings.items():
        _, by_sum = jax.jvp(partial(effects_of_sum, place), (sums[place],), (jnp.ones_like(own),))
        slopes = by_sum[term._acts_on][:, None] * term._weights() * before.biomass[None, :]
        coupled[term._acts_on] = coupled.get(term._acts_on, 0.0) + slopes
    return own, coupled


def _slopes_of_feeding(
    core: Equation, before: Now, exponent: Array, other_food: Array, coupled: Mapping[Effect, Slopes]
) -> Slopes:
    """Of intake less predation. Consumer i meets its prey in proportion to B_j^exponent_i."""
    alive, factors = before.alive, core.factors or LinkFactors()
    now = core.feeding(before.log_biomass, alive)
    hunters, exposure = now.biomass * now.searching, factors.attack * now.exposure

    def slopes_of_sum(matrix: Array) -> Slopes:
        """Of matrix @ available."""
        slopes = exponent[:, None] * matrix * now.available[None, :]
        if "visibility" in coupled:
            slopes += matrix @ (now.available[:, None] * coupled["visibility"])
        return slopes

    # Of D, the denominator of the functional response.
    busy = factors.saturation * slopes_of_sum(core.saturation) + coupled.get("distraction", 0.0)
    busy += jnp.diag(core.interference * now.biomass)
    intake = factors.gain * slopes_of_sum(core.gain) - (now.intake + other_food)[:, None] * busy

    # Whatever keeps a consumer busy relieves its prey.
    relief = core.risk @ ((hunters * now.searching)[:, None] * busy)
    predation = exposure[:, None] * (core.risk * hunters[None, :] - relief)
    predation += jnp.diag(exposure * (core.risk @ ((exponent - 1) * hunters)))
    if "visibility" in coupled:
        predation += now.predation[:, None] * coupled["visibility"]
    return now.searching[:, None] * intake - predation
