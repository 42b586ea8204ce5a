"""Habitat loss and warming, from a meta-analysis to food chains (Li 2017, chapter 4)."""

import numpy as np
import pandas as pd

import jaxweb as jw
from experiments.common import Experiment
from experiments.habitat_warming import claims, figures, readings
from jaxweb import feeding

study = Experiment(__file__, needs_data=True)
table = jw.read_table(study.options.data)
usual = table[feeding.usual_arenas(table)]
fits = feeding.fit_scaling(usual, "half_saturation"), feeding.fit_scaling(usual, "max_feeding")
claims.judge_scalings(study, usual, *fits)
readings.compare(study, table)

grid = {
    "temperature": range(0, 41, 10 if study.quick else 1),
    "patch_size": np.logspace(-2, 1, 4 if study.quick else 31),
}
design = {"grid": grid, "window": (90_000, 100_000), "measures": ["variability"]}


def chains(name: str, arguments: list[dict[str, float]]) -> pd.DataFrame:
    results = [
        study.sweep(f"{name}_{one['dimension']}d", jw.presets.habitat_chain, fixed=one, **design) for one in arguments
    ]
    return pd.concat(
        one.species.merge(one.runs[["run", "survivors"]]).assign(dimension=name)
        for one, name in zip(results, ("2D", "3D"), strict=True)
    )


species = chains("published", [{"dimension": 2}, {"dimension": 3}])
refitted = chains("refitted", [feeding.habitat_chain_arguments(*fits, dimension) for dimension in (2, 3)])
claims.judge_chains(study, species, refitted)
figures.draw(study, table, usual, fits, species)
study.finish()
