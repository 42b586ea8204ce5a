"""Figures 1 to 4."""

import numpy as np
import pandas as pd

import jaxweb as jw
from experiments.common import BLUE, Experiment, panels
from experiments.warming_chain.rates import with_rates

AXES = {"fertility": "Fertility (g/m²)", "temperature": "Temperature (°C)"}
RATES = {
    "K": "Capacity K (g/m²)",
    "r": "Growth r (1/s)",
    "x/r": "Metabolism / growth",
    "y/x": "Ingestion / metabolism",
    "H/K": "Half saturation / K",
}


def draw(study: Experiment, maps: pd.DataFrame, enriched: jw.Result, warmed: jw.Result, feasible: pd.DataFrame) -> None:
    for name, result, axis in (("figure_1", enriched, "fertility"), ("figure_2", warmed, "temperature")):
        axes, runs = panels(2, 3, sharex=True), with_rates(result.runs)
        for ax, (column, label) in zip(axes, RATES.items(), strict=False):
            ax.plot(runs[axis], runs[column], color=BLUE)
            ax.set(xlabel=AXES[axis], ylabel=label, ylim=(0, 1.1 * runs[column].max()))
        jw.plot.bifurcation(result, axis, axes[-1]).set_yscale("function", functions=(np.sqrt, np.square))
        axes[-1].set(ylim=(0, 7), yticks=[0, 0.1, 0.5, 1, 2, 4, 6])
        study.save(name, axes)

    axes = panels(1, 4, 3.2, 3.1)
    labels = AXES | {"log_K": "log₁₀ K (g/m²)", "survivors": "Surviving species"}
    jw.plot.grid(maps.assign(log_K=np.log10(maps["K"])), *AXES, "log_K", ax=axes[0], labels=labels, cmap="cividis")
    jw.plot.grid(maps, *AXES, "survivors", "mass_ratio", axes[1:], labels=labels)
    study.save("figure_3", axes)

    (ax,) = panels(1, 1, 4.4, 3.4)
    for (ratio, curve), style in zip(feasible.groupby("mass_ratio"), (":", "--", "-"), strict=True):
        ax.plot(curve["temperature"], curve["K"], style, color=BLUE, label=f"Mass ratio {ratio:g}")
    ax.set(xlabel=AXES["temperature"], ylabel="Maximum feasible K (g/m²)")
    ax.legend(frameon=False)
    study.save("figure_4", ax)
