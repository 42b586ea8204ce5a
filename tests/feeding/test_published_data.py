"""Real data, which are not distributed with the project, against fits made with other programs."""

import pytest
from numpy.testing import assert_allclose

import jaxweb as jw
from jaxweb.feeding import compare_groups, fit_response, fit_scaling, usual_arenas

SENTIS = "ID == 'Figure 1e'"


@pytest.mark.parametrize(
    ("file", "rows", "options", "estimates", "errors", "cost"),
    [
        ("reedfrog", None, {"depletion": False}, (0.52589, 0.016603, 0), (0.0711, 0.00488, 0), 46.7214),
        ("reedfrog", None, {"predators": 3, "duration": 14}, (0.016967, 0.80879, 0), (0.003, 0.231, 0), 46.8652),
        ("gammarus", None, {"duration": 40 / 24}, (1.4228, 0.18028, 0), (0.131, 0.00986, 0), 564.8156),
        ("gammarus", "spp != 'G.pulex'", {"duration": 40 / 24}, (1.4177, 0.23382, 0), (0.208, 0.0176, 0), 249.0639),
        ("gammarus", "spp == 'G.pulex'", {"duration": 40 / 24}, (1.4776, 0.14269, 0), (0.174, 0.0113, 0), 291.5765),
        ("bythotrephes", None, {"duration": 0.5}, (2.5018, 0.014295, 0), (0.329, 0.00759, 0), 130.0366),
        (
            "bythotrephes",
            None,
            {"duration": 0.5, "kind": "flexible"},
            (1.0612, 0.057525, 1.7943),
            (0.454, 0.00493, 0.677),
            120.8868,
        ),
        ("sentis2017", SENTIS, {}, (1.9169, 0.010264, 0), (0.105, 0.000338, 0), 337.8296),
        ("sentis2017", SENTIS, {"kind": "type3"}, (0.096137, 0.013403, 1), (0.00877, 0.000266, 0), 319.8412),
        ("sentis2017", SENTIS, {"kind": "flexible"}, (0.27403, 0.012864, 0.65699), (0.108, 0.000376, 0.127), 316.8242),
    ],
)
def test_reference_fits(outside_file, file, rows, options, estimates, errors, cost):
    table = jw.read_table(outside_file(f"data/feeding/{file}.csv"))
    table = table.query(rows) if rows else table
    fit = fit_response(table.iloc[:, 0], table.iloc[:, 1], **options)
    assert_allclose(list(fit.estimates.values()), estimates, rtol=1e-3)
    assert_allclose(list(fit.standard_errors.values()), errors, rtol=0.02)
    assert -fit.log_likelihood == pytest.approx(cost, abs=1e-3)


def test_the_amphipods_differ_in_handling_alone(outside_file):
    table = jw.read_table(outside_file("data/feeding/gammarus.csv"))
    found = compare_groups(table["density"], table["eaten"], table["spp"], 40 / 24)
    assert_allclose(found.differences["p"], [0.83, 1.3e-5], rtol=0.05)


def test_table_2_1_of_li_2017(outside_file):
    table = jw.read_table(outside_file("data/feeding/li2017_functional_responses.csv"))
    attack, handling = fit_scaling(table, "attack"), fit_scaling(table, "handling")
    by_dimension, by_satiation = attack.by("dimension"), handling.by("satiation")
    assert_allclose(by_dimension["estimate"], [0.78, 0.49, 0.43, -0.56, -1.28, 0.49, 0.43, -0.56], atol=0.01)
    assert_allclose(by_dimension.loc["2D", "standard_error"], [1.96, 0.08, 0.06, 0.18], atol=0.01)
    assert_allclose(by_satiation["estimate"], [1.64, -0.73, -0.30, -0.73, -0.73, -0.30], atol=0.01)
    assert_allclose(by_satiation["standard_error"], [0.73, 0.05, 0.10, 0.44, 0.05, 0.10], atol=0.01)
    assert (attack.log_likelihood, handling.log_likelihood) == pytest.approx((-653.538, -833.475), abs=2e-3)
    assert fit_scaling(table, "attack", reml=False).bic == pytest.approx(1352.37, abs=0.01)

    usual = table[usual_arenas(table)]
    found = [fit_scaling(usual, response).log_likelihood for response in ("half_saturation", "max_feeding")]
    assert (len(usual), *found) == pytest.approx((434, -772.496, -761.598), abs=2e-3)
