"""The one step that single runs, ensembles and derivatives share."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxweb.model.extended import AnyEquation, Extended
from jaxweb.numerics.control import select, when
from jaxweb.solve.aftermath import aftermath, has_aftermath
from jaxweb.solve.controller import error_ratio
from jaxweb.solve.cubic import Cubic
from jaxweb.solve.method import forced_rosenbrock, rosenbrock
from jaxweb.solve.pools import changing, relative
from jaxweb.solve.state import Problem, State
from jaxweb.solve.status import Code
from jaxweb.solve.stops import Piece, just_after, kick, smooth_until


class Stretch(NamedTuple):
    """The part of a step that was kept: `path` up to the time `end`, which is -inf if the step was refused."""

    path: Cubic
    end: Array
    extinction_time: Array


@jax.jit
def attempt(problem: Problem, state: State) -> tuple[State, Stretch]:
    """Try one step. A refused step changes only the controller, and a run that has ended does not move."""
    settings, forcing, pooled = problem.settings, problem.extras.forcing, problem.extras.layout.pooled
    t0, y0, alive, method, watch = state.time, state.log_biomass, state.alive, state.method, state.watch
    in_time: Any = problem.equation
    in_time = in_time if state.links is None else in_time.wired(state.links)
    start = t0 if forcing is None else just_after(forcing, t0)
    equation = in_time if forcing is None else in_time.at(start)

    # The lengths of steps are not differentiated: they change the error, not the solution.
    fixed, still, now = lax.stop_gradient((problem, equation, state))
    remaining = jnp.where(state.running, fixed.settings.t_end - now.time, 0.0)
    fastest, moving = jnp.array(jnp.inf) if method is None else method.fastest, changing(alive, pooled)
    guard = now.guard.before(
        now.controller.step,
        fastest,
        remaining,
        lambda: still.jacobian(now.log_biomass, alive),
        moving,
        forcing is not None,
    )
    stop = settings.t_end if watch is None else jnp.minimum(settings.t_end, watch.until)
    wanted = jnp.minimum(now.controller.step, guard.longest_step)
    if fixed.extras.forcing is not None:
        stop = jnp.minimum(
            stop, smooth_until(fixed.extras.forcing, now.time, now.time + jnp.minimum(wanted, remaining))
        )
    to_stop = jnp.where(state.running, lax.stop_gradient(stop - t0), 0.0)
    step = jnp.minimum(wanted, to_stop)
    last = state.running & (step == to_stop)
    t1, h = jnp.where(last, stop, t0 + step), jnp.where(last, stop - t0, step)

    if forcing is not None:
        kicked = y0 + kick(in_time, forcing, t0, y0, alive)
        piece, jacobian = Piece(in_time, start, t1), equation.jacobian(kicked, alive)
        error, shape = forced_rosenbrock(piece, alive, t0, h, kicked, jacobian)
    elif method is None:
        error, shape = rosenbrock(equation, alive, h, y0, equation.jacobian(y0, alive))
    else:
        error, shape, method = method.step(equation, alive, h, y0)
    error = error_ratio(lax.stop_gradient(relative(error, y0, shape["y1"], pooled)), moving, fixed.settings.tolerance)
    accepted = state.running & (error <= 1)
    standing: dict[str, Any] = {"y0": y0, "y1": y0, "bow": 0.0, "skew": 0.0}
    path = Cubic(t0, jnp.where(accepted, t1, t0), **select(accepted, shape, standing))

    # The step is kept up to the first death that matters to the others, or to the peak of a watched cycle.
    kept = jnp.ones(()) if watch is None else watch.peak(path, accepted)
    kept, log_biomass, survivors, extinction_time, links = _deaths(problem, equation, state, path, accepted, kept)
    time = path.time(kept)

    moments = state.moments
    if (before := moments) is not None and settings.window is not None:
        first, end = jnp.clip(settings.window, t0, time)
        moments = when(end > first, lambda: before.including(path, first, end, extinction_time), before)
    if method is not None and watch is not None:
        whole = accepted & (kept == 1) & jnp.all(survivors == alive)
        method = method._replace(rate_is_current=method.rate_is_current & whole)
        watch = watch.after(path, accepted)

    controller = now.controller.after(step, error) if forcing is None else now.controller.after_stop(step, error, last)
    steps = state.steps + 1
    status = jnp.where(last & accepted | (time + controller.step > time), Code.RUNNING.value, Code.STALLED.value)
    status = jnp.where(steps >= settings.max_steps, Code.MAX_STEPS.value, status)
    status = jnp.where(time >= settings.t_end, Code.OK.value, status)
    status = jnp.where(jnp.any(survivors & (log_biomass > equation.log_ceiling)), Code.OVERFLOW.value, status)
    if forcing is not None:
        status = jnp.where(piece.is_valid(forcing, jnp.where(accepted, t1, start)), status, Code.INVALID.value)
    status, steps = select(state.running, (status, steps), (state.status, state.steps))
    after = State(
        time, log_biomass, survivors, extinction_time, status, steps, controller, guard, moments, method, watch, links
    )
    return after, Stretch(path, jnp.where(accepted, time, -jnp.inf), extinction_time)


def _deaths(
    problem: Problem, equation: AnyEquation, state: State, path: Cubic, accepted: Array, kept: Array
) -> tuple[Array, Array, Array, Array, Array | None]:
    """How much of the step to keep; and the state, the living, the times of death and the links at its end."""
    rules, alive, tolerance = problem.rules, state.alive, lax.stop_gradient(problem.settings.tolerance)
    due = accepted & rules.may_kill(path, alive)
    if not (isinstance(equation, Extended) and has_aftermath(equation.extras)):
        kept, survivors, extinction_time = when(
            due,
            lambda: rules.deaths(equation, path, kept, alive, state.extinction_time, tolerance),
            (kept, alive, state.extinction_time),
        )
        return kept, path.at(kept), survivors, extinction_time, None

    def with_aftermath() -> tuple[Array, Array, Array, Array, Array | None]:
        first, survivors = rules.first_deaths(path, kept, alive)
        there, survivors, links = aftermath(equation, rules, path.at(first), alive, survivors)
        return first, there, survivors, jnp.where(alive & ~survivors, path.time(first), state.extinction_time), links

    return when(due, with_aftermath, (kept, path.at(kept), alive, state.extinction_time, state.links))
