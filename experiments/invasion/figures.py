"""Figures 1 to 5."""

import itertools

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from scipy.stats import gaussian_kde
from statsmodels.nonparametric.smoothers_lowess import lowess

import jaxweb as jw
from experiments.common import GREEN, PINK, Experiment, panels
from experiments.invasion.claims import PUBLISHED

GUILDS = {"producer": (GREEN, "o", "Greens"), "consumer": (PINK, "s", "RdPu")}


def draw(study: Experiment, rows: pd.DataFrame, result: jw.Result, webs: list[jw.FoodWeb]) -> None:
    _histograms(study, rows)
    for name, measure, label in (
        ("figure_2", "cascade", "Cascade (log₁₀ after / before)"),
        ("figure_4", "compensation", "Compensation (0 to 1)"),
    ):
        (ax,) = panels(1, 1, 6, 3.6)
        for (guild, (colour, marker, _)), (index, (level, own)) in itertools.product(
            GUILDS.items(), enumerate(rows.groupby("connectance"))
        ):
            values, style = own[f"{guild}_{measure}"], (":", "--", "-")[index]
            means = values.groupby(own["richness"]).agg(["mean", "sem"])
            ax.errorbar(
                means.index + 0.3 * (index - 1), means["mean"], 2 * means["sem"], fmt=marker, color=colour, markersize=4
            )
            x, y = lowess(values, own["richness"], frac=0.75, it=0).T
            ax.plot(x + 0.3 * (index - 1), y, style, color=colour, label=f"{guild.capitalize()}s, C = {level:g}")
        ax.set(xlabel="Richness (species)", ylabel=label, xticks=rows["richness"].unique())
        ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), handlelength=3)
        study.save(name, ax)

    moved, axes = rows.dropna(subset="producer_compensation"), panels(1, 3, 3.7, 3.1)
    points = moved[["producer_compensation", "producer_cascade"]].to_numpy().T
    mesh = np.mgrid[0:1:60j, points[1].min() : points[1].max() : 60j]
    axes[0].contourf(*mesh, np.sqrt(gaussian_kde(points)(mesh.reshape(2, -1))).reshape(60, 60), 12, cmap="Greens")
    axes[0].scatter(*points, 3, "black", linewidths=0)
    axes[0].set(xlabel="Producer compensation (0 to 1)", ylabel="Producer cascade (log₁₀ after / before)")
    clear = moved[moved["doubles"] & moved["established"]].sort_values("producer_compensation", kind="stable")
    strong = clear[clear["factor"] >= clear["factor"].quantile(0.9)]
    for ax, web, title in zip(
        axes[1:], (strong.index[0], clear.index[-1]), ("A strong cascade", "A compensated one"), strict=True
    ):
        start = result.species.loc[result.species["web"] == web, "initial_biomass"].to_numpy()
        _history(ax, webs[web], start, [int(one) for one in rows.loc[web, "prey"].split()])
        ax.set_title(title, fontsize="medium")
    study.save("figure_3", axes)

    table = moved[["producer_compensation", *PUBLISHED.index]].rename(columns=lambda name: name.replace("_", "\n"))
    axes = pd.plotting.scatter_matrix(table, figsize=(11, 10), s=3, color=GREEN, hist_kwds={"color": "0.6"})
    axes[0, 0].figure.subplots_adjust(0.08, 0.09, 0.99, 0.99)
    study.save("figure_5", axes)


def _histograms(study: Experiment, rows: pd.DataFrame) -> None:
    by_richness = list(rows.groupby("richness"))
    axes = panels(2, len(by_richness), 2.7, 2.5, sharex="row", sharey="row")
    for ax, ((guild, (_, _, shades)), (richness, own)) in zip(
        axes, itertools.product(GUILDS.items(), by_richness), strict=True
    ):
        column = f"{guild}_cascade"
        edges, values = np.histogram_bin_edges(rows[column].dropna(), 30), own[column].dropna()
        levels, stacks = zip(*values.groupby(own["connectance"]), strict=True)
        ax.hist(
            stacks,
            edges,
            stacked=True,
            color=colormaps[shades]([0.35, 0.6, 0.85]),
            label=[f"C = {c:g}" for c in levels],
        )
        x = np.linspace(edges[0], edges[-1], 200)
        ax.plot(x, gaussian_kde(values)(x) * len(values) * (edges[1] - edges[0]), color="black", linewidth=1)
        ax.axvline(values.mean(), color="black", linestyle=":")
        ax.set(xlabel=f"{guild.capitalize()} cascade (log₁₀ ratio)")
        ax.set_title(f"{richness} species", fontsize="medium")
    for ax in axes[:: len(by_richness)]:
        ax.set_ylabel("Webs")
        ax.legend(frameon=False, fontsize="small")
    study.save("figure_1", axes)


def _history(ax: Axes, web: jw.FoodWeb, start: np.ndarray, prey: list[int]) -> None:
    """The invader starts at the middle of its range."""
    times = np.linspace(0, 5000, 500)
    before = jw.simulate(jw.presets.invasion(web, initial_biomass=start), times=times)
    invaded = jw.presets.invasion(web, initial_biomass=np.maximum(before.biomass, 1e-15), invader_prey=prey)
    producers = np.vstack([before.trajectory, jw.simulate(invaded, times=times).trajectory[:, :-1]])[:, web.is_producer]
    ax.plot(both := np.append(times, 5000 + times), producers, color=GREEN, linewidth=1)
    ax.plot(both, producers.sum(axis=1), color="black", label="All producers")
    ax.axvline(5000, color="black", linestyle="--", linewidth=0.8)
    ax.set(xlabel="Time (inverse growth rates)", ylabel="Biomass (dimensionless)")
    ax.legend(frameon=False)
