"""Runs that do not forget their errors, at the default settings."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import jaxweb as jw
import oracle
from jaxweb.solve.modes import modes_of

pytestmark = pytest.mark.optimised

TYPE_II = {"hill": 1.0, "mass_ratio": 100, "threshold": 1e-6}


def in_last(share, model, t_end, **options):
    return jw.simulate(model, t_end, window=((1 - share) * t_end, t_end), **options)


def lotka_volterra(web=None, prey=1.5, predator_metabolism=1.0, limitation=0.0):
    return jw.Model(
        growth=[1, 0],
        metabolism=jnp.array([0, predator_metabolism]),
        self_limitation=jnp.array([limitation, 0]),
        attack=[[0, 0], [1, 0]],
        gain=1.0,
        hill=1.0,
        initial_biomass=jnp.array([prey, 1]),
    )


def neutral_range(prey):
    """N - ln N + P - ln P is conserved, and the prey turns where P is 1."""
    return prey - brentq(lambda low: low - np.log(low) - (prey - np.log(prey)), 1e-9, 1)


@pytest.mark.parametrize(
    ("prey", "t_end"), [(1.01, 100), (1.5, 1000), (2, 10_000), (1.001, 3000), (1.0001, 100), (1.05, 1e5), (6, 1e5)]
)
@pytest.mark.parametrize("shortcuts", [True, False])
def test_a_neutral_cycle_keeps_its_amplitude(prey, t_end, shortcuts):
    run = in_last(0.1, lotka_volterra(prey=prey), t_end if shortcuts else min(t_end, 1e4), shortcuts=shortcuts)
    assert run.max_biomass[0] - run.min_biomass[0] == pytest.approx(neutral_range(prey), rel=0.01)


@pytest.mark.parametrize("limitation", [0.003, 0.02, 0.1])
def test_a_damped_oscillation_fades_at_its_own_pace(limitation):
    model, t_end = lotka_volterra(prey=1.2, limitation=limitation), 12 / limitation
    truth = oracle.solve(model, t_end).at(np.linspace(t_end / 2, t_end, 20_001))
    assert_allclose(np.sqrt(in_last(0.5, model, t_end).var_biomass), truth.std(axis=0), rtol=0.02)


@pytest.mark.parametrize("resting", [0, 20])
def test_species_at_rest_do_not_hide_the_error_of_a_cycle(resting):
    attack = np.pad([[0, 0], [4.0, 0]], (0, resting))
    producer = np.arange(2 + resting) != 1
    rates = {"growth": 1.0 * producer, "self_limitation": 1.0 * producer, "metabolism": 0.3 * ~producer}
    model = jw.Model(**rates, attack=attack, gain=attack / 2, saturation=attack, hill=1.0, initial_biomass=1.0)
    assert_allclose(in_last(0.5, model, 1000).biomass, oracle.solve(model, 1000).biomass, rtol=1e-3)


def test_a_neutral_cycle_keeps_its_amplitude_under_a_forcing():
    model = jw.forced(lotka_volterra, None, prey=1.01, predator_metabolism=lambda t: 1 + 1e-4 * jnp.sin(t / 50))

    def change(t, y):
        return y * [1 - y[1], y[0] - 1 - 1e-4 * np.sin(t / 50)]

    truth = solve_ivp(change, (0, 1000), [1.01, 1], "DOP853", np.linspace(900, 1000, 20_001), rtol=1e-11, atol=0).y
    run = in_last(0.1, model, 1000)
    assert_allclose(run.max_biomass - run.min_biomass, np.ptp(truth, axis=1), rtol=0.01)


# The right values of these three are from a C solver, at a tolerance of 1e-10 or tighter.


def test_the_variation_in_a_web():
    run = in_last(0.5, jw.presets.bioenergetic(jw.niche_webs(25, 20, 0.15, seed=1)[14], **TYPE_II), 2000)
    assert np.sqrt(run.var_biomass[3]) / run.mean_biomass[3] == pytest.approx(0.145, rel=0.02)


def test_a_web_with_two_attractors_reaches_the_right_one():
    model = jw.presets.classic(jw.cascade_webs(25, 20, 0.15, seed=1)[21], capacity=30, threshold=1e-6)
    assert in_last(0.5, model, 2000).mean_biomass[16] == pytest.approx(0.179, rel=0.02)


def test_an_invader_that_can_grow_on_a_cycle_survives():
    model = jw.Model(
        growth=[1, 0, 0],
        self_limitation=[1 / 3.05, 0, 0],
        metabolism=[0, 0.3, 0.2052],
        attack=[[0, 0, 0], [1, 0, 0], [0.2, 0, 0]],
        gain=[[0, 0, 0], [0.6, 0, 0], [0.2, 0, 0]],
        saturation=[[0, 0, 0], [1, 0, 0], [0, 0, 0]],
        hill=1.0,
        initial_biomass=[0.5, 0.5, 1e-6],
        threshold=1e-8,
    )
    assert in_last(0.5, model, 2e4).biomass[2] == pytest.approx(8.527e-7, rel=0.02)


def competitors(count, rivalry, start, head_start):
    """Alike but for the first one's head start, beside a bystander that starves slowly."""
    compete = np.arange(4) < count
    return jw.Model(
        growth=1.0 * compete,
        metabolism=0.01 * ~compete,
        self_limitation=1.0 * compete,
        attack=rivalry * np.outer(compete, compete) * (1 - np.eye(4)),
        gain=0.0,
        hill=1.0,
        initial_biomass=start * np.array([1 + head_start, 1, 1, count < 3]),
        threshold=1e-60,
    )


def test_the_competitor_with_a_head_start_wins():
    random = np.random.default_rng(0)
    cases = [(2, 1.138, 0.2023, 1e-5)]
    for _ in range(200):
        rivalry, start, head_start = 1 + 10 ** random.uniform(-1.5, 0.7), *10 ** random.uniform([-2, -9], [0.3, -2])
        cases.append((random.integers(2, 4), rivalry, start, head_start))
    runs = jw.simulate_many([competitors(*case) for case in cases], 1e4, window=(5e3, 1e4))
    assert [case for case, run in zip(cases, runs, strict=True) if abs(run.biomass[0] - 1) > 1e-3] == []


def test_a_run_is_the_same_in_any_company():
    large = jw.presets.bioenergetic(jw.niche_webs(150, 14, 0.15, seed=2)[108], hill=1.0, mass_ratio=10)
    (alone,), (accompanied, _) = (jw.simulate_many([large, *others], 2e4) for others in ([], [lotka_volterra()]))
    assert_array_equal(accompanied.biomass, alone.biomass)
    assert_array_equal(jw.simulate(large, 2e4).biomass, alone.biomass)


def test_a_run_that_settles_takes_few_steps():
    assert in_last(0.5, lotka_volterra(prey=3, limitation=0.5), 1e4).steps < 40


@pytest.mark.parametrize("stiffness", [1, 1e9])
@pytest.mark.parametrize(("decay", "turning", "lasts"), [(1e-3, 0.1, True), (1, 30, False), (1e-3, 1e-3, False)])
def test_the_modes_of_a_matrix_with_known_eigenvalues(decay, turning, lasts, stiffness):
    blocks = np.diag([-decay, -decay, -stiffness, -3, -0.1, -1e-3, -1e-5, 0])
    blocks[0, 1], blocks[1, 0] = turning, -turning
    basis = np.eye(8) + 0.3 * np.random.default_rng(0).normal(size=(8, 8))
    modes = modes_of(basis @ blocks @ np.linalg.inv(basis), np.ones(8, bool), 1000.0, True)
    assert (modes.growing_speed, modes.ringing > 7) == (0, lasts)
