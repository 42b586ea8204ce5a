"""Turn runs into tidy tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from jaxweb.engines.batching import Batch
from jaxweb.model.model import links_of
from jaxweb.solve.run import WINDOW_STATISTICS, Run, is_present
from jaxweb.solve.status import NAMES
from jaxweb.studies.context import Columns
from jaxweb.studies.design import Design
from jaxweb.studies.table_kinds import TABLES

COLUMNS = (
    *("run", "web", "replicate", "richness", "survivors", "persistence", "total_biomass", "status", "steps"),
    *("unreliable", "species", "name", "biomass", "extinction_time", *WINDOW_STATISTICS, "time"),
)


def is_real(batch: Batch) -> np.ndarray:
    """[run, species]: false for padding."""
    return np.arange(batch.size) < batch.richness[:, None]


def is_alive(solved: Run) -> np.ndarray:
    """[run, species], on any patch: false for padding, and throughout a failed run."""
    alive = np.isnan(solved.extinction_time)
    return (alive.any(axis=1) if alive.ndim == 3 else alive) & np.asarray(solved.ok)[:, None]


def is_population(batch: Batch) -> np.ndarray:
    """[run, patch, species]: the rows of the table of species. A model without patches counts as one."""
    return is_real(batch)[:, None, :].repeat(max(batch.rows.kind.patches, 1), axis=1)


def by_population(batch: Batch, values: Any) -> np.ndarray:
    """A column of that table. A value for a species as a whole is repeated for each patch."""
    real = is_population(batch)
    return np.broadcast_to(np.reshape(values, (len(real), -1, batch.size)), real.shape)[real]


def _patch_column(batch: Batch, patch: np.ndarray) -> Columns:
    return {"patch": patch} if batch.rows.kind.patches else {}


def count(chosen: np.ndarray, known: Any) -> np.ndarray:
    """By run. A failed run has nothing to count: it is missing, not 0."""
    return np.where(known, chosen.sum(axis=1), np.nan)


def statuses(codes: Any) -> pa.Array:
    return pa.array(NAMES.tolist(), pa.string()).take(np.asarray(codes))


def runs_columns(batch: Batch, solved: Run) -> Columns:
    survivors = count(is_alive(solved), solved.ok)
    return {
        "run": batch.runs,
        "persistence": survivors / batch.richness,
        "status": statuses(solved.status.code),
        "steps": solved.steps,
        "richness": batch.richness,
        "survivors": survivors,
        "total_biomass": solved.biomass.reshape(len(survivors), -1).sum(axis=1),
        "unreliable": solved.unreliable,
    }


def species_columns(design: Design, batch: Batch, solved: Run) -> Columns:
    real = is_population(batch)
    row, patch, species = np.nonzero(real)
    columns = {"run": batch.runs[row], **_patch_column(batch, patch), "species": species}
    for name in ("biomass", "extinction_time", *WINDOW_STATISTICS):
        if (values := getattr(solved, name)) is not None:
            columns[name] = values.reshape(real.shape)[real]
    if batch.rows.kind.patches:
        present = is_present(batch.models, solved)[real]
        columns["present"] = pa.array(present, mask=~np.asarray(solved.ok)[row])
    for name, drawn in _drawn_columns(design, batch).items():
        by_species = np.full((len(batch.runs), batch.size), np.nan)
        by_species[is_real(batch)] = drawn
        columns[name] = by_population(batch, by_species)
    return columns


def _drawn_columns(design: Design, batch: Batch) -> Columns:
    """What was drawn for each species. One that the preset added has no draw."""
    names = [name for name, distribution in design.draws.items() if distribution.per_species]
    if not (names or design.masses or design.biomasses):
        return {}
    row, species = np.nonzero(is_real(batch))
    given = species < np.array([design.webs[web].richness for web in design.web_of(batch.runs)])[row]
    columns = {}
    for name in names:
        drawn = design.drawn(name, batch.runs)
        # The column biomass is the final one.
        columns["observed_biomass" if name == "biomass" else name] = np.where(
            given, drawn[row, species % drawn.shape[1]], np.nan
        )
    for name, trait, rule in (
        ("body_mass", "body_mass", design.masses),
        ("observed_biomass", "biomass", design.biomasses),
    ):
        if rule is not None:
            columns[name] = np.full(len(row), np.nan)
            columns[name][given] = np.concatenate([np.asarray(getattr(design.web(run), trait)) for run in batch.runs])
    return columns


def trajectories_columns(batch: Batch, solved: Run, times: np.ndarray) -> Columns:
    real = is_population(batch)[:, None].repeat(len(times), axis=1)

    def by_row(values: np.ndarray, axis: int) -> np.ndarray:
        return np.broadcast_to(np.expand_dims(values, [other for other in range(4) if other != axis]), real.shape)[real]

    keys = {"run": batch.runs.repeat(real.sum(axis=(1, 2, 3))), "time": by_row(times, 1)}
    if batch.rows.kind.patches:
        keys["patch"] = by_row(np.arange(real.shape[2]), 2)
    biomass = np.asarray(solved.trajectory).reshape(real.shape)[real]
    return keys | {"species": by_row(np.arange(real.shape[3]), 3), "biomass": biomass}


def pools_columns(batch: Batch, solved: Run, has_window: bool) -> Columns:
    labels, amounts = _pools(batch, solved.pools, (len(batch.runs),))
    row, patch, pool = np.indices(amounts.shape).reshape(3, -1)
    columns = {"run": batch.runs[row], **_patch_column(batch, patch), "pool": pa.array(labels, pa.string()).take(pool)}
    columns["amount"] = amounts.ravel()
    if has_window:
        columns["mean_amount"] = _pools(batch, solved.mean_pools, (len(batch.runs),))[1].ravel()
    return columns


def pool_trajectories_columns(batch: Batch, solved: Run, times: np.ndarray) -> Columns:
    labels, amounts = _pools(batch, solved.pool_trajectory, (len(batch.runs), len(times)))
    row, time, patch, pool = np.indices(amounts.shape).reshape(4, -1)
    keys = {"run": batch.runs[row], "time": times[time], **_patch_column(batch, patch)}
    return keys | {"pool": pa.array(labels, pa.string()).take(pool), "amount": amounts.ravel()}


def _pools(batch: Batch, pools: Any, leading: tuple[int, ...]) -> tuple[list[str], np.ndarray]:
    """A label for each number, such as "nutrients[0]", and the numbers by patch along two last axes."""
    layout, leading = batch.rows.kind.layout, (*leading, max(batch.rows.kind.patches, 1))
    labels = [f"{name}{list(at) or ''}" for name, shape in layout.pools for at in np.ndindex(shape)]
    return labels, layout.joined(pools, leading) if labels else np.zeros((*leading, 0))


def links_columns(batch: Batch, solved: Run) -> Columns:
    """Among the survivors, whether the model rewires or not."""
    links, alive = links_of(batch.models) if solved.links is None else solved.links > 0, is_alive(solved)
    row, consumer, resource = np.nonzero(links & alive[:, :, None] & alive[:, None, :])
    is_new = ~links_of(batch.models)[row, consumer, resource]
    return {"run": batch.runs[row], "consumer": consumer, "resource": resource, "is_new": is_new}


def joined_columns(pieces: Sequence[Columns]) -> Columns:
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


def table(design: Design, title: str, columns: Columns) -> pa.Table:
    """The columns, after those that say which run each row belongs to. The first column of a name stands."""
    whole, kind = design.columns(columns["run"]), TABLES[title]
    if kind.refuses_clashes and (taken := whole.keys() & columns.keys() - {"run"}):
        raise ValueError(f"The table of {title} has its own column {min(taken)!r}. Rename that argument of the preset.")
    for name, column in columns.items():
        whole.setdefault(name, column)
        if name in kind.species and design.has_names:
            whole[kind.name_column(name)] = _names(design, whole["web"], column)
        elif name in kind.species:
            whole.setdefault(kind.name_column(name), pa.nulls(len(column), pa.string()))
    # NaN is stored as null, which the averages of R, DuckDB and pandas all know to be missing.
    return pa.table({name: pa.array(column, from_pandas=True) for name, column in whole.items()})


def _names(design: Design, web_of_row: np.ndarray, species: Any) -> pa.Array:
    species = np.asarray(pa.array(species).fill_null(-1))  # no species, no name
    webs, of_row = np.unique(web_of_row, return_inverse=True)
    names = np.full((len(webs), species.max(initial=0) + 2), None)
    for row, web in zip(names, webs, strict=True):
        given = (design.webs[web].species or ())[: len(row) - 1]
        row[: len(given)] = given
    return pa.array(names[of_row, species], pa.string())
