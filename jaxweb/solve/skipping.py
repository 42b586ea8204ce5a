"""Carry out the skips that `cycle` plans, without losing anything that an observer wants."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxweb.model.systems.system import System
from jaxweb.numerics.control import select
from jaxweb.solve.cycle import Peaks, Watch
from jaxweb.solve.methods.method import Method
from jaxweb.solve.quartic import Quartic
from jaxweb.solve.settings import Settings
from jaxweb.solve.state import State

_SKIP_SHARE = 0.1  # of the tolerance that was asked for, which is the error that one skip may make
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
        """Whether to `review` before the next step."""
        return jnp.array(False)

    def review(self, state: State, history: PyTree[Array], is_observed: IsObserved) -> tuple[State, PyTree[Array]]:
        return state, history


class History(NamedTuple):
    peaks: Peaks
    landing: State  # where the planned skip ends


def _peaks_stand_out(state: State) -> Array:
    """A step that is cut ends on its interpolant, whose error alone could keep a slight oscillation going."""
    return state.signs.amplitude > _LEAST_SWING * state.allowed_error


class Skipping(NoSkipping):
    system: System
    method: Method
    settings: Settings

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
        return state.running & state.care.is_careful & state.watch.is_due(state.time)

    def review(self, state: State, history: History, is_observed: IsObserved) -> tuple[State, History]:
        """Note a peak, and move on by whole periods if that is safe.

        If those periods hold something to record, the run first steps through them, and lands only then. What follows
        is thus the same whatever is recorded.
        """
        watch: Watch = state.watch
        peaks = history.peaks.including(watch, state.time, state.log_biomass, state.alive)
        peaks, time, log_biomass = peaks.plan(
            alive=state.alive,
            pooled=self.system.pooled,
            log_threshold=self.system.rules.log_threshold,
            t_end=self.settings.t_end,
            tolerance=_SKIP_SHARE * self.settings.tolerance * state.care.scale(state.signs.amplitude),
        )
        new_landing = state._replace(
            time=time,
            log_biomass=log_biomass,
            memory=self.method.interrupted(state.memory, jnp.array(True)),
            # A skip ends on a peak, which the next review will note.
            watch=watch.cleared(log_biomass, state.alive, jnp.inf)._replace(at_peak=jnp.array(True)),
        )
        already_planned = watch.until < jnp.inf
        landing = select(already_planned, history.landing, new_landing)

        # A death on the way shows the plan to be wrong.
        until = jnp.where(jnp.all(landing.alive == state.alive), landing.time, jnp.inf)
        lands_now = (until < jnp.inf) & ~is_observed(state.time, until)
        stepping_on = state._replace(watch=watch.cleared(state.log_biomass, state.alive, until))
        peaks = peaks._replace(seen=jnp.where(until < jnp.inf, 0, peaks.seen))
        return select(lands_now, landing._replace(steps=state.steps), stepping_on), History(peaks, landing)
