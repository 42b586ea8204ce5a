"""What terms, forcing and rewiring add to the cost of a step, on one CPU core."""

import argparse
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np

import jaxweb as jw
from common import timed
from jaxweb import terms
from jaxweb.presets import atnr_nutrients, atnr_scaled


def without_nutrients(web: jw.FoodWeb) -> jw.Model:
    """The same feeding, with logistic producers."""
    model = atnr_nutrients(web)
    names = ("growth", "metabolism", "interference", "attack", "gain", "saturation", "hill", "initial_biomass")
    return jw.Model(**{name: getattr(model, name) for name in names}, self_limitation=model.growth / 30, threshold=1e-6)


def layered(web: jw.FoodWeb) -> jw.Model:
    layers = (terms.Facilitation, terms.Interference, terms.Refuge, terms.SpaceCompetition)
    return atnr_scaled(web).with_terms(*(layer(layer.random_links(web, connectance=0.1), 0.01) for layer in layers))


MODELS: dict[str, Callable[[jw.FoodWeb], jw.Model]] = {
    "No terms": without_nutrients,
    "Two nutrients": atnr_nutrients,
    "Producer competition": lambda web: atnr_scaled(web, competition=0.1),
    "Four non-trophic layers": layered,
    "Detritus": lambda web: atnr_scaled(web).with_terms(terms.Detritus(0.1)),
    "A Hill exponent for each consumer": lambda web: atnr_scaled(web, hill=np.linspace(1.2, 1.8, web.richness)),
    "Rewiring": lambda web: atnr_scaled(web, rewiring="diet_overlap"),
    "A forced capacity": lambda web: jw.forced(atnr_scaled, web, capacity=lambda t: 10 + jnp.sin(t / 50)),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--species", type=int, default=30)
    parser.add_argument("--rows", type=int, default=len(MODELS), help="how many of the table's rows to measure")
    given = parser.parse_args()
    webs = jw.lmatrix_webs(32, given.species, max(given.species // 3, 2))
    models = {name: list(map(build, webs)) for name, build in list(MODELS.items())[: given.rows]}

    def step_time(models: list[jw.Model], shortcuts: bool) -> float:
        seconds, runs = timed(lambda: jw.simulate_many(models, workers=1, tolerance=1e-8, shortcuts=shortcuts))
        return seconds / sum(int(run.steps) for run in runs)

    rounds = [[[step_time(some, way) for way in (False, True)] for some in models.values()] for _ in range(8)]
    best = np.min(rounds, axis=0)
    print("| Model | µs a step of Rodas4 | Ratio | µs a step, with shortcuts | Ratio |\n|---|--:|--:|--:|--:|")
    for name, row in zip(models, best, strict=True):
        print(
            "|", name, *(f"| {1e6 * one:.1f} | {one / base:.2f}" for one, base in zip(row, best[0], strict=True)), "|"
        )


if __name__ == "__main__":
    main()
