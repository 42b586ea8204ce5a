"""Step after step, saving the times asked for on the way."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxweb.model.model import Model
from jaxweb.numerics.control import while_any
from jaxweb.numerics.exponential import exp
from jaxweb.solve.settings import Settings
from jaxweb.solve.step import Problem, State, Stretch, attempt, begin


class Saved(NamedTuple):
    rows: Float[Array, "time species"]
    filled: Array  # how many of them so far


class Progress(NamedTuple):
    """A run that can be put aside and taken up again."""

    state: State
    saved: Saved | None


def start(model: Model, settings: Settings) -> Progress:
    if settings.times is None:
        return Progress(begin(model, settings), None)
    return Progress(begin(model, settings), Saved(jnp.zeros((len(settings.times), model.richness)), jnp.zeros((), int)))


def biomass_at(stretch: Stretch, time: Array) -> Array:
    return exp(jnp.where(time >= stretch.extinction_time, -jnp.inf, stretch.path.evaluate(time)))


def _save(saved: Saved, times: Array, stretch: Stretch) -> Saved:
    def is_due(saved: Saved) -> Array:
        return (saved.filled < len(times)) & (lax.dynamic_index_in_dim(times, saved.filled, 0, False) <= stretch.end)

    def save_one(saved: Saved) -> Saved:
        row = biomass_at(stretch, lax.dynamic_index_in_dim(times, saved.filled, 0, False))
        row = jnp.where(is_due(saved), row, lax.dynamic_index_in_dim(saved.rows, saved.filled, 0, False))
        return Saved(lax.dynamic_update_index_in_dim(saved.rows, row, saved.filled, 0), saved.filled + is_due(saved))

    return while_any(is_due, save_one, saved)


def advance(problem: Problem, progress: Progress, steps: Array) -> Progress:
    """Go on until the run ends, or for this many steps."""
    stop = progress.state.steps + steps

    def one_step(progress: Progress) -> Progress:
        state, stretch = attempt(problem, progress.state)
        if progress.saved is None or problem.settings.times is None:
            return Progress(state, None)
        return Progress(state, _save(progress.saved, problem.settings.times, stretch))

    return while_any(lambda progress: progress.state.running & (progress.state.steps < stop), one_step, progress)


def steps_between_pauses(size: int) -> int:
    """Compiled code cannot be interrupted, so it returns to Python after about a tenth of a second's steps."""
    return max(1, 1_000_000_000 // (size + 16) ** 3)
