"""The quantities that the paper plots, read from the chain's model."""

import numpy as np
import pandas as pd

import jaxweb as jw

CHAIN = jw.FoodWeb(np.eye(3, k=-1), species=["Basal", "Intermediate", "Top"])
SECONDS_A_YEAR = 365 * 86400


def rates(temperature: float, fertility: float, mass_ratio: float) -> dict[str, float]:
    """x, y and H are the intermediate species' metabolism, maximum ingestion and half saturation."""
    model = jw.presets.warming_chain(CHAIN, temperature, fertility, mass_ratio)
    r, x, half = model.growth[0], model.metabolism[1], 1 / model.saturation[1, 0]
    capacity, y = r / model.self_limitation[0], model.attack[1, 0] * half
    return {"K": capacity, "r": r / SECONDS_A_YEAR, "x/r": x / r, "y/x": y / x, "H/K": half / capacity, "y": y}


def with_rates(runs: pd.DataFrame) -> pd.DataFrame:
    cells = runs[["temperature", "fertility", "mass_ratio"]].dropna()
    return runs.join(pd.DataFrame([rates(*cell) for cell in cells.to_numpy()], cells.index, list(rates(20, 1, 1))))
