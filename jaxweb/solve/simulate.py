"""Integrate one model."""

from functools import partial
from typing import Literal

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxweb.checks import Numbers, brief, choice
from jaxweb.model.model import Model
from jaxweb.model.padding import pad
from jaxweb.numerics.control import is_staging, is_traced
from jaxweb.numerics.kernel import Kernel
from jaxweb.numerics.matrices import is_small
from jaxweb.solve.adjoint import advance_reversibly
from jaxweb.solve.loop import Progress, advance, start, steps_between_pauses
from jaxweb.solve.run import Run, finish, unpad
from jaxweb.solve.settings import MAX_STEPS, TOLERANCE, Settings, parse_settings
from jaxweb.solve.step import Problem


def simulate(
    model: Model,
    t_end: ArrayLike | None = None,
    times: Numbers | None = None,
    window: Numbers | None = None,
    tolerance: float = TOLERANCE,
    max_steps: int = MAX_STEPS,
    derivatives: Literal["reverse", "forward"] = "reverse",
) -> Run:
    """Integrate a model from time 0. Works under `jax.jit`, `jax.vmap` and `jax.grad`.

    Args:
        model: from a preset, or built directly.
        t_end: when to stop, in the model's time unit; by default, at its `horizon`.
        times: rising times at which to save biomass. They do not change the steps taken.
        window: `(start, end)`, over which to take the mean, extremes and variance of biomass.
        tolerance: the error allowed in a step, in ln biomass, as a root mean square over the living species.
        max_steps: the run fails if it needs more.
        derivatives: "reverse" serves `jax.grad` and `jax.jacrev`; "forward" serves `jax.jacfwd` and `jax.jvp`.
    """
    check_model(model)
    choice("kind of derivatives", derivatives, ("reverse", "forward"))
    settings = parse_settings(model.horizon if t_end is None else t_end, times, window, tolerance, max_steps)
    padded = pad(model)
    if is_traced((padded, settings)) or is_staging():
        return unpad(_solve_traceably(padded, settings, int(max_steps), derivatives), model.richness)
    return jax.device_put(unpad(jax.device_get(_solve_now(padded, settings)), model.richness))


def check_model(model: Model) -> None:
    if not isinstance(model, Model):
        raise TypeError(f"Expected a Model, not {brief(model)}. Build one with a preset, such as presets.warming_web.")
    if model.attack.ndim != 2:
        raise ValueError("This Model holds a batch of models. Use jax.vmap(simulate), or give simulate_many a list.")


@partial(jax.jit, static_argnums=(2, 3))
def _solve_traceably(model: Model, settings: Settings, max_steps: int, derivatives: str) -> Run:
    problem, progress = Problem.of(model, settings), start(model, settings)
    if derivatives == "reverse":
        return finish(advance_reversibly(max_steps, problem, progress))
    return finish(advance(problem, progress, settings.max_steps))


@Kernel
def _advance(model: Model, settings: Settings, progress: Progress, steps: jax.Array) -> Progress:
    return advance(Problem.of(model, settings), progress, steps)


_start, _finish = jax.jit(start), jax.jit(finish)


def _solve_now(model: Model, settings: Settings) -> Run:
    progress, steps = _start(model, settings), np.asarray(steps_between_pauses(model.richness))
    while jax.device_get(progress.state).running:
        progress = _advance(model, settings, progress, steps, whole=is_small(model.richness))
    return _finish(progress)
