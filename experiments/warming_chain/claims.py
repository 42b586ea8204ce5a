"""The claims and their pass rules."""

import itertools

import numpy as np
import pandas as pd

import jaxweb as jw
from experiments.common import EXACT, Experiment, listing
from experiments.warming_chain.rates import with_rates

RANGES = np.array([[1.47, 5.24], [3.65, 20.42], [10.09, 92.04]])  # of the maximum feasible K, by mass ratio
# The parabola in °C that equals the published one in kelvin.
KELVIN = {
    "handling_temperature_intercept": 0.5 - 0.055 * 273.15 + 0.0013 * 273.15**2,
    "handling_temperature_slope": -0.055 + 2 * 0.0013 * 273.15,
}


def regimes(result: jw.Result, axis: str) -> tuple[list[str], str]:
    """The states that follow one another along an axis, and where each begins."""
    kinds = result.extremes.groupby(axis)["kind"]
    survivors = result.runs.set_index(axis)["survivors"]
    names = survivors.map({0: "none", 1: "basal only", 2: "top lost", 3: "equilibrium"}).fillna("failed")
    names[(survivors == 3) & kinds.agg(lambda kind: (kind == "peak").any())] = "cycles"
    firsts = names[names != names.shift()]
    return firsts.tolist(), ", ".join(f"{name} from {value:g}" for value, name in firsts.items())


def follows(found: list[str], published: list[str]) -> bool:
    """Whether the published states come in this order, perhaps with others between."""
    return tuple(published) in itertools.combinations(found, len(published))


def curves(feasible: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, str, str]:
    """The range of the maximum feasible K and the temperature of its peak, by mass ratio; and both in words."""
    table = feasible.pivot(index="temperature", columns="mass_ratio", values="K").astype(float)
    ranges, peaks = table.agg(["min", "max"]).T.to_numpy(), table.fillna(0).idxmax().where(table.notna().any())
    if table.isna().all(axis=None):
        return ranges, peaks.to_numpy(), "no K keeps all three species", "no peak"
    words = ", ".join(f"{low:.4g} to {high:.4g}" for low, high in ranges)
    return ranges, peaks.to_numpy(), f"K from {words}", f"peaks at {listing(peaks)} °C"


def judge(
    study: Experiment, maps: pd.DataFrame, enriched: jw.Result, warmed: jw.Result, feasible: pd.DataFrame
) -> None:
    rich, warm = with_rates(enriched.runs), with_rates(warmed.runs)
    constant = [
        np.ptp(values) < 1e-9 * values.mean()
        for values in (rich["K"] / rich["fertility"], rich["r"], rich["x/r"], rich["y/x"])
    ]
    found = (
        f"K = {rich['K'].iloc[0]:.4g} F, r = {rich['r'].iloc[0]:.3g}/s, "
        f"x/r = {rich['x/r'].iloc[0]:.3g}, y/x = {rich['y/x'].iloc[0]:.3g}"
    )
    claim = "Enrichment raises K linearly, lowers H/K, and leaves r, x/r and y/x alone"
    study.claim("T1", claim, "figure 1a-e", found, EXACT, *constant, (rich["H/K"].diff().dropna() < 0).all())

    order, found = regimes(enriched, "fertility")
    published = ["equilibrium", "cycles", "basal only"]
    claim = "Enrichment leads from equilibrium through cycles to the loss of both consumers"
    study.claim(
        "T2",
        claim,
        ", ".join(published),
        found,
        "steps of 0.1",
        order == published,
        follows(order, published),
    )

    signs = {"K": -1, "x/r": -1, "y/x": -1, "r": 1, "H/K": 1}
    found = "; ".join(f"{name} {warm[name].iloc[0]:.3g} to {warm[name].iloc[-1]:.3g}" for name in signs)
    tests = [(sign * warm[name].diff().dropna() > 0).all() for name, sign in signs.items()]
    study.claim("T3", "Warming lowers K, x/r and y/x, and raises r and H/K", "figure 2a-e", found, EXACT, *tests)

    order, found = regimes(warmed, "temperature")
    published = ["basal only", "cycles", "equilibrium", "top lost", "basal only"]
    claim = "Warming first stabilises the chain, then starves it from the top"
    study.claim(
        "T4",
        claim,
        ", ".join(published),
        found,
        "steps of 0.1 °C",
        order == published,
        follows(order, published),
    )

    whole = maps[maps["survivors"] == 3]
    most = (
        whole.pivot_table("fertility", "temperature", "mass_ratio", "max")
        .reindex(maps["temperature"].unique())
        .fillna(0)
    )
    by_warmth, by_ratio = most.loc[[10, 15, 20], 1], most.loc[10]
    found = (
        f"the highest fertility with three survivors is {listing(by_warmth)} at 10, "
        f"15, 20 °C, and {listing(by_ratio)} by ratio at 10 °C"
    )
    tests = [(np.diff(values) > 0).all() for values in (by_warmth, by_ratio)]
    study.claim(
        "T5",
        "Warming and larger mass ratios postpone the collapse by enrichment",
        "figure 3",
        found,
        "steps of 1",
        *tests,
    )

    hottest = whole[whole["fertility"] == 1].groupby("mass_ratio")["temperature"].max()
    rescue = whole[whole["temperature"] == 40].groupby("mass_ratio")["fertility"].min()
    found = (
        f"at fertility 1 the top lives up to {listing(hottest)} °C; at 40 °C it needs a fertility of {listing(rescue)}"
    )
    tests = (hottest < 40).all(), hottest.is_monotonic_decreasing and hottest.nunique() > 1, len(rescue) == 3
    study.claim(
        "T6",
        "Hot, poor chains starve, sooner at larger ratios; fertility rescues them",
        "figure 3",
        found,
        "steps of 1",
        *tests,
    )

    ranges, peaks, found, peaks_found = curves(feasible)
    tests = (abs(ranges / RANGES - 1) <= np.where(RANGES == 1.47, 0.03, 0.01)).ravel()
    published_ranges = ", ".join(f"{low} to {high}" for low, high in RANGES)
    study.claim("T7", "The maximum feasible K spans these ranges", published_ranges, found, "bisected to 0.1%", *tests)
    study.claim(
        "T8",
        "Its curve peaks near 38 °C at all three ratios",
        "38 °C",
        peaks_found,
        "steps of 1 °C",
        *(abs(peaks - 38) <= 1),
    )
    peak = warm.set_index("temperature")["y"].idxmax()
    study.claim(
        "T9",
        "Maximum ingestion peaks near 30 °C",
        "30 °C",
        f"{peak:g} °C",
        "steps of 0.1 °C",
        abs(peak - 30) <= 2,
        abs(peak - 30) <= 5,
    )
