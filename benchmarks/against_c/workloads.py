"""The six workloads, each drawn from a seed."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import jaxweb as jw
from benchmarks.against_c.climate import seasonal_web
from benchmarks.against_c.gate import Gate, RightOrFlagged, log_error
from benchmarks.against_c.kinds import ModelList, SeasonalSweep, Sweep, Workload
from benchmarks.against_c.program import Batch, Method

# What `cycles` asks of a web: a survivor that swings, and statistics that do not hang on the start, as in chaos.
LEAST_SWING = 0.01  # a standard deviation over its mean
NUDGE, MOST_RESPONSE = 1e-4, 5e-3  # in ln biomass: of the start, and of the statistics
SCREENING_TOLERANCE = 1e-9


def stiff_webs(seed: int) -> Workload:
    """Rates that span many orders of magnitude."""
    return Sweep(
        preset=jw.presets.warming_web,
        webs=jw.niche_webs(16, richness=30, connectance=0.1, seed=seed),
        grid={"mass_ratio": [1, 10, 100, 1000], "temperature": [0, 10, 20, 30, 40], "fertility": [1, 7, 14, 20]},
        t_end=1000.0,
        gate=Gate(fates=0.999, error=0.005),
        method=Method.BDF,
    )


def chains(seed: int) -> Workload:
    """Tiny systems, of which most settle at once and a few cycle throughout. The seed shifts the temperatures."""
    temperatures = np.linspace(0, 40, 41) + np.random.default_rng(seed).uniform(0, 0.5)
    return Sweep(
        preset=jw.presets.warming_chain,
        webs=[jw.FoodWeb([[0, 0, 0], [1, 0, 0], [0, 1, 0]])],
        grid={"mass_ratio": [1, 10, 100], "temperature": temperatures.tolist(), "fertility": list(range(1, 21))},
        t_end=1000.0,
        gate=Gate(fates=0.999),
        method=Method.DORMAND_PRINCE,
    )


def mixed_webs(seed: int) -> Workload:
    """Long runs of webs that differ in size, some of them cycling or chaotic."""
    richness, connectance = jw.Normal(40, 10, low=20, high=60), jw.Normal(0.15, 0.05, low=0.05, high=0.25)
    random = np.random.default_rng(seed)
    models = [
        jw.presets.extinction_risk(
            web,
            hill=max(1.0, random.normal(1.1, 0.05)),
            interference=max(0.0, random.normal(0.1, 0.05)),
            initial_biomass=random.uniform(0.1, 1, web.richness),
        )
        for web in jw.niche_webs(96, richness, connectance, seed, body_mass=jw.Masses(ratio=10, sd=1))
    ]
    return ModelList(models=models, t_end=100_000.0, gate=Gate(fates=0.995), method=Method.BDF)


def cycles(seed: int, webs: int = 5000) -> Workload:
    """Regular oscillations, whose means and amplitudes count. It takes so many webs to show one wrong in 1,000."""
    window_start, t_end = 1000.0, 2000.0
    return ModelList(
        models=list(itertools.islice(cycling_models(seed, window_start, t_end), webs)),
        t_end=t_end,
        window_start=window_start,
        gate=RightOrFlagged(error=0.03, wrong=0.001, flagged=0.01),
        tight_tolerance=1e-11,
        method=Method.DORMAND_PRINCE,
    )


def cycling_models(seed: int, window_start: float, t_end: float) -> Iterator[jw.Model]:
    random = np.random.default_rng(seed)
    while True:
        (web,) = jw.niche_webs(1, richness=20, connectance=0.15, seed=int(random.integers(2**31)))
        model = jw.presets.bioenergetic(
            web,
            initial_biomass=random.uniform(0.1, 1, web.richness),
            mass_ratio=100.0,
            hill=random.choice([1.0, 1.1]),
            capacity=random.uniform(0.5, 1.5),
            threshold=1e-6,
        )
        twin = replace(model, initial_biomass=model.initial_biomass * random.lognormal(0, NUDGE, web.richness))
        run, twin_run = Batch([model, twin]).solve(Method.DORMAND_PRINCE, SCREENING_TOLERANCE, t_end, window_start)
        swings = (run.biomass > 0) & (np.sqrt(run.var_biomass) > LEAST_SWING * run.mean_biomass)
        same_fates = np.array_equal(run.biomass > 0, twin_run.biomass > 0)
        if swings.any() and same_fates and log_error(twin_run, run) <= MOST_RESPONSE:
            yield model


def large_webs(seed: int) -> Workload:
    """Webs so large that linear algebra takes the time."""
    return Sweep(
        preset=jw.presets.warming_web,
        webs=jw.niche_webs(3, richness=250, connectance=0.06, seed=seed),
        grid={"mass_ratio": [10, 100], "temperature": [10, 25], "fertility": [3, 12]},
        t_end=1000.0,
        gate=Gate(fates=0.998, error=0.02),
        method=Method.BDF,
    )


def seasons(seed: int) -> Workload:
    """A century of seasons and warming, so that the constants differ at every stage of every step."""
    masses = jw.Masses(ratio=30, sd=np.log10(np.e), basal=0.01)  # an SD of 1 in ln mass, as `mass_ratio` gives
    return SeasonalSweep(
        preset=seasonal_web,
        webs=jw.niche_webs(16, richness=30, connectance=0.1, seed=seed, body_mass=masses),
        grid={"mean": [8.0, 16.0, 24.0], "swing": [4.0, 8.0]},
        t_end=100.0,
        gate=Gate(fates=0.998, error=0.02),
        method=Method.DORMAND_PRINCE,
    )


WORKLOADS = {draw.__name__: draw for draw in (stiff_webs, chains, mixed_webs, cycles, large_webs, seasons)}
