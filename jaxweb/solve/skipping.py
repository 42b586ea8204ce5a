"""Carry out the skips that `cycle` plans, without losing anything that an observer wants."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxweb.model.systems.system import System
from jaxweb.numerics.control import when
from jaxweb.solve.cycle import Peaks, Watch
from jaxweb.solve.methods.method import Method
from jaxweb.solve.quartic import Quartic
from jaxweb.solve.state import State

_SKIP_ERROR = 10.0  # times the error allowed in a step
_LEAST_SWING = 100.0  # times the error allowed; the peaks of a smaller swing are not watched
IsObserved = Callable[[Array, Array], Array]  # whether an observer wants anything between two times


class NoSkipping(eqx.Module):
    """What the solver asks about cycles, as a run that steps through every period answers it."""

    def first_watch(self, size: int) -> PyTree[Array]:
        return ()

    def first_history(self, state: State) -> PyTree[Array]:
        return ()

    def next_stop(self, state: State) -> Array:
        """A time that no step may pass."""
        return jnp.array(jnp.inf)

    def kept(self, state: State, path: Quartic, accepted: Array) -> Array:
        """The fraction of this step to keep."""
        return jnp.ones(())

    def watch_after(self, state: State, path: Quartic, accepted: Array) -> PyTree[Array]:
        return ()

    def is_due(self, state: State) -> Array:
        """Whether it must be `reviewed` before the next step."""
        return jnp.array(False)

    def reviewed(self, state: State, history: PyTree[Array], is_observed: IsObserved) -> tuple[State, PyTree[Array]]:
        return state, history


class History(NamedTuple):
    peaks: Peaks
    landing: State  # where the planned skip ends


def _peaks_stand_out(state: State) -> Array:
    """A step that is cut ends on its interpolant, whose error alone could keep a slight oscillation going."""
    return state.motion.amplitude > _LEAST_SWING * state.allowed_error


class Skipping(NoSkipping):
    system: System
    method: Method

    def first_watch(self, size: int) -> Watch:
        return Watch.begin(size)

    def first_history(self, state: State) -> History:
        return History(Peaks.begin(len(state.alive)), landing=state)

    def next_stop(self, state: State) -> Array:
        return state.watch.until

    def kept(self, state: State, path: Quartic, accepted: Array) -> Array:
        return state.watch.peak(path, accepted & _peaks_stand_out(state))

    def watch_after(self, state: State, path: Quartic, accepted: Array) -> Watch:
        return state.watch.after(path, accepted & _peaks_stand_out(state))

    def is_due(self, state: State) -> Array:
        return state.running & state.is_repeat & state.watch.is_due(state.time)

    def reviewed(self, state: State, history: History, is_observed: IsObserved) -> tuple[State, History]:
        """If that is due, note a peak, and move on by whole periods if that is safe.

        If those periods hold something to record, the run first steps through them, and lands only then. What follows
        is thus the same whatever is recorded.
        """
        is_due, watch = self.is_due(state), state.watch
        already_planned = watch.until < jnp.inf
        no_plan = (history.peaks, jnp.array(jnp.inf, float), state.log_biomass)
        peaks, time, log_biomass = when(is_due & ~already_planned, lambda: self._plan(state, history.peaks), no_plan)
        landing = when(time < jnp.inf, lambda: self._landing(state, time, log_biomass), history.landing)

        # A death on the way shows the plan to be wrong.
        plan_holds = (already_planned | (time < jnp.inf)) & jnp.all(landing.alive == state.alive)
        until = jnp.where(plan_holds, landing.time, jnp.inf)
        lands_now = is_due & plan_holds & ~is_observed(state.time, until)
        watch = when(is_due, lambda: watch.cleared(state.log_biomass, state.alive, until), watch)
        after = when(lands_now, lambda: landing._replace(steps=state.steps), state._replace(watch=watch))
        return after, History(peaks._replace(seen=jnp.where(until < jnp.inf, 0, peaks.seen)), landing)

    def _plan(self, state: State, peaks: Peaks) -> tuple[Peaks, Array, Array]:
        return peaks.including(state.watch, state.time, state.log_biomass, state.alive).plan(
            alive=state.alive,
            pooled=self.system.pooled,
            log_threshold=self.system.rules.log_threshold,
            t_end=state.sketch.last_stretch,
            tolerance=_SKIP_ERROR * state.allowed_error,
        )

    def _landing(self, state: State, time: Array, log_biomass: Array) -> State:
        return state._replace(
            time=time,
            log_biomass=log_biomass,
            motion=state.motion._replace(swings=state.motion.swings * time / state.time),
            memory=self.method.interrupted(state.memory, jnp.array(True)),
            # A skip ends on a peak, which the next review will note.
            watch=state.watch.after_skip(log_biomass),
        )
