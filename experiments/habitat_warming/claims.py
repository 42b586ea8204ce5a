"""The claims and their pass rules. Coefficients pass within 1.5 published standard errors, as fewer rows are public."""

import numpy as np
import pandas as pd

from experiments.common import EXACT, Experiment, coefficients, listing, spans
from jaxweb import feeding

# Table 4.1: each estimate and its standard error.
HALF_SATURATION = {
    ("2D", "intercept"): (3.446, 0.939),
    ("3D", "intercept"): (4.355, 1.068),
    ("2D", "ln mass"): (0.5, 0.086),
    ("3D", "ln mass"): (0.217, 0.084),
    ("2D", "ln arena_size"): (-0.369, 0.13),
}
MAX_FEEDING = {
    ("2D", "intercept"): (1.804, 0.437),
    ("3D", "intercept"): (-1.027, 0.425),
    ("2D", "ln mass"): (-0.248, 0.038),
    ("2D", "warmth"): (0.274, 0.084),
}


def with_term(table: pd.DataFrame, fit: feeding.Scaling, term: str) -> tuple[pd.DataFrame, float]:
    """A further term's coefficient, and what it adds to BIC."""
    models = [fit.terms, (*fit.terms, term)]
    without, including = (feeding.fit_scaling(table, fit.response, terms, reml=False).bic for terms in models)
    return feeding.fit_scaling(table, fit.response, models[1]).coefficients.loc[[term]], including - without


def judge_scalings(
    study: Experiment, table: pd.DataFrame, half_saturation: feeding.Scaling, max_feeding: feeding.Scaling
) -> None:
    _, cost = with_term(table, half_saturation, "warmth")
    for id, claim, fit, published, more in (
        (
            "F12",
            "Half saturation falls with arena size, rises with mass and ignores temperature",
            half_saturation,
            HALF_SATURATION,
            [cost > 0],
        ),
        ("F13", "Maximum feeding falls with mass and rises with temperature", max_feeding, MAX_FEEDING, []),
    ):
        found = coefficients(fit.by("dimension").loc[list(published)])
        values, errors = np.transpose(list(published.values()))
        tests = abs([one.value for one in found] - values) <= 1.5 * errors
        words = f"{listing(found, '.3f')} on {fit.rows} rows" + f"; temperature adds {cost:+.1f} to BIC" * len(more)
        claim += f" ({', '.join(term if term != 'intercept' else level for level, term in published)})"
        study.claim(id, claim, listing(values, ".4g"), words, spans(found, ".2f"), *tests, *more)
    row, cost = with_term(table, max_feeding, "ln arena_size")
    (slope,) = coefficients(row)
    found_words = f"slope {slope.value:.2f}, which adds {cost:+.1f} to BIC"
    study.claim(
        "F14",
        "Maximum feeding does not depend on arena size",
        "dropped by BIC",
        found_words,
        slope.span(".2f"),
        cost > 0,
    )


def chains(species: pd.DataFrame) -> list[tuple[str, list[bool]]]:
    """For H1 to H4: what was found, and the tests."""
    maps = [own.pivot_table("survivors", "temperature", "patch_size") for _, own in species.groupby("dimension")]
    hottest = np.array([[one.index[one.iloc[:, end] == 3].max() for end in (0, -1)] for one in maps], float)
    shares, cold = [(one == 3).to_numpy().mean() for one in maps], maps[1].iloc[0, [0, -1]]
    cvs = species[species["survivors"] == 3].groupby(["dimension", "run"])["biomass_cv"].max()
    flat, deep = (cvs[cvs.index.get_level_values("dimension") == name] for name in ("2D", "3D"))
    steady, cycling = (flat < 0.05).mean(), (deep > 0.5).mean()
    return [
        (
            f"three species live up to {listing(hottest[0])} °C in the "
            f"smallest and largest 2D patch, and {listing(hottest[1])} in 3D",
            [*(hottest[:, 0] < 40), *(hottest[:, 1] > hottest[:, 0])],
        ),
        (f"{listing(shares, '.0%')} of the 2D and 3D cells", [shares[0] > 0.5, shares[1] < 0.25]),
        (f"{listing(cold)} survivors in the smallest and largest patch at 0 °C", [cold.iloc[1] <= 1 < cold.iloc[0]]),
        (
            f"CV under 0.05 in {steady:.0%} of whole 2D chains, over 0.5 in {cycling:.0%} of 3D ones",
            [steady >= 0.9, cycling > 0.5],
        ),
    ]


def judge_chains(study: Experiment, species: pd.DataFrame, refitted: pd.DataFrame) -> None:
    words = (
        "Warming removes species in small patches, and larger patches make up for it",
        "Three species survive in most of the 2D plane, and little of the 3D plane",
        "In cold 3D chains, large patches lose their consumers",
        "2D survivors are steady, and whole 3D chains cycle strongly",
    )
    for number, (claim, (found, tests), (other, _)) in enumerate(
        zip(words, chains(species), chains(refitted), strict=True), 1
    ):
        study.claim(f"H{number}", claim, "figure 4.5" if number == 4 else "figure 4.4", found, EXACT, *tests)
        study.reading(f"H{number}", "the scalings fitted here, in place of the published ones", other)
