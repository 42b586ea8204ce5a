"""What follows a death in a model with terms: the survivors rewire, and pools receive the remains."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxweb.model.extended import Extended
from jaxweb.model.extras import Extras
from jaxweb.model.term import defines
from jaxweb.numerics.exponential import exp
from jaxweb.solve.extinction import Rules


def has_aftermath(extras: Extras) -> bool:
    return any(defines(term, "rewire") or defines(term, "remains") for term in extras.terms)


def aftermath(
    equation: Extended, rules: Rules, state: Array, were_there: Array, alive: Array
) -> tuple[Array, Array, Array | None]:
    """The state, the living and the links. A consumer starves only if it has not found other prey."""
    if (links := equation.extras.links) is None:
        alive = rules.without_starving(alive)
    else:
        fixed, still, links = lax.stop_gradient((equation, state, links))

        def unsettled(web: tuple[Array, Array]) -> Array:
            return jnp.any((web[1] > 0) & ~(web[0][:, None] & web[0][None, :]))

        def rewire(web: tuple[Array, Array]) -> tuple[Array, Array]:
            links = fixed.wired(web[1]).rewired(still, web[0])
            return rules._replace(diet=links).without_starving(web[0]), links

        alive, links = lax.while_loop(unsettled, rewire, (alive, links))
        alive = rules._replace(diet=links).without_starving(alive)
    left = exp(jnp.where(were_there & ~alive, state, -jnp.inf))
    return state + equation.wired(links).remains(state, alive, left), alive, links
