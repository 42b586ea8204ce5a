"""Warming, fertility and size structure in complex food webs (Binzer 2013, chapter 5)."""

import numpy as np

import jaxweb as jw
from experiments.common import Experiment
from experiments.warming_web import beyond, claims, figures, links, readings

study = Experiment(__file__)
webs = jw.niche_webs(3 if study.quick else 100, richness=30, connectance=0.1, seed=0)
temperature = range(0, 41, 20 if study.quick else 1)
fertility = [1, 10, 20] if study.quick else range(1, 21)
preset, ratios = jw.presets.warming_web, 10 ** np.linspace(-1, 4, 11)

grid_a = {"temperature": temperature, "fertility": fertility, "mass_ratio": [1, 10, 100, 1000]}
grid_b = {"temperature": temperature, "fertility": [1, 10, 20], "mass_ratio": ratios}
a = claims.in_percent(study.sweep("grid_a", preset, webs, grid_a, keep_species=False))
b = claims.in_percent(study.sweep("grid_b", preset, webs, grid_b, keep_species=False, measures=["surviving_web"]))

coarse = grid_b | {"temperature": range(0, 41, 20 if study.quick else 5)}
late = claims.in_percent(study.sweep("late", preset, webs, coarse, t_end=100_000, keep_species=False))

claims.judge(study, a, b, late)
figures.draw(study, a, b)
readings.compare(study, webs, ratios)
links.compare(study, b, webs, coarse)
beyond.transients(study, b, late)
beyond.energies(study, webs)
study.finish()
