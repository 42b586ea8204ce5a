import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxweb as jw
import terms_oracle
from jaxweb.io.study_file import read_study

GENERATORS = {"cascade": jw.cascade_webs, "lmatrix": jw.lmatrix_webs, "diet_breadth": jw.diet_breadth_webs}


@given(st.integers(0, 10_000), st.integers(8, 40), st.floats(0.15, 0.4))
def test_a_cascade_is_connected_and_has_no_loop(seed, richness, connectance):
    (web,) = jw.cascade_webs(1, richness, connectance, seed)
    assert not np.triu(web.adjacency).any()
    assert nx.is_weakly_connected(nx.DiGraph(web.adjacency))
    assert web.adjacency.sum() == pytest.approx(connectance * richness**2, rel=0.03, abs=0.5)


def test_every_lower_species_is_equally_likely_as_prey():
    shares = np.mean([web.adjacency for web in jw.cascade_webs(1000, 10, 0.3)], axis=0)
    assert_allclose(shares[np.tril_indices(10, -1)], 2 * 0.3 * 10 / 9, atol=0.06)  # four SDs


@given(st.integers(0, 10_000))
def test_an_l_matrix_links_the_prey_near_the_optimal_size(seed):
    (web,) = jw.lmatrix_webs(1, 20, 6, seed, optimal_ratio=50, specialisation=3)
    for consumer, resource in np.ndindex(20, 20):
        z = web.body_mass[consumer] / web.body_mass[resource] / 50
        assert web.adjacency[consumer, resource] == (consumer >= 6 and (z * np.exp(1 - z)) ** 3 >= 0.01)
    assert web.is_producer.sum() == 6
    assert 10 <= web.body_mass[0] <= web.body_mass[5] <= 1000
    assert np.isfinite(web.trophic_level).all()


@given(st.integers(0, 10_000), st.floats(-2, 6))
def test_diet_breadth_is_the_best_leading_group(seed, log_attack):
    (web,) = jw.diet_breadth_webs(1, 12, 3, seed, attack_constant=0.0189 * 10**log_attack)
    abundance, present = 10**log_attack * web.body_mass**-0.75, np.ones(12, bool)
    best = [terms_oracle.best_diet(web.body_mass, consumer, abundance, present) for consumer in range(3, 12)]
    assert terms_oracle.diets(web.adjacency) == [set()] * 3 + best


def test_with_handling_by_powers_every_prey_is_as_profitable_as_any_other():
    (web,) = jw.diet_breadth_webs(1, 12, 3, handling="power")
    assert web.adjacency[3:].all()


@pytest.mark.parametrize("name", GENERATORS)
def test_a_study_file_draws_the_same_webs_and_asking_for_more_keeps_the_first(name, tmp_path):
    text = f'preset = "linear"\nseed = 4\n[webs]\ngenerator = "{name}"\ncount = 3\nrichness = {{low = 20, high = 30}}'
    (tmp_path / "study.toml").write_text(text)
    found, expected = read_study(tmp_path / "study.toml")["webs"], GENERATORS[name](5, jw.Uniform(20, 30), seed=4)
    assert [web.adjacency.tolist() for web in found] == [web.adjacency.tolist() for web in expected[:3]]
    assert len({web.richness for web in expected}) > 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jw.cascade_webs(1, 10, 0.46), "between 0 and 0.45 in a cascade of 10"),
        (lambda: jw.cascade_webs(1, 10, 0.05), "it takes 9 to connect them"),
        (lambda: jw.cascade_webs(1, 1000, 0.001), "No connected cascade web"),
        (lambda: jw.lmatrix_webs(1, 10, 10), "producers must be from 1 to 9"),
        (lambda: jw.lmatrix_webs(1, producers=1, body_mass=[1, 100, 1e9]), "no producer feeds species 2"),
        (lambda: jw.lmatrix_webs(2, producers=1, body_mass=[1, 100]), "count must be 1"),
        (lambda: jw.lmatrix_webs(1, consumer_mass=(1e20, 1e21)), "Narrow the ranges"),
        (lambda: jw.lmatrix_webs(1, producer_mass=(-1, 3)), "producer_mass must be the lowest and the highest"),
        (lambda: jw.lmatrix_webs(1, optimal_ratio=0), "positive numbers"),
        (lambda: jw.diet_breadth_webs(1, handling="powr"), "Did you mean 'power'"),
        (lambda: jw.diet_breadth_webs(1, largest=1), "Did you mean 'largest_prey'"),
    ],
)
def test_what_cannot_be_drawn_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
