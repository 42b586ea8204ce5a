import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components, shortest_path

import jaxweb as jw


@given(st.integers(10, 60), st.floats(0.12, 0.35), st.integers(0, 2**64))
def test_webs_are_connected_fed_and_as_dense_as_asked(richness, connectance, seed):
    (web,) = jw.niche_webs(1, richness, connectance, seed)
    links, wanted = web.adjacency, connectance * richness**2
    assert abs(links.sum() - wanted) <= max(0.03 * wanted, 0.5) + 1e-6
    assert connected_components(links, directed=False)[0] == 1
    assert np.isfinite(shortest_path(links * 1.0)[:, ~links.any(axis=1)]).any(axis=1).all()
    assert all((np.diff(np.flatnonzero(diet)) == 1).all() for diet in links)  # each diet is one interval


def test_a_seed_gives_the_same_webs_however_many_are_asked_for():
    few, many, other = jw.niche_webs(2, seed=5), jw.niche_webs(4, seed=5), jw.niche_webs(2, seed=6)
    for a, b, c in zip(few, many, other, strict=False):
        assert np.array_equal(a.adjacency, b.adjacency)
        assert np.array_equal(a.mass_scatter, b.mass_scatter)
        assert not np.array_equal(a.adjacency, c.adjacency)


def test_mass_scatter_is_standard_normal():
    scatter = np.concatenate([web.mass_scatter for web in jw.niche_webs(100)])
    assert (scatter.mean(), scatter.std()) == pytest.approx((0, 1), abs=4 / np.sqrt(3000))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"connectance": 0.9}, "between 0 and 0.5"),
        ({"connectance": 0.01}, "takes 29 to connect them"),
        ({"richness": 100, "connectance": 0.011}, "turned up in 300,000 draws. Raise"),
        ({"richness": 2.5}, "whole number"),
        ({"richness": 10**6}, "past the limit"),
        ({"seed": -1}, "at least 0"),
    ],
)
def test_impossible_webs_are_refused(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jw.niche_webs(1, **arguments)
