"""Carry out the skips that `cycle` plans, without losing a saved time or a window."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array

from jaxweb.numerics.control import select
from jaxweb.solve.cycle import Peaks
from jaxweb.solve.state import Problem, State


class Skipping(NamedTuple):
    peaks: Peaks
    landing: State  # where the planned skip ends

    @classmethod
    def begin(cls, state: State) -> Self:
        return cls(Peaks.begin(len(state.alive)), state._replace(moments=None))

    def review(self, problem: Problem, state: State, next_saved: Array) -> tuple[State, "Skipping"]:
        """Note a peak, and move on by whole periods if that is safe.

        If those periods hold something to record, the run first steps through them, and lands only then. What follows
        is thus the same whatever is recorded.
        """
        settings, watch = problem.settings, state.watch
        if watch is None:
            return state, self
        planned = watch.until < jnp.inf
        peaks = self.peaks.including(watch, state.time, state.log_biomass, state.alive)
        peaks, time, log_biomass = peaks.plan(
            state.alive, problem.extras.layout.pooled, problem.rules.log_threshold, settings.t_end, settings.tolerance
        )
        # A skip ends on a peak, which the next review will note.
        there = watch.cleared(log_biomass, state.alive, jnp.inf)._replace(at_peak=jnp.array(True))
        method = state.method and state.method._replace(rate_is_current=jnp.array(False))
        landing = state._replace(time=time, log_biomass=log_biomass, moments=None, method=method, watch=there)
        landing = select(planned, self.landing, landing)

        # A death on the way shows the plan to be wrong.
        until = jnp.where(jnp.all(landing.alive == state.alive), landing.time, jnp.inf)
        waits = (next_saved <= until) & (state.time < until)
        if settings.window is not None:
            waits |= jnp.maximum(state.time, settings.window[0]) < jnp.minimum(until, settings.window[1])
        going = state._replace(watch=watch.cleared(state.log_biomass, state.alive, until))
        landed = landing._replace(steps=state.steps, moments=state.moments)
        peaks = peaks._replace(seen=jnp.where(until < jnp.inf, 0, peaks.seen))
        return select((until < jnp.inf) & ~waits, landed, going), Skipping(peaks, landing)
