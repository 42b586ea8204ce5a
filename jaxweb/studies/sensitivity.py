"""Derivatives of a sweep's results by the preset's arguments."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pyarrow as pa

from jaxweb.checks import brief, unknown
from jaxweb.engines.batching import Batch, Recipe, batches_of_recipes
from jaxweb.measures import extinction_margin
from jaxweb.model.model import Model
from jaxweb.model.padding import pad
from jaxweb.numerics.control import select
from jaxweb.numerics.stacks import join, take
from jaxweb.solve.calculation import Derivatives, Dual
from jaxweb.solve.chaos import is_chaotic, nudge
from jaxweb.solve.problem import Problem
from jaxweb.solve.run import Run, finish
from jaxweb.solve.state import Progress
from jaxweb.studies.builder import Changes, for_many_runs
from jaxweb.studies.context import Columns, Context
from jaxweb.studies.grid import is_number
from jaxweb.studies.source import FromPreset
from jaxweb.studies.tables import is_real
from jaxweb.webs.food_web import FoodWeb

_DIRECTION = "the direction"  # travels among the arguments, none of which can have this name


class _Outcomes(Derivatives):
    def result(self, problem: Problem, model: Model, progress: Progress) -> dict[str, Any]:
        run = finish(problem, progress)
        found = {"biomass": run.biomass, "extinction_time": run.extinction_time}
        if run.mean_biomass is not None:
            found["mean_biomass"] = run.mean_biomass
        return found | extinction_margin(model, run, problem.settings.t_end)


class Sensitivity:
    """Each run is solved again along each argument, and along a nudge to its start that shows chaos.

    An argument with a value for each species is differentiated by a shift of all its values.
    """

    def __init__(self, names: Sequence[str], context: Context, changes: Changes) -> None:
        self.names, source = list(names), context.source
        if not isinstance(source, FromPreset):
            raise ValueError("Ready models have no arguments to differentiate by. Use analysis.elasticities on each.")
        given = context.arguments(np.array([0]))[0] | {name: values[0] for name, values in changes.items()}
        for name in self.names:
            if name not in given:
                raise unknown("argument", name, given)
            values = next((axis.values for axis in context.design.grid.axes if axis.name == name), [given[name]])
            quantity = source.accepted.quantities.get(name) if source.accepted else None
            numeric = all(all(map(is_number, np.ravel(value).tolist())) for value in values)
            if not numeric or (source.accepted and (quantity is None or quantity.choices)):
                raise ValueError(
                    f"{name} is {brief(given[name])}, which has no derivative. It must be set to a real number."
                )

        self._build = for_many_runs(functools.partial(self._with_direction, source))
        try:
            next(self._recipes(context, np.array([0]), changes))
        except jax.errors.JAXTypeError:
            raise TypeError(
                "sensitivity needs a preset that JAX can trace. Use jax.numpy in it, and no if on a number."
            ) from None

    def _with_direction(
        self, source: FromPreset, web: FoodWeb, varying: dict[str, Any], shared: dict[str, Any]
    ) -> tuple[Dual, int]:
        arguments = {name: source.defaults[name] for name in self.names if name in source.defaults} | shared | varying
        direction = arguments.pop(_DIRECTION)

        def model_at(shifts: jax.Array) -> Model:
            pairs = zip(self.names, shifts, strict=True)
            return source.model(0, web, arguments | {name: jnp.asarray(arguments[name]) + by for name, by in pairs})

        along = (jnp.arange(len(self.names)) == direction).astype(float)
        model, slope = jax.jvp(model_at, (jnp.zeros_like(along),), (along,))
        padded, slope = jax.jvp(pad, (model,), (slope,))
        return Dual(padded, select(direction == len(self.names), nudge(padded), slope)), model.richness

    def _recipes(self, context: Context, runs: np.ndarray, changes: Changes) -> Iterator[Recipe]:
        """A row for each run and direction, labelled by its place in that order."""
        each = len(self.names) + 1
        repeated = {name: values.repeat(each) for name, values in changes.items()}
        repeated[_DIRECTION] = np.tile(np.arange(each), len(runs))
        return context.builder.recipes(self._build, runs.repeat(each), repeated, labels=np.arange(len(runs) * each))

    def _solved(self, context: Context, runs: np.ndarray, changes: Changes) -> Dual:
        """The outcomes and their slopes, as [run, direction, ...]."""
        settings, pieces = context.settings._replace(times=None), []
        length = functools.partial(context.batch_length, settings=settings)
        for batch in batches_of_recipes(self._recipes(context, runs, changes), length):
            pieces.append((batch.runs, context.calculate(_Outcomes(), batch.rows, settings)))
        labels, outcomes = join(pieces)
        return take(outcomes, np.argsort(labels).reshape(len(runs), -1))

    def __call__(self, context: Context, batch: Batch, solved: Run, changes: Changes) -> tuple[Columns, Columns]:
        """Columns of the table of runs, and of that of species."""
        values, found = self._solved(context, batch.runs, changes)
        chaotic = is_chaotic(solved.biomass, found["biomass"][:, -1])
        chaotic |= is_chaotic(solved.extinction_time, found["extinction_time"][:, -1])
        for name in ("extinction_time", "margin"):  # what does not exist has no derivative
            found[name][np.isnan(values[name])] = np.nan
        found["smooth_persistence"] *= (batch.size / batch.richness)[:, None]  # padding counted as dead
        found["total_biomass"] = found["biomass"].sum(axis=-1)
        by_run, by_species, real = {"chaotic": pa.array(chaotic, mask=~solved.ok)}, {}, is_real(batch)
        for index, name in enumerate(self.names):
            for output, slopes in found.items():
                slopes[chaotic | ~solved.ok] = np.nan
                if slopes.ndim == 2:
                    by_run[f"d{output}_d{name}"] = slopes[:, index]
                else:
                    by_species[f"d{output}_d{name}"] = slopes[:, index][real]
        return by_run, by_species
