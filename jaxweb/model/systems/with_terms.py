"""A web with terms. After a death, its survivors may rewire, and its pools may receive the remains."""

from typing import Self, cast

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxweb.model.extended import Extended
from jaxweb.model.extras import Extras
from jaxweb.model.systems.system import Links, Survivors, System
from jaxweb.model.term import defines
from jaxweb.numerics.exponential import exp
from jaxweb.numerics.modules import changed


class WebWithTerms(System):
    equation: Extended

    @property
    def extras(self) -> Extras:
        return self.equation.extras

    def at(self, time: Array) -> Extended:
        return self.equation

    def just_after(self, time: Array) -> Extended:
        return self.at(time)

    def wired(self, links: Links) -> Self:
        return changed(self, equation=self.equation.wired(links))

    def effect_of_deaths(self, time: Array, state: Array, alive: Array, dying: Array) -> Array:
        if self._a_term_defines("rewire") or self._a_term_defines("remains"):
            return jnp.array(jnp.inf)
        return super().effect_of_deaths(time, state, alive, dying)

    def after_deaths(self, time: Array, state: Array, were_there: Array, alive: Array) -> Survivors:
        equation = self.just_after(time)
        if self._a_term_defines("rewire"):
            survivors = self._rewired(equation, state, alive)
        else:
            survivors = super().after_deaths(time, state, were_there, alive)
        if not self._a_term_defines("remains"):
            return survivors
        dead_biomass = exp(jnp.where(were_there & ~survivors.alive, state, -jnp.inf))
        remains = equation.wired(survivors.links).remains(state, survivors.alive, dead_biomass)
        return survivors._replace(state=state + remains)

    def _a_term_defines(self, method: str) -> bool:
        return any(defines(term, method) for term in self.extras.terms)

    def _rewired(self, equation: Extended, state: Array, alive: Array) -> Survivors:
        """A consumer starves only if it has not found other prey."""
        equation_no_grad, state_no_grad = lax.stop_gradient((equation, state))

        def has_links_of_the_dead(web: tuple[Array, Array]) -> Array:
            alive, links = web
            return jnp.any((links > 0) & ~(alive[:, None] & alive[None, :]))

        def rewire(web: tuple[Array, Array]) -> tuple[Array, Array]:
            alive, links = web
            links = equation_no_grad.wired(links).rewired(state_no_grad, alive)
            return self.rules._replace(diet=links > 0).without_starving(alive), links

        before = (alive, cast(Array, equation_no_grad.extras.links))
        alive, links = lax.while_loop(has_links_of_the_dead, rewire, before)
        return Survivors(state, self.rules._replace(diet=links > 0).without_starving(alive), links)
