import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxweb as jw
import oracle
from examples import CHAIN, chain, hastings_powell, unlinked
from jaxweb.protocols import Bifurcation, Boundary


def test_a_bifurcation_diagram_goes_from_rest_through_cycles_to_collapse():
    grid = {"fertility": [3, 10, 15]}
    table = jw.sweep(jw.presets.warming_chain, CHAIN, grid, 60, protocol=Bifurcation(10, samples=3750)).extremes
    kinds = table.groupby("fertility")["kind"].agg(list).tolist()
    assert kinds == [["steady"] * 3, ["peak", "trough"] * 3, ["steady", "extinct", "extinct"]]
    rows = oracle.solve(chain(fertility=10), 70, 1e-8).at(np.linspace(60, 70, 50_001))
    assert_allclose(table.query("fertility == 10")["biomass"], np.ravel([rows.max(0), rows.min(0)], "F"), rtol=0.01)
    assert_allclose(table["biomass"][:3], oracle.chain_equilibrium(chain(fertility=3)), rtol=1e-3)


def test_a_period_of_two_gives_two_peaks():
    models = [hastings_powell(2.2), hastings_powell(2.33)]
    table = jw.sweep(models, t_end=20_000, protocol=Bifurcation(1000, 3750, 0.003), tolerance=1e-6).extremes
    assert table.query("species == 2 and kind == 'peak'").groupby("run").size().tolist() == [1, 2]


def test_the_maximum_feasible_capacity_is_the_published_one():
    protocol = Boundary("fertility", 1, 3000, scan=17)
    grid = {"mass_ratio": [10, 100], "temperature": [0, 40]}
    runs = jw.sweep(jw.presets.warming_chain, CHAIN, grid, 100, protocol=protocol).runs
    cold = (20 - runs["temperature"]) / (8.617e-5 * (runs["temperature"] + 273.15) * 293.15)
    assert_allclose((runs["fertility"] * 0.01**0.28 * np.exp(0.71 * cold))[[0, 2, 3]], [3.65, 10.09, 92.04], rtol=0.01)
    assert (runs["persistence"] == 1).all()


def decay(web, rate, start):
    return unlinked(metabolism=rate, initial_biomass=start * np.ones(3), threshold=1.0)


@pytest.mark.parametrize("low", [0, 0.5])
def test_a_boundary_is_found_to_its_precision_or_said_to_be_outside_the_range(low):
    grid, protocol = {"start": [0.5, 3, 100, 1e9, np.nan]}, Boundary("rate", low, 10, precision=1e-8)
    runs = jw.sweep(decay, CHAIN, grid, 1, protocol=protocol).runs
    assert runs["search"].tolist() == ["never", "found", "found", "always", "failed"]
    assert_allclose(runs["rate"], [np.nan, np.log(3), np.log(100), np.nan, np.nan], rtol=1e-7)


def test_the_lowest_value_at_which_a_users_condition_holds():
    protocol = Boundary("start", 1, 100, "lowest", holds=lambda run: run.biomass[0] > 2, precision=1e-6)
    assert_allclose(
        jw.sweep(decay, CHAIN, {"rate": [1, 2]}, 1, protocol=protocol).runs["start"], 2 * np.exp([1, 2]), 1e-6
    )


@pytest.mark.parametrize(
    ("protocol", "message"),
    [
        (lambda: Boundary("fertilty", 1, 2), "Did you mean 'fertility'"),
        (lambda: Boundary("fertility", 0, 2), "fertility must be positive"),
        (lambda: Boundary("fertility", 2, 1), "low must be below high"),
        (lambda: Boundary("temperature", 1, 2), "sets temperature itself"),
        (lambda: Bifurcation(-1), "duration must be positive"),
    ],
)
def test_bad_searches_are_refused(protocol, message):
    with pytest.raises(ValueError, match=message):
        jw.sweep(jw.presets.warming_chain, CHAIN, {"temperature": [20]}, protocol=protocol())
