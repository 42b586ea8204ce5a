"""Error against time as the tolerance tightens, on the webs of solvers.py."""

import argparse

import numpy as np
from matplotlib.figure import Figure

import jaxweb as jw
from common import log_errors, lsoda, timed, warming_models

T_END, TOLERANCES = 1000.0, (3e-2, 3e-3, 3e-4, 3e-5, 3e-6, 3e-7)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", default="work_precision.png")
    out, models = parser.parse_args().out, warming_models(36, threshold=0.0, drop_starving=False)
    truth = [lsoda(model, T_END, 1e-11) for model in models]

    def own(tolerance: float, shortcuts: bool = True) -> list[np.ndarray]:
        return [run.biomass for run in jw.simulate_many(models, T_END, 1, tolerance=tolerance, shortcuts=shortcuts)]

    methods = {
        "jaxweb": (own, 3, "o-", "#0072B2"),
        "jaxweb without shortcuts": (lambda tolerance: own(tolerance, False), 3, "s--", "#009E73"),
        "SciPy LSODA": (lambda tolerance: [lsoda(model, T_END, tolerance) for model in models], 1, "^:", "#D55E00"),
    }
    figure = Figure(figsize=(5.5, 3.8), layout="constrained")
    axes = figure.add_subplot(xscale="log", yscale="log", ylabel="Time a run (ms)")
    axes.set_xlabel("Largest error in ln biomass, 90th percentile of runs")
    for name, (method, repeats, style, colour) in methods.items():
        points = []
        for tolerance in TOLERANCES:
            seconds, found = min((timed(lambda: method(tolerance)) for _ in range(repeats)), key=lambda one: one[0])  # noqa: B023
            points.append((np.quantile(log_errors(found, truth), 0.9, method="nearest"), 1e3 * seconds / len(models)))
            print(f"{name}, tolerance {tolerance:.0e}: error {points[-1][0]:.1e}, {points[-1][1]:.3g} ms")
        axes.plot(*np.transpose(points), style, color=colour, label=name)
    axes.legend(frameon=False)
    figure.savefig(out, dpi=110)


if __name__ == "__main__":
    main()
