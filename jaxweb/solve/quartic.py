"""The state inside a step."""

import functools
from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

_NEAR = 0.1  # of a step; a longer step of Newton's means that no turning point is there


class Quartic(NamedTuple):
    """y(s) = (1 - s) y0 + s y1 + s (1 - s) (bow + s skew + s (1 - s) hump), at the fraction s of the step."""

    t0: Array
    t1: Array
    y0: Array
    y1: Array
    bow: Array
    skew: Array
    hump: Array

    @classmethod
    def cubic(cls, t0: Array, t1: Array, y0: Array, y1: Array, bow: Array, skew: Array) -> Self:
        return cls(t0, t1, y0, y1, bow, skew, hump=jnp.zeros_like(y0))

    def evaluate(self, time: Array) -> Array:
        return self.at(self.fraction(time))

    def fraction(self, time: Array) -> Array:
        return (time - self.t0) / jnp.where(self.t1 == self.t0, 1.0, self.t1 - self.t0)

    def time(self, fraction: Array) -> Array:
        return jnp.where(fraction == 1, self.t1, self.t0 + fraction * (self.t1 - self.t0))

    def at(self, s: Array | float) -> Array:
        return (1 - s) * self.y0 + s * (self.y1 + (1 - s) * (self.bow + s * (self.skew + (1 - s) * self.hump)))

    def slope(self, s: Array | float) -> Array:
        """dy/ds."""
        of_cubic = self.y1 - self.y0 + self.bow + s * (2 * (self.skew - self.bow) - 3 * s * self.skew)
        return of_cubic + 2 * s * (1 - s) * (1 - 2 * s) * self.hump

    def travel(self) -> Array:
        """A cheap value that the range of y stays within."""
        return jnp.abs(self.y1 - self.y0) + jnp.abs(self.bow) + jnp.abs(self.skew) + jnp.abs(self.hump)

    def lower_bound(self) -> Array:
        """A cheap value that y stays above throughout the step."""
        sag = jnp.minimum(jnp.minimum(self.bow, self.bow + self.skew), 0.0) / 4 + jnp.minimum(self.hump, 0.0) / 16
        return jnp.minimum(self.y0, self.y1) + sag

    def extremes(self, first: Array, last: Array) -> tuple[Array, Array]:
        """The least and the greatest y between two fractions."""
        candidates = [self.at(s) for s in (first, last, *(jnp.clip(s, first, last) for s in self.turning_points()))]
        return functools.reduce(jnp.minimum, candidates), functools.reduce(jnp.maximum, candidates)

    def turning_points(self) -> tuple[Array, Array]:
        """Two fractions, in order, that cut the step into three stretches on which y is monotone.

        The hump is a small correction, so they are those of the cubic without it, improved by one step of Newton's.
        """
        path = lax.stop_gradient(self)
        a, b, c = -3 * path.skew, path.skew - path.bow, path.slope(0.0)
        # This form of the roots of a s^2 + 2 b s + c loses no digits when a is tiny.
        q = -(b + jnp.copysign(jnp.sqrt(jnp.maximum(b * b - a * c, 0.0)), b))

        def improved(s: Array) -> Array:
            s = jnp.clip(s, 0.0, 1.0)
            newton = path.slope(s) / (2 * (a * s + b) + (2 - 12 * s * (1 - s)) * path.hump)
            return jnp.clip(s - jnp.where(jnp.abs(newton) < _NEAR, newton, 0.0), 0.0, 1.0)

        first, second = improved(jnp.where(a == 0, 0.0, q / a)), improved(jnp.where(q == 0, 0.0, c / q))
        return jnp.minimum(first, second), jnp.maximum(first, second)
