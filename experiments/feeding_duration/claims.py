"""The claims and their pass rules. Each coefficient of Table 2.1 must be within 0.01."""

import numpy as np
import pandas as pd

from experiments.common import EXACT, Experiment, coefficients, listing, spans
from jaxweb import feeding


def judge(
    study: Experiment,
    table: pd.DataFrame,
    attack: feeding.Scaling,
    handling: feeding.Scaling,
    selected: list[feeding.Scaling],
) -> None:
    words = {
        "F9": "The attack rate falls with duration, and satiation is dropped (2D, 3D, mass, temperature, duration)",
        "F10": "Fed predators handle longer, and duration is dropped (starved, fed, mass, temperature)",
    }
    published = {"F9": [0.78, -1.28, 0.49, 0.43, -0.56], "F10": [-0.73, 1.64, -0.73, -0.30]}
    groups = {"F9": ("dimension", "2D", "3D"), "F10": ("satiation", "starved", "fed")}
    for (id, (group, first, second)), fit, best in zip(groups.items(), (attack, handling), selected, strict=True):
        rows = [(first, "intercept"), (second, "intercept"), *((first, term) for term in fit.terms[1:])]
        found = coefficients(fit.by(group).loc[rows])
        close = all(abs(one.value - value) <= 0.01 for one, value in zip(found, published[id], strict=True))
        same = (set(best.terms), best.random) == (set(fit.terms), fit.random)
        selection = f"BIC selects {' + '.join(best.terms)}, with {' + '.join(best.random) or 'nothing else'} by study"
        study.claim(
            id,
            words[id],
            listing(published[id]),
            f"{listing(found, '.3f')}; {selection}",
            spans(found, ".2f"),
            close,
            same,
        )

    starved, flat = table["Starvation.Y.N"] == "Y", table["dimensionality"] == "2D"
    duration, kelvin = table["experimental.duration.seconds"], table["temperature.degree.celcius"] + 273.15
    predictors = np.array([np.log(table["predator.mass.mg"]), 1 / kelvin, np.log(duration), starved, flat], float)
    inflation = np.diag(np.linalg.inv(np.corrcoef(predictors)))
    counts, daylong = [starved.sum(), (~starved).sum(), flat.sum(), (~flat).sum()], (duration == 86_400).mean()
    tests = (
        counts == [338, 113, 243, 208],
        abs(daylong - 0.676) < 0.001,
        np.allclose(inflation, [1.64, 1.25, 1.33, 2.19, 2.18], atol=0.01),
    )
    claim = "The table's make-up (starved, fed, 2D, 3D; trials of a day), and the predictors' variance inflation"
    found_words = f"{listing(counts)}; {daylong:.1%}; {listing(inflation)}"
    study.claim("F11", claim, "338, 113, 243, 208; 67.6%; 1.64, 1.25, 1.33, 2.19, 2.18", found_words, EXACT, *tests)
