"""Step after step."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxweb.numerics.control import most_of_all_runs, when, while_any
from jaxweb.solve.problem import Problem
from jaxweb.solve.start import started_again
from jaxweb.solve.state import Progress, Records, State
from jaxweb.solve.step import guarded, take_step


def advance(problem: Problem, progress: Progress, steps: Array) -> Progress:
    """Go on until the run ends, or for this many steps."""
    last_step = progress.state.steps + steps

    def goes_on(state: State) -> Array:
        return state.running & (state.steps < last_step)

    def needs_no_review(run: tuple[State, Records]) -> Array:
        return goes_on(run[0]) & ~most_of_all_runs(review_is_due(problem, run[0]))

    def one_step(run: tuple[State, Records]) -> tuple[State, Records]:
        step = take_step(problem, guarded(problem, run[0]), run[1])
        return step.state, step.records

    # The origin and the history stay out of the inner loop, which would otherwise copy them at every step.
    def to_next_review(progress: Progress) -> Progress:
        state, records = while_any(needs_no_review, one_step, (progress.state, progress.records))
        return reviewed(problem, progress._replace(state=state, records=records))

    return while_any(lambda progress: goes_on(progress.state), to_next_review, progress)


def review_is_due(problem: Problem, state: State) -> Array:
    return (state.running & state.must_start_again) | problem.cycles.is_due(state)


def reviewed(problem: Problem, progress: Progress) -> Progress:
    """After a new start or a review of its cycle, if one is due."""
    starts_again = progress.state.running & progress.state.must_start_again

    def start_again() -> tuple[State, Records]:
        quick = lax.stop_gradient(progress.state)
        again = started_again(problem, progress, quick.care.careful(quick.steps, quick.signs))
        return again.state, again.records

    state, records = when(starts_again, start_again, (progress.state, progress.records))

    def is_observed(start: Array, end: Array) -> Array:
        wanted = jnp.array(False)
        for name, observer in problem.observers.items():
            wanted |= observer.wants(records[name], start, end)
        return wanted

    state, history = problem.cycles.reviewed(state, progress.history, is_observed)
    return Progress(state, records, progress.origin, history)
