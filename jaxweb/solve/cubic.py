"""The state inside a step."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array


class Cubic(NamedTuple):
    """y(s) = (1 - s) y0 + s y1 + s (1 - s) (bow + s skew), where s is the fraction of the step from t0 to t1."""

    t0: Array
    t1: Array
    y0: Array
    y1: Array
    bow: Array
    skew: Array

    def evaluate(self, time: Array) -> Array:
        return self.at(self.fraction(time))

    def fraction(self, time: Array) -> Array:
        return (time - self.t0) / jnp.where(self.t1 == self.t0, 1.0, self.t1 - self.t0)

    def time(self, fraction: Array) -> Array:
        return jnp.where(fraction == 1, self.t1, self.t0 + fraction * (self.t1 - self.t0))

    def at(self, s: Array | float) -> Array:
        return (1 - s) * self.y0 + s * (self.y1 + (1 - s) * (self.bow + s * self.skew))

    def slope(self, s: Array | float) -> Array:
        """dy/ds."""
        return self.y1 - self.y0 + self.bow + s * (2 * (self.skew - self.bow) - 3 * s * self.skew)

    def lower_bound(self) -> Array:
        """A cheap value that y stays above throughout the step."""
        sag = jnp.minimum(jnp.minimum(self.bow, self.bow + self.skew), 0.0) / 4
        return jnp.minimum(self.y0, self.y1) + sag

    def turning_points(self) -> tuple[Array, Array]:
        """Two fractions, in order, that cut the step into three stretches on which y is monotone."""
        cubic = lax.stop_gradient(self)
        a, b, c = -3 * cubic.skew, cubic.skew - cubic.bow, cubic.slope(0.0)
        # This form of the roots of a s^2 + 2 b s + c loses no digits when a is tiny.
        q = -(b + jnp.copysign(jnp.sqrt(jnp.maximum(b * b - a * c, 0.0)), b))
        first = jnp.clip(jnp.where(a == 0, 0.0, q / a), 0.0, 1.0)
        second = jnp.clip(jnp.where(q == 0, 0.0, c / q), 0.0, 1.0)
        return jnp.minimum(first, second), jnp.maximum(first, second)
