"""Figures 1 to 3."""

import numpy as np
import pandas as pd

from experiments.common import BLUE, ORANGE, Experiment, panels
from experiments.extinction_risk.statistics import RISKS, TIMES, Logistic, time_model


def decades(values: pd.Series) -> np.ndarray:
    most = np.log10(values.max())
    return 10 ** np.arange(0, most, np.ceil(most / 5))


def draw(study: Experiment, species: pd.DataFrame) -> None:
    consumers, axes = species[species["generality"] > 0], panels(2, 2, 4.3, 3)
    for ax, (name, label) in zip(axes, RISKS.items(), strict=True):
        values, is_ratio = consumers[name], "ratio" in name
        edges = np.expm1(np.linspace(0, np.log1p(values.max()), 25)) if is_ratio else np.histogram_bin_edges(values, 24)
        counts, x = ax.twinx(), np.interp(np.linspace(0, 24, 200), range(25), edges)
        groups = [values[consumers["extinct"]], values[~consumers["extinct"]]]
        counts.hist(groups, edges, stacked=True, color=["0.5", "0.85"], label=["Extinct", "Surviving"])
        bins = consumers.groupby(pd.cut(values, edges, include_lowest=True))[[name, "extinct"]].mean()
        ax.plot(bins[name], bins["extinct"], "o", color=BLUE, markersize=4, clip_on=False)
        ax.plot(x, Logistic(consumers, name).risk(**{name: x}).value, color=ORANGE)
        ax.set(xlabel=label, ylabel="Extinction probability", ylim=(0, 1), zorder=1, facecolor="none")
        ax.set(**{"xscale": "symlog", "xlim": (0, values.max()), "xticks": decades(values)} if is_ratio else {})
        counts.set_ylabel("Consumers")
    counts.legend(frameon=False)
    study.save("figure_1", axes)

    (ax,) = panels(1, 1, 4.4, 3.2)
    times = np.sort(species["extinction_time"].dropna())
    ax.plot(times, 100 * np.arange(1, len(times) + 1) / len(times), color=BLUE)
    ax.set(xlabel="Time (inverse growth rates)", ylabel="Extinctions so far (%)", ylim=(0, 102))
    study.save("figure_2", ax)

    model, axes = time_model(species), panels(2, 3, sharey=True)
    for ax, (name, label) in zip(axes, TIMES.items(), strict=True):
        smooth = model.smooth(name)
        ax.plot(smooth["x"], smooth["partial"], ".", color="0.5", markersize=1.5, alpha=0.4)
        ax.plot(smooth["x"], np.zeros(len(smooth)), "|", color="black", transform=ax.get_xaxis_transform())
        ax.fill_between(smooth["x"], smooth["low"], smooth["high"], color=ORANGE, alpha=0.3, linewidth=0)
        ax.plot(smooth["x"], smooth["value"], color=ORANGE)
        ax.set(xlabel=label, ylim=(-0.4 * times.max(), 1.1 * times.max()))
        if "ratio" in name:
            ax.set(xscale="symlog", xlim=(0, smooth["x"].max()), xticks=decades(smooth["x"]))
    axes[0].figure.supylabel("Partial time to extinction (inverse growth rates)", fontsize="medium")
    study.save("figure_3", axes)
