"""Noise as a forcing. The closed forms are those of the Ornstein-Uhlenbeck process."""

import itertools
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats
from scipy.integrate import solve_ivp

import jaxweb as jw
import oracle
from examples import CHAIN, unlinked
from jaxweb.model.forcing.series import Series
from jaxweb.numerics import variates
from noise_checks import REPLICATES, assert_mean, assert_variance

pytestmark = pytest.mark.optimised

THREE = jw.FoodWeb(np.zeros((3, 3)), species=["a", "b", "c"])
WEATHER = jw.Noise(20.0, 3.0, 0.5, 1 / 12)


def growing(web, growth, crowding=0.0):
    return unlinked(growth=growth * np.ones(3), self_limitation=crowding, initial_biomass=np.ones(3), threshold=0)


def noisy_growth(web, mean=0.1, sd=0.4, tau=0.5, correlation=0.0, crowding=0.0):
    return jw.forced(growing, web, growth=jw.Noise(mean, sd, tau, correlation=correlation), crowding=crowding)


def log_biomass(replicates=REPLICATES, t_end=5, **fixed):
    fixed = {"mean": 0.1, "sd": 0.4, "tau": 0.5, "correlation": 0.0, "crowding": 0.0} | fixed
    result = jw.sweep(noisy_growth, THREE, t_end=t_end, fixed=fixed, replicates=replicates)
    return np.log(result.species["biomass"].to_numpy()).reshape(-1, 3)


def test_the_variates_have_their_distributions():
    key, index = variates.key_of(jnp.array(3.0)), jnp.arange(400_000)
    for draw, law in (variates.normal, stats.norm), (variates.exponential, stats.expon):
        values = np.asarray(jax.jit(draw)(key, index))
        assert stats.kstest(values, law.cdf).pvalue > 0.001
        assert abs(np.corrcoef(values[1:], values[:-1])[0, 1]) < 4 / len(values) ** 0.5


@pytest.mark.parametrize(("decay", "first"), [(50, 0), (0.3, 0), (0.3, 2**22 - 3), (1e-5, 12_345)])
def test_the_draws_are_stationary_and_have_the_exact_autocorrelation(decay, first):
    lags = np.array([0, 1, 2, 3, 7, round(1 / decay) + 8])

    def at_lags(seed):
        return jax.vmap(Series(jnp.ones(()), jnp.array(1.0 * decay), seed, jnp.zeros(()), jnp.zeros(())))(
            first + 1.0 * lags
        )

    values = np.asarray(jax.jit(jax.vmap(at_lags))(jnp.arange(1.0 * REPLICATES)))
    for lag, later in zip(lags, values.T, strict=True):
        assert_mean(later, 0)
        assert_variance(later, 1)
        if lag:
            assert_variance(later - values[:, 0], 2 * (1 - np.exp(-decay * lag)))


@pytest.mark.parametrize("correlation", [0.0, 0.6])
def test_log_biomass_under_a_noisy_growth_rate_is_normal(correlation):
    found, variance = log_biomass(correlation=correlation), 2 * 0.4**2 * 0.5 * (5 - 0.5 * (1 - np.exp(-5 / 0.5)))
    for species in found.T:
        assert_mean(species, 0.1 * 5)
        assert_variance(species, variance)
    assert_variance(found[:, 0] - found[:, 2], 2 * (1 - correlation) * variance)
    assert stats.kstest(found[:, 1], stats.norm(0.5, variance**0.5).cdf).pvalue > 0.001


def test_weak_noise_at_an_equilibrium_solves_lyapunovs_equation():
    # For ln biomass and the noise together.
    covariance = linalg.solve_continuous_lyapunov([[-1, 1], [0, -1 / 0.5]], -np.diag([0, 2 * 0.01**2 / 0.5]))
    assert_variance(log_biomass(mean=1.0, sd=0.01, crowding=1.0, t_end=8)[:, 0], covariance[0, 0])


def seasons(year):
    return 20 + 4 * jnp.sin(2 * jnp.pi * year)


def weathered(web, sd=3.0, tau=0.5, fertility=3.0):
    return jw.forced(jw.presets.warming_chain, web, temperature=jw.Noise(seasons, sd, tau, 1 / 12), fertility=fertility)


def by_scipy(seed, sd=3.0, tau=0.5):
    knots = np.arange(25) / 12
    draws = jw.Noise(0, sd, tau, 1 / 12).sample(knots, "temperature", seed)

    def change(time, biomass):
        temperature = 20 + 4 * np.sin(2 * np.pi * time) + np.interp(time, knots, draws)
        return oracle.change(oracle.constants(jw.presets.warming_chain(CHAIN, temperature, 3)), biomass)

    biomass = jw.presets.warming_chain(CHAIN, 20, 3).initial_biomass
    for span in itertools.pairwise(knots):
        biomass = solve_ivp(change, span, biomass, "DOP853", rtol=1e-10, atol=1e-14).y[:, -1]
    return biomass


@pytest.mark.parametrize(("options", "error"), [({}, 0.01), ({"tolerance": 1e-10}, 1e-7)])
def test_a_run_with_seasons_and_weather_matches_scipy(options, error):
    assert_allclose(jw.simulate(weathered(CHAIN), 2, seed=7, **options).biomass, by_scipy(7), rtol=error)


@pytest.mark.slow
def test_derivatives_hold_the_draws_fixed():
    result = jw.sweep(weathered, CHAIN, t_end=2, sensitivity=["sd", "tau"], tolerance=1e-6)
    (seed,) = result.runs["noise_seed"]
    expected = [
        oracle.central_difference(lambda value, name=name: by_scipy(seed, **{name: value}), at)
        for name, at in (("sd", 3.0), ("tau", 0.5))
    ]
    assert_allclose(result.species[["dbiomass_dsd", "dbiomass_dtau"]].T, expected, rtol=1e-3)
    found = jax.grad(lambda x: jw.simulate(weathered(CHAIN, *x), 2, seed=seed, tolerance=1e-8).biomass[2])((3.0, 0.5))
    assert_allclose(found, np.array(expected)[:, 2], rtol=1e-4)


def integral(noise, argument, seed, start=0.0):
    """Exact for straight lines between the draws."""
    knots = start + np.arange(101) * 0.05
    return np.trapezoid(noise.sample(knots, argument, seed, 3), knots, axis=0)


def test_replicates_differ_and_the_cells_of_a_grid_share_their_series():
    result = jw.sweep(noisy_growth, [THREE] * 2, {"mean": [0, 1], "sd": [0.1, 0.2]}, t_end=5, replicates=3, seed=5)
    rows = result.species.merge(result.runs[["run", "noise_seed"]])
    rows["standard"] = (np.log(rows["biomass"]) - 5 * rows["mean"]) / rows["sd"]
    assert result.runs["noise_seed"].nunique() == 6
    for seed, own in rows.groupby("noise_seed"):
        assert_allclose(own["standard"], np.tile(integral(jw.Noise(0, 1, 0.5, correlation=0), "growth", seed), 4))
    assert rows["standard"].round(6).nunique() == 18
    other = jw.sweep(noisy_growth, THREE, t_end=5, replicates=3, seed=6)
    assert set(other.runs["noise_seed"]).isdisjoint(rows["noise_seed"])


@pytest.mark.slow
def test_workers_shards_and_tracing_give_the_same_table(tmp_path):
    def sweep(replicates=60, **options):
        return jw.sweep(weathered, CHAIN, t_end=2, replicates=replicates, seed=1, **options).species

    expected = sweep(workers=1)
    pd.testing.assert_frame_equal(sweep(workers=2), expected, check_exact=True)
    pd.testing.assert_frame_equal(sweep(replicates=2), expected[:6], rtol=1e-9)
    pd.testing.assert_frame_equal([sweep(out=tmp_path, shard=(one, 3)) for one in range(3)][-1], expected)


def test_a_run_that_goes_on_from_another_goes_on_with_its_weather():
    removal = jw.protocols.Removal(species=0, start="final")
    result = jw.sweep(noisy_growth, THREE, t_end=5, window=(5 - 1e-9, 5), protocol=removal)
    noise, (seed,) = jw.Noise(0.1, 0.4, 0.5, correlation=0), result.runs["noise_seed"]
    expected = np.exp(integral(noise, "growth", seed) + integral(noise, "growth", seed, start=5))
    assert_allclose(result.responses.query("species > 0")["after"], expected[1:])


def test_a_sequence_of_removals_runs_to_its_end():
    result = jw.sweep(noisy_growth, THREE, t_end=5, window=(5 - 1e-9, 5), protocol=jw.protocols.RemovalSequence([0, 1]))
    noise, (seed,) = jw.Noise(0.1, 0.4, 0.5, correlation=0), result.runs["noise_seed"]
    expected = np.exp(sum(integral(noise, "growth", seed, start) for start in (0, 5, 10)))
    assert result.responses["after"].iloc[-1] == pytest.approx(expected[2])


@pytest.mark.slow
def test_an_invader_that_never_arrives_changes_nothing():
    def noisy(web):
        model = jw.forced(jw.presets.warming_web, web, temperature=WEATHER)
        return model.with_terms(jw.terms.DemographicNoise(1e-3))

    invaded, control = (
        jw.sweep(noisy, CHAIN, t_end=2, noise_step=0.01, replicates=2, protocol=protocol).responses
        for protocol in (jw.protocols.Invasion(prey=[1], biomass=1e-30), jw.protocols.Removal(2, start="final"))
    )
    assert_allclose(invaded.query("species < 2")["after"], control.query("species < 2")["before"], rtol=1e-6)


def values(model, time=0.3):
    return np.array(jax.jit(lambda forcing: forcing.values(time))(model.extras.forcing))


def test_one_noise_gives_one_series_and_two_give_two():
    noise, other = (jw.Noise(5, 1, 0.5) for _ in range(2))
    copy = pickle.loads(pickle.dumps(noise))
    shared = values(jw.forced(growing, THREE, growth=noise + (lambda time: time), crowding=lambda time: 2 * copy(time)))
    assert 2 * (shared[0] - 0.3) == pytest.approx(shared[1])
    assert len(set(values(jw.forced(growing, THREE, growth=noise, crowding=other)))) == 2
    (summed,) = values(jw.forced(growing, THREE, growth=noise + other))
    assert summed != pytest.approx(shared[1])


def test_patches_share_a_noise_unless_each_has_its_own():
    land, own = jw.Landscape.random(5), [jw.Noise(5, 1, 0.5) for _ in range(5)]
    for arguments, distinct in ({"growth": own[0]}, 1), ({"by_patch": {"growth": [own[0], *own[:4]]}}, 4):
        forcing = jw.metacommunity(growing, THREE, land, emigration=0, **arguments).extras.forcing
        assert len(np.unique(jax.vmap(lambda one: one.values(0.3))(forcing)[0])) == distinct


@pytest.mark.slow
def test_a_run_on_patches_follows_their_weather():
    noise = jw.Noise(0.1, 0.4, 0.5)
    by_patch = {"growth": [noise, jw.Noise(0.1, 0.4, 0.5)]}
    run = jw.simulate(
        jw.metacommunity(growing, THREE, jw.Landscape.random(2), emigration=0, by_patch=by_patch), 5, seed=2
    )
    assert_allclose(np.log(run.biomass[:, 0]), [integral(noise, f"growth on patch {one}", 2) for one in (0, 1)])


def test_log_multiplies_and_labels_count():
    sd = pd.Series({"c": 0.0, "a": 1.0, "b": 2.0})
    (found,) = values(jw.forced(growing, THREE, growth=jw.Noise(3, sd, 0.5, log=True)))
    assert_allclose(found, 3 * np.exp(np.array([1, 2, 0]) * jw.Noise(0, 1, 0.5).sample([0.3], "growth")))


def test_noise_that_takes_an_argument_out_of_range_gives_a_status():
    model = jw.forced(growing, THREE, growth=1, crowding=jw.Noise(0.1, 1, 0.5))
    assert jw.simulate(model, 50).status == "invalid"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jw.Noise(1, -1, 1), "sd of a Noise must be 0 or more, not -1"),
        (lambda: jw.Noise(1, 1, -1), "correlation_time of a Noise must be 0 or more"),
        (lambda: jw.Noise(1, 1, 0), "White noise needs a step"),
        (lambda: jw.Noise(1, 1, 1, 0), "step of a Noise must be positive"),
        (lambda: jw.Noise(1, 1, 1e9, 1), "may be 100,000 steps"),
        (lambda: jw.Noise(1, 1, 1, correlation=2), "from 0 to 1, not 2"),
        (lambda: jw.Noise(np.nan, 1, 1), "mean of a Noise must be finite"),
        (lambda: jw.Noise(sd=1, step=1, log=True), "multiplies the mean, which is 0"),
        (lambda: jw.forced(jw.presets.atnr_nutrients, CHAIN, supply=jw.Noise(9, 1, 1, correlation=0)), "list of means"),
        (lambda: WEATHER(1.0), "only in a run"),
        (lambda: jw.simulate(weathered(CHAIN), 0.05), "step of a Noise is 0.08.*longer than the run"),
        (lambda: jw.simulate(weathered(CHAIN), 1, seed=-1), "seed must be from 0"),
        (lambda: jw.simulate(weathered(CHAIN), 1, noise_step=0.1), "noise_step is for DemographicNoise"),
        (lambda: jw.forced(growing, THREE, growth=lambda time: WEATHER(time - 1)), "the time itself"),
        (lambda: jw.forced(growing, THREE, growth=lambda time: jw.Noise(1, 1, 1)(time)), "Make it outside"),
        (lambda: jw.forced(growing, THREE, growth=lambda time: np.random.default_rng().normal()), "jaxweb.Noise"),
        (
            lambda: jw.forced(jw.presets.warming_chain, CHAIN, temperature=jw.Noise(9, 1, 1, correlation=0)),
            "temperature is one number for the whole web",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_a_sample_of_another_noise_compiles_nothing(caplog):
    jw.Noise(1, 2, 0.5).sample([0, 1, 2], "growth")
    with jax.log_compiles():
        jw.Noise(3, 1, 2).sample([1, 2, 4], "growth", seed=4)
    assert "Compiling" not in caplog.text
