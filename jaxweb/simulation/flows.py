"""The flows of biomass through a model, and their columns."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxweb.model.model import Model, extended_equation, extras_of
from jaxweb.model.pools import with_pools
from jaxweb.model.systems.choice import system_of
from jaxweb.solve.observers.flows import Flows, flows_at

_RATES = (
    *("flow", "assimilated", "primary_production", "ingestion", "assimilation", "respiration", "production"),
    *("predation", "deaths", "other"),
)


@jax.jit
def flows_at_start(model: Model) -> Flows:
    """Of a padded model. Its threshold plays no part."""
    time, extras, alive = jnp.zeros(()), extras_of(model), model.initial_biomass != 0
    equation = extended_equation(model).at(time)
    state = with_pools(jnp.log(jnp.where(alive, model.initial_biomass, 1.0)), extras.pools)
    if extras.links is not None:
        survivors = system_of(model).after_deaths(time, state, alive, alive)
        equation, alive = equation.wired(survivors.links), survivors.alive
    return flows_at(equation, state, alive)


def flow_columns(flows: Flows, richness: int) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Those of the table of links, and of that of species."""
    arrays = {name: np.asarray(value)[(slice(richness),) * value.ndim] for name, value in flows.items()}
    flow, assimilated = arrays["flow"], arrays["assimilated"]
    consumer, resource = np.nonzero((arrays["links"] > 0) | (flow > 0))
    links = {"flow": flow[consumer, resource], "assimilated": assimilated[consumer, resource]}
    return {"consumer": consumer, "resource": resource, **links}, {
        "species": np.arange(richness),
        "biomass": arrays["biomass"],
        "primary_production": arrays["primary_production"],
        "ingestion": flow.sum(axis=1),
        "assimilation": assimilated.sum(axis=1),
        "respiration": arrays["respiration"],
        "production": arrays["primary_production"] + assimilated.sum(axis=1) - arrays["respiration"],
        "predation": flow.sum(axis=0),
        "deaths": arrays["deaths"] + arrays["crowding"],
        "other": arrays["other"],
    }


def flow_units(model: Model) -> dict[str, str]:
    """By column, if the model has units."""
    if not (model.biomass_unit and model.time_unit):
        return {}
    return dict.fromkeys(_RATES, f"{model.biomass_unit} per {model.time_unit}") | {"biomass": model.biomass_unit}
