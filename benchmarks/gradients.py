"""What the derivatives by all of a web's rates cost, beside one run and beside finite differences."""

import resource

import jax
import numpy as np

import jaxweb as jw
from common import timed, warming_models

RATES = ("growth", "metabolism", "mortality", "self_limitation", "interference", "attack", "gain", "saturation", "hill")


def nudged(model: jw.Model) -> list[jw.Model]:
    """For central differences: two models for each rate that is not 0."""
    given = {name: getattr(model, name) for name in (*RATES, "initial_biomass", "threshold", "drop_starving")}
    models = []
    for name in RATES:
        for place in np.argwhere(given[name]):
            for factor in 0.999, 1.001:
                value = np.array(given[name])
                value[tuple(place)] *= factor
                models.append(jw.Model(**given | {name: value}))
    return models


def cost() -> None:
    models = warming_models(36)[::4]
    gradient = jax.jit(jax.grad(lambda model: jw.simulate(model).biomass.sum()))
    pairs = [other for model in models for other in nudged(model)]
    methods = {
        "`simulate` without shortcuts": lambda: [jw.simulate(model, shortcuts=False) for model in models],
        "`analysis.elasticities`": lambda: [jw.analysis.elasticities(model) for model in models],
        "`jax.jit(jax.grad(...))`": lambda: jax.block_until_ready([gradient(model) for model in models]),
        "Central differences, by `simulate_many`": lambda: jw.simulate_many(pairs, workers=1),
    }
    seconds = np.min([[timed(method)[0] for method in methods.values()] for _ in range(4)], axis=0)
    print(f"{len(models)} webs with {len(pairs) / 2 / len(models):.0f} rates each, on average")
    print("| Method | ms a web | In single runs |\n|---|--:|--:|")
    for name, taken in zip(methods, seconds, strict=True):
        print(f"| {name} | {1e3 * taken / len(models):.1f} | {taken / seconds[0]:.1f} |")


def memory() -> None:
    model = jw.presets.warming_chain(jw.FoodWeb(np.eye(3, k=-1)), fertility=10, mass_ratio=1)

    @jax.jit
    def gradient(t_end: float) -> tuple[jw.Model, jax.Array]:
        return jax.grad(lambda model: ((run := jw.simulate(model, t_end)).biomass.sum(), run.steps), has_aux=True)(
            model
        )

    for t_end in 1.0, 200.0, 3000.0:
        steps = int(gradient(t_end)[1])
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10
        print(f"A gradient through {steps:,} steps: peak memory {peak} MB")


if __name__ == "__main__":
    memory()
    cost()
