"""What the protocols compare when they are given no window."""

import json
from functools import cache

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import i0

import jaxweb as jw
import oracle
from examples import CHAIN, edited, hastings_powell, unlinked
from jaxweb import protocols

CLOSE = 5e-3  # the default tolerance, and the grid on which a period is found
FOUR = jw.FoodWeb(np.eye(4, k=-1) * [1, 1, 0, 0])


def cycling(web=None, capacity=1.0, decay=0.0, top=0.01):
    """Rosenzweig and MacArthur's cycle. A top predator takes no part in it, and a fourth species decays."""
    attack = np.zeros((4, 4))
    attack[1, 0], attack[2, 1] = 5, 1e-9
    first = np.array([1.0, 0, 0, 0])
    return jw.Model(
        growth=first,
        self_limitation=first / capacity,
        metabolism=np.array([0, 0.4, 0, 0]) + decay * first[::-1],
        attack=attack,
        gain=attack * first,
        saturation=3.0 * (attack > 1),
        hill=1.0,
        initial_biomass=[0.5, 0.2, top, 1],
        body_mass=1.0,
    )


@cache
def whole_period(capacity=1.0):
    """The biomass at even times within one period of that cycle."""
    truth, times = oracle.solve(cycling(capacity=capacity), 300, 1e-9), np.linspace(200, 300, 1001)
    above = truth.at(times)[:, 0] > 0.3
    ups = times[:-1][~above[:-1] & above[1:]]
    first, last = (brentq(lambda time: truth.at([time])[0, 0] - 0.3, up, up + 0.1) for up in ups[:2])
    return truth.at(np.linspace(first, last, 2000, endpoint=False))


def cycle_mean(capacity=1.0):
    return whole_period(capacity).mean(axis=0)[:2]


def before(model, t_end, **options):
    """Of all species but the last."""
    protocol = protocols.Removal(model.richness - 1)
    return jw.sweep(model, t_end=t_end, protocol=protocol, **options).responses["before"].to_numpy()


@pytest.mark.parametrize("t_end", [*range(41, 100, 4), 1000, 1010, 30_000, 3e6])
def test_a_cycle_has_its_mean_however_many_periods_the_run_holds(t_end):
    on_it = edited(cycling(), initial_biomass=whole_period()[0])
    assert_allclose(before(on_it, t_end)[:2], cycle_mean(), rtol=CLOSE)


@pytest.mark.parametrize("start", ["initial", "final"])
@pytest.mark.parametrize("kind", [protocols.Removal, protocols.RemovalSequence])
def test_removals_compare_means_and_keep_the_final_biomass_of_what_drifts(kind, start):
    result = jw.sweep(cycling(decay=0.01), t_end=205, protocol=kind([2, 1], start))
    first, second = (result.responses.query(f"removed == {one}").set_index("species") for one in (2, 1))
    assert_allclose(first.loc[[0, 1], ["before", "after"]].T, [cycle_mean()] * 2, rtol=CLOSE)
    assert_allclose(first.loc[3, ["before", "after"]], np.exp(-2.05 * (1 + (start == "final"))), rtol=1e-9)
    assert_allclose(second.loc[0, ["before", "after"]], [cycle_mean()[0], 1], rtol=CLOSE)


def test_an_invader_and_a_top_species_that_take_no_part_change_nothing():
    invasion = protocols.Invasion([1], like=2)
    found = jw.sweep(cycling(), t_end=205, protocol=invasion).responses
    assert_allclose(found[["before", "after"]][:2].T, [cycle_mean()] * 2, rtol=CLOSE)
    modules = jw.sweep(cycling(top=30.0), t_end=205, protocol=protocols.Cascades(start="final")).modules
    assert_allclose(modules["log_ratio"], 0, atol=CLOSE)


def test_the_fluxes_of_a_cycle_are_its_means_so_they_balance():
    result = jw.sweep([cycling(), cycling(capacity=0.3)], t_end=405, protocol=protocols.Fluxes())
    plant, grazer = whole_period().T[:2]
    at_rest = 0.4 * (1 - 0.4 / 3.8 / 0.3) / 3.8
    expected = [np.mean(5 * plant * grazer / (1 + 3 * plant)), at_rest]
    assert_allclose(result.flows.query("consumer == 1")["flow"], expected, rtol=CLOSE)
    assert_allclose(result.budgets["production"], result.budgets["predation"], atol=CLOSE * expected[0])


def test_a_boundary_and_a_screening_read_the_mean():
    level = cycle_mean(1.5)[0]
    protocol = protocols.Boundary("capacity", 1, 2, holds=lambda run: run.biomass[0] < level, scan=3, precision=0.01)
    assert jw.sweep(cycling, FOUR, t_end=205, protocol=protocol).runs["capacity"][0] == pytest.approx(1.5, rel=0.02)
    table = jw.analysis.morris(cycling, FOUR, {"capacity": (1, 1.5)}, "total_biomass", 2, t_end=205)
    assert table["mu"][0] == pytest.approx(cycle_mean(1.5).sum() - cycle_mean().sum(), rel=0.05)


def test_each_patch_is_read_at_its_mean():
    land = jw.Landscape([[0, 0], [1, 0], [2, 0]])
    model = jw.metacommunity(cycling, FOUR, land, emigration=0.0, reach=1.0)
    found = jw.sweep(model, t_end=205, protocol=protocols.PatchRemoval([0])).occupancies.query("species < 2")
    assert_allclose(found["biomass"], np.outer([3, 2], cycle_mean()).ravel(), rtol=CLOSE)


def test_a_cycle_that_has_stopped_leaves_the_final_biomass():
    """The grazer dies in a trough at 0.6 of the run, and the plant then rests at its capacity."""
    model = edited(cycling(capacity=0.6), initial_biomass=[0.105, 0.217, 0, 1], threshold=[0, 0.17, 0, 0])
    death = oracle.solve(model, 1000).extinction_time[1]
    assert death > 100
    assert_allclose(before(model, death / 0.6)[:2], [0.6, 0], rtol=CLOSE)


def test_few_runs_that_have_settled_count_as_swinging():
    """Each of those is solved again. A species that has come to rest may still turn, by rounding."""
    webs = jw.niche_webs(100, 20, 0.15, body_mass=jw.Masses(10, 1))
    assert sum(run.swinging for run in jw.simulate_many(map(jw.presets.trophic_cascade, webs))) < 15


@pytest.mark.parametrize("t_end", [8, 11, 14, 17, 20, 23])
def test_a_single_overshoot_is_no_cycle(t_end):
    model = edited(cycling(capacity=0.3), initial_biomass=[0.3, 0.01, 0, 1])
    assert_allclose(before(model, t_end)[:2], oracle.solve(model, t_end).biomass[:2], rtol=CLOSE)


def test_chaos_has_its_mean_over_the_last_half():
    model = hastings_powell(3.0)
    expected = oracle.solve(model, 8000, 1e-6).at(np.arange(1000, 8000)).mean(axis=0)
    assert_allclose(before(model, 20_000), expected[:2], rtol=0.03)


def seasonal(web, effort):
    return unlinked(initial_biomass=np.ones(3), growth=effort * np.array([1, 0, 0]), metabolism=[0, 0.001, 0])


@pytest.mark.parametrize("t_end", [2, 2.25, 2.6, 3, 4.75, 21, 1280])
def test_the_seasons_have_their_mean(t_end):
    """The biomass is exp(sin 2πt)."""
    model = jw.forced(seasonal, CHAIN, effort=lambda time: 2 * np.pi * jnp.cos(2 * np.pi * time))
    assert_allclose(before(model, t_end), [i0(1), np.exp(-0.001 * t_end)], rtol=CLOSE)


def test_a_species_that_drifts_with_the_seasons_has_its_mean_over_the_last_few():
    def trending(web, effort):
        return unlinked(initial_biomass=np.ones(3), growth=effort * np.array([1, 0.1, 0]), metabolism=[0, 0.01, 0])

    model = jw.forced(trending, CHAIN, effort=lambda time: 2 * np.pi * jnp.cos(2 * np.pi * time))
    for t_end in 100.25, 100.75:  # the second species is then 10% above its trend, and 10% below
        first, second = before(model, t_end)
        assert first == pytest.approx(i0(1), rel=CLOSE)
        assert 1 < second / np.exp(-0.01 * t_end) < 1.07


def test_noise_has_its_mean_over_the_last_half_in_both_of_a_pair():
    model = unlinked(initial_biomass=np.ones(3), growth=1.0, self_limitation=1.0)
    model = model.with_terms(jw.terms.DemographicNoise(0.02))
    options = {"t_end": 60, "replicates": 20, "protocol": protocols.Removal(2)}
    found = jw.sweep(model, **options).responses
    assert_allclose(found["before"], jw.sweep(model, window=(30, 60), **options).responses["before"], rtol=1e-9)
    assert_allclose(found["before"], found["after"], rtol=CLOSE)


@pytest.mark.parametrize(("protocol", "table"), [(protocols.Removal(3), "responses"), (protocols.Fluxes(), "budgets")])
def test_a_folder_begun_under_the_old_definitions_keeps_them(protocol, table, tmp_path):
    def crowded(web, capacity):
        return edited(cycling(capacity=capacity), self_limitation=[1 / capacity, 0.1, 0, 0])

    def study(capacities):
        return jw.sweep(crowded, FOUR, {"capacity": capacities}, 205, out=tmp_path, protocol=protocol, extend=True)

    study([1.0])
    record = json.loads((tmp_path / "provenance.json").read_text())
    del record["versions"]["definitions"]
    (tmp_path / "provenance.json").write_text(json.dumps(record))
    for part in tmp_path.glob("*/part-*"):
        part.unlink()
    with pytest.warns(UserWarning, match="An earlier release began this folder"):
        result = study([1.0, 1.2])
    rows, final = getattr(result, table).query("species == 1"), result.species.query("species == 1")["biomass"]
    if table == "responses":
        assert_allclose(rows["before"], final)
    else:
        assert_allclose(rows[["primary_production", "deaths"]], np.outer(final**2, [-0.1, 0]))
    pd.testing.assert_frame_equal(getattr(jw.load(tmp_path), table), getattr(result, table))
