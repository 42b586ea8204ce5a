"""A web whose constants follow time. Each step stays within one smooth piece of the forcing."""

from typing import ClassVar, cast

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxweb.model.extended import Extended
from jaxweb.model.forcing.forcing import Forcing
from jaxweb.model.survival import Rules
from jaxweb.model.systems import stops
from jaxweb.model.systems.with_terms import WebWithTerms


class ForcedWeb(WebWithTerms):
    depends_on_time: ClassVar[bool] = True

    @property
    def _forcing(self) -> Forcing:
        return cast(Forcing, self.extras.forcing)

    def at(self, time: Array) -> Extended:
        return self.equation.at(time)

    def just_after(self, time: Array) -> Extended:
        return self.at(stops.just_after(self._forcing, time))

    def within(self, t0: Array, t1: Array, time: Array) -> Extended:
        # Rounding must not carry a stage over a switch. The derivative stays that of the time itself.
        inside = jnp.maximum(jnp.minimum(time, t1), stops.just_after(self._forcing, t0))
        return self.at(lax.stop_gradient(inside) + (time - lax.stop_gradient(time)))

    def next_stop(self, t0: Array, t1: Array) -> tuple[Array, Array]:
        return stops.smooth_until(self._forcing, t0, t1)

    def after_stop(self, time: Array, state: Array, alive: Array) -> Array:
        return state + stops.kick(self.equation, self._forcing, time, state, alive)

    def is_valid(self, t0: Array, t1: Array) -> Array:
        time = jnp.maximum(t1, stops.just_after(self._forcing, t0))
        constants = self.at(time).constants
        constants = constants | {"growth": abs(constants["growth"])}
        in_range = [jnp.all((value >= 0) & (value < jnp.inf)) for value in constants.values()]
        return jnp.all(jnp.array(in_range)) & self._forcing.in_range(time)


def rules_at_any_time(rules: Rules, equation: Extended, forcing: Forcing) -> Rules:
    """A forced rate may be 0 at the start only, as in winter. Its link, or its growth, still counts."""
    ever = equation.under(forcing.response.for_any_input(*forcing.values(0.0))).constants
    return rules._replace(diet=ever["attack"] + ever["gain"] != 0, needs_prey=rules.needs_prey & (ever["growth"] <= 0))
