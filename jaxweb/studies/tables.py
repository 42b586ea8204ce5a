"""Turn runs into tidy tables."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from jaxweb.solve.run import Run
from jaxweb.solve.status import NAMES
from jaxweb.studies.design import Design

WINDOW_COLUMNS = ("mean_biomass", "min_biomass", "max_biomass", "var_biomass")
COLUMNS = (
    *("run", "web", "richness", "survivors", "persistence", "total_biomass", "status", "steps"),
    *("species", "name", "biomass", "extinction_time", *WINDOW_COLUMNS, "time"),
)


def _is_real(richness: np.ndarray, solved: Run) -> np.ndarray:
    """[run, species]: false for padding."""
    return np.arange(solved.biomass.shape[1]) < richness[:, None]


def runs_table(design: Design, runs: np.ndarray, richness: np.ndarray, solved: Run) -> pa.Table:
    # A failed run has no survivors to count: it is missing, not 0.
    survivors = np.where(
        solved.ok, np.sum(np.isnan(solved.extinction_time) & _is_real(richness, solved), axis=1), np.nan
    )
    return _table(
        design.columns(runs),
        persistence=survivors / richness,
        status=pa.array(NAMES[np.asarray(solved.status.code)], pa.string()),
        steps=solved.steps,
        richness=richness,
        survivors=survivors,
        total_biomass=solved.biomass.sum(axis=1),
    )


def species_table(design: Design, runs: np.ndarray, richness: np.ndarray, solved: Run, named: bool) -> pa.Table:
    real = _is_real(richness, solved)
    row, species = np.nonzero(real)
    values = {name: getattr(solved, name) for name in ("biomass", "extinction_time", *WINDOW_COLUMNS)}
    return _table(
        design.columns(runs[row]),
        **_who(design, runs[row], species, named),
        **{name: value[real] for name, value in values.items() if value is not None},
    )


def trajectories_table(
    design: Design, runs: np.ndarray, richness: np.ndarray, solved: Run, named: bool, times: Sequence[float]
) -> pa.Table:
    trajectory = np.asarray(solved.trajectory)
    real = np.broadcast_to(_is_real(richness, solved)[:, None, :], trajectory.shape)
    row, time, species = np.nonzero(real)
    return _table(
        design.columns(runs[row]),
        time=np.asarray(times)[time],
        **_who(design, runs[row], species, named),
        biomass=trajectory[real],
    )


def _who(design: Design, runs: np.ndarray, species: np.ndarray, named: bool) -> dict[str, np.ndarray | pa.Array]:
    if not named:
        return {"species": species}
    webs, of_row = np.unique(design.web_of(runs), return_inverse=True)
    names = np.full((len(webs), species.max() + 1), None)
    for row, web in zip(names, webs, strict=True):
        given = (design.webs[web].species or ())[: len(row)]
        row[: len(given)] = given
    return {"species": species, "name": pa.array(names[of_row, species], pa.string())}


def _table(identity: dict[str, np.ndarray | pa.Array], **values: object) -> pa.Table:
    # NaN is stored as null, which the averages of R, DuckDB and pandas all know to be missing.
    return pa.table({name: pa.array(column, from_pandas=True) for name, column in (identity | values).items()})
