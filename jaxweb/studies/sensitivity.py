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
from jaxweb.model.chance import seeded
from jaxweb.model.model import Model
from jaxweb.model.padding import pad
from jaxweb.numerics.control import select
from jaxweb.numerics.stacks import join, take
from jaxweb.solve.calculation import Derivatives, Dual
from jaxweb.solve.chaos import is_chaotic, nudge
from jaxweb.solve.problem import Problem
from jaxweb.solve.run import Run, finish
from jaxweb.solve.slopes import MOST_ROUNDS, Round, agree, round_of, stirred
from jaxweb.solve.state import Progress
from jaxweb.studies.builder import SEED, Changes, compiled
from jaxweb.studies.context import Columns, Context
from jaxweb.studies.grid import is_number
from jaxweb.studies.source import FromPreset
from jaxweb.studies.tables import by_population
from jaxweb.webs.food_web import FoodWeb

_DIRECTION = "the direction"  # travels among the arguments, none of which can have this name
_STIR = "the stir"  # likewise
_IN_E_FOLDS = ("margin", "smooth_persistence")  # outcomes whose slopes are not judged as shares of their values


class _Outcomes(Derivatives):
    def result(self, problem: Problem, model: Model, progress: Progress) -> dict[str, Any]:
        run = finish(problem, progress)
        found = {"biomass": run.biomass, "extinction_time": run.extinction_time}
        if run.mean_biomass is not None:
            found["mean_biomass"] = run.mean_biomass
        return jax.tree.map(jnp.ravel, found | extinction_margin(model, run, problem.settings.t_end))


class Sensitivity:
    """Each run is solved again along each argument, and along a nudge to its start that shows chaos.

    The slopes of a run are then taken more tightly until they settle. Any that do not are left missing.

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

        self._build = compiled(functools.partial(self._with_direction, source))
        try:
            next(self._recipes(context, np.array([0]), changes, directions=1, stir=0.0))
        except jax.errors.JAXTypeError:
            raise TypeError(
                "sensitivity needs a preset that JAX can trace. Use jax.numpy in it, and no if on a number."
            ) from None

    def _with_direction(
        self, source: FromPreset, web: FoodWeb, varying: dict[str, Any], shared: dict[str, Any]
    ) -> tuple[Dual, int]:
        arguments = {name: source.defaults[name] for name in self.names if name in source.defaults} | shared | varying
        direction, stir, seed = arguments.pop(_DIRECTION), arguments.pop(_STIR), arguments.pop(SEED, 0.0)

        def model_at(shifts: jax.Array) -> Model:
            pairs = zip(self.names, shifts, strict=True)
            shifted = {name: jnp.asarray(arguments[name]) + by for name, by in pairs}
            return stirred(seeded(source.model(0, web, arguments | shifted), seed), stir)

        along = (jnp.arange(len(self.names)) == direction).astype(float)
        model, slope = jax.jvp(model_at, (jnp.zeros_like(along),), (along,))
        padded, slope = jax.jvp(pad, (model,), (slope,))
        return Dual(padded, select(direction == len(self.names), nudge(padded), slope)), model.richness

    def _recipes(
        self, context: Context, runs: np.ndarray, changes: Changes, directions: int, stir: float
    ) -> Iterator[Recipe]:
        """A row for each run and direction, labelled by its place in that order."""
        repeated = {name: values.repeat(directions) for name, values in changes.items()}
        repeated[_DIRECTION] = np.tile(np.arange(directions), len(runs))
        repeated[_STIR] = np.full(len(runs) * directions, stir)
        labels = np.arange(len(runs) * directions)
        length = functools.partial(context.batch_length, settings=context.settings._replace(times=None))
        return context.builder.recipes(self._build, runs.repeat(directions), repeated, labels, length)

    def _solved(self, context: Context, runs: np.ndarray, changes: Changes, round_: Round, directions: int) -> Dual:
        """The outcomes and their slopes, as [run, direction, population]. Those of a whole run have just one."""
        settings = round_.settings._replace(times=None)
        length, pieces = functools.partial(context.batch_length, settings=settings), []
        for batch in batches_of_recipes(self._recipes(context, runs, changes, directions, float(round_.stir)), length):
            pieces.append((batch.runs, context.calculate(_Outcomes(), batch.rows, settings)))
        labels, outcomes = join(pieces)
        return take(outcomes, np.argsort(labels).reshape(len(runs), -1))

    def _sizes(self, context: Context, runs: np.ndarray, changes: Changes) -> np.ndarray:
        """[run, argument]: how large each argument is, or 1 where it is 0."""
        sizes = np.empty((len(runs), len(self.names)))
        for row, given in enumerate(context.arguments(runs)):
            given = given | {name: values[row] for name, values in changes.items()}
            sizes[row] = [np.max(np.abs(given[name])) or 1.0 for name in self.names]
        return sizes

    def _settled(
        self, context: Context, runs: np.ndarray, changes: Changes, first: Dual, solved_at: float
    ) -> tuple[Columns, np.ndarray]:
        """The slopes, with NaN for those that never settle; and which runs have any such."""
        latest, sizes = jax.tree.map(np.array, first), self._sizes(context, runs, changes)
        agreed = {name: np.zeros(values.shape, bool) for name, values in latest.value.items()}
        unsettled = np.ones(len(runs), bool)
        for round_ in (round_of(context.settings, solved_at, number) for number in range(1, MOST_ROUNDS)):
            if not len(rows := np.flatnonzero(unsettled)) or not round_.counts:
                break
            tighter = self._solved(context, runs[rows], take(changes, rows), round_, len(self.names))
            for name, agrees in _agreement(take(latest, rows), tighter, sizes[rows]).items():
                # A tighter round that fails, as by its steps, takes nothing from what had settled.
                stands = agreed[name][rows] & np.isnan(tighter.value["smooth_persistence"])
                agreed[name][rows] = agrees | stands
                for kept, new in zip(latest, tighter, strict=True):
                    kept[name][rows] = np.where(stands, kept[name][rows], new[name])
            unsettled = ~np.all([agrees.all(axis=(1, 2)) for agrees in agreed.values()], axis=0)
        found = {}
        for name, slopes in latest.slope.items():
            # While one species' slope keeps changing, the others' may agree by chance.
            is_settled = agreed[name].all(axis=-1, keepdims=True)
            # What does not exist, such as a survivor's time of extinction, has no derivative.
            found[name] = np.where(is_settled & ~np.isnan(latest.value[name]), slopes, np.nan)
        return found, unsettled

    def _checked(
        self, context: Context, runs: np.ndarray, solved: Run, changes: Changes, solved_at: float
    ) -> tuple[Columns, np.ndarray, np.ndarray]:
        """For runs last solved at this tolerance: their slopes, which are chaotic, and which have slopes missing."""
        count = len(self.names)
        first = self._solved(context, runs, changes, round_of(context.settings, solved_at, 0), count + 1)
        chaotic = np.zeros(len(runs), bool)
        for name in ("biomass", "extinction_time"):
            chaotic |= is_chaotic(getattr(solved, name).reshape(len(runs), -1), first.slope[name][:, -1])

        unreliable = chaotic | solved.unreliable
        rows = np.flatnonzero(~unreliable & solved.ok)
        settled, unreliable[rows] = self._settled(
            context, runs[rows], take(changes, rows), take(first, np.s_[rows, :count]), solved_at
        )
        found = {name: np.full((len(runs), *slopes.shape[1:]), np.nan) for name, slopes in settled.items()}
        for name, slopes in settled.items():
            found[name][rows] = slopes
        return found, chaotic, unreliable

    def __call__(self, context: Context, batch: Batch, solved: Run, changes: Changes) -> tuple[Columns, Columns]:
        """Columns of the table of runs, and of that of species."""
        pieces = []
        for solved_at in np.unique(solved.tolerance):
            rows = np.flatnonzero(solved.tolerance == solved_at)
            pieces.append(
                (rows, self._checked(context, batch.runs[rows], take(solved, rows), take(changes, rows), solved_at))
            )
        rows, checked = join(pieces)
        found, chaotic, unreliable = take(checked, np.argsort(rows))
        found["smooth_persistence"] *= (batch.size / batch.richness)[:, None, None]  # padding counted as dead
        found["total_biomass"] = found["biomass"].sum(axis=-1, keepdims=True)

        by_run = {"chaotic": pa.array(chaotic, mask=~solved.ok), "unreliable": pa.array(unreliable, mask=~solved.ok)}
        by_species = {}
        for index, name in enumerate(self.names):
            for output, slopes in found.items():
                if output in ("smooth_persistence", "total_biomass"):
                    by_run[f"d{output}_d{name}"] = slopes[:, index, 0]
                else:
                    by_species[f"d{output}_d{name}"] = by_population(batch, slopes[:, index])
        return by_run, by_species


def _agreement(looser: Dual, tighter: Dual, sizes: np.ndarray) -> dict[str, np.ndarray]:
    """By outcome, whether each slope is the same in two rounds, or exists in neither."""
    has_ended = ~np.isnan(tighter.value["smooth_persistence"])
    found = {}
    for name, values in tighter.value.items():
        unit = 1.0 if name in _IN_E_FOLDS else np.where(values > 0, values, 1.0)
        both = (np.where(np.isnan(one.value[name]), np.nan, one.slope[name]) for one in (looser, tighter))
        in_neither = np.isnan(values) & np.isnan(looser.value[name]) & has_ended
        found[name] = agree(*(slopes * sizes[:, :, None] / unit for slopes in both)) | in_neither
    return found
