"""Keep long steps from damping an instability.

An L-stable method damps every mode that its step does not resolve, even one that grows. Error control cannot see a
mode whose amplitude is still below the tolerance, so a run could sit on an unstable equilibrium for ever. The guard
tests the Jacobian's stability now and then, and holds the step to what resolves a growing mode.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxweb.model.equation import Equation
from jaxweb.numerics.control import when
from jaxweb.numerics.matrices import add_product, inverse

_RADIANS_A_STEP = 0.5
_SOONEST, _LATEST = 32, 512  # steps between tests; a test costs about four steps
_MOST_SQUARINGS = 48
_GROWN, _DECAYED = 1e24, 1e-3


def growing_mode_speed(jacobian: Array, alive: Array, duration: Array) -> Array:
    """|λ| of the leading mode that grows more than e-fold in `duration`, or 0 if there is none.

    The Cayley transform takes growing modes outside the unit circle, so its powers either blow up along such a mode or
    decay. That needs only matrix products, which run on any device; `eig` does not.
    """
    identity = jnp.eye(len(jacobian))
    shift = jnp.sqrt((jnp.max(jnp.abs(jacobian)) + 1 / duration) / duration)  # midway between fastest and slowest
    damping = jnp.diag(jnp.where(alive, 1 / duration, shift))
    cayley = 2 * inverse(identity - (jacobian - damping) / shift) - identity

    def undecided(state: tuple[Array, Array]) -> Array:
        size = jnp.sum(jnp.sum(jnp.abs(state[1]), axis=0))
        return (state[0] < _MOST_SQUARINGS) & (size > _DECAYED) & (size < _GROWN)

    def square(state: tuple[Array, Array]) -> tuple[Array, Array]:
        return state[0] + 1, add_product(jnp.zeros_like(identity), state[1], state[1])

    _, power = lax.while_loop(undecided, square, (jnp.array(0), cayley))
    mode = power @ alive.astype(float)
    # J² is λ² along a real mode, and close to -|λ|² in the plane of a slowly growing oscillation.
    speed = (jnp.sum((jacobian @ (jacobian @ mode)) ** 2) / jnp.sum(mode**2)) ** 0.25
    return jnp.where((jnp.sum(jnp.abs(power)) > 1e12) & jnp.isfinite(speed), speed, 0.0)


class Guard(NamedTuple):
    longest_step: Array  # infinite while nothing grows
    tested_step: Array  # the length of the step at the last test
    age: Array  # steps since then

    @classmethod
    def begin(cls) -> Self:
        return cls(jnp.array(jnp.inf), jnp.zeros(()), jnp.array(_LATEST))

    def before(self, step: Array, remaining: Array, equation: Equation, log_biomass: Array, alive: Array) -> "Guard":
        """The guard for an attempt that would like to be `step` long, with `remaining` time to go."""

        def test() -> Guard:
            speed = growing_mode_speed(equation.jacobian(log_biomass, alive), alive, remaining)
            return Guard(_RADIANS_A_STEP / speed, step, jnp.array(0))

        outgrown = step > jnp.minimum(2 * self.tested_step, self.longest_step)
        reaches_end = (jnp.minimum(step, self.longest_step) >= remaining) & (self.age > 0)
        due = (self.age >= jnp.where(outgrown, _SOONEST, _LATEST)) | reaches_end
        return when(due & (remaining > 0), test, self._replace(age=self.age + 1))
