"""Which species die out in an undisturbed web."""

from typing import Any

from jaxweb.model.arguments import preset
from jaxweb.model.model import Model
from jaxweb.presets import _units as unit
from jaxweb.presets._scaled import check_weighed_web, scaled_model
from jaxweb.webs.food_web import FoodWeb


@preset(check_weighed_web)
def extinction_risk(
    web: FoodWeb,
    *,
    hill: unit.HillExponent = 1.1,  # h
    interference: unit.Amounts = 0.1,  # Q
    scaled_interference: bool = False,  # whether Q is multiplied by B0^h
    half_saturation: unit.Ratio = 0.5,  # B0
    max_consumption: unit.Amounts = 8.0,  # y, a multiple of metabolism
    preference: unit.RatioOrNone = 0.5,  # w; None is 1 / number of prey
    capacity: unit.Ratio = 5.0,  # K, summed over the producers
    metabolic_constant: unit.Amounts = 0.314,  # x at the lightest producer's mass
    mass_exponent: unit.Number = -0.25,  # of r and x
    herbivore_efficiency: unit.Efficiency = 0.45,  # e on a producer
    carnivore_efficiency: unit.Efficiency = 0.85,  # e on a consumer
    initial_biomass: unit.Amounts = 0.55,
    threshold: unit.Amounts = 1e-30,
) -> Model:
    """A dimensionless bioenergetic web, as used to ask which species die out.

    Binzer, Brose, Curtsdotter, Eklöf, Rall, Riede and de Castro (2011), The susceptibility of species to extinctions
    in model communities, Basic and Applied Ecology 12: 590-599.
    """
    constants: dict[str, Any] = {name: value for name, value in locals().items() if name != "web"}
    return scaled_model(web.adjacency, web.body_mass, **constants, horizon=100_000.0)
