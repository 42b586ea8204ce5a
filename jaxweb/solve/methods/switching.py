"""Choose, for each step, the cheaper of the explicit method and Rodas4."""

from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxweb.numerics.control import when
from jaxweb.solve.methods.kutta import kutta_step
from jaxweb.solve.methods.method import Interval, Method, Trial, fastest_mode
from jaxweb.solve.methods.rodas4 import Rodas4, rodas4_step

# Step times |λ|. The explicit method is stable up to 2.78, but near there its error estimate holds it to short steps.
_STIFF = 1.5
_CAUTION = 3.0  # for the same estimate, the explicit method errs about this much more than Rodas4 over many steps


class DefaultMethod(Rodas4):
    has_shortcuts: ClassVar[bool] = True

    def with_shortcuts(self) -> Method:
        return Switching()


class LastStep(NamedTuple):
    fastest: Array  # |λ|, as it saw it
    rate: Float[Array, " species"]  # at its end
    rate_is_current: Array

    def having_seen(self, fastest: Array) -> "LastStep":
        """A wild trial tells nothing."""
        return self._replace(fastest=jnp.where(fastest < jnp.inf, fastest, self.fastest))


class Switching(Method):
    def attempt(self, interval: Interval, memory: LastStep) -> Trial:
        explicit, stiff = self.variants
        is_stiff = self.variant(memory, interval.length) == 1
        return lax.cond(is_stiff, lambda: stiff.attempt(interval, memory), lambda: explicit.attempt(interval, memory))

    @property
    def variants(self) -> tuple[Method, ...]:
        return _Explicit(), _Stiff()

    def variant(self, memory: LastStep, length: Array) -> Array:
        return jnp.where(length * memory.fastest <= _STIFF, 0, 1)

    def begin(self, state: Array, fastest: Array) -> LastStep:
        return LastStep(fastest, rate=jnp.zeros_like(state), rate_is_current=jnp.array(False))

    def interrupted(self, memory: LastStep, condition: Array) -> LastStep:
        return memory._replace(rate_is_current=memory.rate_is_current & ~condition)

    def fastest(self, memory: LastStep) -> Array:
        return memory.fastest


class _Explicit(Switching):
    def attempt(self, interval: Interval, memory: LastStep) -> Trial:
        first_rate = when(~memory.rate_is_current, lambda: interval.rate(0.0, interval.y0), memory.rate)
        step = kutta_step(interval, first_rate)
        memory = memory.having_seen(step.fastest)._replace(rate=step.last_rate, rate_is_current=jnp.array(True))
        return Trial(step.path, _CAUTION * step.error, memory)


class _Stiff(Switching):
    def attempt(self, interval: Interval, memory: LastStep) -> Trial:
        jacobian = interval.jacobian()
        memory = memory.having_seen(fastest_mode(jacobian))._replace(rate_is_current=jnp.array(False))
        return Trial(*rodas4_step(interval, jacobian), memory)
