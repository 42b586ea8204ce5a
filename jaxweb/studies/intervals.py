"""Means with intervals over a study's independent units. The rows stream through, and only sums are held."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
from scipy import stats

_QUANTILE = 0.975  # for an interval of 95%
COUNTS = ["runs", "failed", "unreliable"]


def unit_means(pieces: Iterable[pd.DataFrame], keys: list[str]) -> Iterator[pd.DataFrame]:
    """Each unit's mean in each cell. The rows have `unit`, `value` and the flags, and come in the units' order."""
    held = None  # the last unit's sums, as the next piece may go on with it
    for rows in pieces:
        sums = rows.groupby(["unit", *keys]).agg(
            total=("value", "sum"), runs=("value", "count"), failed=("failed", "sum"), unreliable=("unreliable", "sum")
        )
        sums = pd.concat([held, sums]).groupby(level=["unit", *keys]).sum()
        units = sums.index.get_level_values("unit")
        held = sums[units == units.max()]
        yield _as_moments(sums[units < units.max()])
    if held is not None:
        yield _as_moments(held)


def _as_moments(sums: pd.DataFrame) -> pd.DataFrame:
    has_value = sums["runs"] > 0
    mean = sums["total"] / sums["runs"].where(has_value, 1)
    return sums[COUNTS].assign(units=has_value.astype(int), mean=mean, squares=0.0).droplevel("unit")


def pooled(moments: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """One row for each cell. `squares` sums squared departures from the mean, which keeps a small variance exact."""
    weighted = moments.assign(total=moments["units"] * moments["mean"])
    sums = weighted.groupby(level=keys)[["total", "units"]].transform("sum")
    mean = sums["total"] / sums["units"].clip(lower=1)
    squares = moments["squares"] + moments["units"] * (moments["mean"] - mean) ** 2
    how = dict.fromkeys([*COUNTS, "units", "squares"], "sum") | {"mean": "first"}
    return moments.assign(mean=mean, squares=squares).groupby(level=keys).agg(how)


def with_intervals(moments: pd.DataFrame, is_share: bool) -> pd.DataFrame:
    """Student's interval. A share of yes and no gets Wilson's, which has a width even if every answer was the same."""
    count, runs = moments["units"].to_numpy(float), moments["runs"].to_numpy(float)
    mean = np.where(count > 0, moments["mean"], np.nan)
    freedom = np.where(count > 1, count - 1, np.nan)
    variance = moments["squares"].to_numpy() / freedom / np.maximum(count, 1)  # of the mean
    quantile = stats.t.ppf(_QUANTILE, freedom)
    centre, half = mean, quantile * np.sqrt(variance)
    if is_share:
        # As many independent runs would give this variance. They are at least the units, and at most all runs.
        size = np.clip(mean * (1 - mean) / np.where(variance > 0, variance, np.inf), count, runs)
        spread = quantile**2 / np.maximum(size, 1)
        centre = (mean + spread / 2) / (1 + spread)
        half = np.sqrt(spread * mean * (1 - mean) + spread**2 / 4) / (1 + spread)
    low, high = centre - half, centre + half
    if is_share:
        low, high = np.minimum(low, mean).clip(0, 1), np.maximum(high, mean).clip(0, 1)
    table = pd.DataFrame({"mean": mean, "low": low, "high": high}, moments.index)
    return table.join(moments[COUNTS].astype(int))
