"""Reverse-mode derivatives of a run of unknown length, in bounded memory.

The forward pass stores nothing. The backward pass repeats it, keeping evenly spaced checkpoints, then checkpoints
between two of those, and so on down to single steps. A run of up to 256 steps is repeated once.
"""

import math
from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import PyTree

from jaxweb.model.model import Model
from jaxweb.numerics.control import most_of_all_runs, row_of, select, while_any, with_row
from jaxweb.numerics.modules import changed
from jaxweb.solve.loop import advance
from jaxweb.solve.observers.observer import Stretch
from jaxweb.solve.observers.saved_times import SavedTimes
from jaxweb.solve.problem import Problem
from jaxweb.solve.run import Run, finish
from jaxweb.solve.settings import Settings
from jaxweb.solve.start import start
from jaxweb.solve.state import Progress
from jaxweb.solve.step import guarded, take_step

_CHECKPOINTS = 256  # at most, on each level


def solve_directly(model: Model, settings: Settings) -> Run:
    problem = Problem.of(model, settings)
    return finish(problem, advance(problem, start(problem, model), settings.max_steps))


def pull_back(model: Model, settings: Settings, by_run: Run, max_steps: int) -> tuple[Model, Settings]:
    """From the derivatives of something by the floats of a single solve, to those by the floats of its inputs."""

    def solve(floats: tuple[Model, Settings]) -> Run:
        same_model, same_settings = eqx.combine(floats, (model, settings))
        problem = Problem.of(same_model, same_settings)
        return floats_of(finish(problem, _advance_reversibly(max_steps, problem, start(problem, same_model))))

    return jax.vjp(solve, floats_of((model, settings)))[1](by_run)[0]


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _advance_reversibly(max_steps: int, problem: Problem, progress: Progress) -> Progress:
    """`advance` from the start to the end of a run, for `jax.grad`."""
    return advance(problem, progress, problem.settings.max_steps)


class _Residuals(NamedTuple):
    problem: Problem
    first: Progress  # without its saved rows, which are too many to keep at each checkpoint
    steps: Array
    rows_saved: Array


class _Cotangents(NamedTuple):
    """The derivative of the result by each float, as far back as the backward pass has come."""

    problem: Problem
    progress: Progress
    times: Array | None
    rows_left: Array  # saved rows that lie before this point


def _forward(max_steps: int, problem: Problem, progress: Progress) -> tuple[Progress, _Residuals]:
    end = advance(problem, progress, problem.settings.max_steps)
    rows_saved = end.records["times"].filled if "times" in end.records else jnp.zeros((), int)
    first = progress._replace(records=_without_times(progress.records))
    return end, _Residuals(problem, first, end.state.steps, rows_saved)


def _backward(max_steps: int, residuals: _Residuals, by_end: Progress) -> tuple[Problem, Progress]:
    whole, first, steps, rows_saved = jax.tree.map(jnp.asarray, residuals)  # constants come back as Python numbers
    problem = whole._replace(observers=_without_times(whole.observers))
    saved_times = whole.observers.get("times")
    levels = max(1, math.ceil(math.log(max_steps, _CHECKPOINTS)))
    width = math.ceil(max_steps ** (1 / levels)) + 1

    def step_back(progress: Progress, so_far: _Cotangents) -> _Cotangents:
        def step(floats: tuple[Problem, Progress]) -> tuple[Progress, Stretch]:
            same_problem, before = eqx.combine(floats, (problem, progress))
            after = take_step(same_problem, guarded(same_problem, before.state), before.records)
            return floats_of((before._replace(state=after.state, records=after.records), after.stretch))

        (_, stretch), backwards = jax.vjp(step, floats_of((problem, progress)))
        by_stretch = _zeros(stretch)
        if saved_times is not None:
            by_stretch, so_far = _through_saved_rows(saved_times, stretch, by_end.records["times"].rows, so_far)
        ((by_problem, by_progress),) = backwards((so_far.progress, by_stretch))
        return so_far._replace(problem=_add(so_far.problem, by_problem), progress=by_progress)

    def go_back(level: int, progress: Progress, steps: Array, so_far: _Cotangents) -> _Cotangents:
        if not level:
            return step_back(progress, so_far)
        stride = width ** (level - 1)
        count = -(-steps // stride)

        def keep(index: Array, carry: tuple[Progress, Progress]) -> tuple[Progress, Progress]:
            later = advance(problem, carry[0], jnp.array(stride))
            return later, with_row(carry[1], index, later)

        def undo(done: Array, so_far: _Cotangents) -> _Cotangents:
            index = count - 1 - done
            return go_back(level - 1, row_of(checkpoints, index), jnp.minimum(stride, steps - index * stride), so_far)

        checkpoints = jax.tree.map(lambda one: jnp.broadcast_to(one, (width, *one.shape)), progress)
        _, checkpoints = lax.fori_loop(1, count, keep, (progress, checkpoints))
        return lax.fori_loop(0, count, undo, so_far)

    by_last = by_end._replace(records=_without_times(by_end.records))
    at_end = _Cotangents(
        problem=_zeros(floats_of(problem)),
        progress=eqx.filter(by_last, jax.tree.map(eqx.is_inexact_array, first)),
        times=_zeros(problem.settings.times),
        rows_left=rows_saved,
    )
    # Under vmap every lane goes back as far as the longest: a step of an ended run is the identity.
    by_problem, by_first, by_times, _ = go_back(levels, first, most_of_all_runs(steps), at_end)
    if saved_times is not None:
        by_problem.observers["times"] = changed(saved_times, times=by_times)
        by_first.records["times"] = None  # they start as zeros, whatever the model
    return by_problem, by_first


_advance_reversibly.defvjp(_forward, _backward)


def _through_saved_rows(
    observer: SavedTimes, stretch: Stretch, by_rows: Array, so_far: _Cotangents
) -> tuple[Stretch, _Cotangents]:
    """Pass the derivatives by the rows saved in this stretch on to the stretch, and to their times."""

    def is_inside(carry: tuple[Stretch, PyTree, Array]) -> Array:
        rows_left = carry[2]
        time, t0 = observer.times[rows_left - 1], stretch.path.t0
        return (rows_left > 0) & (time <= stretch.end) & ((time > t0) | (t0 == 0))

    def pass_on_one(carry: tuple[Stretch, PyTree, Array]) -> tuple[Stretch, PyTree, Array]:
        by_stretch, by_times, rows_left = carry
        row = rows_left - 1
        more, by_time = jax.vjp(observer.row_at, stretch, observer.times[row])[1](by_rows[row])
        more, by_time = select(is_inside(carry), (more, by_time), _zeros((more, by_time)))
        return _add(by_stretch, more), by_times.at[row].add(by_time), rows_left - is_inside(carry)

    by_stretch, by_times, rows_left = while_any(
        is_inside, pass_on_one, (_zeros(stretch), so_far.times, so_far.rows_left)
    )
    return by_stretch, so_far._replace(times=by_times, rows_left=rows_left)


def _without_times(by_observer: dict[str, PyTree]) -> dict[str, PyTree]:
    return {name: value for name, value in by_observer.items() if name != "times"}


def floats_of(tree: PyTree) -> PyTree:
    return eqx.filter(tree, eqx.is_inexact_array)


def _zeros(tree: PyTree) -> PyTree:
    return jax.tree.map(jnp.zeros_like, tree)


def _add(one: PyTree, other: PyTree) -> PyTree:
    return jax.tree.map(jnp.add, one, other)
