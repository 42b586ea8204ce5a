"""How biomass is shared among species, and how it varies in time."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxweb.measures._conventions import refuse_landscape
from jaxweb.model.model import Model
from jaxweb.solve.run import Run
from jaxweb.solve.settings import TOLERANCE
from jaxweb.webs.food_web import FoodWeb


def diversity(run: Run) -> dict[str, Any]:
    """Of the final biomass. Shannon's is -Σ p ln p, Simpson's is 1 / Σ p², and evenness is Shannon's over its most."""
    refuse_landscape(run, "diversity")
    alive, biomass = np.isnan(run.extinction_time), np.asarray(run.biomass)
    survivors = alive.sum(axis=-1) if np.all(run.ok) else np.where(run.ok, alive.sum(axis=-1), np.nan)[()]
    with np.errstate(invalid="ignore", divide="ignore"):
        share = biomass / biomass.sum(axis=-1, keepdims=True)  # NaN throughout if nothing is left
        shannon = np.sum(share * -np.log(np.where(share > 0, share, 1.0)), axis=-1) + 0.0
        return {
            "survivors": survivors,
            "persistence": survivors / alive.shape[-1],
            "shannon": shannon,
            "simpson": 1 / np.sum(share**2, axis=-1),
            "evenness": shannon / np.log(np.where(survivors > 1, survivors, np.nan)),
        }


def variability(run: Run, tolerance: float = TOLERANCE) -> dict[str, Any]:
    """Coefficients of variation over the run's window, or else over its saved times.

    `community_cv` equals `species_cv * sqrt(synchrony)`. Synchrony is undefined where biomass varies by less than the
    solver's `tolerance`. `biomass_cv` is each species' own.
    """
    refuse_landscape(run, "variability")
    if run.mean_biomass is not None:
        mean, variance, total = map(np.asarray, (run.mean_biomass, run.var_biomass, run.var_total_biomass))
    elif run.trajectory is not None and run.trajectory.shape[-2] > 1:
        rows = np.asarray(run.trajectory)
        mean, variance, total = rows.mean(axis=-2), rows.var(axis=-2, ddof=1), rows.sum(axis=-1).var(axis=-1, ddof=1)
    else:
        raise ValueError("variability needs biomass over time. Give the run a window, or several times.")
    of_whole, of_parts, synchrony = partition(mean.sum(axis=-1), variance, total, tolerance)
    with np.errstate(invalid="ignore", divide="ignore"):
        of_each = np.sqrt(variance) / mean
    return {"community_cv": of_whole, "species_cv": of_parts, "synchrony": synchrony, "biomass_cv": of_each}


def partition(mean: Any, variances: np.ndarray, total_variance: Any, tolerance: float) -> tuple[Any, Any, Any]:
    """For a sum with this mean: its coefficient of variation, that of its parts together, and their synchrony."""
    with np.errstate(invalid="ignore", divide="ignore"):
        summed_sd = np.sqrt(variances).sum(axis=-1)
        synchrony = np.where(summed_sd > tolerance * mean, np.minimum(total_variance / summed_sd**2, 1.0), np.nan)[()]
        return np.sqrt(total_variance) / mean, summed_sd / mean, synchrony


def patch_outcome(web: FoodWeb, model: Model, run: Run, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The outcome rule of `refuge_pair`: with fewer than two predators in the patch, the prey is alone, at K."""
    refuse_landscape(run, "patch_outcome")
    if web.richness != 2 or "refuge" not in arguments or "patch_size" not in arguments:
        raise ValueError("patch_outcome is the outcome rule of refuge_pair, and fits no other model.")
    prey, biomass = web.is_producer, np.asarray(run.biomass)
    lost = biomass[~prey].sum() * arguments["patch_size"] < 2
    outcome = prey * (model.growth[prey] / model.self_limitation[prey]) if lost else biomass
    return {"patch_survivors": np.count_nonzero(outcome) if run.ok else np.nan, "patch_density": outcome}
