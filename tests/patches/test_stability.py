"""Instabilities that dispersal makes or damps. Each run starts close to rest, where long steps would keep it."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import jaxweb as jw
import oracle
import patches_oracle
from examples import unlinked
from jaxweb.numerics.growth import growing_speed

pytestmark = pytest.mark.optimised

REACH = 0.4


def interfering(web, start=1.0, capacity=10.0916, interference=0.5846):
    """A pair that is stable on one patch. Where the predator moves far more than its prey, they form a pattern."""
    rates = {"growth": [1, 0], "self_limitation": jnp.array([1 / capacity, 0]), "metabolism": [0, 0.3372]}
    feeding = {"attack": np.eye(2, k=-1), "gain": 2.7749, "saturation": 1, "hill": 1}
    rest = np.array([0.38438843, 3.04240498])
    return jw.Model(**rates, **feeding, interference=jnp.array([0, interference]), initial_biomass=start * rest)


def waving(web, start=1.0):
    """Three species at rest at 1. Where the last one moves fast, a standing wave grows."""
    effects = np.array([[0.6, 0.6, -1.4], [-1.2, -0.3, 0.3], [1.4, -0.7, -2.0]])
    links = {"gain": np.maximum(effects, 0), "attack": np.maximum(-effects, 0).T}
    return jw.Model(growth=-effects.sum(axis=1), **links, hill=1, initial_biomass=start * np.ones(3))


def nudged(patches, size):
    return {"start": list(1 + size * np.cos(np.arange(patches) ** 2))}


def ring(patches):
    """Only neighbours are within reach."""
    turns = 2 * np.pi * np.arange(patches) / patches
    return 0.15 / np.sin(np.pi / patches) * np.column_stack([np.cos(turns), np.sin(turns)])


def on(places, preset, emigration, **more):
    return jw.metacommunity(preset, None, jw.Landscape(places), emigration=emigration, reach=REACH, loss=0, **more)


def by_scipy(places, model, local_at, emigration, times, response=None):
    shares = patches_oracle.arriving(places, [REACH] * len(emigration), 0)
    return patches_oracle.solve(local_at, np.asarray(model.initial_biomass), shares, emigration, times, response)


@pytest.mark.parametrize(
    ("patches", "moving", "nudge", "response"),
    [
        (5, 2.0531, 1e-3, None),
        (5, 2.0531, 1e-3, 0.1),
        pytest.param(2, 1.3, 1e-3, None, marks=pytest.mark.slow),
        pytest.param(30, 1.3, 1e-2, None, marks=pytest.mark.slow),
    ],
)
def test_a_turing_pattern_forms(patches, moving, nudge, response):
    emigration = np.array([0.01, moving]) * (1 if response is None else 2)
    starts = [np.array([1 + nudge * (patch == 1), 1]) for patch in range(patches)]
    model = on(ring(patches), interfering, emigration, response=response, by_patch={"start": starts})
    local = [oracle.constants(interfering(None))] * patches
    expected = by_scipy(ring(patches), model, lambda _: local, emigration, [0, 1000], response)[-1]
    assert np.ptp(expected[:, 0]) > 0.3
    assert_allclose(jw.simulate(model, 1000).biomass, expected, rtol=0.02)


def test_a_standing_wave_grows():
    emigration, times = np.array([0.01, 0.01, 5]), np.linspace(0, 300, 301)
    model = on(ring(5), waving, emigration, by_patch=nudged(5, 1e-6))
    expected = by_scipy(ring(5), model, lambda _: [oracle.constants(waving(None))] * 5, emigration, times)
    assert expected[250:].std(axis=0).max() > 0.01
    assert_allclose(jw.simulate(model, 300, times).trajectory[250:].std(axis=0), expected[250:].std(axis=0), rtol=0.03)


def test_a_patch_that_dispersal_calms_takes_long_steps():
    def chain(web, capacity):
        return interfering(web, capacity=capacity, interference=0.0)

    capacities, emigration = [2.0, 0.6, 0.6, 0.6, 0.6], np.array([3.0, 3.0])
    model = on(ring(5), chain, emigration, by_patch={"capacity": capacities})
    local = [oracle.constants(chain(None, one)) for one in capacities]
    run = jw.simulate(model, 1e7)
    assert_allclose(run.biomass, by_scipy(ring(5), model, lambda _: local, emigration, [0, 500])[-1], rtol=1e-3)
    assert run.steps < 2000


@pytest.mark.slow
def test_a_pattern_forms_once_a_forcing_has_made_the_rest_unstable():
    """The patches differ a little, as they would otherwise be equal to rounding by then."""
    capacities, emigration, course = 10 + 1e-3 * np.cos(np.arange(5) ** 2), np.array([0.01, 2.0531]), [0.9, 0.9, 0.5846]
    interference = jw.Table([0, 200, 300, 1000], [*course, course[-1]])

    def local_at(time):
        changes = {"interference": np.array([0, np.interp(time, [0, 200, 300], course)])}
        return [SimpleNamespace(**vars(one) | changes) for one in local]

    local = [oracle.constants(interfering(None, capacity=one)) for one in capacities]
    model = on(ring(5), interfering, emigration, interference=interference, by_patch={"capacity": list(capacities)})
    expected = by_scipy(ring(5), model, local_at, emigration, [0, 200, 1000])
    assert np.ptp(expected[1, :, 0]) < 0.01 < 0.3 < np.ptp(expected[2, :, 0])
    assert_allclose(jw.simulate(model, 1000).biomass, expected[-1], rtol=0.02)


class PreyInAPool(jw.Term):
    """The pair's prey, as an amount in units a thousand times smaller. It does not move."""

    start: float

    def pools(self):
        return {"prey": 1e3 * self.start}

    def rate(self, now):
        prey = now.pools["prey"] / 1e3
        return 2.7749 * prey / (1 + prey + 0.5846 * now.biomass)

    def pool_rates(self, now):
        prey, predator = now.pools["prey"] / 1e3, now.biomass[0]
        return {"prey": 1e3 * prey * (1 - prey / 10.0916 - predator / (1 + prey + 0.5846 * predator))}


@pytest.mark.slow
def test_a_pattern_forms_through_a_pool():
    def predator(web, start):
        prey, own = start * np.asarray(interfering(None).initial_biomass)
        return unlinked(metabolism=0.3372, initial_biomass=[own]).with_terms(PreyInAPool(prey))

    emigration, local = np.array([0, 2.0531]), [oracle.constants(interfering(None))] * 5
    both = on(ring(5), interfering, emigration, by_patch=nudged(5, 1e-4))
    expected = by_scipy(ring(5), both, lambda _: local, emigration, [0, 400])[-1]
    assert np.ptp(expected[:, 0]) > 0.3
    run = jw.simulate(on(ring(5), predator, emigration[1], by_patch=nudged(5, 1e-4)), 400)
    assert_allclose(run.biomass[:, 0], expected[:, 1], rtol=0.02)


@jax.jit
def speed_of(matrix, disturbance):
    def solve(scale, b):
        return jnp.linalg.solve(jnp.eye(len(b)) - scale * matrix, b), True

    return growing_speed(solve, disturbance, jnp.linalg.norm(matrix), jnp.array(1e7), jnp.array(False))


@given(st.integers(0, 10**6), st.sampled_from([None, 0.0, 1.0, 300.0]))
def test_one_growing_mode_is_found_among_many_that_decay(seed, ringing):
    random = np.random.default_rng(seed)
    speeds, turns = 10 ** random.uniform(-5, 3, 15), random.uniform(0, 20, 15)
    decays = np.ones(15)
    if ringing is not None:
        decays[0], turns[0], speeds[0] = -1, ringing, max(speeds[0], 1e-3)
    blocks = [np.array([[-d, t], [-t, -d]]) * s / np.hypot(1, t) for s, d, t in zip(speeds, decays, turns, strict=True)]
    basis = np.eye(30) + 0.2 * random.normal(size=(30, 30)) / 30**0.5
    found = speed_of(basis @ block_diag(*blocks) @ np.linalg.inv(basis), random.normal(size=30))
    assert found == (0 if ringing is None else pytest.approx(speeds[0], rel=0.3))
