"""A run between two steps."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxweb.model.extended import AnyEquation, Extended, equation_of
from jaxweb.model.extras import NO_EXTRAS, Extras
from jaxweb.model.model import Model, extras_of
from jaxweb.numerics.modules import changed
from jaxweb.solve.aftermath import aftermath, has_aftermath
from jaxweb.solve.controller import Controller
from jaxweb.solve.cycle import Watch
from jaxweb.solve.extinction import Rules, log_or_minus_infinity
from jaxweb.solve.guard import Guard
from jaxweb.solve.method import Method, fastest_mode
from jaxweb.solve.pools import with_pools
from jaxweb.solve.settings import Settings
from jaxweb.solve.status import Code
from jaxweb.solve.window import Moments


class Problem(NamedTuple):
    """All that stays the same throughout a run."""

    equation: AnyEquation
    rules: Rules
    settings: Settings

    @classmethod
    def of(cls, model: Model, settings: Settings) -> Self:
        return cls(equation_of(model), Rules.of(model), settings)

    @property
    def extras(self) -> Extras:
        return self.equation.extras if isinstance(self.equation, Extended) else NO_EXTRAS


class State(NamedTuple):
    """All that changes, but for the saved trajectory."""

    time: Float[Array, ""]
    log_biomass: Float[Array, " species"]  # finite and meaningless for the dead; the pools' amounts come last
    alive: Bool[Array, " species"]
    extinction_time: Float[Array, " species"]
    status: Array
    steps: Array  # attempts, refused ones included
    controller: Controller
    guard: Guard
    moments: Moments | None
    method: Method | None  # None for the plain solver, which always uses Rodas4
    watch: Watch | None  # and skips no period
    links: Float[Array, "consumer resource"] | None  # None unless the model rewires

    @property
    def running(self) -> Array:
        return self.status == Code.RUNNING.value


def blank_state(model: Model, settings: Settings) -> State:
    """A state of the right shapes for models like this. A forced one takes no shortcuts."""
    size, extras = model.richness, extras_of(model)
    zero, zeros, shortcuts = jnp.zeros(()), jnp.zeros(size), settings.shortcuts and extras.forcing is None
    return State(
        time=zero,
        log_biomass=zeros,
        alive=jnp.zeros(size, bool),
        extinction_time=zeros,
        status=jnp.array(Code.INVALID.value, int),
        steps=jnp.zeros((), int),
        controller=Controller.begin(zero, zero),
        guard=Guard.begin(zero, zero),
        moments=None if settings.window is None else Moments.begin(size, extras.layout.pooled),
        method=Method(zero, zeros, jnp.array(False)) if shortcuts else None,
        watch=Watch.begin(size) if shortcuts else None,
        links=None if extras.links is None else jnp.zeros((size, size)),
    )


def begin(model: Model, settings: Settings) -> State:
    """The state at time 0."""
    equation, rules, _ = Problem.of(model, settings)
    were_there, extras, links = model.initial_biomass > 0, extras_of(model), None
    alive = were_there & (model.initial_biomass >= model.threshold)
    log_biomass = with_pools(jnp.where(were_there, log_or_minus_infinity(model.initial_biomass), 0.0), extras.pools)
    if isinstance(equation, Extended) and has_aftermath(extras):
        log_biomass, alive, links = aftermath(equation.at(jnp.zeros(())), rules, log_biomass, were_there, alive)
    else:
        alive = rules.without_starving(alive)
    if isinstance(equation, Extended):
        equation = equation.wired(links).at(jnp.zeros(()))
    fixed, start, tolerance = lax.stop_gradient((equation, log_biomass, settings.tolerance))
    controller, fastest = (
        Controller.begin(fixed.rate(start, alive), tolerance),
        fastest_mode(fixed.jacobian(start, alive)),
    )
    state = blank_state(model, settings)
    return state._replace(
        log_biomass=log_biomass,
        alive=alive,
        extinction_time=jnp.where(alive, jnp.nan, state.extinction_time),
        status=jnp.where(_is_valid(model, settings), Code.RUNNING.value, state.status),
        controller=controller,
        guard=Guard.begin(controller.step, fastest),
        method=state.method and state.method._replace(fastest=fastest),
        links=links,
    )


def _is_valid(model: Model, settings: Settings) -> Array:
    """What `Model` and `parse_settings` could not check, because it was traced."""
    valid = (settings.t_end > 0) & (settings.tolerance > 0) & jnp.all(jnp.isfinite(model.growth))
    for value in (*jax.tree.leaves(changed(model, growth=None, body_mass=None, extras=None)), settings.t_end):
        valid &= jnp.all((value >= 0) & (value < jnp.inf))
    extras = extras_of(model)
    for value in jax.tree.leaves((extras.terms, extras.pools)):
        valid &= ~jnp.any(jnp.isnan(value))
    for value in () if extras.forcing is None else extras.forcing.values(settings.t_end):
        valid &= jnp.all(jnp.isfinite(value))
    for times in (settings.times, settings.window):
        if times is not None:
            inside = (times <= settings.t_end) | (times == jnp.inf)  # saved times are padded with infinity
            valid &= (times[0] >= 0) & jnp.all(inside) & jnp.all(times[1:] >= times[:-1])
    return valid
