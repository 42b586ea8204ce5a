import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxweb as jw

PAIR = [[0, 0], [1, 0]]


@pytest.mark.parametrize(
    ("adjacency", "levels"),
    [
        (np.eye(4, k=-1), [1, 2, 3, 4]),
        ([[0, 0, 0], [1, 0, 0], [1, 1, 0]], [1, 2, 2.5]),
        ([[0, 0], [1, 1]], [1, 3]),  # a cannibal: TL = 1 + (1 + TL) / 2
        ([[0, 0, 0], [0, 0, 1], [0, 1, 0]], [1, np.nan, np.nan]),  # a loop that nothing feeds
    ],
)
def test_trophic_levels(adjacency, levels):
    assert_allclose(jw.FoodWeb(adjacency).trophic_level, levels)


def test_a_web_keeps_its_own_copy_of_what_it_was_given():
    adjacency, mass = np.array(PAIR), np.array([1.0, 5.0])
    web = jw.FoodWeb(adjacency, mass, ["alga", "flea"])
    adjacency[:], mass[:] = 1, 0
    assert (web.adjacency.tolist(), web.body_mass.tolist(), web.species) == (PAIR, [1, 5], ("alga", "flea"))
    assert (web.richness, web.connectance, web.mass_scatter.tolist()) == (2, 0.25, [0, 0])
    assert repr(web) == "FoodWeb(2 species, 1 links, 1 producers)"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[0, 0, 0], [1, 0, 0]],), r"square matrix.*\(2, 3\)"),
        (([[0], [1, 0]],), "rows of different lengths"),
        (([],), "square matrix"),
        (([[0, 0], [0.3, 0]],), r"\[1, 0\] is 0.3"),
        (([[0, 0], [np.nan, 0]],), "only 0 and 1"),
        (([["0", "0"], ["1", "0"]],), "numbers"),
        ((PAIR, [1, -2]), "species 1 has -2.*log10"),
        ((PAIR, [np.nan, 1]), "species 0 has nan"),
        ((PAIR, [1, 2, 3]), "each of the 2 species"),
        ((PAIR, None, ["cod", "cod"]), "2 species are called 'cod'"),
        ((PAIR, None, "ab"), "list of names"),
        ((np.broadcast_to(False, (10**5, 10**5)),), "past the limit of 4,096"),
    ],
)
def test_bad_webs_are_refused(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jw.FoodWeb(*arguments)
