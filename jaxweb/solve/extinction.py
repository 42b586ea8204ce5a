"""Who dies, and when."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxweb.model.model import Model
from jaxweb.solve.cubic import Cubic

_BISECTIONS = 24  # a Newton step then doubles the digits


def log_or_minus_infinity(value: Array) -> Array:
    """ln of a value that may be 0, with a finite derivative there."""
    return jnp.where(value > 0, jnp.log(jnp.where(value > 0, value, 1.0)), -jnp.inf)


class Rules(NamedTuple):
    """A model's rules of extinction."""

    log_threshold: Float[Array, " species"]
    diet: Float[Array, "consumer resource"] | None  # positive on links; None unless starving consumers are dropped
    needs_prey: Bool[Array, " species"]

    @classmethod
    def of(cls, model: Model) -> Self:
        diet = lax.stop_gradient(model.attack + model.gain) if model.drop_starving else None
        needs_prey = (model.growth <= 0) & (model.growth < model.metabolism + model.mortality)
        return cls(log_or_minus_infinity(model.threshold), diet, needs_prey)

    def without_starving(self, alive: Array) -> Array:
        """Drop consumers that have no living prey, then those that this leaves without, and so on."""
        if (diet := self.diet) is None:
            return alive

        def starving(alive: Array) -> Array:
            return alive & self.needs_prey & (diet @ alive.astype(float) == 0)

        return lax.while_loop(lambda alive: jnp.any(starving(alive)), lambda alive: alive & ~starving(alive), alive)

    def may_kill(self, path: Cubic, alive: Array) -> Array:
        """A cheap test that is true for every step in which a species dies, and for few others."""
        return jnp.any(alive & (path.lower_bound() < self.log_threshold))

    def first_death(self, path: Cubic, alive: Array) -> tuple[Array, Array]:
        """The fraction of the step at which the first species dies (1 if none does), and who lives on from there."""
        crosses, fraction = _first_crossing(path, self.log_threshold)
        fraction = jnp.where(crosses & alive, fraction, 1.0)
        first = jnp.min(fraction)
        return first, self.without_starving(alive & ~(crosses & (fraction <= first)))


def _first_crossing(path: Cubic, level: Array) -> tuple[Array, Array]:
    """For each species, whether it falls below `level` in the step, and the fraction at which it first does."""
    fixed, fixed_level = lax.stop_gradient((path, level))
    early, late = fixed.turning_points()
    below_early, below_late = fixed.at(early) < fixed_level, fixed.at(late) < fixed_level
    crosses = below_early | below_late | (fixed.y1 < fixed_level)

    # Up to the first of these points that is below the level, the path crosses it once only.
    def bisect(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, width = bracket
        return jnp.where(fixed.at(low + width / 2) < fixed_level, low, low + width / 2), width / 2

    high = jnp.where(below_early, early, jnp.where(below_late, late, 1.0))
    low, width = lax.fori_loop(0, _BISECTIONS, bisect, (jnp.zeros_like(high), high))

    # The Newton step also carries the derivative of the crossing, by the implicit function theorem.
    slope = fixed.slope(low)
    falling = crosses & (slope < 0)
    newton = (jnp.where(falling, level, 0.0) - jnp.where(falling, path.at(low), 0.0)) / jnp.where(falling, slope, -1.0)
    return crosses, low + newton + lax.stop_gradient(jnp.clip(newton, 0.0, width) - newton)
