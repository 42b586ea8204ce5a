"""Figures 5.1 to 5.4."""

import pandas as pd
from matplotlib.colors import CenteredNorm

import jaxweb as jw
from experiments.common import Experiment, panels

LABELS = {
    "temperature": "Temperature (°C)",
    "fertility": "Fertility (g/m²)",
    "log_ratio": "log₁₀ mass ratio",
    "persistence": "Persistence (% of species)",
    "connectance_change": "Change in connectance (%)",
    "vulnerability_score": "Vulnerability (SD above expected)",
    "generality_score": "Generality (SD above expected)",
}


def draw(study: Experiment, a: pd.DataFrame, b: pd.DataFrame) -> None:
    study.save("figure_5_1", jw.plot.grid(a, "fertility", "temperature", panels="log_ratio", labels=LABELS))
    study.save("figure_5_2", jw.plot.grid(b, "temperature", "log_ratio", panels="fertility", labels=LABELS))
    middle = b[b["fertility"] == 10]
    for name, columns in (("5_3", ["connectance_change"]), ("5_4", ["vulnerability_score", "generality_score"])):
        for column, ax in zip(columns, axes := panels(1, len(columns), 4.4, 3.3), strict=True):
            jw.plot.grid(
                middle, "temperature", "log_ratio", column, ax=ax, labels=LABELS, cmap="RdBu", norm=CenteredNorm()
            )
        study.save(f"figure_{name}", axes)
