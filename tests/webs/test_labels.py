"""A FoodWeb matches labelled values to its species by name."""

import equinox as eqx
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxweb as jw

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NAMES = ["alga", "mud snail", "flea", "fish"]
LINKS = np.array([[0, 0, 0, 0], [1, 0, 0, 0], [1, 0, 0, 0], [0, 1, 1, 1]])
MASS = [0.01, 2.0, 0.5, 100.0]
FRAME, SERIES = pd.DataFrame(LINKS, NAMES, NAMES), pd.Series(MASS, NAMES)
WEB = jw.FoodWeb(LINKS, MASS, NAMES)
OTHER = [3, 0, 1, 2]  # not its own inverse


def by_name(web):
    """Its links and traits, in a form that does not depend on the order of the species."""
    links = {(web.species[consumer], web.species[resource]) for consumer, resource in np.argwhere(web.adjacency)}
    return links, dict(zip(web.species, zip(web.body_mass, web.mass_scatter, strict=True), strict=True))


@pytest.mark.parametrize("seed", range(20))
def test_any_order_of_labels_gives_the_same_web(seed):
    random = np.random.default_rng(seed)
    names = [f"species {index}" for index in range(random.integers(2, 12))]
    links = {(consumer, resource) for consumer in names for resource in names if random.random() < 0.3}
    traits = {name: (random.uniform(1, 9), random.normal()) for name in names}
    rows, columns, of_mass, of_scatter, wanted = (random.permutation(names).tolist() for _ in range(5))
    frame = pd.DataFrame([[(row, column) in links for column in columns] for row in rows], rows, columns)
    mass = pd.Series({name: traits[name][0] for name in of_mass})
    scatter = pd.Series({name: traits[name][1] for name in of_scatter})

    for species, order in ((wanted, wanted), (None, rows)):
        web = jw.FoodWeb(frame, mass, species, mass_scatter=scatter)
        assert list(web.species) == order
        assert by_name(web) == (links, traits)


@pytest.mark.parametrize(
    "arguments",
    [
        (LINKS, pd.Series(MASS), NAMES),
        (LINKS, pd.Series(MASS, pd.Index([2, 3, 5, 6], name="line")), NAMES),  # from read_table
        (LINKS, xr.DataArray(SERIES.iloc[OTHER]), NAMES),
        (LINKS, xr.DataArray(MASS), NAMES),
        (xr.DataArray(FRAME.iloc[:, OTHER]), MASS),
        (LINKS, pd.Series(MASS, [2, 5, 6, 9]), NAMES),  # a filtered table
        (LINKS, pd.Series(MASS, OTHER), pd.Series(NAMES, OTHER)),  # two columns of a sorted table
        (LINKS, pd.Series(MASS, list("abcd")).iloc[OTHER], pd.Series(NAMES, list("abcd"))),  # species with codes
        (pd.DataFrame(LINKS), MASS, NAMES),
        (pd.DataFrame(LINKS)[OTHER], MASS, NAMES),
        (pd.DataFrame(LINKS, columns=NAMES), SERIES.iloc[OTHER]),
        (pd.DataFrame(LINKS, index=NAMES), SERIES.iloc[OTHER]),
        (pd.DataFrame(LINKS, [1, 2, 3, 4], NAMES), MASS),
        (FRAME.iloc[OTHER, OTHER].reset_index(drop=True), MASS, NAMES),
        (FRAME.rename(columns={"mud snail": "mud.snail"}), MASS),  # from R
        (jw.FoodWeb(LINKS).to_pandas().iloc[:, OTHER], SERIES.iloc[OTHER], NAMES),
    ],
)
def test_what_gives_this_web_without_a_warning(arguments):
    assert eqx.tree_equal(jw.FoodWeb(*arguments), WEB)


def test_numbers_from_0_are_no_names():
    assert jw.FoodWeb(pd.DataFrame(LINKS), pd.Series(MASS, [1, 3, 4, 7])).species is None
    assert jw.FoodWeb(jw.FoodWeb(LINKS).to_pandas()).species is None


def test_a_default_index_goes_by_position_even_if_the_names_are_numbers():
    assert jw.FoodWeb(LINKS, pd.Series(MASS), OTHER).body_mass.tolist() == MASS


def test_ids_are_names_whether_numbers_or_text():
    ids = [30, 10, 20, 40]
    frame = pd.DataFrame(LINKS, ids, list(map(str, ids))).iloc[:, OTHER]  # as pandas reads it from a file
    web = jw.FoodWeb(frame, pd.Series(MASS, np.array(ids, float)).sort_index())
    assert eqx.tree_equal(web, jw.FoodWeb(LINKS, MASS, ids))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            (LINKS, pd.Series(MASS, list("abcd")), NAMES),
            "body_mass has the labels a, b, c and 1 more, but none is among the species",
        ),
        ((LINKS, xr.DataArray(pd.Series(MASS, list("abcd"))), NAMES), "none is among the species"),
        ((LINKS, pd.Series(MASS, OTHER), NAMES), "labels 3, 0, 1"),  # a sorted table, or indices
        ((LINKS, pd.Series(MASS, OTHER)), "labels 3, 0, 1"),
        ((LINKS, pd.Series(MASS, pd.Index([11, 25, 30, 47], name="taxon")), NAMES), "labels 11, 25"),
        ((LINKS, pd.Series(MASS, [11, 25, 30, 47]), [5, 6, 7, 8]), "labels 11, 25"),
        ((LINKS, SERIES), "body_mass has the labels .* no names"),
        ((pd.DataFrame(LINKS, OTHER, NAMES), MASS), r"adjacency \(its columns\) .* among its rows"),
        ((FRAME, SERIES.iloc[OTHER], list("abcd")), "adjacency has the labels"),
        ((FRAME.set_axis(list("abcd"), axis=1), MASS), r"adjacency \(its columns\) .* among its rows"),
    ],
)
def test_labels_that_match_nothing_are_refused(arguments, message):
    with pytest.raises(ValueError, match=f"{message}.*to_numpy"):
        jw.FoodWeb(*arguments)


def test_a_dict_is_not_read_as_its_keys():
    with pytest.raises(TypeError, match=r"wrap it in pandas\.Series"):
        jw.FoodWeb(LINKS, species=NAMES, metabolic_class=dict.fromkeys(NAMES, "invertebrate"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((LINKS, SERIES.rename({"fish": "cod"}), NAMES), "body_mass do not match.*Missing: 'fish'. Unknown: 'cod'"),
        ((LINKS, SERIES.iloc[1:], NAMES), "Missing: 'alga'. Give"),
        ((LINKS, pd.concat([SERIES, pd.Series({"cod": 1})]), NAMES), "species. Unknown: 'cod'"),
        ((LINKS, SERIES.rename({"fish": "flea"}), NAMES), "Missing: 'fish'. Repeated: 'flea'"),
        ((LINKS, SERIES.rename(str.upper).iloc[OTHER], NAMES), "Unknown: 'FISH'"),
        ((FRAME.rename(columns={"fish": "cod"}),), r"\(its columns\) do not match its rows. Missing: 'fish'"),
        ((FRAME, None, [*NAMES[:3], "cod"]), "adjacency do not match the species. Missing: 'cod'"),
    ],
)
def test_labels_that_partly_match_are_refused_by_name(arguments, message):
    with pytest.raises(ValueError, match=message):
        jw.FoodWeb(*arguments)
