"""The flows of biomass through a web: at a state, or averaged along the steps of a run."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxweb.model.extended import Extended
from jaxweb.model.model import Model, extras_of
from jaxweb.model.padding import bare
from jaxweb.numerics.kernel import Kernel
from jaxweb.numerics.matrices import is_small
from jaxweb.numerics.modules import changed
from jaxweb.solve.aftermath import aftermath
from jaxweb.solve.extinction import Rules
from jaxweb.solve.pools import with_pools
from jaxweb.solve.settings import Settings, Shortcuts
from jaxweb.solve.state import Problem, State, begin
from jaxweb.solve.status import Code
from jaxweb.solve.step import Stretch, attempt

Flows = dict[str, Any]

_RATES = (
    *("flow", "assimilated", "primary_production", "ingestion", "assimilation", "respiration", "production"),
    *("predation", "deaths", "other"),
)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_MOST_PIECES = 256  # of a step; each spans an e-fold or less of any species
_STEPS_A_CALL = 2000  # compiled code cannot be interrupted


def _flows(equation: Extended, state: Array, alive: Array) -> Flows:
    now = equation.now(state, alive)
    rates = {"primary_production": now.own_growth, "respiration": now.metabolism, "deaths": now.mortality}
    found = {name: rate * now.biomass for name, rate in (rates | {"other": equation.added_rate(now)}).items()}
    return found | {"biomass": now.biomass, "flow": now.flow, "assimilated": now.assimilated, "links": now.links}


@jax.jit
def flows_at_start(model: Model) -> Flows:
    """Of a padded model. Its threshold plays no part."""
    equation, extras, alive = Extended.of(model).at(jnp.zeros(())), extras_of(model), model.initial_biomass != 0
    state = with_pools(jnp.log(jnp.where(alive, model.initial_biomass, 1.0)), extras.pools)
    if extras.links is not None:
        _, alive, links = aftermath(equation, Rules.of(model), state, alive, alive)
        equation = equation.wired(links)
    return _flows(equation, state, alive)


def mean_flows(model: Model, settings: Settings) -> tuple[Flows, int]:
    """Of a padded model, over the window, and how the run ended. `links` is positive for any that there was."""
    window: Any = settings.window
    settings = settings._replace(t_end=window[1, ...], times=None, window=None, shortcuts=Shortcuts.OFF)
    given = (bare(model), np.asarray(model.drop_starving), settings, window)
    shapes = _first.eval_shape(model, settings)
    progress, fresh = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes), True
    while fresh or progress[0].status == Code.RUNNING:
        progress, fresh = _integrate(*given, progress, np.bool_(fresh), whole=is_small(model.richness)), False
    status = int(progress[0].status)
    spoiled = 1.0 if status == Code.OK else np.nan
    return {name: spoiled * np.asarray(total) / (window[1] - window[0]) for name, total in progress[1].items()}, status


@jax.jit
def _first(model: Model, settings: Settings) -> tuple[State, Flows]:
    return begin(model, settings), flows_at_start(model)


@Kernel
def _integrate(
    model: Model, drop_starving: Array, settings: Settings, window: Array, progress: tuple[State, Flows], fresh: Array
) -> tuple[State, Flows]:
    model = changed(model, drop_starving=drop_starving)
    problem, equation = Problem.of(model, settings), Extended.of(model)
    state = lax.cond(fresh, lambda: begin(model, settings), lambda: progress[0])

    def step(progress: tuple[State, Flows]) -> tuple[State, Flows]:
        after, stretch = attempt(problem, progress[0])
        return after, _including(progress[1], equation.wired(progress[0].links), stretch, progress[0].alive, window)

    pause = state.steps + _STEPS_A_CALL
    return lax.while_loop(lambda now: now[0].running & (now[0].steps < pause), step, (state, progress[1]))


def _including(totals: Flows, equation: Extended, stretch: Stretch, alive: Array, window: Array) -> Flows:
    path = stretch.path
    start, end = jnp.maximum(window[0], path.t0), jnp.minimum(window[1], stretch.end)
    travel = jnp.max(jnp.where(alive, abs(path.y1 - path.y0) + abs(path.bow) + abs(path.skew), 0.0))
    pieces = jnp.where(end > start, jnp.clip(jnp.ceil(travel), 1, _MOST_PIECES), 0).astype(int)

    def add_node(index: Array, totals: Flows) -> Flows:
        piece, node = jnp.divmod(index, len(_NODES))
        place, weight = (lax.dynamic_index_in_dim(column, node, keepdims=False) for column in (_NODES, _WEIGHTS))
        time = start + (end - start) * (piece + (place + 1) / 2) / pieces
        found = _flows(equation.at(time), path.evaluate(time), alive & ~(stretch.extinction_time <= time))
        return jax.tree.map(lambda total, one: total + weight * (end - start) / (2 * pieces) * one, totals, found)

    return lax.fori_loop(0, pieces * len(_NODES), add_node, totals)


def flow_columns(flows: Flows, richness: int) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Those of the table of links, and of that of species."""
    flows = {name: np.asarray(value)[(slice(richness),) * value.ndim] for name, value in flows.items()}
    flow, assimilated = flows["flow"], flows["assimilated"]
    consumer, resource = np.nonzero((flows["links"] > 0) | (flow > 0))
    links = {"flow": flow[consumer, resource], "assimilated": assimilated[consumer, resource]}
    return {"consumer": consumer, "resource": resource, **links}, {
        "species": np.arange(richness),
        "biomass": flows["biomass"],
        "primary_production": flows["primary_production"],
        "ingestion": flow.sum(axis=1),
        "assimilation": assimilated.sum(axis=1),
        "respiration": flows["respiration"],
        "production": flows["primary_production"] + assimilated.sum(axis=1) - flows["respiration"],
        "predation": flow.sum(axis=0),
        "deaths": flows["deaths"],
        "other": flows["other"],
    }


def flow_units(model: Model) -> dict[str, str]:
    """By column, if the model has units."""
    if not (model.biomass_unit and model.time_unit):
        return {}
    return dict.fromkeys(_RATES, f"{model.biomass_unit} per {model.time_unit}") | {"biomass": model.biomass_unit}
