import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxweb as jw
import oracle
from examples import CHAIN, chain, random_model, unlinked


def balance(species):
    return species.production - species.predation - species.deaths + species.other


def test_at_a_state_they_add_up_to_the_change_of_biomass():
    model, biomass = random_model(2, 4), np.array([0.3, 0, 2, 0.7])
    links, species = jw.analysis.fluxes(model, biomass, names="abcd")
    assert_allclose(balance(species), oracle.change(model, biomass), rtol=1e-12)
    assert links[["consumer", "resource"]].values.tolist() == np.argwhere(model.attack).tolist()
    assert_allclose(links.groupby("resource").flow.sum(), species.predation[links.resource.sort_values().unique()])
    assert_allclose(species.respiration, model.metabolism * biomass)
    assert (species.name.tolist(), links.consumer_name[0]) == (list("abcd"), "c")


def test_crowding_and_negative_growth_are_deaths():
    """A producer below its capacity and one above it, a consumer that limits itself, and one with a negative growth."""
    rates = {"growth": [1, 1, 0, -0.3], "self_limitation": [1, 1, 0.2, 0], "mortality": 0.1}
    species = jw.analysis.fluxes(unlinked(initial_biomass=[0.5, 3, 2, 1], **rates)).species
    assert_allclose(species.primary_production, [0.25, 0, 0, 0])
    assert_allclose(species.deaths, [0.05, 6.3, 1.0, 0.4])


def test_at_an_equilibrium_each_consumer_lives_on_what_it_assimilates():
    model = chain(temperature=20, fertility=3)
    links, species = jw.analysis.fluxes(model, biomass := oracle.chain_equilibrium(model))
    assert_allclose(links.assimilated, 0.85 * links.flow)
    assert_allclose(links.assimilated, model.metabolism[1:] * biomass[1:] + [links.flow[1], 0], rtol=1e-10)
    assert links.attrs["units"]["flow"] == species.attrs["units"]["production"] == "g/m² per year"


def test_over_a_window_they_add_up_to_what_biomass_gained():
    model = random_model(2, 4)
    links, species = jw.analysis.fluxes(model, window=(1, 21), tolerance=1e-10)
    truth, (nodes, weights) = oracle.solve(model, 21), np.polynomial.legendre.leggauss(200)
    assert_allclose(20 * balance(species), np.diff(truth.at([1, 21]), axis=0)[0], rtol=1e-6)
    rows = truth.at(11 + 10 * nodes)
    hunters = rows / (1 + model.interference * rows + rows**model.hill @ model.saturation.T)
    flow = model.attack * ((weights[:, None] / 2 * hunters).T @ rows**model.hill)
    assert_allclose(links.flow, flow[links.consumer, links.resource], rtol=1e-7)


def test_a_steep_decline_inside_one_step_is_all_respired():
    model = unlinked(initial_biomass=[2.0], metabolism=1.0, threshold=1e-60)
    species = jw.analysis.fluxes(model, window=(0, 1000)).species
    assert species.respiration[0] == pytest.approx(2 / 1000, rel=1e-9)


def test_a_forced_model_has_the_fluxes_of_its_time():
    model, biomass = jw.forced(jw.presets.warming_chain, CHAIN, temperature=([0, 10], [10, 30])), [1, 2, 3]
    expected = jw.analysis.fluxes(chain(temperature=24), biomass).species
    assert_allclose(jw.analysis.fluxes(model, biomass, time=7).species, expected, rtol=1e-12)
    with pytest.raises(TypeError, match="Pass time="):
        jw.analysis.fluxes(model, biomass)
    with pytest.raises(ValueError, match="ends at time 10"):
        jw.analysis.fluxes(model, window=(5, 11))


@pytest.mark.parametrize("window", [None, (1, 21)])
def test_the_protocol_gives_the_same_tables_and_none_for_a_failed_run(window):
    models = [random_model(2, 4), random_model(3, 4, metabolism=np.nan)]
    result = jw.sweep(models, t_end=21, window=window, protocol=jw.protocols.Fluxes())
    links, species = jw.analysis.fluxes(models[0], None if window else jw.simulate(models[0], 21), window=window)
    assert_allclose(result.flows.query("run == 0")[links.columns], links, rtol=1e-9)
    assert_allclose(result.budgets.query("run == 0")[species.columns], species, rtol=1e-9)
    assert result.budgets.query("run == 1").loc[:, "biomass":].isna().all(axis=None)
    assert result.flows.query("run == 1").flow.isna().sum() == np.count_nonzero(models[1].attack)
    assert result.to_xarray("flows").flow.dims == ("web", "consumer", "resource")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"at": [1, 2]}, "each of the 4 species"),
        ({"at": [1, 1, 1, 1], "window": (0, 1)}, "either at a state or over a window"),
        ({"window": (3, 1)}, "rising order"),
        ({"window": (0, 50), "max_steps": 2}, "The run failed"),
        ({"time": 3}, "time has no effect"),
        ({"tolerance": 1e-6}, "have no effect"),
        ({"names": "ab"}, "one name for each"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jw.analysis.fluxes(random_model(2, 4), **arguments)
