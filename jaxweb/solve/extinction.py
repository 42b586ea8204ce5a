"""Who dies, and when."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxweb.model.extended import AnyEquation, Extended
from jaxweb.model.model import Model, extras_of
from jaxweb.solve.cubic import Cubic

_BISECTIONS = 24  # a Newton step then doubles the digits
_NEGLIGIBLE = 0.1  # of the tolerance


def log_or_minus_infinity(value: Array) -> Array:
    """ln of a value that may be 0, with a finite derivative there."""
    return jnp.where(value > 0, jnp.log(jnp.where(value > 0, value, 1.0)), -jnp.inf)


class Rules(NamedTuple):
    """A model's rules of extinction."""

    log_threshold: Float[Array, " species"]
    diet: Float[Array, "consumer resource"]  # positive on links
    needs_prey: Bool[Array, " species"]  # all false unless starving consumers are dropped

    @classmethod
    def of(cls, model: Model) -> Self:
        diet = lax.stop_gradient(model.attack + model.gain)
        needs_prey = (model.growth <= 0) & (model.growth < model.metabolism + model.mortality) & model.drop_starving
        if (forcing := extras_of(model).forcing) is not None:
            # A forced rate may be 0 at the start only, as in winter.
            ever = Extended.of(model).under(forcing.response.whatever(*forcing.values(0.0))).constants
            diet, needs_prey = (ever["attack"] + ever["gain"] != 0) * 1.0, needs_prey & (ever["growth"] <= 0)
        return cls(log_or_minus_infinity(model.threshold), diet, needs_prey)

    def without_starving(self, alive: Array) -> Array:
        """Drop consumers that have no living prey, then those that this leaves without, and so on."""
        return lax.while_loop(lambda now: jnp.any(now & self._unfed(now)), lambda now: now & ~self._unfed(now), alive)

    def _unfed(self, alive: Array) -> Array:
        return self.needs_prey & (self.diet @ alive.astype(float) == 0)

    def may_kill(self, path: Cubic, alive: Array) -> Array:
        """A cheap test that is true for every step in which a species dies, and for few others."""
        return jnp.any(alive & (path.lower_bound() < self.log_threshold))

    def deaths(
        self, equation: AnyEquation, path: Cubic, kept: Array, alive: Array, extinction_time: Array, tolerance: Array
    ) -> tuple[Array, Array, Array]:
        """For a step that would be kept up to the fraction `kept`: what to keep, who lives, and who died when."""
        dying, fraction, first = self._dying(path, kept, alive)

        # The rest of the step stands if it would go the same way without the dying, as at a low threshold.
        fixed, end = lax.stop_gradient((equation, jnp.where(dying, jnp.maximum(path.y1, self.log_threshold), path.y1)))
        effect = jnp.max(jnp.abs(fixed.rate(end, alive) - fixed.rate(end, alive, present=alive & ~dying)))
        stands = (effect * (path.t1 - path.t0) < _NEGLIGIBLE * tolerance) & ~jnp.any(
            alive & self._unfed(alive & ~dying)
        )
        kept = jnp.where(stands, kept, first)
        dying &= fraction <= kept
        survivors = self.without_starving(alive & ~dying)
        return (
            kept,
            survivors,
            jnp.where(alive & ~survivors, path.time(jnp.where(dying, fraction, kept)), extinction_time),
        )

    def first_deaths(self, path: Cubic, kept: Array, alive: Array) -> tuple[Array, Array]:
        """Where any death changes the equation: the fraction at which the first comes, and who outlives it."""
        dying, fraction, first = self._dying(path, kept, alive)
        return first, alive & ~(dying & (fraction <= first))

    def _dying(self, path: Cubic, kept: Array, alive: Array) -> tuple[Array, Array, Array]:
        crosses, fraction = _first_crossing(path, self.log_threshold)
        dying = crosses & alive & (fraction <= kept)
        return dying, fraction, jnp.min(jnp.where(dying, fraction, kept))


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
