"""The explicit method and skipped periods change no result beyond the tolerance."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxweb as jw
import oracle
from examples import chain, edited, hastings_powell, warming_web

PLAIN = {"shortcuts": False, "tolerance": 1e-7}


def with_rival(advantage, start, threshold=1e-12):
    """A prey and a predator that cycle, and a second predator with less metabolism, or more."""
    attack = np.array([[0, 0, 0], [1, 0, 0], [1, 0, 0]]) * 1.0
    return jw.Model(
        growth=[1, 0, 0],
        metabolism=[0, 0.2, 0.2 - advantage],
        self_limitation=[0.3, 0, 0],
        attack=attack,
        gain=0.5,
        saturation=1.5,
        hill=1,
        initial_biomass=[1, 1, start],
        threshold=threshold,
    )


def test_a_cycle_is_skipped_and_keeps_its_phase():
    model = with_rival(0, 0)
    run, plain = jw.simulate(model, 1e5, tolerance=1e-9), jw.simulate(model, 1e5, shortcuts=False, tolerance=1e-9)
    assert run.steps < plain.steps / 5
    assert_allclose(run.biomass, plain.biomass, rtol=1e-3)


def test_a_cycle_that_converges_slowly_is_skipped_while_it_does():
    model = edited(with_rival(0, 0), self_limitation=[0.3745, 0, 0])  # its Hopf point is at 0.375
    run, plain = jw.simulate(model, 3e4), jw.simulate(model, 3e4, shortcuts=False)
    assert run.steps < plain.steps / 5
    assert_allclose(run.biomass, oracle.solve(model, 3e4, 1e-10).biomass, rtol=0.01)


@pytest.mark.parametrize("advantage", [-1e-5, -3e-4, -1e-2])
def test_a_rare_species_goes_on_declining_through_skipped_periods(advantage):
    model = with_rival(advantage, 1e-4)
    run, plain = jw.simulate(model, 1e5, tolerance=1e-5), jw.simulate(model, 1e5, **PLAIN)
    assert run.steps < plain.steps / 20
    assert_allclose(run.extinction_time, plain.extinction_time, rtol=2e-3)
    assert_allclose(run.biomass[2] / run.biomass[1], plain.biomass[2] / plain.biomass[1], rtol=0.01)
    assert (jw.simulate(model, 1e5).biomass > 0).tolist() == (plain.biomass > 0).tolist()


def test_a_rare_species_recovers_through_skipped_periods_and_takes_over():
    model = with_rival(1e-3, 1e-25, threshold=1e-30)
    run, plain = jw.simulate(model, 2e5), jw.simulate(model, 2e5, **PLAIN)
    assert (plain.biomass > 0).tolist() == [True, False, True]
    assert run.steps < plain.steps / 20
    assert_allclose(run.extinction_time, plain.extinction_time, rtol=0.03)


def test_a_rare_species_beside_an_equilibrium_is_not_at_rest():
    for advantage in -1e-4, 1e-4:
        model = edited(with_rival(advantage, 1e-9, 0), self_limitation=[0.6, 0, 0])
        assert_allclose(jw.simulate(model, 1e5).biomass, oracle.solve(model, 1e5, 1e-8).biomass, rtol=0.01)


def test_what_is_recorded_in_skipped_periods_is_right_and_changes_nothing():
    model, times, window = with_rival(-1e-3, 1e-4), np.array([3000.0, 9000, 9001, 25_000, 40_000]), (12_000, 13_000)
    bare, run = (jw.simulate(model, 4e4, *more, tolerance=1e-7) for more in [(), (times, window)])
    plain = jw.simulate(model, 4e4, times, window, shortcuts=False, tolerance=1e-9)
    assert bare.steps < run.steps < plain.steps / 3
    assert_allclose([run.biomass, run.extinction_time], [bare.biomass, bare.extinction_time], rtol=1e-7)
    assert_allclose(run.trajectory, plain.trajectory, rtol=0.02)
    for name in "mean_biomass", "min_biomass", "max_biomass", "var_biomass", "extinction_time":
        assert_allclose(getattr(run, name), getattr(plain, name), rtol=2e-3, err_msg=name)


def test_chaos_is_not_skipped():
    model = hastings_powell(3.0)
    # Saving times all along makes the solver step through whatever it skips.
    bare, full = (jw.simulate(model, 2e4, times, tolerance=1e-5) for times in (None, np.linspace(0, 2e4, 4000)))
    assert bare.steps > 0.75 * full.steps  # rounding parts the two runs, so their steps differ somewhat


def test_fates_across_a_grid_are_those_of_the_plain_solver():
    grid = [(celsius, fertility) for celsius in range(0, 41, 5) for fertility in range(1, 20, 3)]
    models = [chain(temperature=celsius, fertility=fertility, mass_ratio=10) for celsius, fertility in grid]
    models += [warming_web(seed, temperature=seed, mass_ratio=10 ** (seed % 4)) for seed in range(40)]
    fast, plain = jw.simulate_many(models, 1000), jw.simulate_many(models, 1000, shortcuts=False, tolerance=1e-6)
    assert_array_equal(*(np.concatenate([run.biomass > 0 for run in runs]) for runs in (fast, plain)))
    ratios = np.concatenate([a.extinction_time / b.extinction_time for a, b in zip(fast, plain, strict=True)])
    assert np.nanquantile(abs(ratios - 1), 0.95) < 0.005


def test_a_run_that_is_paused_again_and_again_is_the_same_run(monkeypatch):
    def run():
        return jw.simulate(with_rival(-1e-3, 1e-4), 3e4, [1, 10, 2e4], (100, 200), tolerance=1e-8)

    whole = run()
    monkeypatch.setattr("jaxweb.engines.engine._steps_a_call", lambda kind: 37)
    assert whole.steps > 3700
    jax.tree.map(assert_array_equal, run(), whole)


@pytest.mark.slow
def test_a_gradient_is_that_of_the_plain_solver_and_a_traced_run_keeps_its_shortcuts():
    def prey(advantage, shortcuts=True):
        return jw.simulate(with_rival(advantage, 1e-2), 5000.0, tolerance=1e-7, shortcuts=shortcuts).biomass[2]

    value, slope = jax.value_and_grad(prey)(-1e-3)
    assert value == pytest.approx(prey(-1e-3, False), rel=1e-9)
    assert slope == pytest.approx(oracle.central_difference(lambda x: prey(x, False), -1e-3, 1e-7), rel=1e-3)
    assert jax.jit(prey)(-1e-3) == pytest.approx(prey(-1e-3), rel=1e-9)
