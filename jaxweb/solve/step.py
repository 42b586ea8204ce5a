"""The one step that single runs, ensembles and derivatives share."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxweb.numerics.control import select, when
from jaxweb.solve.controller import error_ratio
from jaxweb.solve.cubic import Cubic
from jaxweb.solve.method import rosenbrock
from jaxweb.solve.state import Problem, State
from jaxweb.solve.status import Code


class Stretch(NamedTuple):
    """The part of a step that was kept: `path` up to the time `end`, which is -inf if the step was refused."""

    path: Cubic
    end: Array
    extinction_time: Array


@jax.jit
def attempt(problem: Problem, state: State) -> tuple[State, Stretch]:
    """Try one step. A refused step changes only the controller, and a run that has ended does not move."""
    equation, rules, settings = problem
    t0, y0, alive, method, watch = state.time, state.log_biomass, state.alive, state.method, state.watch

    # The lengths of steps are not differentiated: they change the error, not the solution.
    fixed, now = lax.stop_gradient((problem, state))
    remaining = jnp.where(state.running, fixed.settings.t_end - now.time, 0.0)
    fastest = jnp.array(jnp.inf) if method is None else method.fastest
    guard = now.guard.before(now.controller.step, fastest, remaining, fixed.equation, now.log_biomass, alive)
    stop = settings.t_end if watch is None else jnp.minimum(settings.t_end, watch.until)
    to_stop = jnp.where(state.running, lax.stop_gradient(stop - t0), 0.0)
    step = jnp.minimum(jnp.minimum(now.controller.step, guard.longest_step), to_stop)
    last = state.running & (step == to_stop)
    t1, h = jnp.where(last, stop, t0 + step), jnp.where(last, stop - t0, step)

    if method is None:
        error, shape = rosenbrock(equation, alive, h, y0, equation.jacobian(y0, alive))
    else:
        error, shape, method = method.step(equation, alive, h, y0)
    error = error_ratio(lax.stop_gradient(error), alive, fixed.settings.tolerance)
    accepted = state.running & (error <= 1)
    standing: dict[str, Any] = {"y0": y0, "y1": y0, "bow": 0.0, "skew": 0.0}
    path = Cubic(t0, jnp.where(accepted, t1, t0), **select(accepted, shape, standing))

    # The step is kept up to the first death that matters to the others, or to the peak of a watched cycle.
    kept = jnp.ones(()) if watch is None else watch.peak(path, accepted)
    kept, survivors, extinction_time = when(
        accepted & rules.may_kill(path, alive),
        lambda: rules.deaths(equation, path, kept, alive, state.extinction_time, fixed.settings.tolerance),
        (kept, alive, state.extinction_time),
    )
    time, log_biomass = path.time(kept), path.at(kept)

    moments = state.moments
    if (before := moments) is not None and settings.window is not None:
        start, end = jnp.clip(settings.window, t0, time)
        moments = when(end > start, lambda: before.including(path, start, end, extinction_time), before)
    if method is not None and watch is not None:
        whole = accepted & (kept == 1) & jnp.all(survivors == alive)
        method = method._replace(rate_is_current=method.rate_is_current & whole)
        watch = watch.after(path, accepted)

    controller = now.controller.after(step, error)
    steps = state.steps + 1
    status = jnp.where(last & accepted | (time + controller.step > time), Code.RUNNING.value, Code.STALLED.value)
    status = jnp.where(steps >= settings.max_steps, Code.MAX_STEPS.value, status)
    status = jnp.where(time >= settings.t_end, Code.OK.value, status)
    status = jnp.where(jnp.any(survivors & (log_biomass > equation.log_ceiling)), Code.OVERFLOW.value, status)
    status, steps = select(state.running, (status, steps), (state.status, state.steps))
    after = State(
        time, log_biomass, survivors, extinction_time, status, steps, controller, guard, moments, method, watch
    )
    return after, Stretch(path, jnp.where(accepted, time, -jnp.inf), extinction_time)
