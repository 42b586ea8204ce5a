"""Figures 4.3 to 4.5, and S4.1 to S4.4."""

import numpy as np
import pandas as pd

import jaxweb as jw
from experiments.common import BLUE, GREEN, ORANGE, Experiment, panels

NAMES = np.array(["Basal", "Intermediate", "Top"])
ARENA = "ln arena size (m² or m³)"
LABELS = {
    "temperature": "Temperature (°C)",
    "log_size": "log₁₀ patch size (m² or m³)",
    "survivors": "Surviving species",
    "biomass_cv": "CV of biomass",
    "name": "Species",
}


def draw(
    study: Experiment,
    table: pd.DataFrame,
    usual: pd.DataFrame,
    fits: tuple[jw.feeding.Scaling, ...],
    species: pd.DataFrame,
) -> None:
    terms = ("ln mass", "ln arena_size", "ln mass", "warmth")
    for index, ax in enumerate(axes := panels(2, 2, 4, 3.6)):
        jw.plot.partial_residuals(fits[index // 2], terms[index], ax)
    study.save("figure_4_3", axes)

    species = species.assign(log_size=np.log10(species["patch_size"]), name=NAMES[species["species"]])
    study.save("figure_4_4", jw.plot.grid(species, "temperature", "log_size", "survivors", "dimension", labels=LABELS))
    species["biomass_cv"] = species["biomass_cv"].where(species["biomass"] > 0)
    axes = panels(2, 3, 3.3, 2.9)
    for row, (dimension, own) in zip(axes.reshape(2, 3), species.groupby("dimension"), strict=True):
        labels = LABELS | {"biomass_cv": f"CV of biomass in {dimension}"}
        jw.plot.grid(own, "temperature", "log_size", "biomass_cv", "name", row, labels=labels, vmin=0)
    study.save("figure_4_5", axes)

    table = table.reset_index(drop=True).assign(
        kept=table.index.isin(usual.index), size=np.log(table["arena.size"].to_numpy())
    )
    for name, x, label in (
        ("S4_1", table.index.to_series(), "Row of the table"),
        ("S4_2", np.log(table["predator.mass.mg"]), "ln predator mass (mg)"),
    ):
        (ax,) = panels(1, 1, 4.6, 3.4)
        for (dimension, own), colour, marker in zip(table.groupby("dimensionality"), (BLUE, ORANGE), "o^", strict=True):
            for kept, rows in own.groupby("kept"):
                shade, words = (colour, dimension) if kept else ("0.6", f"{dimension}, left out")
                ax.scatter(x[rows.index], rows["size"], 10, shade, marker=marker, label=words)
        ax.set(xlabel=label, ylabel=ARENA)
        ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
        study.save(f"figure_{name}", ax)

    for name, size in (("S4_3", 10), ("S4_4", 0.01)):
        model, times = jw.presets.habitat_chain(temperature=0, patch_size=size, dimension=3), np.linspace(0, 1000, 4000)
        (ax,) = panels(1, 1, 5, 3.2)
        ax.set_prop_cycle(color=[GREEN, BLUE, ORANGE])
        ax.plot(times, np.ma.masked_equal(jw.simulate(model, times[-1], times).trajectory, 0), label=NAMES)
        ax.set(xlabel="Time (days)", ylabel="Biomass (mg/m³)", yscale="log", title=f"3D, 0 °C, {size:g} m³")
        ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
        study.save(f"figure_{name}", ax)
