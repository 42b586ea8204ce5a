"""Values that ATNr computed, and facts that the tests of the two Julia packages state."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxweb as jw
from examples import change_at_start
from jaxweb.model.model import extended_equation
from jaxweb.model.padding import pad
from jaxweb.webs.allometric import attack_success
from jaxweb.webs.optimal_diet import Foraging

CASES = range(6)


@pytest.fixture
def atnr(worked_cases):
    """A case, and its model from the preset. Only what ATNr drew, or what was set by hand, is passed."""

    def read(index):
        found = worked_cases("peers-cases.json")
        case = (found["atnr"] + found["atnr_variants"])[index]
        given, web = case["parameters"], jw.FoodWeb(case["adjacency"], case["body_mass"])
        producers, arguments = case["n_producers"], {"initial_biomass": case["B_start"]}
        if len(set(given["q"][producers:])) > 1:
            arguments["hill"] = given["q"]
        if "alpha" in case["non_default"]:
            half_saturation = np.where(web.is_producer, 1, given["half_saturation"])
            arguments |= {"competition": given["alpha"], "half_saturation": half_saturation}
        if "divide_by_mass" in case["non_default"]:
            arguments["divide_by_mass"] = given["divide_by_mass"]
        if case["model"] != "scaled":
            arguments["temperature"] = case["temperature_celsius"]
        if case["model"] == "nutrients":
            for name in ("nutrient_half_saturation", "nutrient_content"):
                arguments[name] = np.pad(given[name], ((0, web.richness - producers), (0, 0)), constant_values=1)
            arguments |= {"supply": given["supply"], "initial_nutrients": case["N_start"], "as_coded": True}
            arguments |= {"interference": given["c"], "interference_energy": 0}
        return case, getattr(jw.presets, f"atnr_{case['model']}")(web, **arguments)

    return read


@pytest.mark.parametrize("index", CASES)
def test_derivatives_match_atnr(index, atnr):
    case, model = atnr(index)
    expected = case["dBdt_start"] + case.get("dNdt_start", [])
    assert_allclose(change_at_start(model), expected, rtol=1e-10)
    assert_allclose(model.threshold, case["extinction_threshold"])

    padded, biomass = pad(model), np.array(case["B_start"])
    places = np.r_[: len(biomass), padded.richness - len(expected) + len(biomass) : padded.richness]
    state = np.zeros(padded.richness)
    state[places] = [*np.log(biomass), *case.get("N_start", [])]
    found = np.asarray(extended_equation(padded).jacobian(state, padded.initial_biomass > 0))[np.ix_(places, places)]
    scale = np.append(biomass, np.ones(len(places) - len(biomass)))
    found = scale[:, None] * found / scale + np.diag((np.arange(len(places)) < len(biomass)) * (expected / scale))
    assert_allclose(found, case["jacobian_start"], atol=1e-7 * abs(found).max())  # ATNr takes differences


@pytest.mark.parametrize("index", CASES)
@pytest.mark.slow
def test_trajectories_match_atnr(index, atnr):
    case, model = atnr(index)
    run = jw.simulate(model, case["times"][-1], case["times"], tolerance=1e-10, shortcuts=model.extras is None)
    assert_allclose(run.trajectory, case["B"], rtol=1e-6)
    if "N" in case:
        assert_allclose(run.pool_trajectory["nutrients"], case["N"], rtol=1e-6)


@pytest.mark.parametrize("index", range(3))
def test_the_l_matrix_matches_atnr(index, atnr):
    case, _ = atnr(index)
    (web,) = jw.lmatrix_webs(1, producers=case["n_producers"], body_mass=case["body_mass"], optimal_ratio=case["Ropt"])
    assert_allclose(web.adjacency, case["adjacency"])
    assert_allclose(web.adjacency * attack_success(web.body_mass, case["Ropt"], 2), case["L"], rtol=1e-10)
    assert_allclose(web.trophic_level, case["trophic_level"], rtol=1e-10)


@pytest.fixture
def fact(worked_cases):
    """Its inputs, and a check of what is found against what it expects."""

    def read(name):
        (one,) = [one for one in worked_cases("peers-cases.json")["facts"] if one["name"] == name]

        def check(**found):
            assert found.keys() == one["expected"].keys()
            for key, value in found.items():
                assert_allclose(value, one["expected"][key], rtol=one.get("rtol", 0), atol=one.get("atol", 0))

        return one["inputs"], check

    return read


def nutrients(given, producer):
    by_species = {name: np.tile(given[name], (len(producer), 1)) for name in given if name.startswith("nutrient_")}
    return by_species | {"supply": given["supply"], "turnover": given["turnover"]}


@pytest.mark.parametrize("name", ["bioenergetic", "classic", "facilitation", "nutrient"])
@pytest.mark.slow
def test_where_a_chain_ends(name, fact):
    given, check = fact(f"end_{name}_chain")
    web, arguments = jw.FoodWeb(given["adjacency"]), {}
    if name == "nutrient":
        arguments = nutrients(given, web.is_producer) | {"initial_nutrients": given["N_start"], "quadratic_drain": True}
    model = getattr(jw.presets, given["response"])(web, given["B_start"], **arguments)
    if name == "facilitation":
        model = model.with_terms(jw.terms.Facilitation(given["facilitation_source_target"]))
    run = jw.simulate(model, given["t"], tolerance=1e-8, shortcuts=model.extras is None)
    check(B=run.biomass, **{"N": run.pools["nutrients"]} if arguments else {})


def test_masses_and_attack_rates(fact):
    given, check = fact("end_mass_and_attack")
    model = jw.presets.classic(jw.FoodWeb(given["adjacency"]))
    check(body_mass=model.body_mass, a_0_1=2 * model.attack[0, 1] * model.body_mass[0])  # of two prey


def thermal_pair(given, **arguments):
    masses = [given.get("resource_mass", given.get("body_mass")), given.get("consumer_mass", 1)]
    web = jw.FoodWeb([[0, 0], [1, 0]], masses)
    model = jw.presets.classic(web, temperature=given["temperature_kelvin"] - 273.15, **arguments)
    return model, model.attack[1, 0] * masses[1]


def test_rates_at_a_temperature(fact):
    given, check = fact("end_temperature_exponents")
    check(a=thermal_pair(given, swap_exponents=True)[1])
    given, check = fact("end_temperature_growth")
    check(r=thermal_pair(given)[0].growth[0])
    given, check = fact("end_temperature_feeding")
    model, attack = thermal_pair(given)
    check(a=attack, handling_time=model.saturation[1, 0] / attack)


def intake(model, column):
    """Per unit of consumer."""
    links, found = jw.analysis.fluxes(model).links, np.zeros((3, 3))
    found[links.consumer, links.resource] = links[column] / model.initial_biomass[links.consumer]
    return found


def test_interference_within_a_species(fact):
    given, check = fact("end_bioenergetic_interference")
    arguments = {"mass_ratio": 1, "metabolic_constant": 1, "max_consumption": 1, "interference": given["c"]}
    check(F=intake(jw.presets.bioenergetic(jw.FoodWeb(given["adjacency"]), given["B"], **arguments), "assimilated"))


@pytest.mark.parametrize("layer", ["interference", "refuge"])
def test_a_layers_functional_response(layer, fact):
    given, check = fact(f"end_{layer}_layer")
    arguments = {"attack_constant": given["a"], "handling_constant": given["handling_time"], "interference": given["c"]}
    model = jw.presets.classic(jw.FoodWeb(given["adjacency"], given["body_mass"]), given["B"], **arguments)
    term = getattr(jw.terms, layer.title())(given[f"{layer}_source_target"], given["intensity"])
    check(F=intake(model.with_terms(term), "flow"))


def test_competition_for_space(fact):
    given, check = fact("end_competition_layer")
    term = jw.terms.SpaceCompetition(given["competition_source_target"], given["intensity"])
    growth = np.divide(given["net_growth"], given["B"])
    model = jw.Model(growth=growth, attack=np.zeros((3, 3)), gain=0, initial_biomass=given["B"], terms=[term])
    check(net_growth=change_at_start(model))


BEFW = {"mass_ratio": 1, "hill": 1, "metabolic_constant": 0.3141}


def test_the_defaults_of_befw(fact):
    given, check = fact("befw_default_derivative")
    check(dBdt=change_at_start(jw.presets.bioenergetic(jw.FoodWeb(given["adjacency"]), given["B"], **BEFW)))

    given, check = fact("befw_nutrients")
    web = jw.FoodWeb(given["adjacency"])
    arguments = nutrients(given, web.is_producer) | {"initial_nutrients": given["N"], "producer_metabolism": 0.138}
    model = jw.presets.bioenergetic(web, given["B"], **BEFW, **arguments)
    alga = jw.analysis.fluxes(model).species.loc[1]
    check(
        gross_growth=alga.primary_production, growth_minus_metabolism=alga.production, dNdt=change_at_start(model)[2:]
    )


def test_the_terms_of_diet_breadth(fact):
    given, check = fact("befw_adbm_terms")
    mass = np.array(given["body_mass"])
    rates = Foraging().handling_rates(mass)
    times = {f"handling_{i}_{j}": 1 / rates[i, j] for i, j in np.argwhere(rates)}
    check(encounter=Foraging().encounters(mass), **times)
