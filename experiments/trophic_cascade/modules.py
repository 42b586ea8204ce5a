"""The table of modules, and the paper's regression on it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm

import jaxweb as jw

PUBLISHED = {"top_log_mass": 0.39, "top_log_abundance": -0.31, "basal_log_abundance": -0.21}
NOT_PREDICTORS = ["run", "web", "status", "log_ratio", "per_capita", "chain_log_ratio", "chain_per_capita"]


def cascades(result: jw.Result) -> pd.DataFrame:
    """Modules whose strength has a logarithm. The webs are independent draws, so the first half trains."""
    modules = result.modules
    rows = modules[modules["per_capita"].abs() > 0]
    rows = rows.assign(
        strength=np.log10(rows["per_capita"].abs()),
        positive=rows["per_capita"] > 0,
        deviation=100 * (rows["per_capita"] / rows["chain_per_capita"] - 1),
        trains=rows["web"] < len(result.runs) / 2,
    )
    rows.attrs = {"dropped": len(modules) - len(rows), "predictors": list(modules.columns.drop(NOT_PREDICTORS))}
    return rows


def steady_chains(whole: jw.Result, pairs: jw.Result) -> pd.DataFrame:
    """Those whose means equal their final biomass, with the top species and without."""
    species, rows = pd.concat([whole.species, pairs.species]), cascades(whole)
    moving = species.loc[~np.isclose(species["mean_biomass"], species["biomass"], rtol=1e-4, atol=0), "web"]
    return rows[~rows["web"].isin(moving)]


def regression(rows: pd.DataFrame, names: Sequence[str] = tuple(PUBLISHED)) -> Any:
    """Least squares. The errors allow for modules of one web being alike."""
    model = sm.OLS(rows["strength"], sm.add_constant(rows[list(names)]))
    return model.fit(cov_type="cluster", cov_kwds={"groups": rows["web"]})


def predicted(fit: Any, rows: pd.DataFrame) -> pd.Series:
    return rows.assign(const=1.0)[fit.params.index] @ fit.params


def explained(rows: pd.DataFrame, prediction: pd.Series) -> float:
    """R² of a frozen prediction, over the rows for which there is one."""
    observed = rows["strength"][prediction.notna()]
    return 1 - ((observed - prediction.dropna()) ** 2).mean() / observed.var(ddof=0)
