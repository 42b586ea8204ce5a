"""A run's state, and the one step that single runs and ensembles share."""

from typing import Any, NamedTuple, Self

import diffrax
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxweb.model.equation import Equation
from jaxweb.model.model import Model
from jaxweb.numerics.control import select, when
from jaxweb.solve.controller import Controller, error_ratio
from jaxweb.solve.cubic import Cubic
from jaxweb.solve.extinction import Rules, log_or_minus_infinity
from jaxweb.solve.guard import Guard
from jaxweb.solve.rodas4 import Rodas4
from jaxweb.solve.settings import Settings
from jaxweb.solve.status import Code
from jaxweb.solve.window import Moments

_TERM = diffrax.ODETerm(lambda _, log_biomass, args: args[0].rate(log_biomass, args[1]))
_SOLVER = Rodas4(lambda log_biomass, args: args[0].jacobian(log_biomass, args[1]))


class Problem(NamedTuple):
    """All that stays the same throughout a run."""

    equation: Equation
    rules: Rules
    settings: Settings

    @classmethod
    def of(cls, model: Model, settings: Settings) -> Self:
        return cls(Equation.of(model), Rules.of(model), settings)


class State(NamedTuple):
    """All that changes, but for the saved trajectory."""

    time: Float[Array, ""]
    log_biomass: Float[Array, " species"]  # finite and meaningless for the dead
    alive: Bool[Array, " species"]
    extinction_time: Float[Array, " species"]
    status: Array
    steps: Array  # attempts, refused ones included
    controller: Controller
    guard: Guard
    moments: Moments | None

    @property
    def running(self) -> Array:
        return self.status == Code.RUNNING.value


class Stretch(NamedTuple):
    """The part of a step that was kept: `path` up to the time `end`, which is -inf if the step was refused."""

    path: Cubic
    end: Array
    extinction_time: Array


def begin(model: Model, settings: Settings) -> State:
    """The state at time 0."""
    equation, rules, _ = Problem.of(model, settings)
    alive = rules.without_starving((model.initial_biomass > 0) & (model.initial_biomass >= model.threshold))
    log_biomass = jnp.where(alive, log_or_minus_infinity(model.initial_biomass), 0.0)
    return State(
        time=jnp.zeros(()),
        log_biomass=log_biomass,
        alive=alive,
        extinction_time=jnp.where(alive, jnp.nan, jnp.zeros_like(log_biomass)),
        status=jnp.where(_is_valid(model, settings), Code.RUNNING.value, jnp.array(Code.INVALID.value, int)),
        steps=jnp.zeros((), int),
        controller=Controller.begin(*lax.stop_gradient((equation.rate(log_biomass, alive), settings.tolerance))),
        guard=Guard.begin(),
        moments=None if settings.window is None else Moments.begin(len(alive)),
    )


def _is_valid(model: Model, settings: Settings) -> Array:
    """What `Model` and `parse_settings` could not check, because it was traced."""
    valid = (settings.t_end > 0) & (settings.tolerance > 0)
    for value in (*jax.tree.leaves(model), settings.t_end):
        valid &= jnp.all(jnp.isfinite(value) & ((value >= 0) | (value is model.growth)))
    for times in (settings.times, settings.window):
        if times is not None:
            valid &= (times[0] >= 0) & (times[-1] <= settings.t_end) & jnp.all(jnp.diff(times) >= 0)
    return valid


@jax.jit
def attempt(problem: Problem, state: State) -> tuple[State, Stretch]:
    """Try one step. A refused step changes only the controller, and a run that has ended does not change at all."""
    equation, rules, settings = problem
    alive = state.alive

    # The lengths of steps are not differentiated: they change the error, not the solution.
    fixed, now = lax.stop_gradient((problem, state))
    remaining = jnp.where(state.running, fixed.settings.t_end - now.time, 0.0)
    guard = now.guard.before(now.controller.step, remaining, fixed.equation, now.log_biomass, alive)
    step = jnp.minimum(jnp.minimum(now.controller.step, guard.longest_step), remaining)
    t0, t1 = state.time, jnp.where(state.running & (step == remaining), settings.t_end, state.time + step)

    _, error, shape, _, _ = _SOLVER.step(_TERM, t0, t1, state.log_biomass, (equation, alive), None, False)
    error = error_ratio(lax.stop_gradient(error), alive, fixed.settings.tolerance)
    accepted = state.running & (error <= 1)
    standing: dict[str, Any] = {"y0": state.log_biomass, "y1": state.log_biomass, "bow": 0.0, "skew": 0.0}
    path = Cubic(t0, jnp.where(accepted, t1, t0), **select(accepted, shape, standing))

    # A death changes the equation, so the step is kept only up to there.
    dying = accepted & rules.may_kill(path, alive)
    kept, survivors = when(dying, lambda: rules.first_death(path, alive), (jnp.ones(()), alive))
    time, log_biomass = path.time(kept), path.at(kept)
    extinction_time = jnp.where(alive & ~survivors, time, state.extinction_time)

    moments = state.moments
    if (before := moments) is not None and settings.window is not None:
        start, end = jnp.clip(settings.window, t0, time)
        moments = when(end > start, lambda: before.including(path, start, end, alive), before)

    controller = now.controller.after(step, error)
    steps = state.steps + 1
    status = jnp.select(
        [
            jnp.any(survivors & (log_biomass > equation.log_ceiling)),
            time >= settings.t_end,
            steps >= settings.max_steps,
            ~(time + controller.step > time),
        ],
        [Code.OVERFLOW.value, Code.OK.value, Code.MAX_STEPS.value, Code.STALLED.value],
        Code.RUNNING.value,
    )
    status, steps, controller, guard = select(
        state.running, (status, steps, controller, guard), (state.status, state.steps, now.controller, now.guard)
    )
    after = State(time, log_biomass, survivors, extinction_time, status, steps, controller, guard, moments)
    return after, Stretch(path, jnp.where(accepted, time, -jnp.inf), extinction_time)
