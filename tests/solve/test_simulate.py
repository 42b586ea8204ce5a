import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import jaxweb as jw
import oracle
from examples import chain, edited, random_model, relabelled, unlinked, warming_web

seeds = st.integers(0, 10_000)


@pytest.mark.parametrize("seed", range(4))
def test_every_term_matches_scipy_with_events(seed):
    model, times = random_model(seed), np.linspace(0, 200, 41)
    run, truth = jw.simulate(model, 200, times=times, tolerance=1e-10), oracle.solve(model, 200)
    assert_allclose(run.trajectory, truth.at(times), rtol=1e-7)
    assert_allclose(run.biomass, truth.biomass, rtol=1e-7)
    assert_allclose(run.extinction_time, truth.extinction_time, rtol=1e-7)


@pytest.mark.parametrize(("seed", "temperature", "mass_ratio"), [(0, 0, 10), (1, 20, 100), (2, 40, 1000)])
def test_stiff_webs_match_scipy_at_default_settings(seed, temperature, mass_ratio):
    model = warming_web(seed, temperature=temperature, mass_ratio=mass_ratio)
    run, truth = jw.simulate(model), oracle.solve(model, 1000, 1e-9)
    assert 0 < np.count_nonzero(truth.biomass) < 30
    assert_allclose(run.biomass, truth.biomass, rtol=0.01)
    assert_allclose(run.extinction_time, truth.extinction_time, rtol=0.01)


@given(seeds, st.permutations(range(7)))
def test_relabelling_species_changes_nothing(seed, order):
    model = random_model(seed)
    run, other = jw.simulate(model, 100), jw.simulate(relabelled(model, order), 100)
    assert_allclose(other.biomass, np.asarray(run.biomass)[order], rtol=1e-8)
    assert_allclose(other.extinction_time, np.asarray(run.extinction_time)[order], rtol=1e-8)


@given(seeds)
def test_padding_changes_nothing(seed):
    large = random_model(seed)
    large = edited(large, initial_biomass=large.initial_biomass * (np.arange(7) < 4))
    run, padded = jw.simulate(relabelled(large, range(4)), 100), jw.simulate(large, 100)
    assert_allclose(padded.biomass[:4], run.biomass, rtol=1e-9)
    assert padded.steps == run.steps


@given(seeds)
def test_saved_times_are_right_from_the_first_rapid_changes_on(seed):
    model, times = random_model(seed), np.sort(200 * np.random.default_rng(seed).random(41) ** 4)
    saved = jw.simulate(model, 200, times=times)
    assert_allclose(saved.trajectory, oracle.solve(model, 200).at(times), rtol=0.01)
    assert_array_equal(saved.trajectory == 0, times[:, None] >= np.asarray(saved.extinction_time)[None, :])


def test_window_statistics_of_a_cycle_and_of_a_decline():
    times = np.linspace(30, 50, 400_001)
    cycle, decline = chain(fertility=10), chain(temperature=40, fertility=6, threshold=1e-20)
    for model in (cycle, decline):
        run, rows = jw.simulate(model, 60, window=(30, 50), tolerance=1e-9), oracle.solve(model, 60).at(times)
        mean = np.trapezoid(rows, times, axis=0) / 20
        assert_allclose(run.mean_biomass, mean, rtol=1e-5)
        assert_allclose(run.var_biomass, np.trapezoid((rows - mean) ** 2, times, axis=0) / 20, rtol=1e-4, atol=1e-18)
        assert_allclose([run.min_biomass, run.max_biomass], [rows.min(axis=0), rows.max(axis=0)], rtol=1e-5)


def test_a_window_counts_the_dead_as_zero_however_long_the_step():
    model = unlinked(metabolism=[0.5, 3.0, 0.0], initial_biomass=[2.0, 2.0, 2.0], threshold=[0.1, 0.0, 0.0])
    run = jw.simulate(model, 1000, window=(0, 1000))
    assert_allclose(run.mean_biomass, [1.9 / 0.5 / 1000, 2 / 3 / 1000, 2], rtol=1e-8)
    assert_allclose([run.min_biomass, run.max_biomass], [[0, 0, 2], [2, 2, 2]], rtol=1e-12)


def test_a_chain_just_past_its_hopf_point_leaves_the_equilibrium():
    model = chain(fertility=7.84 * 1.03)
    model = edited(model, initial_biomass=oracle.chain_equilibrium(model) * 1.001)
    run = jw.simulate(model, 1000, window=(980, 1000))
    rows = oracle.solve(model, 220, 1e-7).at(np.linspace(200, 220, 20_001))  # on its cycle by then
    swing = np.log(rows.max(axis=0) / rows.min(axis=0))
    assert swing.max() > 1
    assert_allclose(np.log(run.max_biomass / run.min_biomass), swing, rtol=0.05)


@pytest.mark.parametrize("tolerance", [3e-3, 1e-5, 1e-8])
def test_a_chain_just_short_of_its_hopf_point_takes_long_steps_once_it_has_stopped_ringing(tolerance):
    model = chain(fertility=7.84 * 0.97)
    settled = oracle.chain_equilibrium(model)
    start = edited(model, initial_biomass=settled * 1.001)
    short, long = (jw.simulate(start, t_end, tolerance=tolerance) for t_end in (1e3, 1e5))
    assert_allclose(long.biomass, settled, rtol=1e-8)
    assert long.steps < 2 * short.steps


@pytest.mark.parametrize("threshold", [1e-12, 0.0])
@pytest.mark.parametrize("start", [0.0, 1e-300, 1e6])
def test_extreme_starts_give_numbers(start, threshold):
    for species in ([0], [1], [29], slice(None)):
        biomass = np.array(warming_web(0).initial_biomass)
        biomass[species] = start
        run = jw.simulate(warming_web(0, initial_biomass=biomass, threshold=threshold))
        assert run.ok
        assert (run.biomass >= 0).all()


def test_a_species_recovers_from_1e_minus_300():
    model = unlinked(growth=1.0, self_limitation=1.0, initial_biomass=[1e-300], threshold=0.0)
    assert jw.simulate(model, 300 * np.log(10)).biomass[0] == pytest.approx(0.5, rel=5e-3)


@pytest.mark.parametrize(
    ("model", "options", "status"),
    [
        (chain(fertility=10), {"max_steps": 50}, "max_steps"),
        (unlinked(growth=1.0, initial_biomass=[1.0]), {}, "overflow"),
        (edited(chain(), hill=np.nan), {}, "invalid"),
        (edited(chain(), growth=[np.inf, 0, 0]), {}, "invalid"),
    ],
)
def test_a_failed_run_has_a_status_and_no_numbers(model, options, status):
    run = jw.simulate(model, **options)
    assert (bool(run.ok), str(run.status), bool(run.status == status)) == (False, status, True)
    assert run.status.message.endswith(".")
    assert np.isnan([run.biomass, run.extinction_time]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"t_end": -1}, "t_end must be positive"),
        ({"t_end": np.inf}, "finite"),
        ({"t_end": 10, "times": [5, 20]}, "holds 20"),
        ({"times": [2, 1]}, "rising order"),
        ({"window": (5, 5)}, "start before end"),
        ({"tolerance": 0}, "tolerance must be from"),
        ({"derivatives": "froward"}, "Did you mean 'forward'"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        jw.simulate(chain(), **options)
