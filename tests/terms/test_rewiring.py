import dataclasses

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxweb as jw
import oracle
import terms_oracle
from examples import change_at_start, edited
from jaxweb.model.extended import Extended
from jaxweb.model.model import extended_equation
from jaxweb.model.padding import pad

rewired = jax.jit(Extended.rewired)
cases = given(st.integers(0, 10_000), st.sets(st.integers(0, 10), min_size=1, max_size=5))


def after(rule, seed, dead, padded=True, **arguments):
    (web,) = jw.niche_webs(1, 11, 0.2, seed, body_mass=jw.Masses(30, sd=1))
    model = jw.presets.bioenergetic(web, rewiring=rule, **arguments)
    model, alive = pad(model) if padded else model, ~np.isin(np.arange(11), list(dead))
    wide = np.pad(alive, (0, model.richness - 11))
    links = np.asarray(rewired(extended_equation(model), np.cos(np.arange(model.richness)), wide)) > 0
    assert not links[~(wide[:, None] & wide[None, :])].any()
    return web, alive, links[:11, :11], web.adjacency & alive[:, None] & alive[None, :]


@cases
def test_diet_similarity(seed, dead):
    web, alive, links, left = after("diet_similarity", seed, dead)
    for consumer in np.flatnonzero(alive):
        if left[consumer].any() or web.is_producer[consumer]:
            assert (links[consumer] == left[consumer]).all()
        else:
            choices = terms_oracle.similar_choices(web.adjacency, alive, consumer)
            assert links[consumer].sum() == bool(choices)
            assert set(np.flatnonzero(links[consumer])) <= choices


@cases
def test_diet_overlap(seed, dead):
    web, alive, links, left = after("diet_overlap", seed, dead)
    assert links[left].all()
    for prey in np.flatnonzero(alive):
        choices = terms_oracle.overlap_choices(web.adjacency, alive, web.trophic_level, prey)
        assert len(new := set(np.flatnonzero((links & ~left)[:, prey]))) == bool(choices)
        assert new <= choices


@pytest.mark.parametrize("abundance", ["allometric", "biomass"])
@cases
def test_diet_breadth(abundance, seed, dead):
    web, alive, links, _ = after(jw.terms.DietBreadth(abundance), seed, dead)
    density = web.body_mass**-0.75 if abundance == "allometric" else np.exp(np.cos(np.arange(11)))
    for consumer in np.flatnonzero(alive):
        best = terms_oracle.best_diet(web.body_mass, consumer, density, alive)
        assert set(np.flatnonzero(links[consumer])) == (set() if web.is_producer[consumer] else best)


def test_choices_are_even_and_follow_from_the_seed_alone():
    web, alive, first, _ = after("diet_overlap", 5, {10})
    assert (first == after("diet_overlap", 5, {10}, padded=False)[2]).all()
    counts = sum(after("diet_overlap", 5, {10}, rewiring_seed=seed)[2] & ~web.adjacency for seed in range(200))
    choices = [terms_oracle.overlap_choices(web.adjacency, alive, web.trophic_level, prey) for prey in range(10)]
    assert max(map(len, choices)) > 1
    for prey, able in enumerate(choices):
        assert_allclose(counts[list(able), prey], 200 / max(len(able), 1), atol=30)  # over four SDs


# Two plants, a specialist on the first, and a generalist.
WEB = jw.FoodWeb([[0, 0, 0, 0], [0, 0, 0, 0], [1, 0, 0, 0], [1, 1, 0, 0]], [1, 2, 10, 30])
ARGUMENTS = {"interference": 1.0, "threshold": 1e-3, "rewiring": jw.terms.DietSimilarity(new_link=0.8)}


def on_the_second_plant(biomass, mortality=0):
    web = jw.FoodWeb([[0, 0, 0, 0], [0, 0, 0, 0], [0, 1, 0, 0], [0, 1, 0, 0]], WEB.body_mass)
    model = jw.presets.bioenergetic(web, biomass, interference=1.0, threshold=1e-3, mortality=mortality)
    cost = np.array([1, 1, 0.8, 1])[:, None]
    return edited(model, attack=cost * model.attack, gain=cost * model.gain, saturation=cost * model.saturation)


@pytest.mark.slow
def test_a_run_goes_on_with_new_links_from_the_moment_of_death():
    mortality = [2.0, 0, 0, 0]
    plain = jw.presets.bioenergetic(WEB, interference=1.0, threshold=1e-3, mortality=mortality)
    before = oracle.solve(plain, 30)
    death = before.extinction_time[0]
    expected = oracle.solve(on_the_second_plant(before.at([death])[0]), 30 - death).biomass
    run = jw.simulate(jw.presets.bioenergetic(WEB, mortality=mortality, **ARGUMENTS), 30, tolerance=1e-10)
    assert_allclose(run.biomass, expected, rtol=1e-7)
    assert_allclose(run.extinction_time, [death, np.nan, np.nan, np.nan], rtol=1e-7)
    assert np.argwhere(run.links).tolist() == [[2, 1], [3, 1]]
    assert before.biomass[2] < 0.2 * run.biomass[2]


@pytest.mark.slow
def test_a_removal_rewires_and_a_sweep_lists_the_links():
    options = {"t_end": 30, "tolerance": 1e-10, "fixed": ARGUMENTS}
    result = jw.sweep(jw.presets.bioenergetic, WEB, protocol=jw.protocols.Removal(0, "final"), **options)
    start = result.species.biomass.to_numpy() * [0, 1, 1, 1]
    assert_allclose(result.responses.after, oracle.solve(on_the_second_plant(start), 30).biomass[1:], rtol=1e-7)
    assert result.links[["consumer", "resource", "is_new"]].values.tolist() == [[2, 0, 0], [3, 0, 0], [3, 1, 0]]

    options["fixed"] = ARGUMENTS | {"initial_biomass": [0, 1, 1, 1]}
    result = jw.sweep(jw.presets.bioenergetic, WEB, measures=["flags"], **options)
    assert result.links[["consumer", "resource", "is_new"]].values.tolist() == [[2, 1, 1], [3, 1, 0]]
    assert not result.runs.starving_consumers[0]


def test_the_fluxes_at_the_start_are_those_after_any_rewiring():
    links = jw.analysis.fluxes(jw.presets.bioenergetic(WEB, [0, 1, 1, 1], **ARGUMENTS)).links
    assert_allclose(links, jw.analysis.fluxes(on_the_second_plant([0, 1, 1, 1])).links)


def test_what_would_silently_change_or_keep_its_rates_is_refused():
    with pytest.raises(ValueError, match="gives the residents other rates"):
        jw.sweep(jw.presets.bioenergetic, WEB, fixed=ARGUMENTS, protocol=jw.protocols.Invasion([2], predators=[3]))
    model = jw.presets.bioenergetic(WEB, **ARGUMENTS)
    with pytest.raises(ValueError, match="Change them in its preset"):
        dataclasses.replace(model, attack=2 * model.attack)


def test_a_favourite_prey_takes_its_share():
    model = jw.presets.linear(WEB, 1.0, rewiring=jw.terms.DietSimilarity(favourite=0.9))
    assert_allclose(sorted(jw.analysis.fluxes(model).links.flow), [0.1, 0.9, 1])


@pytest.mark.parametrize("name", ["atnr_nutrients", "atnr_scaled", "atnr_unscaled", "classic", "linear"])
def test_until_a_death_rewiring_changes_no_rate(name):
    preset = getattr(jw.presets, name)
    assert_allclose(change_at_start(preset(WEB, rewiring="diet_overlap")), change_at_start(preset(WEB)), rtol=1e-12)
