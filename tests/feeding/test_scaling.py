import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import jaxweb as jw
from jaxweb.feeding import fit_scaling, habitat_chain_arguments, select_scaling, standard_attack, usual_arenas


@pytest.fixture(scope="module")
def table():
    random, study = np.random.default_rng(0), np.repeat(np.arange(30), 8)
    rows = pd.DataFrame(
        {"study": study, "dimension": random.integers(2, 4, 240), "temperature": random.uniform(5, 35, 240)}
    )
    for name in ("mass", "duration", "arena_size"):
        rows[name] = np.exp(random.normal(1, 2, 240))
    rows["x"] = (rows["temperature"] - 20) / (8.617333e-5 * (rows["temperature"] + 273.15) * 293.15)
    attack = (0.5 + random.normal(0, 0.3, 30)[study]) * np.log(rows["mass"]) + random.normal(0, 1, 30)[study]
    attack += 0.4 * rows["x"] - 0.5 * np.log(rows["duration"]) - 2 * (rows["dimension"] == 3)
    handling = random.normal(0, 1, 30)[study] + random.normal(0, 1, (30, 2))[study, rows["dimension"] - 2]
    handling += -0.7 * np.log(rows["mass"]) - 0.3 * rows["x"]
    return rows.assign(
        attack=np.exp(attack + random.normal(0, 0.5, 240)) / 86400,
        handling=86400 * np.exp(handling + random.normal(0, 0.5, 240)),
    )


def dense_reml(y, x, variance_of, start):
    """Estimates, errors, residuals and the restricted likelihood, from the whole covariance matrix."""

    def solve(point):
        inverse = np.linalg.inv(variance_of(point[1:]) + np.exp(2 * point[0]) * np.eye(len(y)))
        information = x.T @ inverse @ x
        estimates = np.linalg.solve(information, x.T @ inverse @ y)
        left = y - x @ estimates
        cost = np.linalg.slogdet(information)[1] - np.linalg.slogdet(inverse)[1] + left @ inverse @ left
        cost += (len(y) - x.shape[1]) * np.log(2 * np.pi)
        return cost / 2, estimates, np.sqrt(np.diag(np.linalg.inv(information))), np.exp(2 * point[0]) * inverse @ left

    return solve(optimize.minimize(lambda point: solve(point)[0], [-0.5, *start]).x)


def test_random_slopes_and_partial_residuals_match_dense_algebra(table):
    mass, same = np.log(table["mass"].to_numpy()), np.equal.outer(*[table["study"].to_numpy()] * 2)
    x = np.column_stack([mass**0, table["dimension"] == 3, mass, table["x"], np.log(table["duration"])])

    def variance(point):
        effects = np.column_stack([point[0] + point[1] * mass, point[2] * mass])
        return same * (effects @ effects.T)

    cost, estimates, errors, residuals = dense_reml(
        np.log(86400 * table["attack"].to_numpy()), x, variance, [1, 0, 0.3]
    )
    fit = fit_scaling(table, "attack")
    assert_allclose(fit.coefficients[["estimate", "standard_error"]].T, [estimates, errors], rtol=1e-3)
    assert fit.log_likelihood == pytest.approx(-cost)
    assert fit.by("dimension").loc[("3D", "intercept"), "estimate"] == pytest.approx(estimates[:2].sum(), rel=1e-3)
    partial = x[:, [0, 1, 3]] @ estimates[[0, 1, 3]] + residuals
    assert_allclose(fit.partial_residuals("warmth")["partial"], partial, atol=1e-3)
    drawn = np.concatenate([points.get_offsets() for points in jw.plot.partial_residuals(fit, "warmth").collections])
    assert_allclose(drawn[np.argsort(drawn[:, 0]), 1], partial[np.argsort(table["temperature"])], atol=1e-3)


def test_nested_intercepts_match_dense_algebra(table):
    study, dimension = (np.equal.outer(*[table[name].to_numpy()] * 2) for name in ("study", "dimension"))
    x, y = np.column_stack([np.ones(240), np.log(table["mass"])]), np.log(table["handling"].to_numpy() / 86400)
    cost, estimates, errors, _ = dense_reml(y, x, lambda sd: study * (sd[0] ** 2 + sd[1] ** 2 * dimension), [1, 1])
    fit = fit_scaling(table, "handling", ["ln mass"])
    assert_allclose(fit.coefficients[["estimate", "standard_error"]].T, [estimates, errors], rtol=1e-3)
    assert fit.log_likelihood == pytest.approx(-cost)


def test_selection_finds_the_model_that_made_the_table(table):
    chosen = select_scaling(table, "handling", ["ln mass", "warmth", "ln duration"], keep=["warmth"])
    assert (chosen.best.terms, chosen.best.random, len(chosen.second_round)) == (
        ("ln mass", "warmth"),
        ("dimension",),
        4,
    )


@pytest.mark.parametrize("dimension", [2, 3])
def test_scalings_plug_into_the_chain(table, dimension):
    fits = fit_scaling(table, "half_saturation"), fit_scaling(table, "max_feeding")
    web = jw.FoodWeb(np.eye(3, k=-1), [1e-3, 0.02, 1])
    model = jw.presets.habitat_chain(web, temperature=30, patch_size=5, **habitat_chain_arguments(*fits, dimension))
    deep, mass, warmth = dimension == 3, np.log(20), 10 / (8.617333e-5 * 303.15 * 293.15)
    half_saturation = fits[0].coefficients["estimate"] @ np.array([1, deep, mass, deep * mass, np.log(5)])
    feeding = fits[1].coefficients["estimate"] @ np.array([1, deep, mass, warmth])
    assert_allclose(
        np.array([1, model.attack[1, 0]]) / model.saturation[1, 0], np.exp([half_saturation, feeding]), rtol=1e-3
    )
    with pytest.raises(ValueError, match="no effect of 'warmth' on half_saturation"):
        habitat_chain_arguments(fit_scaling(table, "half_saturation", ["warmth"]), fits[1])


def test_standard_attack_and_usual_arenas():
    assert standard_attack(3.0, 3600) == pytest.approx(3 * 24**-0.56)
    assert_allclose(standard_attack([1, 1], [1, 16], standard=4, exponent=-0.5), [0.5, 2])
    rows = pd.DataFrame({"arena_size": [1, 2] * 4 + [500] + [400, 500, 600], "dimension": ["2D"] * 9 + ["3d"] * 3})
    assert np.flatnonzero(~usual_arenas(rows)).tolist() == [8]


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("attack", 0, "Row 7: attack is 0"),
        ("mass", np.nan, "Row 7: mass is missing"),
        ("temperature", 293, "Row 7: temperature is 293, but must be in °C"),
        ("dimension", 1, "Row 7: dimension is 1"),
    ],
)
def test_a_bad_row_is_named(table, column, value, message):
    edited = table.copy()
    edited.loc[7, column] = value
    with pytest.raises(ValueError, match=message):
        fit_scaling(edited, "attack")
    with pytest.raises(ValueError, match="no column 'study'"):
        fit_scaling(table.drop(columns="study"), "attack")
