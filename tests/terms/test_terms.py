from types import SimpleNamespace

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxweb as jw
import oracle
import terms_oracle
from examples import CHAIN, change_at_start, edited, random_model
from jaxweb import terms
from jaxweb.model.extended import Extended
from jaxweb.model.model import extended_equation
from jaxweb.model.padding import pad

LAYERS = ("Facilitation", "Interference", "Refuge", "SpaceCompetition")
automatic_jacobian = jax.jit(jax.jacfwd(Extended.rate, argnums=1))


def every_term(seed, richness=4):
    random = np.random.default_rng(seed)
    x = SimpleNamespace(intensity=0.7, inflow=0.1, decay=0.3, handling_time=0.6, efficiency=0.4)
    x.layers = {name: random.random((richness, richness)) < 0.4 for name in LAYERS}
    x.half_saturation, x.content = random.uniform(0.1, 1, (2, richness, 2))
    x.supply, x.turnover, x.recycled, x.nutrients = random.uniform(0.2, 2, (4, 2))
    x.hill, x.attack, x.detritus = random.uniform(1, 2, richness), random.random(richness), random.random()
    x.alpha = np.eye(richness) + 0.2 * random.random((richness, richness))
    scavenging = {"attack": x.attack, "handling_time": x.handling_time, "efficiency": x.efficiency}
    return x, [
        terms.Nutrients(x.supply, x.turnover, x.half_saturation, x.content, x.nutrients),
        terms.Detritus(x.decay, inflow=x.inflow, initial=x.detritus, nutrient_content=x.recycled, **scavenging),
        terms.ProducerCompetition(x.alpha),
        terms.HillExponents(x.hill),
        *(getattr(terms, name)(links, x.intensity) for name, links in x.layers.items()),
    ]


@given(st.integers(0, 10_000), st.lists(st.booleans(), min_size=4, max_size=4), st.booleans())
def test_all_terms_together_in_either_order_with_any_species_dead(seed, alive, backwards):
    (x, chosen), core = every_term(seed), random_model(seed, 4)
    core = edited(core, initial_biomass=core.initial_biomass * alive)
    model = core.with_terms(*chosen[:2], *chosen[2:][:: -1 if backwards else 1])
    expected = terms_oracle.change(oracle.constants(core), x, core.initial_biomass, x.nutrients, x.detritus)
    assert_allclose(change_at_start(model), expected, rtol=1e-10, atol=1e-14)
    budget = jw.analysis.fluxes(model).species
    change = budget.production - budget.predation - budget.deaths + budget.other
    assert_allclose(change, expected[:4], rtol=1e-10, atol=1e-14)
    assert (budget.drop(columns="production") >= 0).all(axis=None)
    assert not budget.primary_production[core.growth == 0].any()

    padded = pad(model)
    equation, state, alive = (
        extended_equation(padded),
        np.random.default_rng(seed).random(8),
        padded.initial_biomass > 0,
    )
    assert_allclose(equation.jacobian(state, alive), automatic_jacobian(equation, state, alive), rtol=1e-9, atol=1e-13)


def closed(seed, **changes):
    """Nothing enters or leaves, and a unit of biomass holds 0.1 of the nutrient."""
    return random_model(seed, 5, **{"threshold": 0.02, "drop_starving": True} | changes).with_terms(
        terms.Nutrients(0, turnover=0, content=0.1, initial=0.3),
        terms.Detritus(0.2, attack=[0, 0, 0.3, 0, 0], handling_time=0.5, nutrient_content=0.1),
    )


def in_closed(model, **options):
    return jw.simulate(model, 300, np.linspace(0, 300, 31), (100, 300), **options)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-10])
def test_mass_balances_in_a_closed_system_through_extinctions(tolerance):
    deaths = 0
    for seed in range(6):
        run = in_closed(model := closed(seed), tolerance=tolerance)
        at_first, pools = 0.3 + 0.1 * model.initial_biomass.sum(), run.pool_trajectory
        total = pools["nutrients"][:, 0] + 0.1 * (pools["detritus"] + run.trajectory.sum(axis=1))
        assert_allclose(total, at_first, rtol=30 * tolerance)  # the errors of all steps add up
        mean = run.mean_pools["nutrients"] + 0.1 * (run.mean_pools["detritus"] + run.mean_biomass.sum())
        assert_allclose(mean, at_first, rtol=30 * tolerance)
        assert pools["detritus"][0] == 0 < run.pools["detritus"] == pytest.approx(pools["detritus"][-1])
        deaths += np.count_nonzero(run.biomass == 0)
    assert deaths >= 5


def test_a_pool_outlasts_every_species_and_is_never_one():
    run = in_closed(model := closed(0, mortality=5.0), tolerance=1e-8)
    assert (run.ok, run.biomass.tolist(), run.trajectory.shape) == (True, [0] * 5, (31, 5))
    assert_allclose(run.pools["nutrients"], 0.3 + 0.1 * model.initial_biomass.sum(), rtol=1e-6)
    assert abs(run.pools["detritus"]) < 1e-12


def test_a_sweep_has_tables_of_pools():
    def closed_web(web, seed):
        return closed(int(seed))

    options = {"t_end": 300, "times": np.linspace(0, 300, 31), "window": (100, 300)}
    result = jw.sweep(closed_web, jw.FoodWeb(np.eye(5, k=-1)), {"seed": [3, 4]}, **options)
    run = in_closed(closed(4))
    assert (result.runs.richness.tolist(), len(result.species), len(result.trajectories)) == ([5, 5], 10, 310)
    assert result.pools.pool.tolist() == ["nutrients[0]", "detritus"] * 2
    assert_allclose(result.pools.amount[2:], [*run.pools["nutrients"], run.pools["detritus"]])
    assert_allclose(result.pools.mean_amount[3], run.mean_pools["detritus"])
    found = result.to_xarray("pool_trajectories").amount.sel(web=0, seed=4, pool="detritus")
    assert_allclose(found, run.pool_trajectory["detritus"])


def chemostat(web, supply=4.0):
    web = {"growth": [1, 0], "mortality": [0, 0.2], "attack": [[0, 0], [1, 0]], "gain": 0.5, "hill": 1}
    return jw.Model(**web, initial_biomass=0.5, terms=[terms.Nutrients(supply, 0.25, 2.0)])


def test_an_equilibrium_counts_its_pools():
    state = jw.analysis.equilibrium(chemostat(None), [0.5, 0.5])
    nutrient = np.roots([0.25, 0.4 - 0.5, -2]).max()  # 0.25 (4 - N) (2 + N) = 0.4 N, as the grazer holds B at 0.4
    grazer, slope = nutrient / (2 + nutrient), 2 / (2 + nutrient) ** 2
    assert_allclose([*state.biomass, *state.pools["nutrients"]], [0.4, grazer, nutrient], rtol=1e-10)
    jacobian = [[0, -0.4, 0.4 * slope], [0.5 * grazer, 0, 0], [-grazer, 0, -0.25 - 0.4 * slope]]
    assert_allclose(state.jacobian, jacobian, atol=1e-10)
    assert state.resilience == pytest.approx(np.linalg.eigvals(jacobian).real.max())
    assert_allclose(state.press, np.linalg.inv(jacobian)[:2, :2] * state.biomass, atol=1e-9)


@pytest.mark.parametrize("name", LAYERS)
def test_random_links_lie_among_the_allowed_pairs(name):
    (web,), layer = jw.niche_webs(1, seed=3), getattr(terms, name)
    eats, producer = web.adjacency, web.is_producer
    allowed = {
        "Facilitation": lambda source, target: producer[target],
        "Interference": lambda source, target: (eats[source] & eats[target]).any(),
        "Refuge": lambda source, target: producer[source] and eats[:, target].any(),
        "SpaceCompetition": lambda source, target: producer[source] and producer[target],
    }[name]
    every = layer.random_links(web, connectance=1)
    assert every.tolist() == [[i != j and allowed(i, j) for j in range(30)] for i in range(30)]
    few = layer.random_links(web, 6, seed=1)
    assert (few.sum(), (few <= every).all()) == (6, True)
    assert (few == few.T).all() == (name in ("Interference", "SpaceCompetition"))
    assert (few == layer.random_links(web, 6, seed=1)).all()
    assert (few != layer.random_links(web, 6, seed=2)).any()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: terms.Nutrients([1, 2], content=[1, 2, 3]), "2 in supply.* 3 in content"),
        (lambda: terms.Nutrients(1, content=np.ones((3, 1))), "Nutrients.content needs a value for each of the 7"),
        (lambda: terms.Nutrients(-1), "Nutrients.supply must be at least 0"),
        (lambda: terms.Nutrients(1, half_saturation=0), "must be positive"),
        (lambda: terms.Detritus(1, nutrient_content=1), "Unknown pool from Detritus.pool_rates: 'nutrients'"),
        (lambda: terms.Detritus(1, attack=1, efficiency=20), "efficiency must be at most 1"),
        (lambda: terms.Refuge(np.ones((7, 2))), "Refuge.links needs a row and a column for each of the 7"),
        (lambda: terms.HillExponents(np.full(7, 0.5)), "at least 1"),
        (lambda: terms.ProducerCompetition(0.5), "must be a matrix"),
        (lambda: terms.Refuge, "with its brackets"),
        (lambda: terms.DietOverlap(), "rewiring="),
        (lambda: terms.Interference.random_links(jw.niche_webs(1)[0], 3), "must be even"),
        (lambda: terms.Refuge.random_links(jw.niche_webs(1)[0], 10_000), "from 0 to"),
        (lambda: terms.Detritus(0.1, handling_time=1), "no effect unless species feed on it"),
        (lambda: terms.DietBreadth(handling="power", largest_prey=2), "largest_prey has no effect"),
        (lambda: terms.Rewiring(terms.DietOverlap(), CHAIN, attack=1, gain=1, body_mass=[1] * 3), "has no effect"),
        (lambda: terms.Rewiring(terms.DietBreadth(), CHAIN, attack=1, gain=1, seed=1), "seed has no effect"),
    ],
)
def test_bad_terms_are_named(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        random_model(0).with_terms(build())
