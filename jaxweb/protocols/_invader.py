"""The model of a web with one more species."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxweb.model.model import Model
from jaxweb.numerics.modules import changed
from jaxweb.studies.source import FromPreset, Source
from jaxweb.webs.food_web import FoodWeb


class Invader(NamedTuple):
    prey: tuple[int, ...]
    predators: tuple[int, ...]
    biomass: Any
    body_mass: float | None
    like: int | None


def with_invader(
    source: Source, web: FoodWeb, arguments: Mapping[str, Any], residents: Model, invader: Invader
) -> Model:
    """The invader is the last species. The residents' constants and start stay as they are."""
    eats = np.pad(web.adjacency, (0, 1))
    eats[-1, list(invader.prey)] = eats[list(invader.predators), -1] = True
    if invader.like is None and isinstance(source, FromPreset):
        larger = _from_preset(source, web, arguments, eats, invader)
    else:
        larger = _copying(residents, web, eats, invader.like)

    def keep_residents(old: Any, new: Any) -> np.ndarray:
        new = np.array(new)
        new[(slice(web.richness),) * new.ndim] = old
        return new

    unlabelled = {"body_mass": None, "horizon": None, "time_unit": None, "biomass_unit": None}
    model = jax.tree.map(keep_residents, changed(residents, **unlabelled), changed(larger, **unlabelled))
    if invader.biomass is not None:
        model.initial_biomass[-1] = invader.biomass
    return model


def _from_preset(
    source: FromPreset, web: FoodWeb, arguments: Mapping[str, Any], eats: np.ndarray, invader: Invader
) -> Model:
    if "invader_prey" in source.defaults:
        if invader.predators:
            raise ValueError("This preset's invader has no predators. Leave them out, or name a resident as like=.")
        mass = {} if invader.body_mass is None else {"invader_mass": invader.body_mass}
        return source.model(0, web, {**arguments, "invader_prey": invader.prey, **mass})
    if not source.has_webs or (invader.body_mass is not None and web.body_mass is None):
        raise ValueError(
            "The preset cannot give this invader its rates, as the web has no masses. Name a resident as like=."
        )
    masses = None if web.body_mass is None else np.append(web.body_mass, invader.body_mass or _usual_mass(web, invader))
    larger = FoodWeb(eats, masses, mass_scatter=np.append(web.mass_scatter, 0))
    # An argument with a value for each species gives the invader their mean.
    by_species = [name for name, value in arguments.items() if np.shape(value) == (web.richness,) and name != "removed"]
    return source.model(
        0, larger, {**arguments, **{n: np.append(arguments[n], np.mean(arguments[n])) for n in by_species}}
    )


def _usual_mass(web: FoodWeb, invader: Invader) -> float:
    log_mass = np.log(np.asarray(web.body_mass))
    if not invader.prey:
        return np.exp(log_mass[web.is_producer].mean())
    consumer, resource = np.nonzero(web.adjacency)
    ratio = np.mean(log_mass[consumer] - log_mass[resource]) if consumer.size else 0.0
    return np.exp(log_mass[list(invader.prey)].mean() + ratio)


def _copying(residents: Model, web: FoodWeb, eats: np.ndarray, like: Any) -> Model:
    """Each new link takes the mean constants of its consumer's links; the invader's are those of `like`."""
    template = np.append(np.arange(web.richness), like)

    def extended(leaf: Any) -> Any:
        if leaf.ndim < 2:
            return leaf[template] if leaf.ndim else leaf
        return eats * (leaf.sum(axis=1) / np.maximum(web.adjacency.sum(axis=1), 1))[template, None]

    return jax.tree.map(extended, residents)
