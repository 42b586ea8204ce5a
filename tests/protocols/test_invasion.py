import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxweb as jw
import oracle
from examples import edited, random_model
from jaxweb.protocols import Invasion

LINKS = np.array([[0, 0, 0, 0], [0, 0, 0, 0], [1, 1, 0, 0], [0, 1, 0, 0]])
WEB = jw.FoodWeb(LINKS, [1, 1, 10, 10])
AT_100 = {"t_end": 100, "window": (100 - 1e-6, 100), "tolerance": 1e-9}  # the web still swings then


def after(residents, larger, t_end, biomass):
    start = np.append(oracle.solve(residents, t_end).biomass, biomass)
    return oracle.solve(edited(larger, initial_biomass=start), t_end).biomass


def test_an_invasion_matches_scipy_and_the_definitions_of_the_guilds_responses():
    result = jw.sweep(jw.presets.invasion, WEB, protocol=Invasion([2], biomass=0.05), **AT_100)
    old = oracle.solve(jw.presets.invasion(WEB), 100).biomass
    new = after(jw.presets.invasion(WEB), jw.presets.invasion(WEB, invader_prey=[2]), 100, 0.05)
    assert_allclose(result.responses[["before", "after"]].T, [[*old, 0], new], rtol=1e-5)
    for guild, members in ("producer", [0, 1]), ("consumer", [2, 3]):
        change = new[members] - old[members]
        expected = [np.log10(new[members].sum() / old[members].sum()), 1 - abs(change.sum()) / abs(change).sum()]
        assert_allclose(result.invasions[[f"{guild}_cascade", f"{guild}_compensation"]], [expected], atol=1e-5)
    assert result.invasions["established"].tolist() == [True]


def test_any_preset_gives_an_invader_its_rates():
    larger = jw.FoodWeb(np.vstack([np.pad(LINKS, ((0, 0), (0, 1))), [0, 0, 1, 1, 0]]), [1, 1, 10, 10, 100])
    result = jw.sweep(jw.presets.extinction_risk, WEB, t_end=50, protocol=Invasion([2, 3]), tolerance=1e-9)
    expected = after(jw.presets.extinction_risk(WEB), jw.presets.extinction_risk(larger), 50, 0.55)
    assert_allclose(result.responses["after"], expected, rtol=1e-5)


def test_a_copy_of_a_resident_shares_its_biomass():
    """Without interference, two copies of a consumer are the same as one."""
    model = jw.presets.extinction_risk(WEB, interference=0, hill=2)
    found = jw.sweep(model, protocol=Invasion([0, 1], like=2, biomass=0.1), tolerance=1e-9).responses
    assert found["after"][4] > 0.01
    assert_allclose(found["after"][:4] + np.array([0, 0, 1, 0]) * found["after"][4], found["before"][:4], rtol=1e-6)


def test_a_copy_of_a_resident_that_has_died_starts_where_that_began():
    model = jw.presets.extinction_risk(WEB, initial_biomass=[0.5, 0, 0.5, 0.2], threshold=0.01)
    result = jw.sweep(model, t_end=100, protocol=Invasion([0], like=3), tolerance=1e-9)
    assert result.species["biomass"][3] == 0
    given = jw.sweep(model, t_end=100, protocol=Invasion([0], like=3, biomass=0.2), tolerance=1e-9)
    assert result.responses["after"][4] == given.responses["after"][4] > 0


def test_the_presets_own_arguments_reach_its_invader():
    options = AT_100 | {"protocol": Invasion([2])}
    found = jw.sweep(jw.presets.invasion, WEB, fixed={"invader_consumption": 4}, **options).responses["after"]
    larger = jw.presets.invasion(WEB, invader_prey=[2], invader_consumption=4)
    assert_allclose(found, after(jw.presets.invasion(WEB), larger, 100, 0.055), rtol=1e-5)


def test_drawn_prey_are_herbivores_each_as_likely():
    protocol = Invasion(biomass=jw.Uniform(0.01, 0.1))
    prey = jw.sweep(jw.presets.invasion, WEB, t_end=1, protocol=protocol, replicates=300).invasions["prey"]
    assert prey.value_counts().to_dict() == pytest.approx({"2": 100, "3": 100, "2 3": 100}, abs=33)


def test_the_dead_come_back_only_if_asked():
    attack = np.array([[0, 0, 0], [0, 0, 0], [1, 1, 0]]) * [1, 3, 0]
    rates = {"growth": [1, 1, 0], "self_limitation": [1, 1, 0], "metabolism": [0, 0, 0.1], "hill": 1}
    model = jw.Model(**rates, attack=attack, gain=0.5, initial_biomass=0.5, threshold=[1e-9, 1e-6, 1e-9], horizon=200)
    for revive in None, 1e-3:
        result = jw.sweep(model, protocol=Invasion([2], like=2, biomass=5, revive=revive))
        assert result.invasions["prior_extinctions"][0] == 1
        assert (result.responses["extinction_time"][1] == 0) == (revive is None)


@pytest.mark.parametrize(
    ("given", "protocol", "message"),
    [
        ((random_model(0),), lambda: Invasion([2]), "like="),
        ((random_model(0),), lambda: Invasion([2], like=0), "only one of it and the invader has prey"),
        ((jw.presets.linear, WEB), lambda: Invasion([0], like=2, body_mass=5), "body_mass has no effect"),
        ((jw.presets.linear, WEB, {"mass_ratio": [5]}), lambda: Invasion([0], body_mass=5), "sets the masses itself"),
        ((jw.presets.linear, WEB), lambda: Invasion([0], probability=0.2), "probability has no effect"),
        ((jw.presets.linear, WEB), lambda: Invasion([0], revive=1e-15), "revive is below the threshold"),
        ((jw.presets.linear, WEB), lambda: Invasion([0], like=[2, 3]), "like must name one resident"),
        ((jw.presets.linear, WEB), lambda: Invasion([0], [1], like=2), "must have links to copy"),
        ((jw.presets.invasion, WEB, {"invader_mass": [5]}), lambda: Invasion(body_mass=5), "invader_mass has no"),
        ((jw.presets.invasion, WEB, {"invader_mass": [5]}), lambda: Invasion(like=2), "invader_mass has no"),
        ((jw.presets.invasion, WEB), lambda: Invasion([4]), "prey names species 4"),
        ((jw.presets.invasion, jw.FoodWeb([[0]])), Invasion, "No species eats a producer"),
        ((jw.presets.invasion, WEB), lambda: Invasion(biomass=0), "must be a positive number"),
        ((jw.presets.invasion, WEB), lambda: Invasion(predators=[2]), "has no predators"),
        ((jw.presets.warming_chain, jw.FoodWeb(LINKS[1:3, 1:3], [1, 1])), lambda: Invasion([0]), "unbranched"),
    ],
)
def test_bad_invasions_are_refused_before_the_runs(given, protocol, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        jw.sweep(*given, protocol=protocol(), out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
