"""Demographic noise, by Strang's splitting.

The run is cut into equal intervals. In the middle of each, every population jumps by the exact solution of the noise
alone over that interval. Between the jumps, another method solves the equation without noise, with its own control of
the error. So biomass is never negative, and reaches 0 exactly.
"""

from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxweb.model.chance import NO_DERIVATIVES
from jaxweb.model.systems.system import Survivors, System
from jaxweb.numerics import variates
from jaxweb.numerics.control import when
from jaxweb.numerics.exponential import exp
from jaxweb.numerics.hashing import split
from jaxweb.solve.methods.method import Interval, Memory, Method, Trial

_FEWEST_INTERVALS = 100  # by default
_OF_THE_FASTEST = 0.1  # the default interval, in the time of the fastest rate


class Jumps(NamedTuple):
    done: Array
    inner: Memory


class Splitting(Method):
    inner: Method
    interval: Array
    tolerance: Array

    is_random: ClassVar[bool] = True

    def next_stop(self, memory: Jumps) -> Array:
        return (memory.done + 0.5) * self.interval

    def jump(self, system: System, time: Array, before: Survivors, memory: Jumps) -> tuple[Survivors, Jumps]:
        is_due = time >= self.next_stop(memory)

        def jumped() -> Survivors:
            state, alive = before.state, before.alive
            key = split(variates.key_of(*system.extras.draws), memory.done)  # type: ignore[misc]
            spread = system.wired(before.links).variance(time, state, alive) * self.interval / 2
            biomass = after_noise(key, exp(jnp.where(alive, _without_derivative(state), -jnp.inf)), spread)
            return system.wired(before.links).after_jump(time, before, biomass, self.tolerance)

        return when(is_due, jumped, before), memory._replace(done=memory.done + is_due)

    # All else is the inner method's.

    def attempt(self, interval: Interval, memory: Jumps) -> Trial:
        trial = self.inner.attempt(interval, memory.inner)
        return trial._replace(memory=memory._replace(inner=trial.memory))

    def begin(self, state: Array, fastest: Array) -> Jumps:
        return Jumps(jnp.array(0), self.inner.begin(state, fastest))

    def interrupted(self, memory: Jumps, condition: Array) -> Jumps:
        return memory._replace(inner=self.inner.interrupted(memory.inner, condition))

    def damps(self, memory: Jumps, wanted: Array) -> Array:
        return self.inner.damps(memory.inner, jnp.minimum(wanted, self.interval))

    def fastest(self, memory: Jumps) -> Array:
        return self.inner.fastest(memory.inner)

    def cheapest_length(self, memory: Jumps, wanted: Array) -> Array:
        return self.inner.cheapest_length(memory.inner, wanted)


def interval_of(t_end: Array, longest: Array | None, pace: Array) -> Array:
    """So that a whole number of them fill the run. Without a `longest`, the fastest rate's `pace` sets it."""
    count = jnp.maximum(t_end * pace / _OF_THE_FASTEST, _FEWEST_INTERVALS) if longest is None else t_end / longest
    # An exact multiple must not gain an interval by rounding, which differs between devices.
    return _without_derivative(t_end / jnp.ceil(count * (1 - 1e-9)))


def after_noise(key: Array, biomass: Array, spread: Array) -> Array:
    """A draw of `spread * Gamma(Poisson(biomass / spread))`, which solves dB = sqrt(v B) dW for a spread of v t / 2.

    It needs no loop. The count is 0 if the Poisson process's first event comes too late. Otherwise the Gamma's shape is
    1 plus a count over the time that is left, which makes it half a noncentral χ² with two degrees of freedom.
    """
    place = 3 * jnp.arange(len(biomass))
    left = biomass - spread * variates.exponential(key, place)
    added = spread * variates.exponential(key, place + 1)
    total = left + added + 2 * jnp.sqrt(jnp.maximum(left, 0.0) * added) * variates.cosine(key, place + 2)
    return jnp.where(left <= 0, 0.0, jnp.maximum(total, 0.0))


@jax.custom_jvp
def _without_derivative(value: Array) -> Array:
    return value


@_without_derivative.defjvp
def _refuse(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    raise TypeError(NO_DERIVATIVES)
