"""A run between two steps."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxweb.model.equation import Equation
from jaxweb.model.model import Model
from jaxweb.numerics.modules import changed
from jaxweb.solve.controller import Controller
from jaxweb.solve.cycle import Watch
from jaxweb.solve.extinction import Rules, log_or_minus_infinity
from jaxweb.solve.guard import Guard
from jaxweb.solve.method import Method, fastest_mode
from jaxweb.solve.settings import Settings
from jaxweb.solve.status import Code
from jaxweb.solve.window import Moments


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
    method: Method | None  # None for the plain solver, which always uses Rodas4
    watch: Watch | None  # and skips no period

    @property
    def running(self) -> Array:
        return self.status == Code.RUNNING.value


def blank_state(size: int, settings: Settings) -> State:
    """A state of the right shapes, for no model yet."""
    zero, zeros = jnp.zeros(()), jnp.zeros(size)
    return State(
        time=zero,
        log_biomass=zeros,
        alive=jnp.zeros(size, bool),
        extinction_time=zeros,
        status=jnp.array(Code.INVALID.value, int),
        steps=jnp.zeros((), int),
        controller=Controller.begin(zero, zero),
        guard=Guard.begin(zero, zero),
        moments=None if settings.window is None else Moments.begin(size),
        method=Method(zero, zeros, jnp.array(False)) if settings.shortcuts else None,
        watch=Watch.begin(size) if settings.shortcuts else None,
    )


def begin(model: Model, settings: Settings) -> State:
    """The state at time 0."""
    equation, rules, _ = Problem.of(model, settings)
    alive = rules.without_starving((model.initial_biomass > 0) & (model.initial_biomass >= model.threshold))
    log_biomass = jnp.where(alive, log_or_minus_infinity(model.initial_biomass), 0.0)
    fixed, start, tolerance = lax.stop_gradient((equation, log_biomass, settings.tolerance))
    controller, fastest = (
        Controller.begin(fixed.rate(start, alive), tolerance),
        fastest_mode(fixed.jacobian(start, alive)),
    )
    state = blank_state(len(alive), settings)
    return state._replace(
        log_biomass=log_biomass,
        alive=alive,
        extinction_time=jnp.where(alive, jnp.nan, state.extinction_time),
        status=jnp.where(_is_valid(model, settings), Code.RUNNING.value, state.status),
        controller=controller,
        guard=Guard.begin(controller.step, fastest),
        method=state.method and state.method._replace(fastest=fastest),
    )


def _is_valid(model: Model, settings: Settings) -> Array:
    """What `Model` and `parse_settings` could not check, because it was traced."""
    valid = (settings.t_end > 0) & (settings.tolerance > 0) & jnp.all(jnp.isfinite(model.growth))
    for value in (*jax.tree.leaves(changed(model, growth=None, body_mass=None)), settings.t_end):
        valid &= jnp.all((value >= 0) & (value < jnp.inf))
    for times in (settings.times, settings.window):
        if times is not None:
            inside = (times <= settings.t_end) | (times == jnp.inf)  # saved times are padded with infinity
            valid &= (times[0] >= 0) & jnp.all(inside) & jnp.all(times[1:] >= times[:-1])
    return valid
