import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxweb as jw
import oracle

WEB = jw.FoodWeb([[0, 0, 0, 0], [0, 0, 0, 0], [1, 1, 0, 0], [0, 1, 1, 1]], [2, 32, 162, 512], ["a", "b", "c", "d"])


@pytest.mark.parametrize(
    ("preset", "mass", "h", "q", "half", "y", "w"),
    [
        ("extinction_risk", [2, 32, 162, 512], 1.1, 0.1, 0.5, 8, [0.5, 0.5]),
        ("trophic_cascade", [2, 32, 162, 512], 1.5, 0.5, 0.5, 12, [1 / 2, 1 / 3]),
        ("invasion", [1, 1, 42, 42], 1.2, 0.5 * 0.25**1.2, 0.25, 8, [1 / 2, 1 / 3]),
    ],
)
def test_the_model_is_the_papers_equation(preset, mass, h, q, half, y, w):
    biomass, pace = np.array([0.9, 0.2, 0.5, 0.3]), (np.array(mass) / mass[0]) ** -0.25
    expected = pace * biomass * [1 - 0.9 / 2.5, 1 - 0.2 / 2.5, -0.314, -0.314]
    for eater, diet, weight in (2, [0, 1], w[0]), (3, [1, 2, 3], w[1]):
        for eaten in diet:
            share = weight * biomass[eaten] ** h / (half**h + q * biomass[eater] + weight * sum(biomass[diet] ** h))
            expected[eater] += (flow := 0.314 * pace[eater] * y * biomass[eater] * share)
            expected[eaten] -= flow / (0.45 if eaten < 2 else 0.85)
    assert_allclose(oracle.change(oracle.constants(getattr(jw.presets, preset)(WEB)), biomass), expected, rtol=1e-12)


def test_an_invader_or_a_removal_changes_no_residents_constants():
    alone, invaded = jw.presets.invasion(WEB), jw.presets.invasion(WEB, invader_prey=["c", 3], invader_biomass=0.01)
    assert_allclose(invaded.attack[:4, :4], alone.attack)
    assert_allclose(invaded.gain[4], 0.314 * 42**-0.625 * 16 / 0.25**1.2 * np.array([0, 0, 0.5, 0.5, 0]))
    assert invaded.initial_biomass.tolist() == [0.055] * 4 + [0.01]
    removed = jw.presets.trophic_cascade(WEB, removed=["a"])
    assert_allclose(removed.self_limitation, jw.presets.trophic_cascade(WEB).self_limitation)
    assert removed.initial_biomass.tolist() == [0, 0.55, 0.55, 0.55]


@pytest.mark.parametrize(
    ("preset", "web", "arguments", "message"),
    [
        ("extinction_risk", jw.FoodWeb([[0, 1], [1, 0]], [1, 1]), {}, "no producer"),
        ("extinction_risk", jw.FoodWeb([[0, 0], [1, 0]]), {}, "no body masses"),
        ("extinction_risk", WEB, {"hill": 0.9}, "hill must be at least 1"),
        ("extinction_risk", WEB, {"interference": -1}, "interference must be at least 0"),
        ("extinction_risk", WEB, {"scaled_interference": "no"}, "True or False"),
        ("extinction_risk", None, {}, "takes a FoodWeb"),
        ("trophic_cascade", WEB, {"removed": [4]}, "removed names species 4, but the web has only 0 to 3"),
        ("trophic_cascade", WEB, {"removed": [-1]}, "species -1"),
        ("trophic_cascade", WEB, {"removed": [True, False]}, "whole number"),
        ("trophic_cascade", WEB, {"removed": "D"}, "Did you mean 'd'"),
        ("invasion", WEB, {"invader_prey": []}, "invader_prey is empty"),
        ("invasion", WEB, {"invader_prey": [2, 2]}, "twice"),
        ("invasion", jw.FoodWeb([[0, 0], [0, 1]]), {}, "Species 1 has no feeding path"),
    ],
)
def test_bad_arguments_are_refused(preset, web, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        getattr(jw.presets, preset)(web, **arguments)
