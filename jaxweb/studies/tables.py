"""Turn runs into tidy tables."""

from typing import Any

import numpy as np
import pyarrow as pa

from jaxweb.solve.run import Run
from jaxweb.solve.status import NAMES
from jaxweb.studies.bench import Columns
from jaxweb.studies.builder import Batch
from jaxweb.studies.design import Design

WINDOW_COLUMNS = ("mean_biomass", "min_biomass", "max_biomass", "var_biomass")
COLUMNS = (
    *("run", "web", "replicate", "richness", "survivors", "persistence", "total_biomass", "status", "steps"),
    *("species", "name", "biomass", "extinction_time", *WINDOW_COLUMNS, "time"),
)
# Columns that hold species, and where their names go.
_NAME_COLUMNS = {"species": "name"} | {role: f"{role}_name" for role in ("removed", "top", "intermediate", "basal")}


def is_real(batch: Batch) -> np.ndarray:
    """[run, species]: false for padding."""
    return np.arange(batch.models.richness) < batch.richness[:, None]


def is_alive(solved: Run) -> np.ndarray:
    """[run, species]: false for padding, and throughout a failed run."""
    return np.isnan(solved.extinction_time) & np.asarray(solved.ok)[:, None]


def count(chosen: np.ndarray, known: Any) -> np.ndarray:
    """By run. A failed run has nothing to count: it is missing, not 0."""
    return np.where(known, chosen.sum(axis=1), np.nan)


def statuses(codes: Any) -> pa.Array:
    return pa.array(NAMES[np.asarray(codes)], pa.string())


def runs_columns(batch: Batch, solved: Run) -> Columns:
    survivors = count(is_alive(solved), solved.ok)
    return {
        "run": batch.runs,
        "persistence": survivors / batch.richness,
        "status": statuses(solved.status.code),
        "steps": solved.steps,
        "richness": batch.richness,
        "survivors": survivors,
        "total_biomass": solved.biomass.sum(axis=1),
    }


def species_columns(design: Design, batch: Batch, solved: Run) -> Columns:
    real = is_real(batch)
    row, species = np.nonzero(real)
    values = {name: getattr(solved, name) for name in ("biomass", "extinction_time", *WINDOW_COLUMNS)}
    values |= {name: design.drawn(name, batch.runs) for name, rule in design.draws.items() if rule.per_species}
    columns = {name: value[row, species % value.shape[1]] for name, value in values.items() if value is not None}
    given = species < np.array([design.webs[web].richness for web in design.web_of(batch.runs)])[row]
    for name in design.draws.keys() & columns.keys():
        columns[name] = np.where(given, columns[name], np.nan)  # a species that the preset added has no draw
    if design.masses is not None:
        columns["body_mass"] = np.full(len(row), np.nan)
        columns["body_mass"][given] = np.concatenate([np.asarray(design.web(run).body_mass) for run in batch.runs])
    return {"run": batch.runs[row], "species": species, **columns}


def trajectories_columns(batch: Batch, solved: Run, times: np.ndarray) -> Columns:
    trajectory = np.asarray(solved.trajectory)
    real = np.broadcast_to(is_real(batch)[:, None, :], trajectory.shape)
    row, time, species = np.nonzero(real)
    return {"run": batch.runs[row], "time": times[time], "species": species, "biomass": trajectory[real]}


def table(design: Design, columns: Columns, named: bool) -> pa.Table:
    """The columns, after those that say which run each row belongs to. The first column of a name stands."""
    whole = design.columns(columns["run"])
    for name, column in columns.items():
        whole.setdefault(name, column)
        if named and name in _NAME_COLUMNS:
            whole[_NAME_COLUMNS[name]] = _names(design, whole["web"], column)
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
