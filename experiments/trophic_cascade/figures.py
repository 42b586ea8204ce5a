"""Figures 3.1 to 3.5."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from experiments.common import BLUE, ORANGE, Experiment, panels
from experiments.trophic_cascade.modules import PUBLISHED, predicted, regression

STRENGTH = "log₁₀ |per capita strength|"
LABELS = ("log₁₀ mass of the top", "log₁₀ abundance of the top", "log₁₀ abundance of the basal")


def by_sign(ax: Axes, x: pd.Series, y: pd.Series, positive: pd.Series) -> None:
    ax.scatter(x, y, 1.5, np.where(positive, BLUE, ORANGE), alpha=0.3, linewidths=0)
    for label, colour in (("Positive", BLUE), ("Negative", ORANGE)):
        ax.scatter([], [], 12, colour, label=label)


def draw(study: Experiment, chains: pd.DataFrame, webs: pd.DataFrame, type_two: pd.DataFrame) -> None:
    groups = {"Chains": chains, "Webs": webs, "Type II webs": type_two}
    for name, count in (("figure_3_1", 2), ("figure_3_5", 3)):
        (ax,) = panels(1, 1, 1.5 * count + 1, 3.4)
        deviations = [rows["deviation"].dropna() for rows in groups.values()]
        ax.boxplot(deviations[:count], tick_labels=list(groups)[:count], sym=".", flierprops={"markersize": 1})
        ax.axhline(0, color="black", linestyle="--", linewidth=0.8)
        ax.set_yscale("symlog", linthresh=100)
        ax.set_ylabel("Deviation from the closed form (%)")
        study.save(name, ax)

    test, fit = webs[~webs["trains"]], regression(webs[webs["trains"]])
    axes = panels(1, 2, 4.2, 3.2, sharey=True)
    for ax, (column, label) in zip(
        axes,
        {"omnivory": "Omnivory (0 or 1)", "intermediate_vulnerability": "Predators of the intermediate"}.items(),
        strict=True,
    ):
        bars = test.groupby(column)["positive"].agg(["mean", "size"])
        middles, style = bars["size"].cumsum() - bars["size"] / 2, {"edgecolor": "white", "linewidth": 0.5}
        ax.bar(middles, 100 * bars["mean"], bars["size"], color=BLUE, label="Positive", **style)
        ax.bar(
            middles, 100 - 100 * bars["mean"], bars["size"], 100 * bars["mean"], color=ORANGE, label="Negative", **style
        )
        wide = middles[bars["size"] > 0.04 * len(test)]
        ax.set(xlabel=label, xticks=wide, xticklabels=wide.index, ylim=(0, 100), xlim=(0, len(test)))
    axes[0].set_ylabel("Cascades (%)")
    axes[0].legend(loc="lower left")
    study.save("figure_3_2", axes)

    axes = panels(1, 2, 3.9, 3.6, sharey=True)
    axes[0].scatter(test["strength"], np.log10(test["chain_per_capita"].abs()), 1.5, "0.3", alpha=0.3, linewidths=0)
    by_sign(axes[1], test["strength"], predicted(fit, test), test["positive"])
    for ax, source in zip(axes, ("The closed form", "The regression"), strict=True):
        ax.axline((0, 0), slope=1, color="black", linewidth=0.8)
        ax.set(xlabel=f"Simulated {STRENGTH}", ylabel=f"{source}'s prediction")
    axes[1].legend(frameon=False)
    study.save("figure_3_3", axes)

    for ax, column, label in zip(axes := panels(1, 3, sharey=True), PUBLISHED, LABELS, strict=True):
        by_sign(ax, test[column], test["strength"], test["positive"])
        ends = test[column].agg(["min", "max"])
        ax.plot(ends, np.polyval(np.polyfit(test[column], test["strength"], 1), ends), color="black", linewidth=1)
        ax.set_xlabel(label)
    axes[0].set_ylabel(STRENGTH)
    axes[0].legend(frameon=False)
    study.save("figure_3_4", axes)
