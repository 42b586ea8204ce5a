"""The C program that jaxweb is timed against solves the same equation, and its gate tells right from wrong."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import simpson, solve_ivp

import jaxweb as jw
import oracle
from benchmarks.against_c import program
from benchmarks.against_c.climate import WARMING, seasonal_web_for_c
from benchmarks.against_c.gate import Gate, RightOrFlagged
from benchmarks.against_c.program import Batch, Method, Outcome

# Five species do not fill C's vectors. There is an omnivore and a cannibal, and species 4 has only species 3 to eat.
LINKS = [[0, 0, 0, 0, 0], [1, 0, 0, 0, 0], [1, 1, 1, 0, 0], [1, 0, 0, 0, 0], [0, 0, 0, 1, 0]]
WEB = jw.FoodWeb(LINKS, body_mass=[0.01, 1, 100, 3, 300])
TOLERANCE, RTOL = 1e-10, 1e-5  # the second leaves room for the errors of many steps


@pytest.fixture(params=Method, ids=lambda method: method.name)
def method(request):
    if missing := program.missing_tools():
        pytest.skip(missing)
    return request.param


def bioenergetic(**arguments):
    return jw.presets.bioenergetic(WEB, hill=1.2, interference=0.3, mortality=0.01, threshold=1e-30, **arguments)


def test_final_biomass_and_a_window_match_scipy(method):
    models, times = [bioenergetic(), bioenergetic(capacity=3.0)], np.linspace(10, 30, 2001)
    for model, run in zip(models, Batch(models).solve(method, TOLERANCE, 30.0, window_start=10.0), strict=True):
        path = oracle.solve(model, 30.0).at(times)
        mean = simpson(path, x=times, axis=0) / 20
        variance = simpson((path - mean) ** 2, x=times, axis=0) / 20
        assert_allclose(run[:3], [path[-1], mean, variance], rtol=RTOL)


@pytest.mark.parametrize("drop_starving", [False, True])
def test_deaths_match_scipy(method, drop_starving):
    constants = vars(oracle.constants(bioenergetic(), drop_starving=drop_starving))
    model = jw.Model(**constants | {"mortality": [0, 0, 0, 5.0, 0], "threshold": [1e-30, 1e-30, 1e-30, 1e-12, 1e-30]})
    (run,) = Batch([model]).solve(method, TOLERANCE, 30.0)
    assert list(run.biomass > 0) == [True, True, True, False, not drop_starving]
    # C finds a death only at the end of a step. Here that changes no other species, as nothing alive feels it.
    assert_allclose(run.biomass, oracle.solve(model, 30.0).at([30.0])[0], rtol=RTOL)


def test_seasons_match_scipy_on_the_preset_at_each_moment(method):
    def change(year, log_biomass):
        now = jw.presets.warming_web(WEB, 12 + WARMING * year + 6 * np.sin(2 * np.pi * year))
        return oracle.change(now, np.exp(log_biomass)) / np.exp(log_biomass)

    model, climate = seasonal_web_for_c(WEB, mean=12.0, swing=6.0)
    truth = solve_ivp(change, (0, 1.3), np.log(model.initial_biomass), "DOP853", rtol=1e-9, atol=1e-9)
    (run,) = Batch([model], [climate]).solve(method, TOLERANCE, 1.3)
    assert_allclose(run.biomass, np.exp(truth.y[:, -1]), rtol=RTOL)


def test_a_run_out_of_steps_is_nan(method, monkeypatch):
    monkeypatch.setattr(program, "MAX_STEPS", 3)
    (run,) = Batch([bioenergetic()]).solve(method, TOLERANCE, 30.0)
    assert np.isnan(run.biomass).all()


def test_a_missing_compiler_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "needs gcc" in program.missing_tools()


@pytest.mark.parametrize(
    ("biomass", "passes"), [([1.01, 0], True), ([1.03, 0], False), ([1, 1e-9], False), ([1, np.nan], False)]
)
def test_the_gate_notices_errors_fates_and_failures(biomass, passes):
    verdict = Gate(fates=0.99, error=0.02).judge([Outcome(np.array(biomass))], [Outcome(np.array([1.0, 0]))])
    assert verdict.passed == passes


@pytest.mark.parametrize(
    ("off", "flagged", "passes"), [(1, 0, True), (2, 0, False), (3, 2, True), (11, 10, True), (11, 11, False)]
)
def test_a_wrong_run_counts_unless_it_is_flagged_and_few_may_be(off, flagged, passes):
    found = [Outcome(np.array([1.04 if run < off else 1.02]), unreliable=run < flagged) for run in range(1000)]
    verdict = RightOrFlagged(error=0.03, wrong=0.001, flagged=0.01).judge(found, [Outcome(np.ones(1))] * 1000)
    assert verdict.passed == passes
