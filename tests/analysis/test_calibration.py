import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares
from scipy.stats import binomtest

import jaxweb as jw
from examples import compilations
from jaxweb.solve import slopes

WEB = jw.FoodWeb(np.zeros((2, 2)), species=["seen", "unseen"])
TIMES, RANGES = np.linspace(0.5, 12, 24), {"growth": (0.1, 5), "capacity": (0.2, 20), "death": (-0.3, 0.3)}


def logistic(web, growth, capacity, death, tied=0.0):
    """With `tied`, death acts on the observed species too, where only growth - death shows."""
    return jw.Model(
        growth=growth * np.array([1, 0]) - death * (1 * np.array([0, 1]) + tied * np.array([1, -1])),
        self_limitation=np.array([1, 0]) / capacity,
        attack=np.zeros((2, 2)),
        gain=0,
        initial_biomass=0.02,
    )


def closed_form(growth, capacity, death):
    seen = growth * capacity / (1 + (growth * capacity / 0.02 - 1) * np.exp(-growth * TIMES))
    return np.concatenate([seen, 0.02 * np.exp(-death * TIMES)])


def observations(seed, sd=0.1):
    biomass = closed_form(0.8, 3, 0.1) * np.exp(np.random.default_rng(seed).normal(0, sd, 48))
    return pd.DataFrame({"time": np.tile(TIMES, 2), "species": np.repeat(WEB.species, 24), "biomass": biomass})


def calibrate(observed, ranges=RANGES, tied=0.0, **options):
    # Arrays in fixed are data, so all these fits share one compilation.
    return jw.analysis.calibrate(logistic, WEB, observed, ranges, fixed={"tied": np.array(tied)}, starts=3, **options)


def test_estimates_and_errors_match_scipy_on_the_closed_form():
    observed = observations(0)
    shuffled = pd.concat([observed, observed[:3].assign(biomass=np.nan)]).sample(frac=1, random_state=0)
    fit = calibrate(shuffled.rename(columns=str.title))
    truth = least_squares(lambda x: np.log(closed_form(*x) / observed["biomass"]), [1, 2, 0])
    errors = np.sqrt(np.linalg.inv(truth.jac.T @ truth.jac).diagonal() * 2 * truth.cost / 45)
    assert_allclose([list(fit.estimates.values()), list(fit.standard_errors.values())], [truth.x, errors], rtol=1e-3)
    assert (fit.converged, fit.warnings, len(fit.starts)) == (True, (), 3)


@pytest.mark.parametrize("start", [1987, -40.5])
def test_times_count_from_the_start(start):
    exact = observations(0, sd=1e-4)
    fit = calibrate(exact.assign(time=exact["time"] + start), start=start)
    assert_allclose(list(fit.estimates.values()), [0.8, 3, 0.1], rtol=1e-3)
    with pytest.raises(ValueError, match=f"It must be a number, {start + 1} or more"):
        calibrate(exact.assign(time=exact["time"] + start), start=start + 1)


def test_a_long_wait_for_the_first_observation_can_be_asked_for():
    late = observations(0, sd=1e-4).query("time > 7")
    assert_allclose(list(calibrate(late, start=0).estimates.values()), [0.8, 3, 0.1], rtol=1e-2)


def test_numbers_that_may_be_names_or_indices_are_refused():
    web, observed = jw.FoodWeb(np.zeros((2, 2)), species=["1", "2"]), observations(0).assign(species=1)
    with pytest.raises(ValueError, match="Species 1 in observed may be a name or an index"):
        jw.analysis.calibrate(logistic, web, observed, RANGES)


@pytest.mark.slow
def test_a_fit_follows_a_variable_that_its_preset_reads():
    def scaled(web, growth, capacity, death):
        return logistic(web, growth * factor, capacity, death)

    found = []
    for factor in 1.0, 2.0:
        found.append(jw.analysis.calibrate(scaled, WEB, observations(0), RANGES, starts=1).estimates["growth"] * factor)
    assert found == pytest.approx([0.8, 0.8], rel=0.05)


def test_intervals_cover_at_their_stated_rate():
    tables = [calibrate(observations(seed)).table for seed in range(60)]
    covered = sum(((table["low"] < [0.8, 3, 0.1]) & (table["high"] > [0.8, 3, 0.1])).sum() for table in tables)
    assert binomtest(covered, 180, 0.95).pvalue > 0.01


def test_arguments_that_the_data_cannot_tell_apart_are_named():
    with pytest.warns(UserWarning, match="cannot tell growth and death apart"):
        fit = calibrate(observations(0), tied=1.0)
    assert np.isnan([fit.estimates["growth"], fit.estimates["death"]]).all()
    assert np.isfinite(fit.standard_errors["capacity"])


def test_a_fit_at_the_end_of_a_range_says_so():
    with pytest.warns(UserWarning, match="capacity ended at an end of its range"):
        fit = calibrate(observations(0), RANGES | {"capacity": (0.2, 2)})
    assert (fit.estimates["capacity"], np.isnan(fit.standard_errors["capacity"])) == (pytest.approx(2, rel=0.01), True)


@pytest.mark.slow
def test_a_fit_that_has_not_converged_gives_no_numbers():
    with pytest.warns(UserWarning, match="did not converge"):
        fit = calibrate(observations(0), max_iterations=1)
    assert (fit.converged, fit.table.isna().all(axis=None)) == (False, True)


@pytest.mark.parametrize(
    ("edit", "ranges", "message"),
    [
        (lambda table: table, {"growht": (1, 2)}, "Did you mean 'growth'"),
        (lambda table: table.drop(columns="time"), RANGES, "one column 'time'"),
        (lambda table: table.replace("seen", "sen"), RANGES, "Did you mean 'seen'"),
        (lambda table: table.assign(biomass=0.0), RANGES, "Row 0 .* detection_limit"),
        (lambda table: table.assign(biomass="1,5"), RANGES, "Row 0 of observed has the biomass '1,5'"),
        (lambda table: table.assign(time=pd.Timestamp(2020, 1, 1)), RANGES, "not dates"),
        (lambda table: table.assign(time=table["time"] + 1987), RANGES, "as in start=1987"),
        (lambda table: table.assign(time=table["time"] * 10 + 150), RANGES, "as in start=155"),  # days of the year
        (lambda table: table[:3], RANGES, "3 observations cannot fit 3"),
    ],
)
def test_bad_input_is_refused(edit, ranges, message):
    with pytest.raises(ValueError, match=message):
        calibrate(edit(observations(0)), ranges)


def test_a_fit_whose_derivatives_do_not_settle_has_not_converged(monkeypatch):
    for name in "_AGREEMENT", "_LEAST_ELASTICITY":
        monkeypatch.setattr(slopes, name, 0.0)
    with pytest.warns(UserWarning, match="derivatives"):
        fit = calibrate(observations(0))
    assert not fit.converged
    assert fit.table.isna().all(axis=None)


def test_a_search_that_was_too_loose_goes_on_more_tightly():
    observed = observations(0, sd=1e-4)
    truth = least_squares(lambda x: np.log(closed_form(*x) / observed["biomass"]), [1, 2, 0], xtol=1e-12)
    fit = calibrate(observed, tolerance=0.1)
    assert (np.abs(fit.table["estimate"] - truth.x) < 2e-5).all()
    assert fit.sigma == pytest.approx(np.sqrt(2 * truth.cost / 45), rel=0.05)


def test_a_later_fit_compiles_nothing():
    calibrate(observations(0))
    with compilations() as heard:
        calibrate(observations(1), RANGES | {"growth": (0.2, 4)}, tied=0.1)
    assert not heard


def test_a_fit_follows_a_variable_of_an_installed_package(monkeypatch):
    def scaled(web, growth, capacity, death):
        return logistic(web, growth * np.factor, capacity, death)

    for factor in 1.0, 2.0:
        monkeypatch.setattr(np, "factor", factor, raising=False)
        fit = jw.analysis.calibrate(scaled, WEB, observations(0), RANGES, starts=1)
        assert fit.estimates["growth"] * factor == pytest.approx(0.8, rel=0.05)
