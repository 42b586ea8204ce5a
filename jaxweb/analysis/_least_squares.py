"""The residuals between a preset and observed biomass, on a log scale, and the search for their least squares."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxweb.analysis._observations import Observations, parse_observations
from jaxweb.analysis._ranges import parse_ranges
from jaxweb.checks import real_number, whole_number
from jaxweb.engines.devices import on_host
from jaxweb.model.arguments import Preset
from jaxweb.model.model import web_of
from jaxweb.model.own_labels import traceable
from jaxweb.model.padding import pad
from jaxweb.model.patches import refuse_patches
from jaxweb.numerics.code_digest import code_digest
from jaxweb.simulation.traced import solve_once
from jaxweb.solve.run import unpad
from jaxweb.solve.settings import parse_settings
from jaxweb.solve.slopes import stirred
from jaxweb.studies.source import FromPreset
from jaxweb.webs.food_web import FoodWeb

MOST_STEPS = 100_000  # in one run
_STILL = 1e-7  # a search ends once its sum of squares, or its place, changes by less than this share


class Problem(eqx.Module):
    preset: Preset = eqx.field(static=True)
    code: str = eqx.field(static=True)  # a digest, so that a global which the preset reads may change between fits
    names: tuple[str, ...] = eqx.field(static=True)
    web: FoodWeb | None
    fixed: dict[str, Any]
    ends: np.ndarray  # [argument, 2], as logarithms where `logged`
    logged: np.ndarray
    observed: Observations
    detection_limit: np.ndarray
    tolerance: np.ndarray
    stir: np.ndarray

    def natural(self, scaled: np.ndarray | jax.Array) -> jax.Array:
        """The arguments as the preset takes them."""
        return jnp.where(self.logged, jnp.exp(jnp.where(self.logged, scaled, 0.0)), scaled)

    def residuals(self, scaled: jax.Array) -> jax.Array:
        values = self.natural(scaled)
        model, seen = self.preset(self.web, **self.fixed, **dict(zip(self.names, values, strict=True))), self.observed
        model = stirred(model, self.stir)
        settings = parse_settings(seen.times[-1], times=seen.times, tolerance=self.tolerance, max_steps=MOST_STEPS)
        run: Any = unpad(solve_once(pad(model), settings), model.richness)
        # A species that the model has lost counts as being at its threshold, so that the residual stays finite.
        modelled = jnp.maximum(run.trajectory, jnp.maximum(model.threshold, 1e-300)[None, :])[seen.row, seen.species]
        return jnp.log(modelled + self.detection_limit) - jnp.log(seen.biomass + self.detection_limit)


@eqx.filter_jit
def jacobian_and_residuals(problem: Problem, scaled: np.ndarray | jax.Array) -> tuple[jax.Array, jax.Array]:
    """All that a fit compiles. The search itself is SciPy's, as in JAX it would compile the solver three times."""
    return jax.jacfwd(lambda at: (problem.residuals(at),) * 2, has_aux=True)(scaled)


class Point(NamedTuple):
    scaled: np.ndarray
    residuals: np.ndarray  # NaN if the run or a derivative failed
    jacobian: np.ndarray

    @property
    def scatter(self) -> float:
        """The residuals' root mean square."""
        return float(np.sqrt(np.mean(self.residuals**2)))

    @classmethod
    def at(cls, problem: Problem, scaled: np.ndarray) -> Self:
        with on_host():  # one run cannot fill a GPU
            jacobian, residuals = jax.device_get(jacobian_and_residuals(problem, scaled))
        return cls(scaled, np.where(np.isfinite(jacobian).all(), residuals, np.nan), jacobian)


def _descend(problem: Problem, start: np.ndarray, iterations: int) -> Point:
    """The search goes by shares of the ranges, so that the arguments' units do not matter."""
    from scipy.optimize import least_squares

    lowest, widths = problem.ends[:, 0], np.ptp(problem.ends, axis=1)

    @functools.lru_cache(maxsize=4)
    def point(*shares: float) -> Point:
        return Point.at(problem, lowest + np.array(shares) * widths)

    if not np.isfinite(point(*start).residuals).all():
        return point(*start)
    found = least_squares(
        lambda shares: point(*shares).residuals,
        start,
        lambda shares: point(*shares).jacobian * widths,
        bounds=(0, 1),
        ftol=_STILL,
        xtol=_STILL,
        max_nfev=iterations + 1,
    )
    return point(*found.x)


def search(problem: Problem, starts: int, seed: int, max_iterations: int) -> list[Point]:
    """Where each of several starts ends."""
    from scipy.stats import qmc

    design = qmc.LatinHypercube(len(problem.names), seed=np.random.default_rng(whole_number("seed", seed, 0)))
    shares = 0.05 + 0.9 * design.random(whole_number("starts", starts, 1, 10_000))
    iterations = whole_number("max_iterations", max_iterations, 1)
    return [_descend(problem, start, iterations) for start in shares]


def parse_problem(
    preset: Preset,
    web: FoodWeb | None,
    observed: pd.DataFrame,
    ranges: Mapping[str, tuple[float, float]],
    fixed: Mapping[str, Any] | None,
    detection_limit: float,
    tolerance: float,
    start: float | None,
) -> Problem:
    """From the arguments of `calibrate`."""
    parsed, fixed, source = parse_ranges(ranges), dict(fixed or {}), FromPreset(preset, web is not None)
    if twice := parsed.keys() & fixed.keys():
        raise ValueError(f"{min(twice)} is both fitted and fixed. Keep one of the two.")
    source.check_names([*parsed, *fixed])
    if isinstance(web, FoodWeb):
        fixed = {name: source.in_order(name, value, web) for name, value in fixed.items()}
    lowest, _ = (source.model(0, web, fixed | {name: ends[end] for name, ends in parsed.items()}) for end in (0, 1))  # type: ignore[arg-type]
    refuse_patches(lowest, "Calibration")
    if (limit := real_number("detection_limit", detection_limit)) < 0:
        raise ValueError(f"detection_limit must be 0 or more, not {limit:g}.")
    named = web if web and web.richness == lowest.richness else web_of(lowest)
    seen = parse_observations(observed, named, limit > 0, start)
    if len(seen.row) <= len(parsed):
        raise ValueError(
            f"{len(seen.row)} observations cannot fit {len(parsed)} arguments and their errors. Fit fewer."
        )

    ends = np.array(list(parsed.values()))
    logged, accuracy = ends[:, 0] > 0, parse_settings(1, tolerance=tolerance).tolerance
    ends[logged] = np.log(ends[logged])
    if source.accepted:
        fixed = source.accepted.parse(web, fixed)
    else:
        fixed = {name: traceable(value, web.species if web else None) for name, value in fixed.items()}
    numbers = map(np.asarray, (limit, accuracy, 0.0))
    code = code_digest(preset, eqx.filter(fixed, eqx.is_array, inverse=True), exact=True)
    return Problem(preset, code, tuple(parsed), web, fixed, ends, logged, seen, *numbers)
