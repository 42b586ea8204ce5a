"""How often the default settings are wrong: for each preset's example study, and for the slopes of oscillating webs."""

import argparse
from types import SimpleNamespace

import numpy as np
from scipy.integrate import solve_ivp

import jaxweb as jw
from common import log_rate
from jaxweb.io.study_file import example_study, read_study
from jaxweb.studies.sweep import plan

CELLS = 12  # in each study, at most
WEBS = 8
T_END, WINDOW = 2000.0, (1000.0, 2000.0)
TYPE_II = {"hill": 1.0, "mass_ratio": 100, "threshold": 1e-6}


def thinned(name: str) -> dict:
    """The example study, with a few of its webs and cells, a window over the second half, and no protocol."""
    study = read_study(example_study(name))
    job = plan(**study)
    design, t_end = job.context.design, float(job.context.settings.t_end)
    kept = {key: study[key] for key in ("preset", "fixed", "draws", "seed") if key in study}
    grid = {axis.name: list(axis.values) for axis in design.grid.axes}
    cells = CELLS * WEBS // min(WEBS, len(design.webs))
    while np.prod([len(values) for values in grid.values()]) > cells:
        longest = max(grid, key=lambda axis: len(grid[axis]))
        grid[longest] = grid[longest][::2]
    if study.get("webs") is not None:
        count = min(len(design.webs), WEBS if grid else CELLS * WEBS)
        webs = [design.webs[index] for index in range(len(design.webs))]
        # Webs of one padded size, as each size is compiled apart.
        kept["webs"] = [web for web in webs if (web.richness + 7) // 8 == (webs[0].richness + 7) // 8][:count]
    return kept | {"grid": grid or None, "t_end": t_end, "window": (t_end / 2, t_end)}


def presets(names: list[str]) -> None:
    print("| Preset | Runs | Chaotic | Another fate | Moved by over 3% | Final biomass | Mean | Variance |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    for name in names:
        found = jw.sweep(**thinned(name)).check_accuracy()
        moves = found.table.loc["species", "95th_percentile"][["biomass", "mean_biomass", "var_biomass"]]
        counts = [found.runs - found.failed, found.chaotic, found.fates_differ, found.moved]
        print(f"| `{name}` |", *(f"{count} |" for count in counts), *(f"{move:.2%} |" for move in moves), flush=True)


def true_moments(model: jw.Model) -> tuple[np.ndarray, np.ndarray]:
    """Each species' mean and standard deviation in the window, by SciPy, from one death to the next."""
    constants = {name: np.asarray(value) for name, value in vars(model).items() if hasattr(value, "shape")}
    plain, size = SimpleNamespace(**constants), model.richness
    alive, floor = np.ones(size, bool), np.log(plain.threshold)

    def change(time: float, state: np.ndarray) -> np.ndarray:
        rate = log_rate(plain, np.where(alive, state[:size], -200.0))
        biomass = alive * np.exp(state[:size])
        return np.concatenate([alive * rate, biomass, biomass**2])

    def death(time: float, state: np.ndarray) -> float:
        return np.min((state[:size] - floor)[alive])

    death.terminal = True
    tolerances = {"rtol": 1e-13, "atol": np.repeat([1e-13, 1e-16, 1e-11], size)}  # a dying species' mean is tiny
    time, state = 0.0, np.concatenate([np.log(plain.initial_biomass), np.zeros(2 * size)])
    for end in WINDOW:
        state[size:] = 0
        while time < end:
            found = solve_ivp(change, (time, end), state, "DOP853", events=death, **tolerances)
            time, state = found.t[-1], found.y[:, -1]
            if found.status == 1:
                alive &= state[:size] > floor + 1e-9  # species with the same links can die together
    mean, square = state[size:].reshape(2, size) / (WINDOW[1] - WINDOW[0])
    return mean, np.sqrt(np.maximum(square - mean**2, 0))


def slopes(count: int) -> None:
    """A web is right if each species' slope is within 2%, or within 0.02% of its mean where the slope is near 0."""
    webs = jw.niche_webs(4 * count, richness=20, connectance=0.15, seed=7)
    options = {"fixed": TYPE_II, "window": WINDOW, "sensitivity": ["capacity"]}
    tally = {"right": 0, "flagged": 0, "wrong": 0}
    for web in webs:
        result = jw.sweep(jw.presets.bioenergetic, web, {"capacity": [1.0]}, T_END, **options)
        run, species = result.runs.iloc[0], result.species.query("biomass > 0")
        if run["chaotic"] or not (species["var_biomass"] > (0.01 * species["mean_biomass"]) ** 2).any():
            continue
        low, high = (true_moments(jw.presets.bioenergetic(web, capacity=1 + by, **TYPE_II))[0] for by in (-1e-6, 1e-6))
        truth, found = (high - low) / 2e-6, result.species["dmean_biomass_dcapacity"].to_numpy()
        is_off = abs(found - truth) > 0.02 * np.maximum(abs(truth), 0.01 * low)
        tally["wrong" if is_off.any() else "flagged" if np.isnan(found).any() else "right"] += 1
        if sum(tally.values()) == count:
            break
    print(tally)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("presets", nargs="*", help="by default, all that have an example study")
    parser.add_argument("--slopes", type=int, metavar="WEBS", help="check the slopes of this many webs instead")
    options = parser.parse_args()
    if options.slopes:
        slopes(options.slopes)
    else:
        presets(options.presets or sorted(path.stem for path in example_study("warming_web").parent.glob("*.toml")))


if __name__ == "__main__":
    main()
