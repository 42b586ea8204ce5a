"""What a protocol and the predictors cost, beside the runs themselves."""

import numpy as np
import pandas as pd

import jaxweb as jw
from common import timed

CONSTANTS = ("growth", "metabolism", "self_limitation", "interference", "attack", "gain", "saturation", "hill")


def without(model: jw.Model, species: int) -> jw.Model:
    start = np.where(np.arange(model.richness) == species, 0, model.initial_biomass)
    constants = {name: getattr(model, name) for name in (*CONSTANTS, "threshold", "drop_starving", "horizon")}
    return jw.Model(**constants, initial_biomass=start)


def removals() -> None:
    webs = jw.niche_webs(200, jw.Uniform(10, 30), jw.Uniform(0.1, 0.2), body_mass=jw.Masses(10, 1))
    intact = [jw.presets.trophic_cascade(web) for web in webs]
    models = [without(model, species) for model in intact for species in range(-1, model.richness)]
    calls = {
        "Removal() on 200 webs": lambda: jw.sweep(jw.presets.trophic_cascade, webs, protocol=jw.protocols.Removal()),
        "simulate_many on the same models": lambda: jw.simulate_many(models),
    }
    seconds = {name: min(timed(call)[0] for _ in range(3)) for name, call in calls.items()}
    for name, taken in seconds.items():
        print(f"{name}: {len(models):,} runs, {1e3 * taken / len(models):.2f} ms each")
    print(f"Ratio: {np.divide(*seconds.values()):.2f}")


def predictors() -> None:
    webs = jw.niche_webs(1000, jw.Normal(40, 10, 20, 60), jw.Normal(0.15, 0.05, 0.05, 0.25), body_mass=jw.Masses(10, 1))

    def of_species(web: jw.FoodWeb) -> dict[str, np.ndarray]:
        return jw.measures.species_predictors(web, jw.presets.extinction_risk(web), {"interference": 0.1})

    seconds, _ = timed(lambda: pd.concat(pd.DataFrame(of_species(web)) for web in webs))
    print(f"The 35 species predictors of 1,000 webs of 20 to 60 species: {seconds:.1f} s")
    print(f"Their nine web predictors: {timed(lambda: list(map(jw.measures.web_predictors, webs)))[0]:.1f} s")


if __name__ == "__main__":
    removals()
    predictors()
