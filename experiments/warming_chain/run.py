"""Warming and the paradox of enrichment in a food chain (Binzer, Guill, Brose and Rall 2012)."""

import numpy as np

import jaxweb as jw
from experiments.common import Experiment
from experiments.warming_chain import claims, figures
from experiments.warming_chain.rates import CHAIN, with_rates

study = Experiment(__file__)
preset, years = jw.presets.warming_chain, 100 if study.quick else 10_000
step = 5 if study.quick else 1
temperature, ratios = range(0, 41, step), [1, 10, 100]

grid = {"temperature": temperature, "fertility": range(1, 21), "mass_ratio": ratios}
maps = with_rates(study.sweep("maps", preset, CHAIN, grid, years).runs)

watch = jw.protocols.Bifurcation(duration=20)
along_fertility = {"temperature": [20], "fertility": np.arange(10, 201, step) / 10, "mass_ratio": [1]}
along_temperature = {"temperature": np.arange(0, 401, step) / 10, "fertility": [3], "mass_ratio": [1]}
enriched = study.sweep("enriched", preset, CHAIN, along_fertility, years, protocol=watch)
warmed = study.sweep("warmed", preset, CHAIN, along_temperature, years, protocol=watch)

# The highest fertility at which all three survive. In the cold it holds only in a narrow range, so the scan is fine.
search, grid = (
    jw.protocols.Boundary("fertility", 0.1, 5000, scan=12 if study.quick else 80),
    {"temperature": temperature, "mass_ratio": ratios},
)
feasible = with_rates(study.sweep("feasible", preset, CHAIN, grid, years, protocol=search).runs)
for name, reading, horizon, fixed in (
    ("century", "runs of 100 years", 100, {}),
    ("low_start", "runs of 100 years from K / 10", 100, {"start": 0.1}),
    ("kelvin", "the hump in handling time takes kelvin", 100, claims.KELVIN),
):
    other = study.sweep(name, preset, CHAIN, grid, horizon, fixed=fixed, protocol=search).runs
    study.reading("T7, T8", reading, "; ".join(claims.curves(with_rates(other))[2:]))

claims.judge(study, maps, enriched, warmed, feasible)
figures.draw(study, maps, enriched, warmed, feasible)
study.finish()
