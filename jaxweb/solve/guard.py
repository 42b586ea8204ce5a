"""Keep long steps from damping an instability.

An L-stable method damps every mode that its step does not resolve, even one that grows. Error control cannot see a
mode whose amplitude is still below the tolerance, so a run could sit on an unstable equilibrium for ever. The guard
tests the Jacobian's stability now and then, and holds the step to what resolves a growing mode.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array

from jaxweb.numerics.control import repeat
from jaxweb.numerics.matrices import add_product, inverse

_RADIANS_A_STEP = 0.5
_SOONEST, _LATEST = 32, 1024  # steps between tests; a test costs about four steps
_FORCED = 8  # likewise, where stability can change while the state hardly does
_USUAL_SQUARINGS, _MOST_SQUARINGS = 20, 48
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

    (_, power), _ = repeat(undecided, square, (jnp.array(0), cayley), usual=_USUAL_SQUARINGS)
    mode = power @ alive.astype(float)
    # J² is λ² along a real mode, and close to -|λ|² in the plane of a slowly growing oscillation.
    speed = (jnp.sum((jacobian @ (jacobian @ mode)) ** 2) / jnp.sum(mode**2)) ** 0.25
    return jnp.where((jnp.sum(jnp.abs(power)) > 1e12) & jnp.isfinite(speed), speed, 0.0)


class Guard(NamedTuple):
    longest_step: Array  # infinite while nothing grows unresolved
    tested_step: Array  # the longest step tested so far
    age: Array  # steps since the last test
    patience: Array  # the fewest steps to the next
    just_tested: Array  # for the step that comes next

    @classmethod
    def begin(cls, step: Array, fastest: Array) -> Self:
        """A first step that resolves even the `fastest` mode needs no test."""
        return cls(
            longest_step=jnp.array(jnp.inf),
            tested_step=jnp.zeros(()),
            age=jnp.where(step * fastest > 1, _LATEST, 0),
            patience=jnp.array(_SOONEST),
            just_tested=jnp.array(False),
        )

    def is_due(self, step: Array, fastest: Array, remaining: Array, depends_on_time: bool) -> Array:
        """Whether to test before an attempt that would like to be `step` long, with `remaining` time to go."""
        reaches_end = (jnp.minimum(step, self.longest_step) >= remaining) & (self.age > 0)
        due = (self.age >= jnp.where(step > 2 * self.tested_step, self.patience, _LATEST)) | reaches_end
        if depends_on_time:
            due |= self.age >= _FORCED
        return due & self._could_hide(step, fastest) & (remaining > 0)

    def tested(self, step: Array, remaining: Array, jacobian: Array, alive: Array) -> "Guard":
        longest = _RADIANS_A_STEP / growing_mode_speed(jacobian, alive, remaining)
        binds = longest < step
        patience = jnp.where(binds & (self.longest_step < jnp.inf), 2 * self.patience, _SOONEST)
        return Guard(
            longest_step=jnp.where(binds, longest, jnp.inf),
            tested_step=jnp.where(binds, 0.0, jnp.maximum(step, self.tested_step)),
            age=jnp.array(0),
            patience=jnp.minimum(patience, _LATEST),
            just_tested=jnp.array(True),
        )

    def after(self, step: Array, fastest: Array) -> "Guard":
        """After such an attempt."""
        counts = self._could_hide(step, fastest) & ~self.just_tested
        return self._replace(age=self.age + counts, just_tested=jnp.array(False))

    def _could_hide(self, step: Array, fastest: Array) -> Array:
        """A step that resolves even the fastest mode can hide nothing."""
        return (step * fastest > 1) | (self.longest_step < step)
