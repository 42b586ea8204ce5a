"""Judge least-squares fits: whether the best has converged, how sure it is, and what the data cannot tell apart."""

from typing import Any

import numpy as np
import pandas as pd

_AT_BOUND = 1e-3  # of the range
_SINGULAR = 1e-5  # a singular value of the Jacobian, with its columns scaled to length 1
_ENTANGLED = 0.99  # a correlation


def _sums_of_squares(residuals: np.ndarray, jacobians: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(jacobians).all(axis=(1, 2)), (residuals**2).sum(axis=1), np.nan)


def best_start(residuals: np.ndarray, jacobians: np.ndarray) -> int:
    return int(np.argmin(np.nan_to_num(_sums_of_squares(residuals, jacobians), nan=np.inf)))


def judge(
    names: list[str],
    ends: np.ndarray,
    logged: np.ndarray,
    estimates: np.ndarray,
    residuals: np.ndarray,
    jacobians: np.ndarray,
    best: int,
    tolerance: float,
    slopes_settle: bool,
) -> dict[str, Any]:
    """The fields of a `Fit`. Ranges, estimates and Jacobians are on a log scale where `logged`, and by start."""
    from scipy.stats import t

    def natural(scaled: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.where(logged, np.exp(scaled), scaled)

    def listed(chosen: np.ndarray) -> str:
        return " and ".join(np.array(names)[chosen])

    squares = _sums_of_squares(residuals, jacobians)
    starts = pd.DataFrame(natural(estimates), columns=names).assign(sum_of_squares=squares)
    freedom = residuals.shape[1] - len(names)
    estimate, sigma, width = estimates[best], np.sqrt(squares[best] / freedom), np.ptp(ends, axis=1)
    free = np.abs(ends - estimate[:, None]).min(axis=1) > _AT_BOUND * width
    jacobian = np.nan_to_num(jacobians[best]) * free

    lengths = np.linalg.norm(jacobian, axis=0)
    lengths[lengths * width < 100 * tolerance] = np.inf  # what is left is the solver's error
    left, values, right = np.linalg.svd(jacobian / lengths, full_matrices=False)
    seen = values > _SINGULAR
    blind = free & (np.linalg.norm(right[~seen], axis=0) > 0.01)
    unit = right[seen].T / values[seen] / lengths[:, None]
    covariance = np.where(np.outer(free & ~blind, free & ~blind), unit @ unit.T, np.nan)
    correlation = covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    error = np.where(blind, np.inf, sigma * np.sqrt(covariance.diagonal()))

    # Converged means that one more Gauss-Newton step would be a small share of a standard error.
    is_still = np.linalg.norm(left[:, seen].T @ residuals[best]) <= 0.05 * sigma + 100 * tolerance
    converged, doubts = bool(is_still and slopes_settle), []
    if not converged:
        remedy = "Narrow the ranges, or raise starts or max_iterations."
        if np.isnan(sigma):
            doubts.append(f"The fit did not converge: no start gave a run that succeeded. {remedy}")
        elif not slopes_settle:
            doubts.append(
                "The fit did not converge: its derivatives keep changing as the tolerance is tightened, as in chaos. "
                "Fit a shorter series."
            )
        else:
            doubts.append(f"The fit did not converge: the best start was still moving. {remedy}")
        estimate, error, correlation, sigma = (np.nan * value for value in (estimate, error, correlation, sigma))
    else:
        entangled = (np.abs(correlation - np.eye(len(names))) > _ENTANGLED).any(axis=1)
        rivals = estimates[squares < squares[best] + 4 * sigma**2]
        doubts += [
            message.format(listed(chosen))
            for chosen, message in (
                (~free, "The fit of {} ended at an end of its range, and has no standard error. Widen the range."),
                (blind, "The data cannot tell {} apart from other values that fit as well. Fix one, or observe more."),
                (entangled, "The data can hardly tell {} apart: their estimates are correlated beyond 0.99."),
                (
                    (np.abs(rivals - estimate) > 4 * error + 1e-3 * width).any(axis=0),
                    "Another start fits about as well with other {}.",
                ),
            )
            if chosen.any()
        ]
        estimate = np.where(blind, np.nan, estimate)
    reach = t.ppf(0.975, freedom) * error
    columns = {"estimate": natural(estimate), "standard_error": error * np.where(logged & ~blind, natural(estimate), 1)}
    columns |= {"low": natural(estimate - reach), "high": natural(estimate + reach)}
    return {
        "table": pd.DataFrame(columns, names),
        "correlation": pd.DataFrame(correlation, names, names),
        "sigma": float(sigma),
        "converged": converged,
        "starts": starts,
        "warnings": tuple(doubts),
    }
