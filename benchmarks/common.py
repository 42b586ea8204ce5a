"""What the benchmarks share: a workload, a clock, and an independent solver."""

import itertools
import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from scipy.integrate import solve_ivp

import jaxweb as jw

Value = TypeVar("Value")


def warming_models(count: int, richness: int = 30, seed: int = 0, **fixed: Any) -> list[jw.Model]:
    """Niche webs, each in another corner of the warming study's grid."""
    cells = itertools.cycle(itertools.product([0.0, 20.0, 40.0], [1.0, 10.0, 20.0], [1.0, 10.0, 100.0, 1000.0]))
    webs = jw.niche_webs(count, richness, max(0.1, 1.5 / richness), seed)
    return [jw.presets.warming_web(web, *cell, **fixed) for web, cell in zip(webs, cells, strict=False)]


def timed(call: Callable[[], Value]) -> tuple[float, Value]:
    start = time.perf_counter()
    value = call()
    return time.perf_counter() - start, value


def log_rate(model: Any, log_biomass: Any, numpy: Any = np) -> Any:
    """The equation as one would first write it, for NumPy or jax.numpy."""
    biomass = numpy.exp(log_biomass)
    available = numpy.exp(model.hill * log_biomass)
    searching = 1 / (1 + model.interference * biomass + model.saturation @ available)
    own = model.growth - model.metabolism - model.mortality - model.self_limitation * biomass
    exposure = numpy.exp((model.hill - 1) * log_biomass)
    return own + searching * (model.gain @ available) - exposure * ((biomass * searching) @ model.attack)


def plain_diffrax(
    model: Any, solver: diffrax.AbstractSolver, t_end: float, tolerance: float, max_steps: int
) -> jax.Array:
    """Final biomass as one would first get it from diffrax, or NaN. Nothing is removed on the way."""
    found = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda _, y, model: log_rate(model, y, jnp)),
        solver,
        t0=0.0,
        t1=t_end,
        dt0=None,
        y0=jnp.log(model.initial_biomass),
        args=model,
        stepsize_controller=diffrax.PIDController(rtol=0, atol=tolerance),
        adjoint=diffrax.ForwardMode(),
        max_steps=max_steps,
        throw=False,
    )
    return jnp.where(found.result == diffrax.RESULTS.successful, jnp.exp(found.ys[0]), jnp.nan)


def lsoda(model: Any, t_end: float, tolerance: float) -> np.ndarray:
    """Final biomass from SciPy, for a model of NumPy arrays. Nothing is removed on the way."""
    with np.errstate(all="ignore"):
        start = np.log(model.initial_biomass)
        found = solve_ivp(lambda _, y: log_rate(model, y), (0, t_end), start, "LSODA", rtol=1e-13, atol=tolerance)
    return np.exp(found.y[:, -1]) if found.success else np.full(len(start), np.nan)


def log_errors(found: Sequence[Any], truth: Sequence[np.ndarray]) -> np.ndarray:
    """For each run, the largest error in ln biomass among species above 1e-12; infinite if the run failed."""
    with np.errstate(all="ignore"):
        errors = [np.abs(np.log(np.asarray(a) / b))[b > 1e-12].max() for a, b in zip(found, truth, strict=True)]
    return np.where(np.isnan(errors), np.inf, errors)
