"""What the paper leaves open, in its statistics and in its model."""

from typing import Any

import numpy as np
import pandas as pd

import jaxweb as jw
from experiments.common import Experiment, listing
from experiments.extinction_risk.claims import fates, importance
from experiments.extinction_risk.statistics import RISKS, TIMES, Additive, Logistic, time_model

MASSES = {"body_mass": jw.Masses(ratio=jw.Normal(10, 10, low=1, per_species=True))}
READINGS: dict[str, tuple[str, dict[str, Any], dict[str, Any]]] = {
    "default": ("the default", {}, {}),
    "half_saturation": ("half saturation 0.25", {"half_saturation": 0.25}, {}),
    "interference": ("interference scaled by half saturation", {"scaled_interference": True}, {}),
    "preference": ("preference 1", {"preference": 1}, {}),
    "capacity": ("capacity 5 for each producer", {"own_capacity": True}, {}),
    "reference": ("time scaled to a mass of 1, not to the lightest producer", {"unit_mass": True}, {}),
    "masses": ("mass is Z^(level - 1), with Z normal (10, 10) above 1", {}, MASSES),
}


def variant(web: jw.FoodWeb, own_capacity: bool = False, unit_mass: bool = False, **arguments: Any) -> jw.Model:
    model = jw.presets.extinction_risk(web, capacity=5 * (web.is_producer.sum() if own_capacity else 1), **arguments)
    if not unit_mass:
        return model
    pace = web.body_mass.min(where=web.is_producer, initial=np.inf) ** -0.25
    rates = ("growth", "metabolism", "self_limitation", "attack", "gain")
    return jw.Model(**vars(model) | {name: pace * getattr(model, name) for name in rates})


def _times(model: Additive) -> str:
    rises = np.array([model.rise(name) for name in TIMES])
    return f"{model.explained:.1%} explained; the other terms rise by {listing(rises[1:] / rises[0], '+.2f')} of mass's"


def _slopes(species: pd.DataFrame, name: str) -> str:
    without, including = (Logistic(rows, name).slope(name) for rows in (species[species["generality"] > 0], species))
    return f"slope on that SD {without.value:.2g} ({without.span('.2g')}), and {including.value:.2g} with producers"


def compare(study: Experiment, species: pd.DataFrame, webs: list[jw.FoodWeb], design: dict[str, Any]) -> None:
    consumers, dead = species[species["generality"] > 0], species[species["extinct"]]
    study.reading("E1", "the tree package's default mindev, 0.01", ", ".join(importance(consumers, 0.01).index[:4]))
    joint = Logistic(consumers, *RISKS)
    for words, middle in (("means, which a few vast mass ratios decide", "mean"), ("medians", "median")):
        risk = joint.risk(**consumers[list(RISKS)].agg(middle).to_dict() | {"trophic_level": 2}).value
        study.reading("E2", f"one regression on all four, with the others at their {words}", f"{risk:.1%}")

    logs = species.assign(log_sd=np.log10(1 + species["prey_ratio_sd"]))
    study.reading("E4, E6", "the SD of prey ratios is logged", _slopes(logs, "log_sd"))

    lightest = species[species["generality"] == 0].groupby("web")["log_mass"].min()
    given, times = dead[list(TIMES)], dead["extinction_time"]
    relative = given.assign(log_mass=dead["log_mass"] - dead["web"].map(lightest))
    logged = given.assign(**np.log10(1 + given[["predator_ratio_mean", "prey_ratio_mean"]]))
    for words, predictors, response in (
        ("log time", given, np.log10(times)),
        ("mass relative to the lightest producer", relative, times),
        ("logged ratios", logged, times),
        ("all three", logged.assign(log_mass=relative["log_mass"]), np.log10(times)),
    ):
        study.reading("E8, E10", words, _times(Additive(predictors, response)))

    for name, (words, fixed, draws) in READINGS.items():
        options = design | {"draws": design["draws"] | draws}
        other = fates(study.sweep(name, variant, webs, fixed=fixed, **options))
        consumers, words = other[other["generality"] > 0], f"{words} ({len(webs)} webs)"
        risk = Logistic(consumers, "trophic_level").risk(trophic_level=[2, 8]).value
        study.reading("E4, E6", words, _slopes(other, "prey_ratio_sd"))
        study.reading("E1", words, ", ".join(importance(consumers, 0.001).index[:4]))
        study.reading("E2, E3", words, f"{risk[0]:.1%} at level 2, {risk[1]:.1%} at level 8")
        study.reading("E8, E10", words, _times(time_model(other)))
