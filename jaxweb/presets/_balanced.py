"""A model whose equilibrium is the biomasses that were observed at a site."""

from math import exp
from typing import Any

import numpy as np

from jaxweb.model.arguments import NoModel, needing, preset
from jaxweb.model.model import Model
from jaxweb.numerics.array_namespace import xp
from jaxweb.numerics.control import is_traced
from jaxweb.presets import _units as unit
from jaxweb.presets._budget import balanced_intake, diet_shares, loop_message, unbalanced_loops
from jaxweb.presets._observed import Biomasses, Classes, Diet, check_observed_web, classes_of
from jaxweb.presets._thermal import YEAR, coldness
from jaxweb.webs.classes import ECTOTHERM, ENDOTHERM
from jaxweb.webs.food_web import FoodWeb, names_of

BOLTZMANN = 8.617e-5  # [eV/K]
_REFERENCE = 20.0  # [°C], at which the allometric constants hold


@preset(
    check_observed_web,
    unused=[needing("thermal_maximum", "thermal_optimum"), needing("thermal_optimum", "thermal_maximum")],
)
def balanced(
    web: FoodWeb,
    temperature: unit.Celsius = None,  # None is the observed one
    observed_temperature: unit.Celsius = 20.0,  # at which the biomasses were observed
    *,
    biomass: Biomasses = None,  # B; None reads web.biomass
    metabolic_class: Classes = None,  # None reads web.metabolic_class
    diet: Diet = None,  # W; None reads web.diet
    hill: unit.HillExponent = 2.0,  # h
    satiation: unit.OpenShare = 0.5,  # σ, observed intake over the greatest possible
    density_dependence: unit.Amount = 1.0,  # d, a consumer's loss to crowding over its metabolism
    thermal_optimum: unit.CelsiusBySpecies = None,  # growth and feeding fall above it
    thermal_maximum: unit.CelsiusBySpecies = None,  # and end at it
    growth_energy: unit.ElectronVolts = -0.84,
    capacity_energy: unit.ElectronVolts = 0.71,
    metabolic_energy: unit.ElectronVolts = -0.69,
    attack_energy: unit.ElectronVolts = -0.38,
    handling_energy: unit.ElectronVolts = 0.26,
    initial_biomass: unit.Amounts = None,  # None starts at the observed biomasses
) -> Model:
    """A field web that holds its observed biomasses at the observed temperature, in years and their own unit.

    The construction is jaxweb's own, and is not published. Its rates are those of Binzer (2013), and for vertebrates
    those of Yodzis and Innes (1992).
    """
    observed: Any = web.biomass if biomass is None else biomass * np.ones(web.richness)
    classes = np.array(classes_of(web, metabolic_class))
    producer = web.is_producer

    # At the observed temperature, each species' gains equal its losses.
    cold = coldness(observed_temperature, _REFERENCE, BOLTZMANN)
    metabolism = ~producer * _metabolism(web.body_mass, classes, xp.exp(metabolic_energy * cold))
    shares = diet_shares(web.adjacency, observed, web.diet if diet is None else diet)
    efficiency = xp.where(producer, 0.45, 0.85)  # by resource
    intake = balanced_intake(shares, efficiency, (1 + density_dependence) * metabolism * observed, producer)
    grazed = intake @ shares / observed
    growth = producer * xp.maximum(allometric_growth(web.body_mass, observed_temperature, growth_energy), 2 * grazed)
    crowding = xp.where(producer, growth - grazed, density_dependence * metabolism) / observed
    encounters = shares / ((1 - satiation) * observed[None, :] ** hill)
    attack = (intake / observed)[:, None] * encounters

    # At any other, the rates of all but the endotherms follow Arrhenius.
    now = observed_temperature if temperature is None else temperature
    is_ectotherm = classes != ENDOTHERM
    warming = is_ectotherm * coldness(now, observed_temperature, BOLTZMANN)
    limit = 1.0
    if thermal_optimum is not None:
        limits = thermal_optimum, thermal_maximum
        limit = xp.where(is_ectotherm, _performance(now, *limits) / _performance(observed_temperature, *limits), 1.0)
    attack = attack * (limit * xp.exp(attack_energy * warming))[:, None]
    model = Model(
        growth=growth * limit * xp.exp(growth_energy * warming),
        metabolism=metabolism * xp.exp(metabolic_energy * warming),
        self_limitation=crowding
        * xp.exp(xp.where(producer, growth_energy - capacity_energy, metabolic_energy) * warming),
        attack=attack,
        gain=attack * efficiency[None, :],
        saturation=satiation * encounters * xp.exp((attack_energy + handling_energy) * warming)[:, None],
        hill=hill,
        initial_biomass=observed if initial_biomass is None else initial_biomass,
        threshold=1e-6 * xp.min(observed),
        body_mass=web.body_mass,
        horizon=200.0,
        time_unit="year",
        biomass_unit=web.biomass_unit,
    )
    if not is_traced(intake) and np.isnan(intake).any():
        loops = [[names_of(web)[one] for one in loop] for loop in unbalanced_loops(shares, efficiency)]
        raise NoModel(" ".join(map(loop_message, loops)) or "The web's rates overflow. Check its units.", model)
    return model


def allometric_growth(mass: Any, celsius: Any, energy: Any) -> Any:
    """A producer's r [1 / year], as in `warming_web`."""
    return YEAR * exp(-15.68) * mass**-0.25 * xp.exp(energy * coldness(celsius, _REFERENCE, BOLTZMANN))


def _metabolism(mass: Any, classes: np.ndarray, arrhenius: Any) -> Any:
    """[1 / year]. An invertebrate's is that of `warming_web`; the vertebrates' constants are for masses in kg."""
    invertebrate, vertebrate = YEAR * exp(-16.54) * mass**-0.31, (mass / 1000) ** -0.25
    ectotherm = arrhenius * xp.where(classes == ECTOTHERM, 2.3 * vertebrate, invertebrate)
    return xp.where(classes == ENDOTHERM, 54.9 * vertebrate, ectotherm)


def _performance(celsius: Any, optimum: Any, maximum: Any) -> Any:
    """1 up to the optimum, then a parabola down to 0 at the maximum."""
    return 1 - xp.clip((celsius - optimum) / (maximum - optimum), 0.0, 1.0) ** 2
