"""Demographic noise. The closed forms are those of Feller's diffusion."""

import functools
import random

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import linalg, stats

import jaxweb as jw
import oracle
from examples import CHAIN, chain, unlinked
from jaxweb.cli.report import write_report
from jaxweb.io.study_file import read_study
from jaxweb.numerics.feller import draw
from jaxweb.numerics.variates import key_of
from jaxweb.terms import DemographicNoise
from noise_checks import REPLICATES, assert_mean, assert_variance

pytestmark = pytest.mark.optimised

THREE = jw.FoodWeb(np.zeros((3, 3)), species=["rising", "level", "falling"])
RATES, TIMES = np.array([0.5, 0, -0.3]), np.array([0, 1, 2])


def feller(web, variance=0.8, crowding=0.0, rates=RATES):
    model = unlinked(growth=rates, self_limitation=crowding, initial_biomass=np.ones(3))
    return model.with_terms(DemographicNoise(variance))


def extinct_by(time, variance=0.8):
    return np.exp(-2 / (variance * np.array([-np.expm1(-rate * time) / rate if rate else time for rate in RATES])))


@functools.cache
def replicated():
    return jw.sweep(feller, THREE, t_end=2, times=TIMES, replicates=REPLICATES)


@given(st.integers(0, 1000), st.floats(0.01, 1e4), st.booleans())
def test_a_jump_is_a_gamma_of_a_poisson(seed, mean_count, follows_a_path):
    generator = np.random.default_rng(seed)
    normal = generator.normal(size=REPLICATES) if follows_a_path else None
    found = jax.jit(draw)(key_of(jnp.array(1.0 * seed)), 3 * np.arange(REPLICATES), 3 * mean_count, 3.0, normal)
    assert stats.ks_2samp(found, 3 * generator.gamma(generator.poisson(mean_count, REPLICATES))).pvalue > 1e-4


def test_fellers_mean_variance_and_extinction():
    rows = replicated().species
    for rate, risk, (_, own) in zip(RATES, extinct_by(2), rows.groupby("species"), strict=True):
        assert_mean(own["biomass"], np.exp(2 * rate))
        assert_variance(own["biomass"], 0.8 * np.exp(2 * rate) * (np.expm1(2 * rate) / rate if rate else 2))
        assert_mean(own["biomass"] == 0, risk)
    assert (rows["biomass"] >= 0).all()
    assert ((rows["biomass"] == 0) == rows["extinction_time"].notna()).all()
    assert abs(np.corrcoef(rows["biomass"][::3], rows["biomass"][1::3])[0, 1]) < 4 / REPLICATES**0.5


def test_the_probability_of_extinction_by_a_time():
    summary = replicated().summary("extinct", "species", time=[1, 2])
    expected = np.concatenate([extinct_by(1), extinct_by(2)])
    error = np.sqrt(expected * (1 - expected) / REPLICATES)
    assert (abs(summary["mean"] - expected) < 4 * error).all()
    assert_allclose(summary["high"] - summary["low"], 2 * 1.96 * error, rtol=0.1)
    at_one = replicated().trajectories.query("time == 1")
    assert_allclose(replicated().summary("extinct", time=1)["mean"], (at_one["biomass"] == 0).mean())
    for column, time in ("extinct", 3), ("biomass", 1):
        with pytest.raises(ValueError, match=r"time (must be|is for)"):
            replicated().summary(column, time=time)


def test_figures():
    lines = jw.plot.survival(replicated(), by="species", times=[1, 2]).lines
    assert_allclose([line.get_ydata()[0] for line in lines], 1 - extinct_by(1), atol=0.01)
    ax, rising = jw.plot.quantiles(replicated(), "rising", bands=0.8), replicated().species["biomass"][::3]
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(rising.median())
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(rising.quantile(0.9))
    pyplot.close("all")


def test_weak_noise_in_a_chain_solves_lyapunovs_equation():
    """With the variance that follows from an individual's mass. The rates are fast beside the run."""
    attack, mass, rest = np.diag([1.0, 1.0], -1), np.array([1.0, 2, 3]), np.array([0.5, 0.5, 0.15])
    constants = {"growth": [1, 0, 0], "metabolism": [0, 0.05, 0.1], "self_limitation": [1, 0.1, 1], "hill": 1}
    plain = jw.Model(**constants, attack=attack, gain=attack / 2, initial_biomass=rest, body_mass=mass)
    assert_allclose(oracle.change(oracle.constants(plain), rest), 0, atol=1e-15)
    jacobian = rest[:, None] * (attack / 2 - attack.T - np.diag(constants["self_limitation"]))
    births = np.array([1, 0.25, 0.25])
    covariance = linalg.solve_continuous_lyapunov(jacobian, -np.diag(mass / 1e6 * 2 * births * rest))
    result = jw.sweep(lambda _: plain.with_terms(DemographicNoise(area=1e6)), THREE, t_end=25, replicates=REPLICATES)
    found = result.species["biomass"].to_numpy().reshape(-1, 3)
    for weights in (*np.eye(3), np.ones(3)):
        assert_variance(found @ weights, weights @ covariance @ weights)


def test_without_variance_the_run_is_the_deterministic_one():
    found = jw.simulate(chain().with_terms(DemographicNoise(0.0)), 2, TIMES)
    assert_allclose(found.trajectory, jw.simulate(chain(), 2, TIMES, tolerance=1e-10).trajectory, rtol=1e-5)


def test_a_seed_repeats_a_run_of_a_sweep():
    row = replicated().runs.loc[17]
    run = jw.simulate(feller(None), 2, TIMES, seed=row["noise_seed"])
    assert_allclose(run.biomass, replicated().species.query("run == 17")["biomass"], rtol=1e-12)
    many = jw.simulate_many([feller(None)] * 2, 2, times=TIMES)
    assert_allclose(many[0].biomass, replicated().species["biomass"][:3], rtol=1e-12)
    assert many[0].biomass.sum() != many[1].biomass.sum()


@pytest.mark.slow
def test_workers_and_shards_give_the_same_table(tmp_path):
    def sweep(**options):
        return jw.sweep(feller, THREE, t_end=2, times=TIMES, replicates=60, **options).species

    expected = replicated().species[:180]
    for found in sweep(workers=1), sweep(workers=2), [sweep(out=tmp_path, shard=(one, 3)) for one in range(3)][-1]:
        pd.testing.assert_frame_equal(found, expected, rtol=1e-12)


def test_a_run_that_goes_on_from_another_draws_anew():
    removal = jw.protocols.Removal(species=0, start="final")
    fixed = {"variance": 1e-3, "rates": np.zeros(3)}
    result = jw.sweep(feller, THREE, t_end=2, fixed=fixed, replicates=400, protocol=removal)
    first, later = result.species.query("species == 1")["biomass"], result.responses.query("species == 1")
    assert_allclose(later["before"], later["after"])  # the control has the same chance
    assert abs(np.corrcoef(first, later["after"].to_numpy() - first)[0, 1]) < 0.2


@pytest.mark.parametrize("noise_step", [None, 4.0])
def test_the_check_of_accuracy_notices_a_long_step(noise_step):
    fixed = {"variance": 0.2, "crowding": 1.0, "rates": np.ones(3)}
    result = jw.sweep(feller, THREE, t_end=20, window=(4, 20), fixed=fixed, replicates=300, noise_step=noise_step)
    accuracy = result.check_accuracy(300)
    assert accuracy.fates_differ == 0
    assert ("shorter noise_step" in str(accuracy)) == (noise_step is not None)


@pytest.mark.slow
def test_patches_that_lose_no_emigrants_sum_to_one_feller_diffusion():
    def on_patches(web):
        return jw.metacommunity(feller, web, jw.Landscape.random(2), emigration=1, reach=2, loss=0, variance=1.6)

    result = jw.sweep(on_patches, THREE, t_end=2, replicates=4000)
    totals = result.species["biomass"].to_numpy().reshape(-1, 2, 3)
    for rate, risk, own in zip(RATES, extinct_by(2), totals.sum(axis=1).T, strict=True):
        assert_mean(own / 2, np.exp(2 * rate))
        assert_mean(own == 0, risk)
    assert ((totals[:, 0] == 0) == (totals[:, 1] == 0)).all()  # a patch that falls empty is colonised again


@pytest.mark.slow
def test_a_study_file_with_both_kinds_and_its_report(tmp_path):
    text = """
    preset = "warming_chain"
    t_end = 2
    replicates = 3
    noise_step = 0.01
    webs = { generator = "chain", body_mass = [0.01, 0.01, 0.01] }
    forcing.temperature = { mean = { times = [0, 2], values = [15, 25] }, sd = 2, step = 0.1 }
    demographic_noise = {}
    grid = { temperature_correlation_time = [0, 1], demographic_area = [100] }
    """
    (tmp_path / "study.toml").write_text(text, "utf-8")
    result = jw.sweep(**read_study(tmp_path / "study.toml"), out=tmp_path / "out")
    weather = jw.Noise(jw.Table([0, 2], [15, 25]), 2, 1, 0.1)
    model = jw.forced(jw.presets.warming_chain, CHAIN, temperature=weather).with_terms(DemographicNoise(area=100))
    run = jw.simulate(model, 2, seed=result.runs["noise_seed"][5], noise_step=0.01)
    assert_allclose(result.species["biomass"][-3:], run.biomass)
    assert "survival" in write_report(result, tmp_path / "out")
    assert jw.sweep(**read_study(tmp_path / "study.toml"), out=tmp_path / "out").complete
    for old, new, message in (
        ("sd = 2", "sds = 2", "sds"),
        ("sd = 2", "sd = -2", "0 or more"),
        (", sd = 2", "", "no sd"),
    ):
        (tmp_path / "study.toml").write_text(text.replace(old, new), "utf-8")
        with pytest.raises(ValueError, match=message):
            jw.sweep(**read_study(tmp_path / "study.toml"))


@pytest.mark.parametrize(
    "draw", [np.random.normal, np.random.default_rng().normal, lambda: float(random.random() < 0.5)]
)
def test_a_term_that_draws_its_own_numbers_is_refused(draw):
    class Shaky(jw.Term):
        def rate(self, now):
            return draw()

    with pytest.raises(TypeError, match=r"repeated for ever.*Noise.*DemographicNoise"):
        chain().with_terms(Shaky())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: DemographicNoise(-1), "variance must be at least 0"),
        (lambda: DemographicNoise(), "either a variance, or the habitat's area"),
        (lambda: DemographicNoise(area=0), "area must be positive"),
        (lambda: chain().with_terms(DemographicNoise([1, 2])), "each of the 3 species"),
        (lambda: feller(None).with_terms(DemographicNoise(area=1)), "needs body masses"),
        (lambda: jw.simulate(feller(None), 2, noise_step=3), "longer than the run"),
        (lambda: jw.simulate(feller(None), 2, noise_step=0), "noise_step must be positive"),
        (lambda: jw.analysis.equilibrium(feller(None)), "DemographicNoise has no steady state"),
        (lambda: jw.sweep(feller, THREE, sensitivity=["variance"]), "DemographicNoise has no derivatives"),
        (lambda: jax.grad(lambda v: jw.simulate(feller(None, v), 2).biomass[0])(0.8), "DemographicNoise has no deriv"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
