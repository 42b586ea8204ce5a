"""Reverse-mode derivatives of a run of unknown length, in bounded memory.

The forward pass stores nothing. The backward pass repeats it, keeping evenly spaced checkpoints, then checkpoints
between two of those, and so on down to single steps. A run of up to 256 steps is repeated once.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from equinox.internal import unvmap_max
from jax import Array, lax

from jaxweb.model.model import Model
from jaxweb.numerics.control import row_of, select, while_any
from jaxweb.solve.loop import Progress, advance, row_at, start
from jaxweb.solve.run import Run, finish
from jaxweb.solve.settings import Settings, Shortcuts
from jaxweb.solve.state import Problem, State
from jaxweb.solve.step import Stretch, attempt

_CHECKPOINTS = 256  # at most, on each level


class _Pull(NamedTuple):
    """The derivative of the result by each float, as far back as the backward pass has come."""

    problem: Problem
    state: State
    times: Array | None
    rows_left: Array  # saved rows that lie before this point


def _floats(tree: Any) -> Any:
    return eqx.filter(tree, eqx.is_inexact_array)


def _zeros(tree: Any) -> Any:
    return jax.tree.map(jnp.zeros_like, tree)


def _add(a: Any, b: Any) -> Any:
    return jax.tree.map(jnp.add, a, b)


def solve_directly(model: Model, settings: Settings) -> Run:
    return finish(advance(Problem.of(model, settings), start(model, settings), settings.max_steps), model)


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def solve_reversibly(max_steps: int, model: Model, settings: Settings) -> Run:
    """A run that takes its shortcuts only as long as it is not differentiated."""
    return solve_directly(model, settings)


def _solve_plainly(max_steps: int, model: Model, settings: Settings) -> tuple[Run, Any]:
    def solve(model: Model, settings: Settings) -> Run:
        settings = settings._replace(shortcuts=Shortcuts.OFF)
        return finish(advance_reversibly(max_steps, Problem.of(model, settings), start(model, settings)), model)

    return jax.vjp(solve, model, settings)


solve_reversibly.defvjp(_solve_plainly, lambda _, pull_back, by_run: pull_back(by_run))


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def advance_reversibly(max_steps: int, problem: Problem, progress: Progress) -> Progress:
    """`advance` from the start to the end of a run, for `jax.grad`."""
    return advance(problem, progress, problem.settings.max_steps)


def _forward(max_steps: int, problem: Problem, progress: Progress) -> tuple[Progress, Any]:
    end = advance(problem, progress, problem.settings.max_steps)
    rows_saved = jnp.zeros((), int) if end.saved is None else end.saved.filled
    return end, (problem, progress.state, end.state.steps, rows_saved)


def _backward(max_steps: int, kept: Any, by_end: Progress) -> tuple[Problem, Progress]:
    problem, first, steps, rows_saved = jax.tree.map(jnp.asarray, kept)  # constants come back as Python numbers
    by_rows = None if by_end.saved is None else by_end.saved.rows
    levels = max(1, math.ceil(math.log(max_steps, _CHECKPOINTS)))
    width = math.ceil(max_steps ** (1 / levels)) + 1

    def pull_back(level: int, state: State, steps: Array, pull: _Pull) -> _Pull:
        if not level:
            return _step_back(problem, state, by_rows, pull)
        stride = width ** (level - 1)
        count = -(-steps // stride)

        def keep(index: Array, carry: tuple[State, State]) -> tuple[State, State]:
            state = advance(problem, Progress(carry[0]), jnp.array(stride)).state
            return state, jax.tree.map(
                lambda all_, one: lax.dynamic_update_index_in_dim(all_, one, index, 0), carry[1], state
            )

        def undo(done: Array, pull: _Pull) -> _Pull:
            index = count - 1 - done
            state = row_of(checkpoints, index)
            return pull_back(level - 1, state, jnp.minimum(stride, steps - index * stride), pull)

        checkpoints = jax.tree.map(lambda one: jnp.broadcast_to(one, (width, *one.shape)), state)
        _, checkpoints = lax.fori_loop(1, count, keep, (state, checkpoints))
        return lax.fori_loop(0, count, undo, pull)

    by_state = eqx.filter(by_end.state, jax.tree.map(eqx.is_inexact_array, first))
    pull = _Pull(_zeros(_floats(problem)), by_state, _zeros(problem.settings.times), rows_saved)
    # Under vmap every lane goes back as far as the longest: a step of an ended run is the identity.
    pull = pull_back(levels, first, unvmap_max(steps), pull)
    by_problem = pull.problem._replace(settings=pull.problem.settings._replace(times=pull.times))
    return by_problem, Progress(pull.state)


advance_reversibly.defvjp(_forward, _backward)


def _step_back(problem: Problem, state: State, by_rows: Array | None, pull: _Pull) -> _Pull:
    def step(floats: tuple[Problem, State]) -> tuple[State, Stretch]:
        return _floats(attempt(*eqx.combine(floats, (problem, state))))

    (_, stretch), vjp = jax.vjp(step, _floats((problem, state)))
    by_stretch = _zeros(stretch)
    if by_rows is not None and problem.settings.times is not None:
        by_stretch, pull = _unsave(stretch, problem.settings.times, by_rows, pull, problem.extras.layout.pooled)
    ((by_problem, by_state),) = vjp((pull.state, by_stretch))
    return pull._replace(problem=_add(pull.problem, by_problem), state=by_state)


def _unsave(stretch: Stretch, times: Array, by_rows: Array, pull: _Pull, pooled: int) -> tuple[Stretch, _Pull]:
    """Pass the derivatives by the rows saved in this stretch on to the stretch."""

    def is_inside(carry: tuple[Stretch, Any, Array]) -> Array:
        time, t0 = times[carry[2] - 1], stretch.path.t0
        return (carry[2] > 0) & (time <= stretch.end) & ((time > t0) | (t0 == 0))

    def unsave_one(carry: tuple[Stretch, Any, Array]) -> tuple[Stretch, Any, Array]:
        by_stretch, by_times, row = carry[0], carry[1], carry[2] - 1
        more, by_time = jax.vjp(partial(row_at, pooled), stretch, times[row])[1](by_rows[row])
        more, by_time = select(is_inside(carry), (more, by_time), _zeros((more, by_time)))
        return _add(by_stretch, more), by_times.at[row].add(by_time), carry[2] - is_inside(carry)

    by_stretch, by_times, rows_left = while_any(is_inside, unsave_one, (_zeros(stretch), pull.times, pull.rows_left))
    return by_stretch, pull._replace(times=by_times, rows_left=rows_left)
