"""A run at time 0."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxweb.model.model import Model, extras_of
from jaxweb.model.patches import Metacommunity, for_each_patch
from jaxweb.numerics.modules import changed
from jaxweb.solve.care import Care
from jaxweb.solve.controller import Controller
from jaxweb.solve.drive import Drive
from jaxweb.solve.guard import Guard
from jaxweb.solve.problem import Problem
from jaxweb.solve.settings import Settings
from jaxweb.solve.signs import Signs
from jaxweb.solve.state import Origin, Progress, Records, State
from jaxweb.solve.status import Code


def start(problem: Problem, model: Model) -> Progress:
    system, time = problem.system, jnp.zeros(())
    tolerance = lax.stop_gradient(problem.settings.tolerance)
    first = system.at_start(model.initial_biomass, model.threshold, tolerance)

    equation, y0 = lax.stop_gradient((system.wired(first.links).at(time), first.state))
    pace = jnp.max(jnp.abs(equation.rate(y0, first.alive)))
    fastest = system.fastest_mode(equation.jacobian(y0, first.alive))
    controller = Controller.begin(pace, tolerance)
    origin = Origin(first.state, first.alive, first.links, fastest, controller.step)
    # A quick pass assumes a full-sized oscillation, so that it has not faded before any swing is seen.
    state = _state_at(problem, origin, Care.quick(tolerance, jnp.maximum(pace, fastest)), controller, amplitude=1.0)
    is_valid = jnp.all(for_each_patch(lambda local: _is_valid(local, problem.settings), model))
    if isinstance(model, Metacommunity):
        is_valid &= _are_amounts(jax.tree.leaves(model.dispersal))
    status = jnp.where(is_valid, state.status, Code.INVALID.value)
    state = state._replace(status=status)
    return Progress(state, _first_records(problem), origin, problem.cycles.first_history(state))


def started_again(problem: Problem, progress: Progress, care: Care) -> Progress:
    """At time 0 once more, for a careful pass. Only the count of steps goes on."""
    # The first step resolves every mode, however little the run moves.
    controller = Controller.begin(care.first_pace, care.tolerance)
    state = _state_at(problem, progress.origin, care.at_start(), controller, care.first_amplitude)
    return progress._replace(state=state, records=_first_records(problem))  # a quick pass leaves no history


def _first_records(problem: Problem) -> Records:
    return {name: observer.begin(problem.system.size) for name, observer in problem.observers.items()}


def _state_at(problem: Problem, origin: Origin, care: Care, controller: Controller, amplitude: Array | float) -> State:
    origin_no_grad = lax.stop_gradient(origin)
    return State(
        time=jnp.zeros(()),
        log_biomass=origin.log_biomass,
        alive=origin.alive,
        extinction_time=jnp.where(origin.alive, jnp.nan, jnp.zeros(())),
        links=origin.links,
        status=jnp.array(Code.RUNNING.value, int),
        steps=care.first_step,
        controller=controller,
        guard=Guard.begin(origin_no_grad.first_step, origin_no_grad.fastest),
        # Jumps look like swings, so a quick pass would only be thrown away.
        signs=Signs.begin(origin_no_grad.log_biomass, amplitude)._replace(
            is_delicate=jnp.array(problem.method.is_random)
        ),
        care=care,
        drive=Drive.begin() if problem.system.depends_on_time else None,
        memory=problem.method.begin(origin.log_biomass, origin_no_grad.fastest),
        watch=problem.cycles.first_watch(problem.system.size),
    )


def _are_amounts(arrays: list[Array]) -> Array:
    valid = jnp.array(True)
    for values in arrays:
        valid &= jnp.all((values >= 0) & (values < jnp.inf))
    return valid


def _is_valid(model: Model, settings: Settings) -> Array:
    """What `Model` and `parse_settings` could not check, because it was traced."""
    valid = (settings.t_end > 0) & (settings.tolerance > 0) & jnp.all(jnp.isfinite(model.growth))
    valid &= _are_amounts([*jax.tree.leaves(changed(model, growth=None, body_mass=None, extras=None)), settings.t_end])
    extras = extras_of(model)
    for value in jax.tree.leaves((extras.terms, extras.pools)):
        valid &= ~jnp.any(jnp.isnan(value))
    for value in () if extras.forcing is None else extras.forcing.values(settings.t_end):
        valid &= jnp.all(jnp.isfinite(value))
    for step in (settings.noise_step, *(one.step for one in (extras.forcing.series if extras.forcing else ()))):
        if step is not None:
            valid &= (step > 0) & (step <= settings.t_end)
    for times in (settings.times, settings.window):
        if times is not None:
            inside = (times <= settings.t_end) | (times == jnp.inf)  # saved times are padded with infinity
            valid &= (times[0] >= 0) & jnp.all(inside) & jnp.all(times[1:] >= times[:-1])
    return valid
