"""One web, and what became of its species."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from jaxweb.checks import Numbers, real_numbers
from jaxweb.plot._axes import COLOURS, axes_or_new, axis_name, literal
from jaxweb.solve.run import Run
from jaxweb.studies.result import Result
from jaxweb.webs.food_web import FoodWeb, names_of, species_indices

_INCHES_A_NAME, _MOST_INCHES, _LONGEST_NAME = 0.125, 40, 32
_DEAD = "#D55E00"


def _short(name: object) -> str:
    return literal(text if len(text := str(name)) <= _LONGEST_NAME else text[: _LONGEST_NAME - 1] + "…")


def _inches(names: int, least: float) -> float:
    return min(max(least, _INCHES_A_NAME * names + 2.5), _MOST_INCHES)


def web(web: FoodWeb, dead: Any = (), ax: Axes | None = None) -> Axes:
    """Species by trophic level, each above its name. `dead` is a `Run`, or species by index or name."""
    if isinstance(dead, Run):
        if not dead.ok or len(dead.biomass) != web.richness:
            raise ValueError(f"The run must be a finished one of these {web.richness} species, but it is {dead}.")
        dead = np.flatnonzero(np.isfinite(dead.extinction_time))
    is_dead = np.isin(np.arange(web.richness), species_indices("dead", dead, web))
    ax, level = axes_or_new(ax, _inches(web.richness, 5), 6), np.nan_to_num(web.trophic_level)  # 0 where it has none
    # Linked species draw together, which keeps links short.
    near = (web.adjacency | web.adjacency.T) + np.eye(web.richness)
    x: np.ndarray = np.arange(web.richness) * 0.618 % 1
    for _ in range(20):
        x = np.argsort(np.argsort(near @ x / near.sum(axis=1), kind="stable"))
    points, (consumer, resource) = np.column_stack([x, level]), np.nonzero(web.adjacency)
    is_lost = is_dead[consumer] | is_dead[resource]
    for lost, colour in ((True, "0.85"), (False, "0.4")):
        ends = np.stack([points[consumer], points[resource]], axis=1)[is_lost == lost]
        ax.add_collection(
            LineCollection(list(ends), colors=colour, linewidths=min(1, 12 / (len(consumer) + 1) ** 0.5), zorder=1)
        )
    ax.scatter(x[~is_dead], level[~is_dead], 30, COLOURS[0], label="Alive", zorder=3)
    if is_dead.any():
        ax.scatter(x[is_dead], level[is_dead], 30, _DEAD, marker="x", label="Dead", zorder=3)
        ax.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 1))
    ax.set_xticks(x, list(map(_short, names_of(web))), rotation=90, fontsize=7)
    for label, died in zip(ax.get_xticklabels(), is_dead, strict=True):
        label.set_color(_DEAD if died else "black")
    ax.set(ylabel="Trophic level", xlim=(-1, web.richness), axisbelow=True)
    ax.grid(axis="x", color="0.94")
    return ax


def trajectories(
    data: Run | Result,
    times: Numbers | None = None,
    species: Sequence[str] | None = None,
    ax: Axes | None = None,
    *,
    run: int = 0,
) -> Axes:
    """Biomass through time. Survivors are named on the right; the dead end in a cross, and are named above.

    Args:
        data: a `Run`, with the `times` that it saved and the names of its `species`; or a result, and which `run`.
    """
    units: dict[str, str] = {}
    if isinstance(data, Result):
        rows, own = (_rows_of(data, table, run) for table in ("trajectories", "species"))
        path = rows["biomass"].to_numpy().reshape(-1, len(own))
        times, deaths, units = (
            rows["time"].to_numpy()[:: len(own)],
            own["extinction_time"].to_numpy(),
            rows.attrs["units"],
        )
        species = own["name"].fillna(own["species"].astype(str)).tolist() if "name" in own else species
    elif data.trajectory is None or times is None or np.shape(times) != (len(data.trajectory),):
        raise ValueError("Simulate with times=, and give the same times here.")
    else:
        path, deaths = np.asarray(data.trajectory), np.asarray(data.extinction_time)
    if not (path > 0).any():
        raise ValueError("This run has no biomass to draw: it failed, or nothing was alive.")
    times, names = real_numbers("times", times), list(map(_short, range(path.shape[1]) if species is None else species))
    dead, alive = np.flatnonzero(deaths > 0), np.flatnonzero(np.isnan(deaths))
    ax = axes_or_new(ax, _inches(len(dead) + 15, 7), _inches(len(alive) + 10 * bool(len(dead)), 4.5))
    ax.set_prop_cycle(color=COLOURS[:-1])
    lines = ax.plot(times, np.ma.masked_less_equal(path, 0), linewidth=1)
    later, last = times[times > 0], path[np.maximum((path > 0).sum(axis=0) - 1, 0), range(path.shape[1])]
    is_stretched = len(later) > 2 and np.diff(later)[-1] > 10 * np.diff(later)[0]
    ax.set(xlabel=axis_name("time", units), ylabel=axis_name("biomass", units), yscale="log")
    ax.set(xscale="log" if is_stretched else "linear", xlim=(later[0] if is_stretched else times[0], times[-1]))
    shown = deaths.clip(*ax.get_xlim())
    ax.scatter(
        shown[dead],
        last[dead].clip(path[path > 0].min()),
        25,
        [lines[one].get_color() for one in dead],
        marker="x",
        clip_on=False,
    )
    for chosen, keys, is_dead in ((alive, path[-1], False), (dead, deaths, True)):
        for rank, one in enumerate(chosen[np.argsort(keys[chosen], kind="stable")]):
            share, colour = (rank + 0.5) / len(chosen), lines[one].get_color()
            style: dict[str, Any] = {
                "fontsize": 7,
                "color": colour,
                "textcoords": "axes fraction",
                "annotation_clip": False,
            }
            style["arrowprops"] = {
                "arrowstyle": "-",
                "color": colour,
                "linewidth": 0.4,
                "relpos": (0.5, 0) if is_dead else (0, 0.5),
            }
            if is_dead:
                ax.annotate(
                    names[one],
                    (shown[one], 1),
                    (share, 1.08),
                    ax.get_xaxis_transform(),
                    rotation=90,
                    ha="center",
                    **style,
                )
            else:
                ax.annotate(names[one], (times[-1], path[-1, one]), (1.08, share), va="center", **style)
    return ax


def _rows_of(result: Result, table: str, run: int) -> Any:
    for part in result.parts(table):
        if (chosen := part["run"] == run).any():
            return part[chosen]
    raise ValueError(f"This result has no run {run}.")
