import inspect

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxweb as jw
import oracle
from examples import CHAIN, chain
from jaxweb.model.equation import Equation

YEAR = 31_536_000
OMNIVORY = jw.FoodWeb([[0, 0, 0], [1, 0, 0], [1, 1, 0]], mass_scatter=[0.1, -0.2, 0.3])


@pytest.mark.parametrize("name", ["chain_equilibrium", "chain_collapse", "web_omnivory", "web_starvation"])
def test_worked_case(name, worked_cases):
    (case,) = [case for case in worked_cases("thermal-cases.json")["cases"] if case["id"] == name]
    model = getattr(jw.presets, case["preset"])(jw.FoodWeb(case["adjacency"], case["body_mass"]), **case["arguments"])
    equation, start = Equation.of(model), np.array(case["initial_biomass"])
    found = {
        **{"g": equation.net_growth, "s": model.self_limitation, "c": model.interference, "h": model.hill},
        **{"attack": model.attack, "gain": model.gain, "handling": model.saturation},
    }
    for key, expected in case["canonical"].items():
        assert_allclose(found[key], expected, rtol=1e-10, err_msg=key)
    assert_allclose(model.threshold, case["threshold"], rtol=1e-10)
    assert (model.drop_starving, model.time_unit) == (case["drop_starving"], case["time_unit"])
    assert_allclose(model.initial_biomass, start, rtol=1e-10)
    assert_allclose(start * equation.rate(np.log(start), start > 0), case["initial_dBdt"], rtol=1e-10)

    run = jw.simulate(model, case["times"][-1], times=case["times"], tolerance=1e-10)
    assert_allclose(run.trajectory, case["biomass"], rtol=1e-6)
    assert_allclose(run.extinction_time, np.array(case["extinction_time"], float), rtol=1e-6)


def test_warming_web_follows_the_table_of_the_thesis():
    model = jw.presets.warming_web(OMNIVORY, temperature=30, fertility=7, mass_ratio=10)
    mass = 0.01 * 10 ** np.array([0, 1, 1.5]) * np.exp([0.1, -0.2, 0.3])
    cold = -10 / (8.617e-5 * 303.15 * 293.15)
    capacity = 7 * mass[0] ** 0.28 * np.exp(0.71 * cold)
    attack = np.exp(-13.1 - 0.38 * cold) * mass[2] ** -0.8 * mass[1] ** 0.25
    handling = np.exp(9.66 + 0.26 * cold) * mass[2] ** 0.47 * mass[1] ** -0.45
    assert_allclose(model.growth, [YEAR * np.exp(-15.68 - 0.84 * cold) * mass[0] ** -0.25, 0, 0], rtol=1e-12)
    assert_allclose(model.metabolism, YEAR * np.exp(-16.54 - 0.69 * cold) * mass**-0.31 * [0, 1, 1], rtol=1e-12)
    assert_allclose(model.initial_biomass, capacity / np.array([1, 8, 8]), rtol=1e-12)
    link = [model.attack[2, 1], model.gain[2, 1], model.saturation[2, 1]]
    assert_allclose(link, attack * np.array([YEAR, 0.85 * YEAR, handling]), rtol=1e-12)


def test_the_chain_settles_on_its_closed_form():
    model = chain(fertility=3)
    assert_allclose(jw.simulate(model, tolerance=1e-9).biomass, oracle.chain_equilibrium(model), rtol=1e-7)


@pytest.mark.parametrize(("ratio", "celsius", "capacity"), [(10, 0, 3.65), (100, 0, 10.09), (100, 40, 92.04)])
def test_the_chain_collapses_at_the_published_capacity(ratio, celsius, capacity):
    """The ends of the ranges of maximum feasible K in Binzer et al. (2012), to 1%."""
    fertility = capacity / 0.01**0.28 / np.exp(0.71 * (20 - celsius) / (8.617e-5 * (celsius + 273.15) * 293.15))
    models = [chain(temperature=celsius, fertility=fertility * by, mass_ratio=ratio) for by in (0.99, 1.01)]
    assert [bool(run.biomass.all()) for run in jw.simulate_many(models, 100)] == [True, False]


@pytest.mark.parametrize("preset", [jw.presets.warming_web, jw.presets.warming_chain])
def test_every_argument_changes_the_model(preset):
    base = {"temperature": 10.0, "mass_ratio": 10.0}
    before = vars(oracle.constants(preset(CHAIN, **base)))
    for name, parameter in list(inspect.signature(preset).parameters.items())[1:]:
        value = base.get(name, parameter.default)
        value = not value if isinstance(value, bool) else 1.1 * (value or 1.0)
        after = vars(oracle.constants(preset(CHAIN, **base | {name: value})))
        assert any(not np.array_equal(before[key], after[key]) for key in before), name


@pytest.mark.parametrize(
    ("preset", "web", "arguments", "message"),
    [
        ("warming_web", CHAIN, {"temperature": 293.15}, "looks like kelvin. Pass 20"),
        ("warming_web", CHAIN, {"temprature": 20}, "Did you mean 'temperature'"),
        ("warming_web", CHAIN, {"fertility": 0}, "fertility must be positive"),
        ("warming_web", CHAIN, {"fertility": np.nan}, "fertility must be finite"),
        ("warming_web", CHAIN, {"temperature": [0, 10]}, "use sweep"),
        ("warming_web", OMNIVORY, {}, "no body masses"),
        ("warming_web", jw.FoodWeb([[0, 1], [1, 0]], [1, 1]), {}, "no producer"),
        ("warming_web", np.eye(3), {}, "takes a FoodWeb"),
        ("warming_chain", OMNIVORY, {"mass_ratio": 10}, "unbranched food chain"),
    ],
)
def test_bad_arguments_are_refused(preset, web, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        getattr(jw.presets, preset)(web, **arguments)
