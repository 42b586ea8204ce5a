"""Step after step, saving the times asked for on the way."""

from typing import NamedTuple

import jax.numpy as jnp
from equinox.internal import unvmap_any
from jax import lax
from jaxtyping import Array, Float

from jaxweb.model.model import Model
from jaxweb.numerics.control import when, while_any
from jaxweb.numerics.exponential import exp
from jaxweb.solve.pools import is_pool
from jaxweb.solve.settings import Settings
from jaxweb.solve.skip import Skipping
from jaxweb.solve.state import Problem, State, begin
from jaxweb.solve.step import Stretch, attempt


class Saved(NamedTuple):
    rows: Float[Array, "time species"]
    filled: Array  # how many of them so far

    def next_time(self, times: Array) -> Array:
        return jnp.where(self.filled < len(times), lax.dynamic_index_in_dim(times, self.filled, 0, False), jnp.inf)


class Progress(NamedTuple):
    """A run that can be put aside and taken up again."""

    state: State
    saved: Saved | None = None
    skipping: Skipping | None = None


def start(model: Model, settings: Settings) -> Progress:
    return starting_from(begin(model, settings), settings)


def starting_from(state: State, settings: Settings) -> Progress:
    times = settings.times
    saved = None if times is None else Saved(jnp.zeros((len(times), len(state.alive))), jnp.zeros((), int))
    return Progress(state, saved, None if state.watch is None else Skipping.begin(state))


def row_at(pooled: int, stretch: Stretch, time: Array) -> Array:
    """Biomass, and in the last places the pools."""
    state = stretch.path.evaluate(time)
    biomass = exp(jnp.where(time >= stretch.extinction_time, -jnp.inf, state))
    return jnp.where(is_pool(len(state), pooled), state, biomass) if pooled else biomass


def _save(saved: Saved, times: Array, stretch: Stretch, pooled: int) -> Saved:
    def is_due(saved: Saved) -> Array:
        return saved.next_time(times) <= stretch.end

    def save_one(saved: Saved) -> Saved:
        row = row_at(pooled, stretch, saved.next_time(times))
        row = jnp.where(is_due(saved), row, lax.dynamic_index_in_dim(saved.rows, saved.filled, 0, False))
        return Saved(lax.dynamic_update_index_in_dim(saved.rows, row, saved.filled, 0), saved.filled + is_due(saved))

    return while_any(is_due, save_one, saved)


def advance(problem: Problem, progress: Progress, steps: Array) -> Progress:
    """Go on until the run ends, or for this many steps."""
    stop, times = progress.state.steps + steps, problem.settings.times

    def goes_on(progress: Progress) -> Array:
        return progress.state.running & (progress.state.steps < stop)

    def one_step(progress: Progress) -> Progress:
        state, stretch = attempt(problem, progress.state)
        if progress.saved is None or times is None:
            return Progress(state)
        return Progress(state, _save(progress.saved, times, stretch, problem.extras.layout.pooled))

    def is_due(state: State) -> Array:
        return jnp.array(False) if state.watch is None else state.running & state.watch.is_due(state.time)

    # The record of peaks stays out of the inner loop, which would otherwise copy it at every step.
    def to_next_peak(progress: Progress) -> Progress:
        inner, skipping = Progress(progress.state, progress.saved), progress.skipping
        state, saved, _ = while_any(lambda now: goes_on(now) & ~unvmap_any(is_due(now.state)), one_step, inner)
        if (before := skipping) is not None:
            next_saved = jnp.array(jnp.inf) if saved is None or times is None else saved.next_time(times)
            reviewed = state
            state, skipping = when(is_due(state), lambda: before.review(problem, reviewed, next_saved), (state, before))
        return Progress(state, saved, skipping)

    return while_any(goes_on, one_step if progress.skipping is None else to_next_peak, progress)
