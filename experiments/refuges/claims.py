"""The fits, the claims and their pass rules."""

from typing import Any

import numpy as np
import pandas as pd

import jaxweb as jw
from experiments.common import EXACT, Experiment, coefficients, listing, mean_of, spans
from jaxweb import feeding

# ln half saturation, the refuges' effect on it and ln Hill exponent, then their standard errors: Table S3.4.
OTHER_MASSES = {50: ([4.503, 1.423, 0.26], [0.110, 0.257, 0.047]), 200: ([5.338, 1.504, 0.25], [0.067, 0.159, 0.028])}


class Fits:
    """For one predator mass: the two rounds of selection, and the published models with and without patch size."""

    def __init__(self, trials: pd.DataFrame, max_feeding: float) -> None:
        self.trials = trials
        options: dict[str, Any] = {"kind": "flexible", "depletion": False, "errors": "negative_binomial"}
        options |= {"density": trials["density"], "eaten": trials["eaten"], "fixed": {"max_feeding": max_feeding}}
        self.selection = feeding.select_covariates(data=trials[["patch_size", "refuge"]], **options)
        self.full, self.by_refuge = (
            feeding.fit_response(covariates={"half_saturation": terms}, data=trials, **options)
            for terms in (["ln patch_size", "refuge"], ["refuge"])
        )

    def runners_up(self) -> str:
        """The two best submodels."""
        rows = self.selection.second_round[:2].to_dict("records")
        return "; ".join(f"BIC {one['bic']:.1f} for {one['half_saturation']}, Hill {one['hill']}" for one in rows)


def populations(result: jw.Result) -> list[tuple[str, list[bool]]]:
    """For R1 to R3: what was found, and the tests."""
    both = result.runs.pivot(index="refuge", columns="patch_size", values="patch_survivors") == 2
    prey, predator = (
        own.pivot(index="refuge", columns="patch_size", values="biomass")
        for _, own in result.species.groupby("species")
    )
    # The patch that holds two predators, between the sizes of the grid.
    least = predator.apply(lambda row: np.exp(np.interp(np.log(2), np.log(row * row.index), np.log(row.index))), axis=1)
    by_refuge, by_size = (
        [one.iloc[-1, 0] / one.iloc[0, 0] for one in (prey, predator)],
        [one.iloc[0, -1] / one.iloc[0, 0] - 1 for one in (prey, predator)],
    )
    return [
        (
            f"both survive in {both.to_numpy().sum()} of {both.size} cells",
            [not both.iloc[:, 0].any(), both.iloc[:, -1].all()],
        ),
        (
            f"the least patch falls from {least.iloc[0]:.3g} to {least.iloc[-1]:.3g} m²",
            [(least.diff().dropna() < 0).all()],
        ),
        (
            f"prey and predator rise {listing(by_refuge, '.2g')}-fold with refuge, "
            f"and change by {listing(by_size, '+.1%')} with size",
            [*(one > 1 for one in by_refuge), *(-0.1 < one < 0 for one in by_size)],
        ),
    ]


def judge(study: Experiment, most: dict[int, pd.Series], fits: dict[Any, Fits], pairs: jw.Result) -> None:
    rates = [mean_of(eaten) for eaten in most.values()]
    tests = [abs(one.value / value - 1) <= 0.05 for one, value in zip(rates, (4.12, 6.7, 10.56), strict=True)]
    claim = "The maximum feeding rate an hour, for predators of 50, 100 and 200 mg"
    study.claim("F1", claim, "4.12, 6.7, 10.56", listing(rates, ".2f"), spans(rates, ".2f"), *tests)

    level, patch, refuge, hill = coefficients(fits[100].full.coefficients)
    for id, claim, published, found, passes in (
        ("F2", "ln half saturation in 1 m² without refuges", "4.577", level, abs(level.value - 4.577) <= 0.1),
        ("F3", "Refuges raise the half saturation", "1.777", refuge, abs(refuge.value - 1.777) <= 0.2),
        ("F4", "Patch size barely matters: its exponent", "-0.007", patch, abs(patch.value) < 0.03),
    ):
        study.claim(id, claim, published, f"{found.value:.3f}", found.span(".3f"), passes)
    hill = hill._make(np.exp(hill))
    claim = "The response is of type III: its Hill exponent"
    study.claim("F5", claim, "1.284", f"{hill.value:.3f}", hill.span(".3f"), 1.15 <= hill.value <= 1.4, hill.low > 1)

    best, by_bic = fits[100].selection.second_round.iloc[0], "selected by BIC"
    claim = "The Hill exponent depends on neither patch size nor refuge, and the two do not interact"
    found_words = f"half saturation: {best['half_saturation']}; Hill exponent: {best['hill']}"
    study.claim(
        "F6",
        claim,
        "neither; no interaction",
        found_words,
        by_bic,
        best["hill"] == "none",
        ":" not in best["half_saturation"],
    )

    winners = [fit.selection.first_round.iloc[0] for fit in fits.values()]
    codes = [
        "".join(
            "p" if f"ln {name}" in row[of] else "e"
            for of in ("half_saturation", "hill")
            for name in ("patch_size", "refuge")
        )
        for row in winners
    ]
    claim = "Half saturation is exponential in refuge (the second letter; p is a power law, e an exponential)"
    study.claim("F7", claim, "peee, pepp, pepp", ", ".join(codes), by_bic, *(code[1] == "e" for code in codes))

    others = [one for mass in OTHER_MASSES for one in coefficients(fits[mass].by_refuge.coefficients)]
    values, errors = np.concatenate(list(OTHER_MASSES.values()), axis=1)
    tests = [abs(one.value - value) <= 3 * error for one, value, error in zip(others, values, errors, strict=True)]
    claim = "Predators of 50 and 200 mg behave alike: ln half saturation, the effect of refuges, ln Hill exponent"
    study.claim("F8", claim, listing(values, ".4g"), listing(others, ".3f"), spans(others, ".3f"), *tests)

    words = (
        "Small patches keep only the prey, and large ones keep both species",
        "Refuges let the predator live in smaller patches",
        "Both densities rise with refuge, and fall slightly with patch size",
    )
    for number, (claim, (found_words, tests)) in enumerate(zip(words, populations(pairs), strict=True), 1):
        study.claim(f"R{number}", claim, "figure 3.5", found_words, EXACT, *tests)
