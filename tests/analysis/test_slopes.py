"""Derivatives of runs that oscillate or start at rest, at the default settings."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxweb as jw
import oracle
from examples import CHAIN, chain, compilations, hastings_powell, unlinked
from jaxweb.analysis import _elasticities
from jaxweb.engines.engine import Engine
from jaxweb.numerics.modules import changed
from jaxweb.solve import slopes
from jaxweb.solve.forward import Derivatives

pytestmark = [pytest.mark.optimised, pytest.mark.slow]


def pair(web=None, capacity=4.0, prey=0.5, predator=0.5):
    """Rosenzweig and MacArthur's. The prey rests at 1, and cycles if its capacity is above 3."""
    return jw.Model(
        growth=[1, 0],
        self_limitation=jnp.array([1 / capacity, 0]),
        metabolism=[0, 0.3],
        attack=[[0, 0], [1, 0]],
        gain=[[0, 0], [0.6, 0]],
        saturation=[[0, 0], [1, 0]],
        hill=1.0,
        initial_biomass=jnp.array([prey, predator]),
    )


def true_slopes(t_end, capacity, **start):
    """Of the final biomasses, and of their means over the second half."""

    def outcomes(capacity):
        biomass = oracle.solve(pair(None, capacity, **start), t_end).at(np.linspace(t_end / 2, t_end, 40_001))
        return np.array([biomass[-1], (biomass[1:] + biomass[:-1]).mean(axis=0) / 2])

    return oracle.central_difference(outcomes, capacity)


def swept(t_end, capacity, **start):
    options = {"fixed": start, "window": (t_end / 2, t_end), "sensitivity": ["capacity"]}
    return jw.sweep(pair, jw.FoodWeb([[0, 0], [1, 0]]), {"capacity": [capacity]}, t_end, **options)


AT_REST = {"capacity": 2.9, "prey": 1.0, "predator": 2 * (1 - 1 / 2.9)}


@pytest.mark.parametrize(
    ("t_end", "arguments"), [(1000, {"capacity": 4.0}), (1000, {"capacity": 3.05}), (200, AT_REST)]
)
def test_slopes_forward_and_reverse(t_end, arguments):
    final, mean = true_slopes(t_end, **arguments)
    result = swept(t_end, **arguments)
    assert not result.runs["unreliable"].any()
    assert_allclose(result.species["dbiomass_dcapacity"], final, rtol=0.01)
    assert_allclose(result.species["dmean_biomass_dcapacity"], mean, rtol=0.01, atol=1e-5)

    table = jw.analysis.elasticities(pair(**arguments), 1, t_end, window=(t_end / 2, t_end))
    by_limitation = table.query("rate == 'self_limitation'")["derivative"].item()
    assert -by_limitation / arguments["capacity"] ** 2 == pytest.approx(mean[1], rel=0.01)


def test_slopes_that_do_not_settle_are_flagged_and_missing(monkeypatch):
    for name in "_AGREEMENT", "_LEAST_ELASTICITY":
        monkeypatch.setattr(slopes, name, 1e-14)
    result = swept(100, 4.0)
    assert result.runs[["chaotic", "unreliable"]].to_numpy().tolist() == [[False, True]]
    assert result.species["dmean_biomass_dcapacity"].isna().all()
    assert result.species["mean_biomass"].notna().all()


def test_elasticities_that_fail_their_check_are_missing(monkeypatch):
    checked = _elasticities.derivatives_by_inputs

    def with_few_steps(max_steps, solved, by_run):
        model, settings, run = solved
        return checked(max_steps, (model, settings._replace(max_steps=run.steps), run), by_run)

    monkeypatch.setattr(_elasticities, "derivatives_by_inputs", with_few_steps)
    with pytest.warns(UserWarning, match="kept changing"):
        assert jw.analysis.elasticities(pair(), 1, 100, window=(50, 100))["elasticity"].isna().all()


def mean_on_a_cycle(celsius, derivatives):
    model = chain(temperature=celsius, fertility=13.5)
    return jw.simulate(model, 100, window=(50, 100), derivatives=derivatives).mean_biomass[0]


@pytest.mark.parametrize(("derivatives", "transform"), [("reverse", jax.grad), ("forward", jax.jacfwd)])
def test_jaxs_own_derivatives_are_right_on_a_cycle_and_missing_in_chaos(derivatives, transform):
    def true_mean(celsius):
        biomass = oracle.solve(chain(temperature=celsius, fertility=13.5), 100).at(np.linspace(50, 100, 200_001))
        return np.trapezoid(biomass[:, 0]) / 200_000

    expected = oracle.central_difference(true_mean, 25.0)
    assert transform(mean_on_a_cycle)(25.0, derivatives) == pytest.approx(expected, rel=0.01)

    def in_chaos(start):
        model = changed(hastings_powell(3.0), initial_biomass=start * hastings_powell(3.0).initial_biomass)
        return jw.simulate(model, 1e4, window=(5e3, 1e4), derivatives=derivatives).mean_biomass[0]

    assert np.isnan(transform(in_chaos)(1.0))


@pytest.mark.parametrize(("derivatives", "transform"), [("reverse", jax.jacrev), ("forward", jax.jacfwd)])
def test_the_slope_by_a_pulse_of_size_zero_on_a_web_at_rest(derivatives, transform):
    def after_pulse(size):
        model = jw.forced(pair, capacity=lambda t: 2 + size * ((t > 1000) & (t < 1010)))
        return jw.simulate(model, 1020, derivatives=derivatives).biomass

    def truth(size):
        during = oracle.solve(pair(None, 2 + size, prey=1.0, predator=1.0), 10).biomass
        return oracle.solve(pair(None, 2.0, *during), 10).biomass

    assert_allclose(transform(after_pulse)(0.0), oracle.central_difference(truth, 0.0), rtol=0.01)


def test_an_emptied_pool_spoils_no_slope():
    def biomass(supply):
        model = jw.presets.bioenergetic(jw.FoodWeb([[0]], body_mass=[1]), supply=supply, turnover=0.0)
        return jw.simulate(model, 500.0, derivatives="forward").biomass[0]

    assert jax.jacfwd(biomass)(4.0) == pytest.approx((biomass(4.1) - biomass(3.9)) / 0.2, rel=0.02)


def test_the_slope_of_a_variance_at_rest_is_zero():
    def variance(capacity):
        return jw.simulate(pair(None, capacity), 1000, window=(900, 1000)).var_biomass[0]

    assert jax.grad(variance)(1.5) == pytest.approx(0, abs=1e-8)


def test_the_slope_of_a_mean_in_a_web():
    """The right value is from differences of CVODE's solutions."""
    web, fixed = jw.niche_webs(25, 20, 0.15, seed=1)[0], {"hill": 1.0, "mass_ratio": 100, "threshold": 1e-6}
    options = {"fixed": fixed, "window": (1000, 2000), "sensitivity": ["capacity"]}
    result = jw.sweep(jw.presets.bioenergetic, web, {"capacity": [1.0]}, 2000, **options)
    assert result.species["dmean_biomass_dcapacity"][19] == pytest.approx(0.1201, rel=0.005)


def test_a_small_slope_is_checked_beside_the_large_ones_of_dying_species():
    """The right values are from differences of SciPy's solutions, at a tolerance of 1e-11."""
    webs, fixed = jw.niche_webs(45, 20, 0.15, seed=5), {"hill": 1.0, "mass_ratio": 100, "threshold": 1e-6}
    options = {"fixed": fixed, "window": (1000, 2000), "sensitivity": ["capacity"]}
    result = jw.sweep(jw.presets.bioenergetic, [webs[13], webs[29], webs[44]], {"capacity": [1.0]}, 2000, **options)
    slopes = result.species.set_index(["web", "species"])["dmean_biomass_dcapacity"]
    assert_allclose(slopes[[(0, 1), (1, 1), (2, 0)]], [0.01059, -0.006707, -0.001681], rtol=0.02)


def test_a_fast_mode_that_only_the_slopes_move_along_spoils_none():
    """A producer rests at its capacity while its growth quickens a thousandfold, which its steps cannot show."""

    def logistic(web, growth, capacity):
        return unlinked(growth=growth, self_limitation=growth / capacity, initial_biomass=np.ones(2))

    def quickening(web, capacity):
        return jw.forced(logistic, web, growth=lambda t: 10 ** (0.3 * t), capacity=capacity)

    result = jw.sweep(quickening, jw.FoodWeb(np.zeros((2, 2))), {"capacity": [1.0]}, 10, sensitivity=["capacity"])
    assert not result.runs[["chaotic", "unreliable"]].any(axis=None)
    assert_allclose(result.species["dbiomass_dcapacity"], 1, rtol=0.01)


def test_a_later_sweep_traces_nothing_and_needs_one_batch_for_all_its_rounds(monkeypatch):
    def sweep(**options):
        grid = {"temperature": [5, 25, 37], "fertility": [3, 13.5]}
        return jw.sweep(jw.presets.warming_chain, CHAIN, grid, 100, workers=1, sensitivity=list(grid), **options).runs

    assert sweep()["dtotal_biomass_dfertility"].notna().all()
    solve, rows = Engine.solve, []
    monkeypatch.setattr(Engine, "solve", lambda *given: rows.append(given[1].calculation) or solve(*given))
    with compilations() as heard:
        sweep(tolerance=1e-3)
    assert not heard
    assert 2 * sum(isinstance(one, Derivatives) for one in rows) == len(rows)


def test_the_slopes_of_a_sweep_follow_a_variable_that_its_preset_reads():
    def scaled(web, capacity):
        return pair(web, factor * capacity)

    for factor in 1.0, 2.0:
        result = jw.sweep(scaled, jw.FoodWeb([[0, 0], [1, 0]]), {"capacity": [2 / factor]}, 200, sensitivity="capacity")
        assert result.species["dbiomass_dcapacity"][1] == pytest.approx(factor / 2, rel=0.01)  # of 2 - 2 / capacity


def test_the_way_back_through_a_long_run_gives_the_forward_slope():
    """It has enough steps for three strides of checkpoints."""
    t_end, window = 2e4, (1e4, 2e4)
    table = jw.analysis.elasticities(pair(), 1, t_end, window=window)
    result = jw.sweep(
        pair, jw.FoodWeb([[0, 0], [1, 0]]), {"capacity": [4.0]}, t_end, window=window, sensitivity="capacity"
    )
    assert result.runs["steps"][0] > 217**2
    by_limitation = table.query("rate == 'self_limitation'")["derivative"].item()
    assert -by_limitation / 16 == pytest.approx(result.species["dmean_biomass_dcapacity"][1], rel=0.01)
