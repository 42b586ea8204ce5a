"""A study's persistence, drawn over its grid."""

from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from jaxweb.studies.result import Result
from jaxweb.studies.summary import label, mean_by, varied_axes

_MOST_PANELS, _PANELS_A_ROW, _MOST_TICKS = 12, 4, 8
_SCALE = "Persistence (% of species)"


def persistence_figure(result: Result) -> Figure:
    """A map over the grid's two longest axes, with a panel for each value of a short third. The rest are averaged."""
    lengths = {name: len(values) for name, values in varied_axes(result).items()}
    longest = sorted(lengths, key=lambda name: -lengths[name])
    mapped = [name for name in lengths if name in longest[:2]] or ["web"]
    panel = [name for name in longest[2:] if lengths[name] <= _MOST_PANELS][:1]
    means = mean_by(result, "persistence", mapped + panel)
    means["persistence"] *= 100
    units = result.provenance["units"]
    with mpl.rc_context({"text.parse_math": False}):  # a $ in a name is not TeX
        figure = _curve(means, mapped[0], units) if len(mapped) == 1 else _maps(means, mapped, panel, units)
        figure.suptitle(_title(result, [name for name in lengths if name not in mapped + panel], means))
    return figure


def _title(result: Result, averaged: list[str], means: pd.DataFrame) -> str:
    study, time_unit = result.provenance["study"], result.provenance["units"].get("time")
    title = f"{study['preset']} after {study['t_end']:,.10g} {time_unit + 's' if time_unit else 'time units'}"
    if study["webs"]["count"] > 1 and "web" not in means:
        averaged = [f"{study['webs']['count']:,} webs", *averaged]
    if averaged:
        title += f"\nMean over {', '.join(averaged)}"
    if failed := means["left_out"].sum():
        title += f"\n{failed:,} failed runs are left out"
    return title


def _name(axis: str, units: dict[str, str]) -> str:
    words = axis.replace("_", " ").capitalize()
    return f"{words} ({units[axis]})" if axis in units else words


def _place(axis: Axis, values: pd.Index) -> Any:
    """Where values go along an axis: at themselves if evenly spaced, and otherwise side by side with their labels."""
    if values.dtype.kind == "f" and len(values) > _MOST_TICKS and np.allclose(np.diff(values), values[1] - values[0]):
        return values.to_numpy()
    shown = np.arange(0, len(values), -(-len(values) // _MOST_TICKS))
    axis.set_ticks(shown, [label(value) for value in values[shown]])
    return np.arange(len(values))


def _curve(means: pd.DataFrame, name: str, units: dict[str, str]) -> Figure:
    figure = Figure(figsize=(6, 4.2), layout="constrained")
    axes, means = figure.add_subplot(), means.sort_values(name)
    style = "o-" if means[name].dtype.kind == "f" else "o"
    axes.plot(_place(axes.xaxis, pd.Index(means[name])), means["persistence"], style, markersize=4, clip_on=False)
    axes.set(xlabel=_name(name, units), ylabel=_SCALE, ylim=(0, 100))
    return figure


def _maps(means: pd.DataFrame, mapped: list[str], panel: list[str], units: dict[str, str]) -> Figure:
    groups = list(means.groupby(panel[0], dropna=False)) if panel else [(None, means)]
    columns, rows = min(len(groups), _PANELS_A_ROW), -(-len(groups) // _PANELS_A_ROW)
    figure = Figure(figsize=(3.1 * columns + 1.9, 3.3 * rows + 0.8), layout="constrained")
    y, x = mapped
    lowest, highest = means["persistence"].fillna(100).min(), means["persistence"].fillna(0).max()
    low = min(10 * np.floor(min(lowest, highest) / 10), 90)
    high = max(10 * np.ceil(max(lowest, highest) / 10), low + 10)
    for index, (value, cells) in enumerate(groups):
        axes: Axes = figure.add_subplot(rows, columns, index + 1, facecolor="lightgrey")
        table = cells.pivot(index=y, columns=x, values="persistence")
        places = (_place(axes.xaxis, table.columns), _place(axes.yaxis, table.index))
        mesh = axes.pcolormesh(*places, table.to_numpy(), vmin=low, vmax=high, shading="nearest")
        axes.set(xlabel=_name(x, units), ylabel="" if index % columns else _name(y, units))
        if panel:
            axes.set_title(f"{_name(panel[0], units)} = {label(value)}", fontsize="medium")
    figure.colorbar(mesh, ax=figure.axes, label=_SCALE)
    return figure
