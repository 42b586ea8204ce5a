"""What no worked case covers, against the formulas written out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxweb as jw
from examples import CHAIN, change_at_start
from jaxweb.presets import atnr_nutrients, atnr_scaled, atnr_unscaled, bioenergetic, classic, linear

# A consumer first, so that the producers' places differ from their places among the producers.
WEB = jw.FoodWeb([[0, 1, 1, 0], [0, 0, 0, 0], [0, 0, 0, 0], [1, 0, 0, 0]], [16, 1, 81, 256])
B = np.array([0.5, 2, 3, 0.1])


def test_the_linear_response_with_competition_and_natural_mortality():
    model = linear(WEB, B, consumption=2, capacity=4, competition=[[1, 0.2], [0.5, 0.9]], natural_mortality=True)
    rates = [
        0.45 * (B[1] + B[2]) - 2 * B[3] - (0.314 + 0.0314) / 2,
        1 - (B[1] + 0.2 * B[2]) / 4 - B[0] - 0.0138,
        (1 - (0.5 * B[1] + 0.9 * B[2]) / 4 - 0.0138) / 3 - B[0],
        0.85 * 2 * B[0] - (0.314 + 0.0314) / 4,
    ]
    assert_allclose(change_at_start(model), B * rates, rtol=1e-12)


def test_one_number_for_competition_stands_for_each_pair_of_producers():
    alpha = [[1, 0.3], [0.3, 1]]
    assert_allclose(*(change_at_start(atnr_scaled(WEB, B, competition=given)) for given in (0.3, alpha)))


def test_a_vertebrate_respires_more_and_eats_a_smaller_multiple_of_it():
    model = bioenergetic(WEB, metabolic_class=["invertebrate", "producer", "producer", "vertebrate"])
    assert_allclose(model.metabolism, [0.314 / 2, 0, 0, 0.88 / 4])
    assert_allclose((model.gain.sum(axis=1) / model.saturation.sum(axis=1).clip(1e-9))[[0, 3]], [8 * 0.157, 4 * 0.22])


def test_the_published_forms_agree_with_the_warming_web():
    published = jw.presets.warming_web(CHAIN, 31, mass_ratio=50)
    ours = atnr_unscaled(CHAIN, 31, mass_ratio=50, divide_by_mass=False, handling_energy=0.26, boltzmann=8.617e-5)
    assert_allclose(ours.attack * 365 * 86400, published.attack, rtol=1e-12)
    assert_allclose(ours.saturation, published.saturation, rtol=1e-12)
    weighed = jw.FoodWeb(CHAIN.adjacency, published.body_mass)
    assert_allclose(classic(weighed, temperature=31).saturation, published.saturation, rtol=1e-12)


def test_nutrients_default_to_the_described_exponents():
    model, warmth = atnr_nutrients(WEB, 30, specialisation=0), 10 / (8.6173324e-5 * 293.15 * 303.15)
    attack = 50 * 256**0.47 * 16**0.15 * np.exp(0.38 * warmth)
    assert model.attack[3, 0] == pytest.approx(attack / 256)
    assert model.saturation[3, 0] == pytest.approx(attack * 0.4 * 256**-0.48 * 16**-0.66 * np.exp(-0.26 * warmth))
    assert [model.growth[1], model.metabolism[1]] == pytest.approx(
        [np.exp(0.84 * warmth), 0.138 * np.exp(0.69 * warmth)]
    )
    assert_allclose(atnr_nutrients(WEB, supply=[1, 2, 3]).terms[0].content, [[1 / 3] * 3])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bioenergetic(WEB, metabolic_class="ectotherm"), "Did you mean 'ectotherm vertebrate'"),
        (lambda: bioenergetic(WEB, metabolic_class=["producer"] * 4), "Species 0 is classed as producer"),
        (lambda: bioenergetic(WEB, metabolic_class=["invertebrate"] * 2), "one for each of the 4"),
        (lambda: bioenergetic(WEB, competition=np.eye(3)), "over the 2 producers or over all 4"),
        (lambda: bioenergetic(WEB, competition=1, supply=4), "Leave competition out"),
        (lambda: classic(WEB, capacity=2, supply=4), "capacity has no effect with a supply"),
        (lambda: jw.presets.linear(WEB, nutrient_content=[0.5, 1]), "nutrient_content has no effect without a supply"),
        (lambda: classic(WEB, swap_exponents=True), "no effect without temperature"),
        (lambda: jw.sweep(bioenergetic, WEB, {"turnover": [0.25, 0.5]}), "turnover has no effect"),
        (lambda: jw.sweep(bioenergetic, WEB, {"rewiring_seed": [0, 1]}), "rewiring_seed has no effect"),
        (lambda: bioenergetic(WEB, rewiring="diet_breadth", rewiring_seed=1), "rewiring_seed has no effect"),
        (lambda: bioenergetic(WEB, rewiring="adbm"), "Choose from: diet_similarity"),
        (lambda: classic(WEB, temperature=293.15), "looks like kelvin"),
        (lambda: classic(WEB, temperature=20, natural_mortality=True), "not in seconds"),
        (lambda: atnr_scaled(jw.FoodWeb(WEB.adjacency)), "no body masses"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


@pytest.mark.parametrize("count", [1, 100])
def test_a_grid_may_hold_cells_in_which_an_argument_has_no_effect(count):
    grid = {"mass_ratio": [None, 10], "basal_mass": np.linspace(1, 2, count)}
    biomass = jw.sweep(jw.presets.warming_web, WEB, grid, 1).runs["total_biomass"]
    assert_allclose(biomass[:count], jw.simulate(jw.presets.warming_web(WEB), 1).biomass.sum(), rtol=1e-6)
    expected = jw.simulate(jw.presets.warming_web(WEB, mass_ratio=10, basal_mass=1), 1).biomass.sum()
    assert_allclose(biomass[count], expected, rtol=1e-6)
