"""Webs whose vectors are too long for the registers, and those that are left to LAPACK."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxweb as jw
import oracle
from examples import edited, hastings_powell, random_model, warming_web

SIZE = 80  # the least padded size that is large


@pytest.mark.optimised
@pytest.mark.parametrize(
    ("model", "t_end"),
    [(warming_web(0, 77, temperature=25), 30), (random_model(1, SIZE), 100)],
    ids=["stiff", "dense"],
)
def test_fates_and_biomasses_match_scipy(model, t_end):
    truth = oracle.solve(model, t_end, 1e-9)
    assert np.isfinite(truth.extinction_time).any()
    for options, error in (({}, 0.02), ({"tolerance": 1e-9}, 1e-5)):
        run = jw.simulate(model, t_end, **options)
        assert_allclose(run.biomass, truth.biomass, rtol=error)
        assert_allclose(run.extinction_time, truth.extinction_time, rtol=error)


@pytest.mark.optimised
def test_a_cycle_among_many_species_at_rest_is_followed():
    chain = hastings_powell(2.2)
    padded = {name: np.pad(value, (0, SIZE - 3)) for name, value in vars(oracle.constants(chain)).items() if value.ndim}
    for name in "growth", "self_limitation", "initial_biomass":
        padded[name][3:] = 1
    found = jw.simulate(edited(chain, **padded), 1000).biomass
    assert_allclose(found, [*oracle.solve(chain, 1000).biomass, *np.ones(SIZE - 3)], rtol=0.03)


@pytest.mark.slow
def test_a_link_that_is_still_absent_has_a_derivative():
    def grazed(web, attack=0.0):
        first_link = np.outer(np.arange(SIZE) == 1, np.arange(SIZE) == 0)
        return jw.Model(growth=0.0, attack=attack * first_link, gain=0.0, initial_biomass=np.ones(SIZE), hill=1)

    result = jw.sweep(grazed, jw.FoodWeb(np.zeros((SIZE, SIZE))), t_end=2.0, sensitivity=["attack"])
    assert_allclose(result.species.dbiomass_dattack, -2.0 * (np.arange(SIZE) == 0), atol=1e-3)


@pytest.mark.slow
def test_a_web_past_the_kernels_size_is_solved_without_a_notice():
    growth = np.linspace(0.5, 1.5, 520)
    model = jw.Model(growth=growth, self_limitation=1.0, attack=np.zeros((520, 520)), gain=0.0, initial_biomass=0.1)
    expected = growth / (1 + (growth / 0.1 - 1) * np.exp(-3 * growth))
    assert_allclose(jw.simulate(model, 3, tolerance=1e-5).biomass, expected, rtol=1e-4)
