"""The paper's logistic regressions and its additive model."""

from typing import Any

import numpy as np
import pandas as pd
import pygam
import statsmodels.api as sm

from experiments.common import Estimate

RISKS = {
    "trophic_level": "Trophic level",
    "prey_ratio_sd": "SD of mass ratios to prey",
    "generality": "Generality (prey species)",
    "hill": "Hill exponent",
}
TIMES = {
    "log_mass": "log₁₀ body mass",
    "predator_ratio_mean": "Mean mass ratio of predators",
    "prey_ratio_mean": "Mean mass ratio to prey",
    "interference": "Interference",
    "prey_shared_max": "Most prey shared",
    "generality": "Generality (prey species)",
}


class Logistic:
    """Of extinction. The errors allow for species of one web being alike."""

    def __init__(self, species: pd.DataFrame, *names: str) -> None:
        self._scale = species[list(names)].std()  # mass ratios run to 1e10
        predictors = sm.add_constant(species[list(names)] / self._scale)
        model = sm.GLM(species["extinct"].astype(float), predictors, sm.families.Binomial())
        self._fit = model.fit(cov_type="cluster", cov_kwds={"groups": species["web"]})

    def slope(self, name: str) -> Estimate:
        """In log odds for one SD."""
        return Estimate(self._fit.params[name], *self._fit.conf_int().loc[name])

    def risk(self, **values: Any) -> Estimate:
        at = np.broadcast_arrays(1.0, *(np.atleast_1d(values[name]) / sd for name, sd in self._scale.items()))
        found = self._fit.get_prediction(np.column_stack(at))
        return Estimate(found.predicted_mean.squeeze()[()], *found.conf_int().T.squeeze())


class Additive:
    """A penalised spline of 10 basis functions for each predictor, with one smoothness for all, chosen by GCV."""

    def __init__(self, predictors: pd.DataFrame, times: pd.Series) -> None:
        self.predictors, self._unit = predictors, times.std()
        self._fit = pygam.LinearGAM(n_splines=10).gridsearch(
            predictors.to_numpy(), times.to_numpy() / self._unit, lam=np.logspace(-4, 4, 9), progress=False
        )
        self.residuals = times - self._unit * self._fit.predict(predictors.to_numpy())
        self.explained = 1 - self.residuals.var() / times.var()

    def smooth(self, name: str) -> pd.DataFrame:
        """At each row, centred, with its 95% band."""
        index = list(self.predictors).index(name)
        columns = self._fit.terms[index].build_columns(self.predictors.to_numpy()).toarray()
        own, columns = self._fit.terms.get_coef_indices(index), columns - columns.mean(axis=0)
        variance = np.sum(columns @ self._fit.statistics_["cov"][np.ix_(own, own)] * columns, axis=1)
        value, reach = self._unit * columns @ self._fit.coef_[own], self._unit * 1.96 * np.sqrt(variance.clip(0))
        rows = {"x": self.predictors[name], "value": value, "low": value - reach, "high": value + reach}
        return pd.DataFrame(rows | {"partial": value + self.residuals}).sort_values("x")

    def rise(self, name: str) -> float:
        """From the predictor's 5th percentile to its 95th."""
        return float(np.diff(self._central(name).iloc[[0, -1]])[0])

    def spread(self, name: str) -> float:
        return float(np.ptp(self._central(name)))

    def _central(self, name: str) -> pd.Series:
        smooth = self.smooth(name)
        return smooth.loc[smooth["x"].between(*smooth["x"].quantile([0.05, 0.95])), "value"]


def time_model(species: pd.DataFrame) -> Additive:
    dead = species[species["extinct"]]
    return Additive(dead[list(TIMES)], dead["extinction_time"])
