"""Figures 3.3 to 3.6, S3.2 and S3.3."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

import jaxweb as jw
from experiments.common import BLUE, ORANGE, Experiment, panels
from experiments.refuges.claims import Fits

LABELS = {
    "patch_size": "Patch size (m²)",
    "refuge": "Refuge (share of the patch)",
    "half_saturation": "Half saturation (prey/m²)",
    "patch_survivors": "Surviving species",
}


def response(ax: Axes, trials: pd.DataFrame, fit: jw.feeding.Response, title: str) -> None:
    """All patch sizes, with the curve for 1 m²."""
    at = {"patch_size": 1, "refuge": trials["refuge"].iloc[0]}
    density = np.geomspace(*trials["density"].agg(["min", "max"]), 100)
    ax.scatter(np.log(trials["density"]), trials["eaten"], 4, "black", alpha=0.25, linewidths=0)
    ax.plot(np.log(density), fit.predict(density, data=at), color=ORANGE)
    ax.axvline(np.log(fit.parameters(at)["half_saturation"]), color="0.5", linewidth=1)
    ax.set_title(f"{title}{at['refuge']:.0%} refuge", fontsize="medium")


def draw(study: Experiment, fits: dict[Any, Fits], pairs: jw.Result) -> None:
    cells = pairs.runs[["patch_size", "refuge"]]
    cells = cells.assign(
        half_saturation=[fits[100].full.parameters(cell)["half_saturation"] for cell in cells.to_dict("records")]
    )
    study.save("figure_3_3", jw.plot.grid(cells, "patch_size", "refuge", "half_saturation", labels=LABELS))

    for name, masses in (("figure_3_4", [100]), ("figure_S3_3", [200, 50])):
        groups = [(mass, own) for mass in masses for _, own in fits[mass].trials.groupby("refuge")]
        axes = panels(-(-len(groups) // 5), 5, 2.2, 2, sharex=True, sharey="row")
        for ax, (mass, own) in zip(axes, groups, strict=False):
            response(ax, own, fits[mass].full if mass == 100 else fits[mass].by_refuge, f"{mass} mg, " * (mass != 100))
        axes[0].figure.supxlabel("ln prey density (1/m²)", fontsize="medium")
        axes[0].figure.supylabel("Prey eaten in an hour", fontsize="medium")
        study.save(name, axes)

    refuge = np.linspace(0.05, 0.65, 30)
    for ax, mass in zip(axes := panels(1, 2), (200, 50), strict=True):
        ax.plot(
            refuge, [fits[mass].by_refuge.parameters({"refuge": one})["half_saturation"] for one in refuge], color=BLUE
        )
        ax.set(xlabel=LABELS["refuge"], ylabel=LABELS["half_saturation"], title=f"{mass} mg")
    study.save("figure_S3_2", axes)

    axes = panels(1, 3, 4.3, 3.3)
    jw.plot.grid(pairs, "patch_size", "refuge", "patch_survivors", ax=axes[0], labels=LABELS, cmap="cividis")
    species = pairs.species.merge(pairs.runs[["run", "patch_survivors"]])
    species["density"] = species["patch_density"].where(species["patch_survivors"] == 2)
    for ax, index, name in zip(axes[1:], (1, 0), ("Predators", "Prey"), strict=True):
        own, labels = species[species["species"] == index], LABELS | {"density": f"{name} (1/m²)"}
        jw.plot.grid(own, "patch_size", "refuge", "density", ax=ax, labels=labels)
    study.save("figure_3_5", axes)

    sizes = np.geomspace(0.04, 100, 60)
    along = study.sweep("along", jw.presets.refuge_pair, grid={"patch_size": sizes}, fixed={"refuge": 0.73}).species
    (ax,) = panels(1, 1, 4.4, 3.3)
    for (_, own), name, colour in zip(along.groupby("species"), ("Prey", "Predators"), (BLUE, ORANGE), strict=True):
        ax.loglog(sizes, own["biomass"], color=colour, label=name)
    ax.loglog(sizes, 2 / sizes, "--", color="black", label="Two in the patch")
    ax.set(xlabel=LABELS["patch_size"], ylabel="Density (1/m²)")
    ax.legend(frameon=False)
    study.save("figure_3_6", ax)
