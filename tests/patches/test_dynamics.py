"""Runs on a landscape. All have five patches and up to four species, so that they share compiled code."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

import jaxweb as jw
import oracle
import patches_oracle
from examples import CHAIN, unlinked

PLACES = np.array([[0, 0], [0.3, 0.1], [0.55, 0], [0.8, 0.2], [0.8, 0.2]])  # the last two are at one place
LAND = jw.Landscape(PLACES)
RING = jw.Landscape([[np.cos(turn), np.sin(turn)] for turn in np.arange(5) * 2 * np.pi / 5])
TEMPERATURES, REACH, EMIGRATION = [16, 19, 22, 25, 28], np.array([0.35, 0.4, 0.6]), np.array([0.5, 0.3, 1.0])
START = np.array([[1, 0.5, 0.2], [0, 0, 0], [0, 0, 0], [0, 0, 0], [0.4, 0, 0]])
TIMES = np.array([0, 0.05, 0.3, 1, 2, 3])
OPTIONS = {"times": TIMES, "window": (0, 3)}


def gradient(fertility=3.0, emigration=EMIGRATION, reach=REACH, warming=0.0, **more):
    by_patch = {"temperature": [one + warming for one in TEMPERATURES], "initial_biomass": START}
    dispersal = {"emigration": emigration, "reach": reach, "by_patch": by_patch}
    return jw.metacommunity(jw.presets.warming_chain, CHAIN, LAND, fertility=fertility, **dispersal, **more)


def by_scipy(fertility=3.0, emigration=EMIGRATION, reach=REACH, warming=0.0, response=None, loss=1.0, times=TIMES):
    local = [oracle.constants(jw.presets.warming_chain(CHAIN, one + warming, fertility)) for one in TEMPERATURES]
    shares = patches_oracle.arriving(PLACES, reach, loss)
    return patches_oracle.solve(lambda _: local, START, shares, emigration, times, response)


def linear(web, rate=0.0, start=1.0, threshold=1e-12):
    return unlinked(growth=rate, initial_biomass=start * np.ones(3), threshold=threshold)


def of_linear(landscape=LAND, t_end=3, tolerance=1e-9, **arguments):
    model = jw.metacommunity(linear, None, landscape, **arguments)
    return jw.simulate(model, t_end, TIMES * t_end / 3, (0, t_end), tolerance)


@pytest.mark.optimised
@pytest.mark.parametrize("dispersal", [{}, {"loss": 2.5}, {"response": 0.5}])
@pytest.mark.parametrize(("options", "error"), [({}, 0.01), ({"tolerance": 1e-10}, 1e-6)])
def test_a_gradient_of_temperature_with_empty_patches_matches_scipy(dispersal, options, error):
    run, expected = jw.simulate(gradient(**dispersal), 3, **OPTIONS, **options), by_scipy(**dispersal)
    assert_allclose(run.trajectory, expected, rtol=error)
    assert_allclose(run.biomass, expected[-1], rtol=error)
    assert np.isnan(run.extinction_time).all()
    assert repr(run).startswith("Run(ok, 3 of 3 species alive on 5 patches")


@pytest.mark.optimised
def test_the_window_matches_scipy():
    run = jw.simulate(gradient(), 3, **OPTIONS, tolerance=1e-8)
    path = by_scipy(times=(np.arange(30_000) + 0.5) / 10_000)
    assert_allclose([run.mean_biomass, run.var_biomass], [path.mean(axis=0), path.var(axis=0)], rtol=1e-4)
    assert_allclose(run.var_patch_biomass, path.sum(axis=2).var(axis=0), rtol=1e-4)
    assert_allclose(run.var_total_biomass, path.sum(axis=(1, 2)).var(), rtol=1e-4)
    assert ((run.min_biomass == 0) == (START == 0)).all()


@pytest.mark.optimised
@pytest.mark.parametrize("drop_starving", [False, True])
def test_without_emigration_each_patch_is_its_single_run(drop_starving):
    by_patch = {"temperature": [5, 20, 30, 40, 20], "fertility": [12, 3, 0.1, 1, 0.01]}
    common = {"drop_starving": drop_starving, "threshold": 1e-6}
    model = jw.metacommunity(jw.presets.warming_chain, CHAIN, LAND, emigration=0, by_patch=by_patch, **common)
    run = jw.simulate(model, 20, TIMES, (0, 3), 1e-9)
    for patch, values in enumerate(zip(*by_patch.values(), strict=True)):
        alone = jw.simulate(jw.presets.warming_chain(CHAIN, *values, **common), 20, tolerance=1e-9)
        assert_allclose(run.biomass[patch], alone.biomass, rtol=1e-5)
        assert_allclose(run.extinction_time[patch], alone.extinction_time, rtol=1e-6)
    assert 3 < np.isnan(run.extinction_time).sum() < 12


@pytest.mark.optimised
@pytest.mark.parametrize("emigration", [0.01, 1e4])
@pytest.mark.parametrize("fertility", [3, 0.1])
def test_equal_patches_on_a_ring_are_the_single_run(emigration, fertility):
    local = {"fertility": fertility, "temperature": 30, "drop_starving": True, "threshold": 1e-6}
    model = jw.metacommunity(jw.presets.warming_chain, CHAIN, RING, emigration=emigration, reach=1.5, loss=0, **local)
    run = jw.simulate(model, 20, TIMES, (0, 3), 1e-9)
    alone = jw.simulate(jw.presets.warming_chain(CHAIN, **local), 20, tolerance=1e-9)
    assert_allclose(run.biomass, np.tile(alone.biomass, (5, 1)), rtol=1e-5)
    assert_allclose(run.extinction_time, np.tile(alone.extinction_time, (5, 1)), rtol=1e-6)


@pytest.mark.optimised
@pytest.mark.parametrize("t_end", [3, 1e7])
def test_dispersal_without_loss_keeps_each_total(t_end):
    run = of_linear(t_end=t_end, emigration=EMIGRATION, reach=REACH, loss=0, by_patch={"start": START})
    assert_allclose(run.trajectory.sum(axis=1), np.tile(START.sum(axis=0), (len(TIMES), 1)), rtol=1e-7)
    assert (run.biomass > 0).all()


@pytest.mark.optimised
def test_a_sink_settles_where_immigration_makes_up_for_its_decline():
    def source_or_sink(web, growth, crowding):
        return unlinked(growth=growth, self_limitation=crowding, initial_biomass=np.ones(3))

    land = jw.Landscape([[0, 0], [0.5, 0], [9, 0], [19, 0], [29, 0]])
    by_patch = {"growth": [1, -0.7, 1, 1, 0.1], "crowding": [1, 0, 1, 1, 1]}
    model = jw.metacommunity(source_or_sink, None, land, emigration=0.2, reach=1, loss=0, by_patch=by_patch)
    run = jw.simulate(model, 1000, TIMES, (0, 3))
    assert_allclose(run.biomass[1], 0.2 * run.biomass[0] / (0.7 + 0.2), rtol=1e-5)
    # A lone patch loses its emigrants.
    assert_allclose(run.biomass[2:], [[0.8] * 3, [0.8] * 3, [0] * 3], rtol=1e-5)


@pytest.mark.optimised
def test_a_group_dies_when_its_last_population_falls_below_the_threshold():
    """The first species' groups are {0}, {1, 2} and {3, 4}; the second has one, and the third does not emigrate."""
    rates, reach, emigration = np.array([-1, -9, -0.5, -2, -3]), [0.3, 0.6, 0.6], np.array([0.1, 0.1, 0])
    run = of_linear(t_end=30, emigration=emigration, reach=reach, threshold=1e-4, by_patch={"rate": rates})
    shares = patches_oracle.arriving(PLACES, reach)
    for species, groups in enumerate([[[0], [1, 2], [3, 4]], [range(5)], np.arange(5)[:, None]]):
        matrix = np.diag(rates - emigration[species]) + emigration[species] * shares[:, :, species].T
        for group in map(list, groups):
            (death,) = set(run.extinction_time[group, species])
            assert expm(matrix * death).sum(axis=1)[group].max() == pytest.approx(1e-4, rel=1e-6)


@pytest.mark.optimised
def test_a_patch_that_nothing_reaches_stays_empty():
    run = of_linear(emigration=0.1, reach=[0.3, 0.6, 0], by_patch={"start": [1, 0, 0, 0, 0]})
    assert (run.biomass > 0).T.tolist() == [[True] + [False] * 4, [True] * 5, [True] + [False] * 4]
    assert (run.extinction_time[1:, 0] == 0).all()


@pytest.mark.slow
@pytest.mark.parametrize(("mode", "response"), [("forward", None), ("reverse", 0.5)])
def test_gradients_match_differences(mode, response):
    def arguments(x):
        named = {"fertility": x[0], "emigration": x[1] * EMIGRATION, "reach": x[2] * REACH, "warming": x[3]}
        return named | {"response": response}

    def outcome(x):
        return jnp.log(jw.simulate(gradient(**arguments(x)), 3, tolerance=1e-8, derivatives=mode).biomass[2]).sum()

    at = np.array([3.0, 1, 1, 0])
    found = (jax.jacfwd if mode == "forward" else jax.grad)(outcome)(at)
    expected = [
        oracle.central_difference(lambda by: np.log(by_scipy(**arguments(at + by * along))[-1, 2]).sum(), 0.0)
        for along in np.eye(4)
    ]
    assert_allclose(found, expected, rtol=1e-4)


@pytest.mark.slow
def test_each_patch_follows_its_own_forcing():
    knots = np.array([0, 0.7, 1.1, 3])
    tables = [jw.Table(knots, [one, one + 4, one - 3, one]) for one in TEMPERATURES]
    by_patch = {"temperature": tables, "initial_biomass": START}

    def fertility(time):
        return 3 + jnp.sin(2 * time)

    dispersal = {"emigration": EMIGRATION, "reach": REACH, "response": 0.5}
    model = jw.metacommunity(jw.presets.warming_chain, CHAIN, LAND, by_patch=by_patch, fertility=fertility, **dispersal)

    def local_at(time):
        warmth = np.interp(time, knots, [0, 4, -3, 0])
        return [jw.presets.warming_chain(CHAIN, one + warmth, 3 + np.sin(2 * time)) for one in TEMPERATURES]

    shares = patches_oracle.arriving(PLACES, REACH)
    expected = patches_oracle.solve(local_at, START, shares, EMIGRATION, TIMES[:4], 0.5)
    for options, error in ({}, 0.01), ({"tolerance": 1e-10}, 1e-6):
        assert_allclose(jw.simulate(model, 1, TIMES[:4], **options).trajectory, expected, rtol=error)


@pytest.mark.slow
def test_the_derivative_by_the_time_of_a_jump_counts_the_jump_in_emigration():
    def local(web, metabolism):
        return unlinked(growth=1.0, metabolism=metabolism, mortality=metabolism, initial_biomass=np.ones(3))

    def jumping(when, before, after, time):
        return jnp.where(time > when, after, before)

    def total(when):
        by_patch = {
            "metabolism": [
                partial(jumping, when, *ends) for ends in [(0.0, 2.0), (0.0, 0.0), (0.2, 0.2), (0.4, 0.4), (0.6, 0.6)]
            ]
        }
        model = jw.metacommunity(local, None, LAND, emigration=EMIGRATION, reach=REACH, response=1, by_patch=by_patch)
        return jw.simulate(model, 2, tolerance=1e-9, derivatives="forward").biomass[:, 2]

    def expected(when):
        def change(mortality):
            leaving = EMIGRATION[2] / (1 + np.exp(1 - mortality))
            return np.diag(1 - 2 * mortality - leaving) + patches_oracle.arriving(PLACES, REACH)[:, :, 2].T * leaving

        before, after = (change(np.array([first, 0, 0.2, 0.4, 0.6])) for first in (0, 2))
        return expm((2 - when) * after) @ expm(when * before) @ np.ones(5)

    assert_allclose(jax.jacfwd(total)(0.7), oracle.central_difference(expected, 0.7), rtol=1e-5)


@pytest.mark.slow
def test_pools_and_remains_are_local_to_a_patch():
    def with_pools(web, supply, fertility):
        nutrients = jw.terms.Nutrients(supply=supply * np.array([1, 2]), turnover=0.3, half_saturation=0.5, content=0.2)
        model = jw.presets.warming_chain(web, 30, fertility, threshold=1e-3)
        return model.with_terms(nutrients, jw.terms.Detritus(decay=0.01))

    by_patch = {"supply": [1, 2, 4, 8, 16], "fertility": [3, 0.1, 3, 1, 2]}
    model = jw.metacommunity(with_pools, CHAIN, LAND, emigration=0, by_patch=by_patch)
    run = jw.simulate(model, 3, **OPTIONS, tolerance=1e-9)
    assert np.isfinite(run.extinction_time).any()
    for patch, values in enumerate(zip(*by_patch.values(), strict=True)):
        alone = jw.simulate(with_pools(CHAIN, *values), 3, **OPTIONS, tolerance=1e-9)
        assert_allclose(run.trajectory[:, patch], alone.trajectory, rtol=1e-5)
        for name, amount in alone.pools.items():
            assert_allclose(run.pools[name][patch], amount, rtol=1e-6)
            assert_allclose(run.mean_pools[name][patch], alone.mean_pools[name], rtol=1e-6)
            assert_allclose(run.pool_trajectory[name][:, patch], alone.pool_trajectory[name], rtol=1e-6)
