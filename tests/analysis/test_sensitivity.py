import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import jaxweb as jw
import oracle
from examples import CHAIN, chain, edited, hastings_powell, unlinked, warming_web

WEBS = jw.niche_webs(2, 30, 0.1, seed=3)
CELL = {"temperature": 30.0, "fertility": 5.0, "mass_ratio": 100.0}


def differences(outcome, at, step):
    return oracle.central_difference(lambda x: outcome(oracle.solve(at(x), 1000, 1e-12)), 0.0, step)


@pytest.fixture(scope="module")
def true_slopes():
    def ending(truth):
        return np.array([truth.biomass, truth.extinction_time])

    def warmer(web):
        return lambda x: jw.presets.warming_web(web, **CELL | {"temperature": 30 + x})

    return np.hstack([differences(ending, warmer(web), 3e-3) for web in WEBS])


@pytest.mark.parametrize(("options", "accuracy"), [({"tolerance": 1e-9}, 1e-4), ({}, 1e-2)])
def test_tables_of_derivatives_match_differences_of_scipy(true_slopes, options, accuracy):
    result = jw.sweep(jw.presets.warming_web, WEBS, fixed=CELL, sensitivity=["temperature", "fertility"], **options)
    table = result.species
    assert (table["biomass"] == 0).sum() > 10
    assert not result.runs["chaotic"].any()
    for found, expected, value in zip(
        ("biomass", "extinction_time"), true_slopes, table[["biomass", "extinction_time"]].T.values, strict=True
    ):
        # A derivative near 0 is judged against the usual size, a few percent for each degree.
        assert_allclose(
            table[f"d{found}_dtemperature"] / (value + 1e-300), expected / (value + 1e-300), accuracy, accuracy * 0.03
        )
    assert_allclose(result.runs["dtotal_biomass_dfertility"], table.groupby("run")["dbiomass_dfertility"].sum())


def decline(web, rate):
    return unlinked(metabolism=rate * np.array([1, 3, 0]), initial_biomass=[1, 1, 0], threshold=np.exp(-2))


@pytest.mark.parametrize("measures", [None, "extinction_margin"])
def test_the_margin_and_its_derivative_pass_smoothly_through_a_death(measures):
    result = jw.sweep(decline, CHAIN, {"rate": [0.5, 1]}, 1, sensitivity="rate", measures=measures)
    for table in result.runs, result.species:
        assert {name[1:].removesuffix("_drate") for name in table if name.endswith("_drate")} <= set(table)
    assert_allclose(result.species["margin"], [1.5, 0.5, np.nan, 1, -1, np.nan], rtol=1e-9)
    assert_allclose(result.species["dmargin_drate"], [-1, -3, np.nan] * 2, rtol=1e-6)
    assert_allclose(result.species["dextinction_time_drate"][3:], [np.nan, -2 / 3, 0], rtol=1e-6)

    def smooth(rate):
        return np.sum(1 / (1 + np.exp(-(2 - rate * np.array([1, 3])) / 5))) / 3

    expected = [smooth(1.0), oracle.central_difference(smooth, 1.0)]
    assert_allclose(
        result.runs.loc[1, ["smooth_persistence", "dsmooth_persistence_drate"]].astype(float), expected, 1e-7
    )


def test_chaos_is_flagged_and_a_cycle_is_not():
    result = jw.sweep(lambda web, b: hastings_powell(b), CHAIN, {"b": [2.2, 3.0]}, 10_000, sensitivity=["b"])
    assert result.runs["chaotic"].tolist() == [False, True]
    assert result.species["dbiomass_db"].isna().tolist() == [False] * 3 + [True] * 3
    assert [jw.simulate(hastings_powell(b), 10_000, check_chaos=True).chaotic for b in (2.2, 3.0)] == [False, True]


@pytest.mark.parametrize(
    ("preset", "name", "message"),
    [
        (jw.presets.warming_chain, "temprature", "Did you mean 'temperature'"),
        (jw.presets.warming_chain, "mass_ratio", "is None, which has no derivative"),
        (jw.presets.warming_chain, "drop_starving", "has no derivative"),
        (lambda web, x=1.0: chain(fertility=float(x)), "x", "a preset that JAX can trace"),
    ],
)
def test_what_has_no_derivative_is_refused(preset, name, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jw.sweep(preset, CHAIN, sensitivity=[name])


def test_elasticities_match_differences_of_scipy_rate_by_rate():
    model = warming_web(3, temperature=30)
    table = jw.analysis.elasticities(model, tolerance=1e-9)
    assert (len(table) > 200, table.notna()["elasticity"].all()) == (True, True)
    assert table["elasticity"].abs().is_monotonic_decreasing
    for row in table.drop_duplicates("rate").query("rate in ['attack', 'metabolism']").itertuples():
        value, place = np.array(getattr(model, row.rate)), (row.species, row.resource)[: getattr(model, row.rate).ndim]
        one = np.zeros_like(value)
        one[place] = value[place]
        expected = differences(
            lambda run: np.log(run.biomass.sum()), lambda x: edited(model, **{row.rate: value + x * one}), 1e-4
        )
        assert row.elasticity == pytest.approx(expected, rel=1e-4)

    axes = jw.plot.elasticities(table, 5, [f"s{index}" for index in range(30)], Figure().add_subplot())
    assert [bar.get_width() for bar in axes.patches] == table["elasticity"][:5].tolist()


def test_the_elasticities_of_a_time_of_death_and_of_nothing():
    model = unlinked(metabolism=np.arange(30) / 10, mortality=0.1, initial_biomass=np.ones(30))
    table = jw.analysis.elasticities(model, lambda run: run.extinction_time[3])
    assert table[["rate", "species"]][:2].values.tolist() == [["metabolism", 3], ["mortality", 3]]
    assert_allclose(table["elasticity"][:3], [-0.75, -0.25, 0], atol=1e-9)
    with pytest.raises(ValueError, match="The outcome is 0"):
        jw.analysis.elasticities(model, 3)


def additive(web, a, b, unused=0.0):
    return unlinked(initial_biomass=(a + 2 * b + 10) * np.ones(3) / 3)


RANGES = {"a": (0, 1), "b": (0, 1), "unused": (0, 1)}


def test_sobol_and_morris_indices_of_a_sum():
    table = jw.analysis.sobol(additive, [CHAIN, CHAIN], RANGES, "total_biomass", 256, t_end=1)
    assert table["argument"].tolist() == ["b", "a", "unused"]
    assert_allclose(table[["first_order", "total"]].T, [[0.8, 0.2, 0]] * 2, atol=0.02)
    table = jw.analysis.morris(additive, CHAIN, RANGES, lambda run: -run.biomass.sum(), 8, t_end=1)
    assert_allclose(table[["mu_star", "mu", "sigma"]].T, [[2, 1, 0], [-2, -1, 0], [0, 0, 0]], atol=1e-9)


@pytest.mark.parametrize(
    ("ranges", "options", "message"),
    [
        ({"fertilty": (1, 2)}, {}, "Did you mean 'fertility'"),
        ({"fertility": (2, 1)}, {}, "low below high"),
        ({"fertility": (1, 2)}, {"samples": 100}, "power of 2"),
        ({"fertility": (1, 2)}, {"window": (1, 2)}, "window has no effect"),
        ({"fertility": (1, 2)}, {}, "is 1 throughout"),
        ({"fertility": (1, 12)}, {"max_steps": 300}, "missing in"),
    ],
)
def test_indices_that_do_not_exist_are_refused(ranges, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jw.analysis.sobol(jw.presets.warming_chain, CHAIN, ranges, **{"samples": 8} | options)
