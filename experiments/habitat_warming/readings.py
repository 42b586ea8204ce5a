"""The rule that drops unusual arenas names no scale or grouping, and speaks once of whole studies."""

import numpy as np
import pandas as pd

from experiments.common import Experiment, coefficients
from experiments.habitat_warming.claims import with_term
from jaxweb import feeding


def compare(study: Experiment, table: pd.DataFrame) -> None:
    size, usual = table["arena.size"], feeding.usual_arenas(table)
    readings = {
        "the default: ln size, within each dimension": usual,
        "ln size, with the dimensions pooled": feeding.usual_arenas(table.assign(dimensionality="2D")),
        "raw size, within each dimension": size.groupby(table["dimensionality"]).transform(
            lambda own: np.abs(own - own.mean()) <= 2 * own.std()
        ),
        "whole studies are dropped": usual.groupby(table["original.publication.short"]).transform("all"),
        "no row is dropped": size > 0,
    }
    for words, kept in list(readings.items())[: 2 if study.quick else None]:
        rows, words = table[kept], f"{words} ({kept.sum()} rows)"
        (slope,) = coefficients(feeding.fit_scaling(rows, "half_saturation").coefficients.loc[["ln arena_size"]])
        study.reading("F12", words, f"slope {slope.value:.2f} ({slope.span('.2f')})")
        row, cost = with_term(rows, feeding.fit_scaling(rows, "max_feeding"), "ln arena_size")
        (slope,) = coefficients(row)
        study.reading("F14", words, f"slope {slope.value:.2f} ({slope.span('.2f')}), which adds {cost:+.1f} to BIC")
