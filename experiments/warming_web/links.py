"""Other readings of the figures on links: they name no fertility, and do not say what becomes of log 0."""

import functools

import numpy as np
import pandas as pd

import jaxweb as jw
from experiments.common import Experiment, listing
from experiments.warming_web.claims import FERTILITIES, by_web, in_percent


def mean_logs(links: np.ndarray) -> np.ndarray:
    """Of vulnerability and generality, over the species for which they are not 0."""
    counts = np.stack([links.sum(axis=-2), links.sum(axis=-1)], axis=-1)
    return np.log10(np.maximum(counts, 1)).sum(axis=-2) / (counts > 0).sum(axis=-2)


@functools.cache
def expected(richness: int) -> tuple[np.ndarray, np.ndarray]:
    """In niche webs of connectance 0.1. Small ones cannot be connected, as those of `niche_webs` are."""
    random = np.random.default_rng(richness)
    niche = random.random((20_000, richness, 1))
    width = niche * random.beta(1, 4, niche.shape) * (niche > niche.min(axis=1, keepdims=True))
    links = abs(niche.swapaxes(1, 2) - random.uniform(width / 2, niche)) < width / 2
    values = mean_logs(links[abs(links.sum(axis=(1, 2)) - 0.1 * richness**2) <= max(0.003 * richness**2, 0.5)])
    return values.mean(axis=0), values.std(axis=0)


def without_zeros(web: jw.FoodWeb, run: jw.Run) -> dict[str, float]:
    links, scores = web.adjacency[run.biomass > 0][:, run.biomass > 0], np.full(2, np.nan)
    if len(links) >= 5 and links.any():
        mean, sd = expected(len(links))
        scores = (mean_logs(links) - mean) / sd
    return {"vulnerability_score": scores[0], "generality_score": scores[1]}


def _signs(runs: pd.DataFrame) -> str:
    cells = runs.groupby(["log_ratio", "temperature"])[["vulnerability_score", "generality_score"]].mean() > 0
    shares = [cells.loc[:1.5, "vulnerability_score"].mean(), cells.loc[2:, "vulnerability_score"].mean()]
    generality = f"generality in {cells['generality_score'].mean():.0%}"
    return f"vulnerability is above in {listing(shares, '.0%')} of the lower and upper cells, {generality}"


def compare(study: Experiment, runs: pd.DataFrame, webs: list[jw.FoodWeb], grid: dict[str, object]) -> None:
    for fertility in FERTILITIES:
        own, words = runs[runs["fertility"] == fertility], f"fertility {fertility}"
        changes = [by_web(own, "connectance_change", log_ratio=z).mean() for z in ([0, 0.5, 1], [3, 3.5, 4], -1)]
        study.reading("W9", words, f"{listing(changes, '+.1f')}% at log ratios 0 to 1, 3 to 4, and -1")
        study.reading("W10, W11", words, _signs(own))
    grid = grid | {"fertility": [10]}
    other = study.sweep(
        "without_zeros", jw.presets.warming_web, webs, grid, measures=[without_zeros], keep_species=False
    )
    study.reading(
        "W10, W11", "species with no prey or no predators are left out of the mean", _signs(in_percent(other))
    )
