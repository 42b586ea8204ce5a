"""A Gaussian linear mixed model with effects by study, fitted with statsmodels."""

import copy
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxweb.checks import optional

_SEARCHES: list[tuple[str, dict[str, float]]] = [("lbfgs", {}), ("bfgs", {"gtol": 1e-6}), ("powell", {}), ("bfgs", {})]


class Mixed(NamedTuple):
    estimates: np.ndarray
    covariance: np.ndarray
    residuals: np.ndarray  # after the predicted random effects
    log_likelihood: float
    bic: float
    deviations: dict[str, float]  # standard ones, of each random effect and of the residual
    correlations: dict[str, float]  # of each random slope with the intercept
    converged: bool


def fit_mixed(
    response: np.ndarray, fixed: np.ndarray, study: np.ndarray, slopes: pd.DataFrame, nested: pd.DataFrame, reml: bool
) -> Mixed:
    """`slopes` has a column of ones first; they covary freely. Each column of `nested` names groups within a study."""
    mixed = optional("statsmodels.regression.mixed_linear_model", "stats")
    members = [np.flatnonzero(study == one) for one in np.unique(study)]
    dummies = [[pd.get_dummies(nested[name].iloc[rows]).to_numpy(float) for rows in members] for name in nested]
    labels = [[list(map(str, range(block.shape[1]))) for block in blocks] for blocks in dummies]
    within = mixed.VCSpec(list(nested), labels, dummies) if dummies else None
    # Centred and scaled slopes give the same model, and a search that converges.
    centring = np.linalg.inv(np.linalg.qr(slopes.to_numpy(), mode="r")) * len(response) ** 0.5
    model = mixed.MixedLM(response, fixed, study, slopes.to_numpy() @ centring, within)
    fit, converged = _best_fit(model, reml)
    between = centring @ np.asarray(fit.cov_re) @ centring.T

    information, residuals = np.zeros((fixed.shape[1],) * 2), response - fixed @ fit.fe_params
    for index, rows in enumerate(members):
        variance = slopes.to_numpy()[rows] @ between @ slopes.to_numpy()[rows].T + fit.scale * np.eye(len(rows))
        variance += sum(size * blocks[index] @ blocks[index].T for size, blocks in zip(fit.vcomp, dummies, strict=True))
        information += fixed[rows].T @ np.linalg.solve(variance, fixed[rows])
        residuals[rows] = fit.scale * np.linalg.solve(variance, residuals[rows])
    spread = np.sqrt(np.diag(between))
    deviations = np.concatenate([spread, np.sqrt([*fit.vcomp, fit.scale])])
    free = fixed.shape[1] + len(spread) * (len(spread) + 1) // 2 + len(dummies) + 1
    return Mixed(
        np.asarray(fit.fe_params),
        np.linalg.inv(information),  # statsmodels' own also counts the doubt in the variances, unlike nlme's and lme4's
        residuals,
        float(fit.llf),
        float(-2 * fit.llf + free * np.log(len(response))),
        dict(zip([*slopes, *nested, "residual"], deviations.tolist(), strict=True)),
        dict(zip(slopes.columns[1:], (between[0] / np.maximum(spread[0] * spread, 1e-300))[1:].tolist(), strict=True)),
        converged,
    )


def _best_fit(model: Any, reml: bool) -> tuple[Any, bool]:
    """Each of statsmodels' searches fails on some tables. So each goes on from the best, until one gains nothing."""
    best = None
    for method, options in _SEARCHES:
        start = None if best is None else best.params_object
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            try:
                fit = model.fit(copy.deepcopy(start), reml=reml, method=method, maxiter=200, **options)
            except (np.linalg.LinAlgError, ValueError):
                continue
        if np.isfinite(fit.llf):  # it is infinite where a covariance is singular
            if best is not None and fit.converged and abs(fit.llf - best.llf) < 1e-4:
                return fit, True
            best = fit if best is None or fit.llf > best.llf else best
    if best is None:
        raise ValueError("The mixed model cannot be fitted to these rows. Take fewer terms or random effects.")
    return best, bool(best.converged)
