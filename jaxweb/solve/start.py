"""A run at time 0."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxweb.model.model import Model, extras_of
from jaxweb.model.pools import with_pools
from jaxweb.model.survival import log_or_minus_infinity
from jaxweb.numerics.modules import changed
from jaxweb.solve.care import Care
from jaxweb.solve.controller import Controller
from jaxweb.solve.guard import Guard
from jaxweb.solve.methods.method import fastest_mode
from jaxweb.solve.problem import Problem
from jaxweb.solve.settings import Settings
from jaxweb.solve.signs import Signs
from jaxweb.solve.state import Progress, State
from jaxweb.solve.status import Code


def start(problem: Problem, model: Model) -> Progress:
    system, time = problem.system, jnp.zeros(())
    were_there = model.initial_biomass > 0
    log_biomass = jnp.where(were_there, log_or_minus_infinity(model.initial_biomass), 0.0)
    above_threshold = were_there & (model.initial_biomass >= model.threshold)
    first = system.after_deaths(time, with_pools(log_biomass, system.extras.pools), were_there, above_threshold)

    equation, y0 = lax.stop_gradient((system.wired(first.links).at(time), first.state))
    tolerance = lax.stop_gradient(problem.settings.tolerance)
    pace = jnp.max(jnp.abs(equation.rate(y0, first.alive)))
    controller = Controller.begin(pace, tolerance)
    fastest = fastest_mode(equation.jacobian(y0, first.alive))
    state = _blank_state(problem)._replace(
        log_biomass=first.state,
        alive=first.alive,
        extinction_time=jnp.where(first.alive, jnp.nan, time),
        links=first.links,
        status=jnp.where(_is_valid(model, problem.settings), Code.RUNNING.value, jnp.array(Code.INVALID.value, int)),
        controller=controller,
        guard=Guard.begin(controller.step, fastest),
        signs=Signs.begin(y0),
        care=Care.quick(tolerance, jnp.maximum(pace, fastest)),
        memory=problem.method.begin(first.state, fastest),
    )
    return _progress_from(problem, state)


def started_again(problem: Problem, origin: State, care: Care) -> Progress:
    """At time 0 once more, for a careful pass. Only the count of steps goes on."""
    state = origin._replace(
        steps=care.first_step,
        # The first step resolves every mode, however little the run moves.
        controller=Controller.begin(care.first_pace, care.tolerance),
        signs=Signs.begin(lax.stop_gradient(origin.log_biomass), care.first_amplitude),
        care=care.at_start(),
    )
    return _progress_from(problem, state)._replace(origin=origin)


def blank(problem: Problem) -> Progress:
    """Of the same shapes as `start`, and far quicker to trace."""
    return _progress_from(problem, _blank_state(problem))


def _progress_from(problem: Problem, state: State) -> Progress:
    records = {name: observer.begin(problem.system.size) for name, observer in problem.observers.items()}
    return Progress(state, records, state, problem.cycles.first_history(state))


def _blank_state(problem: Problem) -> State:
    size = problem.system.size
    zero, zeros = jnp.zeros(()), jnp.zeros(size)
    return State(
        time=zero,
        log_biomass=zeros,
        alive=jnp.zeros(size, bool),
        extinction_time=zeros,
        links=problem.system.extras.links,
        status=jnp.array(Code.INVALID.value, int),
        steps=jnp.zeros((), int),
        controller=Controller.begin(zero, zero),
        guard=Guard.begin(zero, zero),
        signs=Signs.begin(zeros),
        care=Care.quick(zero, zero),
        memory=problem.method.begin(zeros, zero),
        watch=problem.cycles.first_watch(size),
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
