"""What the chapter leaves open: it gives no capacity, preference or formula for feeding."""

from typing import Any

import pandas as pd

import jaxweb as jw
from experiments.common import Experiment, listing
from experiments.trophic_cascade.claims import negative_shares
from experiments.trophic_cascade.modules import cascades, regression

MASSES = jw.Masses(ratio=jw.Normal(10, 10, low=1, per_species=True))
# The defaults. The closed form needs to be told them, for a preset of one's own.
FEEDING = {"half_saturation": 0.5, "max_consumption": 12, "herbivore_efficiency": 0.45}


def own_capacity(web: jw.FoodWeb, each: float, **arguments: Any) -> jw.Model:
    return jw.presets.trophic_cascade(web, capacity=each * web.is_producer.sum(), **arguments)


def compare(
    study: Experiment, varied: jw.Result, modules: pd.DataFrame, webs: list[jw.FoodWeb], design: dict[str, Any]
) -> None:
    alive = varied.species.groupby("web")["biomass"].agg(lambda biomass: list(biomass > 0))
    predators = {web: living @ webs[web].adjacency.astype(int) for web, living in alive.items()}
    left = pd.Series(
        [predators[web][one] for web, one in zip(modules["web"], modules["intermediate"], strict=True)], modules.index
    )
    found = f"{listing(negative_shares(modules, left)[2:], '.0%')} negative with few and many predators"
    study.reading("C5", "only the surviving predators count", found)

    readings: dict[str, tuple[str, dict[str, Any]]] = {
        "default": ("the default", {}),
        "capacity_1": ("capacity 1 for each producer", {"preset": own_capacity, "fixed": {"each": 1} | FEEDING}),
        "capacity_5": ("capacity 5 for each producer", {"preset": own_capacity, "fixed": {"each": 5} | FEEDING}),
        "preference": ("preference 0.5", {"fixed": {"preference": 0.5}}),
        "interference": ("interference scaled by half saturation", {"fixed": {"scaled_interference": True}}),
        "final": ("removal at the end of the intact run", {"protocol": jw.protocols.Cascades(True, start="final")}),
        "masses": (
            "mass is Z^(level - 1), with Z normal (10, 10) above 1",
            {"draws": design["draws"] | {"body_mass": MASSES}},
        ),
    }
    some = webs[: len(webs) // 4]
    for name, (words, changes) in readings.items():
        rows = cascades(study.sweep(name, webs=some, **{"preset": jw.presets.trophic_cascade} | design | changes))
        fit, words = regression(rows), f"{words} ({len(some)} webs)"
        study.reading(
            "C3, C4", words, f"deviation {rows['deviation'].mean():.0f}%; {rows['positive'].mean():.1%} positive"
        )
        study.reading(
            "C7, C8, C9",
            words,
            f"slopes {listing(fit.params[1:], '.2f')}; intercept {fit.params['const']:.2f}; R² {fit.rsquared:.2f}",
        )
