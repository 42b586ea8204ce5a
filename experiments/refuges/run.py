"""Patch size and prey refuges, from foraging to populations (Li, Brose, Meyer and Rall 2017)."""

import math

import pandas as pd

import jaxweb as jw
from experiments.common import Experiment
from experiments.refuges import claims, figures
from jaxweb import feeding

study = Experiment(__file__)
sizes, refuges = [0.04, 0.16, 0.64, 1.44, 2.56, 4, 16, 36, 49, 64, 81, 100], [k / 20 for k in range(1, 16)]
main, others = (sizes, refuges), ([0.04, 0.64, 2.56, 16, 49, 64], refuges[:13:3])
if study.quick:
    main = others = ([0.01, 0.02, 0.04], refuges[::7])

trials = pd.concat(
    study.sweep(name, *design, masses, function=feeding.forage_grid).runs
    for name, design, masses in (("trials", main, 100), ("other_masses", others, [50, 200]))
)
most = {mass: pd.Series(feeding.forage(math.inf, predator_mass=mass, replicates=10_000)) for mass in (50, 100, 200)}
fits = {mass: claims.Fits(own, most[mass].mean()) for mass, own in trials.groupby("predator_mass")}
for words, fit in (
    ("the maximum rate found here", fits[100]),
    ("the published maximum rate, 6.7", claims.Fits(fits[100].trials, 6.7)),
):
    study.reading("F6", words, fit.runners_up())

grid, outcome = {"refuge": refuges, "patch_size": sizes}, {"measures": ["patch_outcome"]}
pairs = study.sweep("pairs", jw.presets.refuge_pair, grid=grid, **outcome)
for name, words, fixed in (
    ("hourly", "the hourly maximum rate is used as a daily one", {"hours_per_day": 1}),
    (
        "own_fit",
        "the response fitted here, in place of the published one",
        feeding.refuge_pair_arguments(fits[100].full),
    ),
):
    other = study.sweep(name, jw.presets.refuge_pair, grid=grid, fixed=fixed, **outcome)
    study.reading("R1, R2, R3", words, "; ".join(found for found, _ in claims.populations(other)))

claims.judge(study, most, fits, pairs)
figures.draw(study, fits, pairs)
study.finish()
