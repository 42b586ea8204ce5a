"""Derivatives of a sweep's results by the preset's arguments."""

from collections.abc import Mapping, Sequence
from concurrent.futures import CancelledError
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pyarrow as pa
from jax import lax

from jaxweb.checks import brief, unknown
from jaxweb.measures import extinction_margin
from jaxweb.model.model import Model
from jaxweb.model.padding import bare, pad
from jaxweb.numerics.kernel import Kernel
from jaxweb.numerics.matrices import is_small
from jaxweb.numerics.modules import changed
from jaxweb.numerics.stacks import filled, join, take
from jaxweb.solve.adjoint import solve_directly
from jaxweb.solve.chaos import is_chaotic, nudge
from jaxweb.solve.run import Run
from jaxweb.solve.settings import Settings
from jaxweb.studies.bench import Bench, Columns
from jaxweb.studies.builder import Batch, Changes
from jaxweb.studies.grid import is_number
from jaxweb.studies.source import FromPreset
from jaxweb.studies.tables import is_real
from jaxweb.webs.food_web import FoodWeb

_ROWS_A_CALL = 8


@Kernel
def _slopes(models: Model, directions: Model, drop_starving: jax.Array, settings: Settings) -> dict[str, jax.Array]:
    def outputs(model: Model) -> dict[str, Any]:
        run = solve_directly(changed(model, drop_starving=drop_starving), settings)
        found = {"biomass": run.biomass, "extinction_time": run.extinction_time, "mean_biomass": run.mean_biomass}
        return found | extinction_margin(model, run, settings.t_end)

    return lax.map(lambda pair: jax.jvp(outputs, pair[:1], pair[1:])[1], (models, directions))


class Sensitivity:
    """An argument with a value for each species is differentiated by a shift of all its values."""

    def __init__(self, names: Sequence[str], bench: Bench, changes: Changes) -> None:
        self.names, source = list(names), bench.source
        if not isinstance(source, FromPreset):
            raise ValueError("Ready models have no arguments to differentiate by. Use analysis.elasticities on each.")
        given = bench.arguments(np.array([0]))[0] | {name: values[0] for name, values in changes.items()}
        for name in self.names:
            if name not in given:
                raise unknown("argument", name, given)
            values = next((axis.values for axis in bench.design.grid.axes if axis.name == name), [given[name]])
            quantity = source.accepted.quantities.get(name) if source.accepted else None
            numeric = all(all(map(is_number, np.ravel(value).tolist())) for value in values)
            if not numeric or (source.accepted and (quantity is None or quantity.choices)):
                raise ValueError(
                    f"{name} is {brief(given[name])}, which has no derivative. It must be set to a real number."
                )

        def directions(web: FoodWeb, varying: dict[str, Any], shared: dict[str, Any]) -> Model:
            def build(shift: jax.Array) -> Model:
                shifted = {name: varying[name] + shift[index] for index, name in enumerate(self.names)}
                return bare(pad(source.model(0, web, shared | varying | shifted)))

            return jax.tree.map(lambda leaf: jnp.moveaxis(leaf, -1, 0), jax.jacfwd(build)(jnp.zeros(len(self.names))))

        self._directions = eqx.filter_jit(directions)
        try:
            self._directions_of(bench, 0, given)
        except jax.errors.JAXTypeError:
            raise TypeError(
                "sensitivity needs a preset that JAX can trace. Use jax.numpy in it, and no if on a number."
            ) from None

    def _directions_of(self, bench: Bench, run: int, arguments: Mapping[str, Any]) -> Model:
        design, web, accepted = bench.design, bench.design.web(run), bench.source.accepted
        constant = {*design.fixed, *bench.source.defaults} - {
            *self.names,
            *design.draws,
            *(a.name for a in design.grid.axes),
        }
        arguments = accepted.parse(web, arguments) if accepted else arguments
        varying = {
            name: np.asarray(value, float)
            for name, value in arguments.items()
            if name in self.names or (name not in constant and is_number(value))
        }
        return jax.device_get(self._directions(web, varying, {n: v for n, v in arguments.items() if n not in varying}))

    def __call__(self, bench: Bench, batch: Batch, solved: Run, changes: Changes) -> tuple[Columns, Columns]:
        """Columns of the table of runs, and of that of species."""
        models, settings, pieces = bare(batch.models), bench.settings._replace(times=None), []
        dropping, each = np.asarray(batch.models.drop_starving), len(self.names) + 1
        for row, (run, arguments) in enumerate(zip(batch.runs, bench.arguments(batch.runs), strict=True)):
            if bench.cancelled.is_set():
                raise CancelledError
            own = self._directions_of(bench, run, arguments | {name: by[row] for name, by in changes.items()})
            pair = (take(models, np.full(each, row)), join([own, nudge(take(models, slice(row, row + 1)))]))
            for first in range(0, each, _ROWS_A_CALL):
                rows = filled(take(pair, slice(first, first + _ROWS_A_CALL)), _ROWS_A_CALL)
                slopes = _slopes(*rows, dropping, settings, whole=is_small(models.richness))
                pieces.append(take(jax.device_get(slopes), slice(min(_ROWS_A_CALL, each - first))))
        found = {
            name: np.array(by).reshape(len(batch.runs), each, *by.shape[1:])
            for name, by in join(pieces).items()
            if by is not None
        }

        chaotic = is_chaotic(solved.biomass, found["biomass"][:, -1])
        chaotic |= is_chaotic(solved.extinction_time, found["extinction_time"][:, -1])
        found["extinction_time"][np.isnan(solved.extinction_time)[:, None].repeat(each, 1)] = np.nan
        undefined = (batch.models.threshold == 0) | (solved.extinction_time == 0)
        found["margin"][undefined[:, None].repeat(each, 1)] = np.nan
        found["smooth_persistence"] *= (models.richness / batch.richness)[:, None]  # padding counted as dead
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
