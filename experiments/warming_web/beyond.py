"""Two questions that the authors left open."""

import inspect

import numpy as np
import pandas as pd

import jaxweb as jw
from experiments.common import BLUE, ORANGE, Experiment, mean_of, panels
from experiments.warming_web.claims import FERTILITIES, warming
from experiments.warming_web.figures import LABELS

ENERGIES = [f"{rate}_energy" for rate in ("growth", "capacity", "metabolic", "attack", "handling")]
STEP = 0.05  # [eV]


def transients(study: Experiment, early: pd.DataFrame, late: pd.DataFrame) -> None:
    """How much of the map after 1,000 years is gone after 100,000?"""
    cell = ["web", "temperature", "fertility", "log_ratio"]
    both = early.merge(late[[*cell, "persistence"]], on=cell, suffixes=("", "_late"))
    both["lost"] = both["persistence"] - both["persistence_late"]
    means = ["persistence", "persistence_late", "lost"]
    table = both.groupby("log_ratio")[means].mean()
    table.loc["all"] = both[means].mean()
    study.table("transients", table)
    labels = LABELS | {"lost": "Lost after year 1,000 (points)"}
    study.save(
        "transients", jw.plot.grid(both, "temperature", "log_ratio", "lost", "fertility", labels=labels, cmap="magma_r")
    )


def energies(study: Experiment, webs: list[jw.FoodWeb]) -> None:
    """How does the effect of warming from 0 to 40 °C change with each activation energy?

    Persistence is a count, so the gradient is that of its smooth stand-in. Differences of the count check it.
    """
    preset, rows = jw.presets.warming_web, {}
    grid = {"temperature": [0, 40], "fertility": FERTILITIES[:: 1 + 2 * study.quick], "mass_ratio": [1, 10, 100, 1000]}
    slopes = study.sweep("gradients", preset, webs, grid, sensitivity=ENERGIES, keep_species=False).runs
    for name in ENERGIES:
        published = inspect.signature(preset).parameters[name].default
        runs = study.sweep(
            name, preset, webs, grid | {name: [published - STEP, published + STEP]}, keep_species=False
        ).runs
        runs["slope"] = runs["persistence"] * np.sign(runs[name] - published) / STEP
        cells = slopes.pivot(
            index=["web", "fertility", "mass_ratio"], columns="temperature", values=f"dsmooth_persistence_d{name}"
        )
        rows[name.removesuffix("_energy"), "gradient"] = mean_of((cells[40] - cells[0]).groupby("web").mean())
        rows[name.removesuffix("_energy"), "difference"] = warming(runs, "slope")
    table = 10 * pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows, names=["energy", "method"]))
    study.table("energies", table.assign(unreliable_runs=[slopes["unreliable"].sum(), 0] * len(ENERGIES)))

    (ax,) = panels(1, 1, 5.5, 3.3)
    for shift, method, colour, label in (
        (-0.2, "gradient", BLUE, "Gradient, smooth persistence"),
        (0.2, "difference", ORANGE, "Difference, persistence"),
    ):
        own = table.xs(method, level="method")
        ax.barh(
            np.arange(len(own)) + shift, own["value"], 0.4, xerr=own["high"] - own["value"], color=colour, label=label
        )
    ax.set_yticks(range(len(own)), own.index)
    ax.set(xlabel="Change in the effect of warming (points per 0.1 eV)", ylabel="Activation energy")
    ax.legend(frameon=False, fontsize="small")
    study.save("energies", ax)
