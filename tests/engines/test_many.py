import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxweb as jw
import oracle
from examples import chain, edited, random_model, warming_web

MODELS = [random_model(seed, 3 + seed % 6) for seed in range(40)]


@pytest.fixture(scope="module")
def alone():
    return [jw.simulate(model, 100) for model in MODELS]


def assert_same(run, other):
    assert_allclose(run.biomass, other.biomass, rtol=1e-9)
    assert_allclose(run.extinction_time, other.extinction_time, rtol=1e-9)
    assert str(run.status) == str(other.status)


@settings(max_examples=8)
@given(order=st.permutations(range(40)), count=st.integers(1, 40), workers=st.sampled_from([1, 2]))
def test_order_neighbours_and_workers_change_nothing(alone, order, count, workers):
    runs = jw.simulate_many([MODELS[index] for index in order[:count]], 100, workers)
    for run, index in zip(runs, order[:count], strict=True):
        assert_same(run, alone[index])


def test_failed_runs_spoil_no_other():
    good = chain(fertility=3)
    models = [good, edited(good, gain=np.nan), good, chain(fertility=12), good]
    runs = jw.simulate_many(models, 1000, max_steps=1000)
    assert [str(run.status) for run in runs] == ["ok", "invalid", "ok", "max_steps", "ok"]
    assert runs[1].steps == 0
    for run in runs[::2]:
        assert_allclose(run.biomass, oracle.chain_equilibrium(good), rtol=1e-4)


def test_each_model_runs_to_its_own_horizon():
    runs = jw.simulate_many([edited(chain(), horizon=horizon) for horizon in (0.1, 0.3)], tolerance=1e-9)
    assert_allclose([run.biomass for run in runs], oracle.solve(chain(), 1).at([0.1, 0.3]), rtol=1e-6)


def test_a_web_of_a_hundred_species_matches_scipy():
    model = warming_web(0, 100)
    (run,) = jw.simulate_many([model], 2, tolerance=1e-8)
    assert_allclose(run.biomass, oracle.solve(model, 2, 1e-9).biomass, rtol=1e-5)


def test_bad_input_is_refused():
    assert jw.simulate_many([]) == []
    with pytest.raises(TypeError, match="list of models"):
        jw.simulate_many(chain())
    with pytest.raises(TypeError, match="Expected a Model"):
        jw.simulate_many(jw.niche_webs(1))
    with pytest.raises(ValueError, match="workers must be at least 1"):
        jw.simulate_many([chain()], workers=0)
