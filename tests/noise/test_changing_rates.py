"""Demographic noise without a `noise_step`, where rates change with time or between paired runs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, linalg

import jaxweb as jw
from examples import unlinked
from jaxweb.numerics.hashing import split
from jaxweb.numerics.ternary import LONGEST, Intervals
from jaxweb.terms import DemographicNoise
from noise_checks import REPLICATES, assert_mean, assert_variance

pytestmark = pytest.mark.optimised

FOUR = jw.FoodWeb(np.zeros((4, 4)), body_mass=np.ones(4))
T_END, FINE = 100.0, np.linspace(0, 100, 500_001)


def risk_of_branching(rate, variance, times=FINE):
    """For a biomass of 1 whose rate and variance follow time alone, by the last of these times."""
    return np.exp(-2 / np.trapezoid(variance * np.exp(-integrate.cumulative_trapezoid(rate, times, initial=0)), times))


def final_biomass(model, replicates, t_end=T_END):
    result = jw.sweep([model], t_end=t_end, replicates=replicates)
    assert (result.runs["status"] == "ok").all()
    return result.species["biomass"].to_numpy().reshape(replicates, -1)


def test_rates_that_rise_later():
    """Each species has a course of its own. Births that deaths match leave the solver nothing else to see."""

    def births(t, xp=jnp):
        pulse, bump = 2e3 * (abs(t - 37.3001) < 0.002), 40 * xp.exp(-(((t - 61.7) / 0.1) ** 2))
        return xp.stack([pulse, bump, 0.01 * xp.exp(3 * xp.cos(2 * np.pi * t)), 30.0 * ((t > 40.6) & (t < 41))])

    def branching(web, births):
        deaths = births * np.array([1, 1, 1, 0.7])
        model = unlinked(growth=births, mortality=deaths, initial_biomass=np.ones(4), body_mass=np.ones(4))
        return model.with_terms(DemographicNoise(area=4.0))

    found = final_biomass(jw.forced(branching, FOUR, births=births), 2000)
    for own, rate, matched in zip(found.T, births(FINE, np), [1, 1, 1, 0.7], strict=True):
        assert_mean(own == 0, risk_of_branching((1 - matched) * rate, (1 + matched) * rate / 4))


def test_a_crash_and_a_recovery_within_one_long_interval():
    def growth(t, xp=jnp):
        since = t - np.array([50.1, 50.4, 50.6, 50.8])  # on both sides of the interval's middle
        return xp.where(abs(since) < 0.05, 160 * xp.sign(since), 0.0)

    def crashing(web, growth):
        return unlinked(growth=growth, initial_biomass=np.ones(4)).with_terms(DemographicNoise(0.02))

    found = final_biomass(jw.forced(crashing, FOUR, growth=growth), 500)
    assert_mean(found.ravel() == 0, risk_of_branching(growth(FINE[:, None], np)[:, 0], 0.02))


def test_weather():
    def weathered(web, turnover):
        model = unlinked(growth=turnover, mortality=turnover, initial_biomass=np.ones(4), body_mass=np.ones(4))
        return model.with_terms(DemographicNoise(area=15.0))

    model = jw.forced(weathered, FOUR, turnover=jw.Noise(0.3, sd=1.5, correlation_time=0, step=1, log=True))
    draws = 1.5 * np.random.default_rng(0).normal(size=(100_000, 21))
    turnover = 0.3 * (np.diff(np.exp(draws)) / np.diff(draws)).sum(axis=1)  # the integral over straight lines
    assert_mean((final_biomass(model, 2000, 20) == 0).mean(axis=1), np.exp(-15 / turnover).mean())


def linked(growth, crowding, attack, gain, start, variance, threshold=1e-30):
    """Species 1 eats species 0."""
    eats = np.outer(np.arange(4) == 1, np.arange(4) == 0)
    constants = {"growth": growth, "self_limitation": crowding, "attack": attack * eats, "gain": gain * eats}
    model = jw.Model(**constants, hill=1, initial_biomass=start, threshold=threshold, drop_starving=False)
    return model.with_terms(DemographicNoise(np.array(variance, float)))


def test_a_predator_that_grows_from_almost_nothing():
    """It has no noise and gains nothing, so its prey's rate follows time alone."""
    model = linked([0, 8, 0, 0], [0, 8, 0, 0], 10, 0, [1, 1e-25, 0, 0], [0.03, 0, 0, 0])
    times = np.linspace(0, 7.8, 100_001)
    rate = -10 / (1 + 1e25 * np.exp(-8 * times))
    assert_mean(final_biomass(model, 4000, 7.8)[:, 0] == 0, risk_of_branching(rate, 0.03, times))


EFFECTS = np.array([[-1, -10], [0.1, 0]])


class Responding(jw.Term):
    def rate(self, now):
        return EFFECTS @ now.log_biomass


def test_a_population_that_only_another_holds_in_check():
    """It has no rates of its own, and yet a disturbance of it fades within a hundredth of the run."""
    model = unlinked(initial_biomass=np.ones(2)).with_terms(Responding(), DemographicNoise([0, 1e-8]))
    covariance = linalg.solve_continuous_lyapunov(EFFECTS, -np.diag([0, 1e-8]))
    samples = jw.sweep([model], t_end=400, times=np.arange(16, 401, 16), replicates=200).trajectories
    for (_, own), expected in zip(samples.groupby("species")["biomass"], np.diag(covariance), strict=True):
        assert_variance(own, expected)


def test_a_high_threshold_is_crossed_between_the_ends_of_a_jump():
    model = linked([1, 1, 1, 1], 0, 0, 0, [1, 1, 1, 1], [0.2] * 4, threshold=0.85)
    assert_mean(final_biomass(model, 5000, 10).ravel() == 0, np.exp(-2 * 0.15 / 0.2))


def test_the_variance_is_right_at_any_saved_time():
    """From the first moments on, and on both sides of the jumps. The first two have their longest intervals."""
    rates = np.array([1.49, 4.47, 2.5, 0.01])
    model = linked(rates, rates, 0, 0, np.ones(4), [1e-4] * 4)
    times = np.array([0.002, 0.009, 0.149, 5.0499, 5.0501, 6.0166, 6.0167, 7.08, 10])
    result = jw.sweep([model], t_end=10, times=times, replicates=REPLICATES)
    found = result.trajectories.groupby(["time", "species"])["biomass"]
    expected = -1e-4 * np.expm1(-2 * rates * times[:, None]) / (2 * rates)
    assert_allclose(found.var(), expected.ravel(), rtol=0.05)
    assert_allclose(found.mean(), 1, atol=1e-3)
    assert_allclose(result.trajectories.query("time == 10")["biomass"], result.species["biomass"], rtol=1e-12)
    unsaved = jw.sweep([model], t_end=10, replicates=10).species["biomass"]
    assert_allclose(unsaved, result.species["biomass"][:40], rtol=1e-9)


def beside_a_fast_pair(web=None, attack=4.0, growth=0.3):
    rates = [1, -0.5, growth, growth]
    return linked(rates, [1, 0, growth, growth], attack, 0.75 * attack, np.ones(4), [1e-6, 1e-6, 0.15, 0.15])


@pytest.mark.parametrize("start", ["initial", "final"])
def test_a_removal_leaves_the_noise_of_others_alone(start):
    protocol = jw.protocols.Removal(1, start)
    result = jw.sweep([beside_a_fast_pair()], t_end=30, replicates=300, protocol=protocol)
    apart = result.responses.query("species > 1")
    assert 0.2 < (apart["before"] == 0).mean() < 0.9
    assert (result.removals["secondary_extinctions"] == 0).all()
    assert_allclose(apart["after"], apart["before"], rtol=1e-3)


def test_an_invader_leaves_the_noise_of_others_alone():
    def pond(web):
        """The invader is the fifth species, and far faster than the residents."""
        rates = np.array([1, 0.3, 0.3, 0.3, 0])[: web.richness]
        feeding = {"attack": 20.0 * web.adjacency, "gain": 20.0 * web.adjacency, "metabolism": 10.0 * (rates == 0)}
        mass = np.where(rates == 0.3, 1, 1e-5)
        model = jw.Model(growth=rates, self_limitation=rates, **feeding, hill=1, initial_biomass=1, body_mass=mass)
        return model.with_terms(DemographicNoise(area=4.0))

    protocol = jw.protocols.Invasion(prey=[0], biomass=0.025)
    result = jw.sweep(pond, FOUR, t_end=10, replicates=300, protocol=protocol)
    assert result.invasions["established"].mean() > 0.9
    assert (result.responses["extinction_time"] > 0).sum() > 50
    assert (result.invasions["secondary_extinctions"] == 0).all()


@pytest.mark.slow
def test_fluxes_are_those_of_the_run_whose_window_ends_early():
    result = jw.sweep([beside_a_fast_pair()], t_end=10, window=(2, 7), replicates=20, protocol=jw.protocols.Fluxes())
    assert_allclose(result.budgets["biomass"], result.species["mean_biomass"], rtol=1e-3, atol=1e-5)


def test_cells_share_their_noise_at_any_length_of_interval():
    grid = {"attack": [1, 30], "growth": [0.3, 0.33]}
    rows = jw.sweep(beside_a_fast_pair, FOUR, grid, t_end=30, replicates=200).species.query("species > 1")
    found = rows["biomass"].to_numpy().reshape(200, 2, -1)
    assert_allclose(found[:, 0], found[:, 1], rtol=1e-3)

    def weak(web, rate):
        return linked([rate] * 4, [rate] * 4, 0, 0, np.ones(4), [1e-4] * 4)

    # The intervals of the first are three times as long.
    rows = jw.sweep(weak, FOUR, {"rate": [1.4, 1.6]}, t_end=10, replicates=100).species
    assert np.corrcoef(rows["biomass"].to_numpy().reshape(100, 2, 4).swapaxes(0, 1).reshape(2, -1))[0, 1] > 0.98


@pytest.mark.slow
def test_a_patch_keeps_its_noise_whatever_lies_out_of_its_reach():
    def on_patches(web, patches, attack):
        land, by_patch = jw.Landscape([[0, 0], [0.5, 0], [9, 0]][:patches]), {"attack": [1, 1, attack][:patches]}
        return jw.metacommunity(beside_a_fast_pair, web, land, emigration=0.1, reach=1, by_patch=by_patch)

    cells = [{"patches": 2, "attack": 1}, {"patches": 3, "attack": 30}]
    near, all_three = (jw.sweep(on_patches, FOUR, fixed=cell, t_end=10, replicates=50).species for cell in cells)
    assert_allclose(near["biomass"], all_three.query("patch < 2")["biomass"], rtol=1e-2, atol=1e-4)


@jax.jit
def increment(start, length):
    ones = jnp.ones(REPLICATES)
    return Intervals(start * ones, length * ones).increment(split(np.uint64(1), jnp.arange(REPLICATES)), ones > 0)


@given(st.integers(0, 20), st.integers(0, 10**6))
def test_thirds_are_independent_and_sum_to_the_whole(depth, number):
    length = LONGEST / 3**depth
    start = number % (100 * 3**depth) * length
    thirds = np.array([increment(start + third * length / 3, length / 3) for third in range(3)])
    assert_allclose(thirds.sum(axis=0) / 3**0.5, increment(start, length), atol=1e-12)
    assert_allclose(np.cov(thirds), np.eye(3), atol=0.05)
