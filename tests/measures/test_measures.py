import itertools
import statistics

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxweb as jw
import oracle
from examples import CHAIN, chain, unlinked
from jaxweb.studies.example_run import unchanging_run


def ended_at(*biomass):
    return unchanging_run(unlinked(initial_biomass=biomass), None, False)


@given(st.integers(0, 1000))
def test_species_predictors_match_their_definitions_on_sets(seed):
    (web,) = jw.niche_webs(1, 12, 0.2, seed, body_mass=jw.Masses(10, 1))
    found = jw.measures.species_predictors(web, jw.presets.extinction_risk(web), {"interference": 0.1})
    assert len(found) == 35
    prey, predator = ([set(np.flatnonzero(row)) for row in links] for links in (web.adjacency, web.adjacency.T))
    link = [a | {-1 - k for k in b} for a, b in zip(prey, predator, strict=True)]
    for i, (kind, sets) in itertools.product(range(12), {"prey": prey, "predator": predator, "link": link}.items()):
        others = sets[:i] + sets[i + 1 :]
        shared = [len(sets[i] & other) for other in others]
        similarity = [len(sets[i] & other) / (len(sets[i] | other) or 1) for other in others]
        for name, values in ("shared", shared), ("similarity", similarity):
            expected = [np.mean(values), max(values), np.mean([value for value in values if value] or 0)]
            assert_allclose([found[f"{kind}_{name}_{end}"][i] for end in ("mean", "max", "mean_sharers")], expected)
        ratios = [web.body_mass[k] / web.body_mass[i] for k in predator[i]]
        assert found["predator_ratio_sd"][i] == pytest.approx(statistics.stdev(ratios) if len(ratios) > 1 else 0)


def test_web_predictors_of_two_triangles_and_a_bridge():
    links = np.zeros((6, 6))
    links[[1, 2, 2, 4, 5, 5, 5, 5], [0, 0, 1, 3, 3, 4, 2, 5]] = 1
    found = jw.measures.web_predictors(jw.FoodWeb(links))
    expected = {"richness": 6, "connectance": 8 / 36, "path_length": 27 / 15, "basal_fraction": 2 / 6}
    expected |= {"intermediate_fraction": 4 / 6, "omnivore_fraction": 2 / 6, "modularity": 6 / 7 - 1 / 2}
    expected |= {"clustering": (4 + 2 / 3) / 6, "max_similarity": (1 / 3 + 1 / 3 + 1 / 4 + 1 / 3 + 2 / 5 + 2 / 5) / 6}
    assert found == pytest.approx(expected)


@given(st.integers(0, 1000))
def test_path_length_and_clustering_match_networkx(seed):
    (web,) = jw.niche_webs(1, 15, 0.16, seed)
    graph, found = nx.from_numpy_array(web.adjacency * 1), jw.measures.web_predictors(web)
    assert found["path_length"] == pytest.approx(nx.average_shortest_path_length(graph))
    assert found["clustering"] == pytest.approx(nx.average_clustering(graph))


@pytest.mark.parametrize(
    ("biomass", "expected"),
    [
        ((2, 1, 1, 0), [3, 0.75, 1.5 * np.log(2), 8 / 3, 1.5 * np.log(2) / np.log(3)]),
        ((2, 0), [1, 0.5, 0, 1, np.nan]),
        ((0, 0), [0, 0, np.nan, np.nan, np.nan]),
    ],
)
def test_diversity(biomass, expected):
    assert_allclose(list(jw.measures.diversity(ended_at(*biomass)).values()), expected)


def test_variability_over_a_window_and_over_saved_times():
    model, times = chain(fertility=10), np.linspace(30, 50, 20_001)
    rows = oracle.solve(model, 50, 1e-9).at(times)
    total, spread = rows.sum(axis=1), rows.std(axis=0).sum()
    expected = [total.std() / total.mean(), spread / total.mean(), total.var() / spread**2]
    for options in {"window": (30, 50)}, {"times": np.linspace(30, 50, 3750)}:
        found = jw.measures.variability(jw.simulate(model, 50, tolerance=1e-8, **options))
        assert_allclose([found["community_cv"], found["species_cv"], found["synchrony"]], expected, rtol=2e-3)
    steady = jw.measures.variability(jw.simulate(chain(fertility=3), 1000, window=(900, 1000)))
    assert (steady["community_cv"] < 1e-6, np.isnan(steady["synchrony"])) == (True, True)


@pytest.mark.parametrize(
    ("biomass", "expected"),
    [((1, 1, 1), [False, False, False]), ((1, 0, 1), [True, True, True]), ((0, 1, 1), [True, False, False])],
)
def test_flags(biomass, expected):
    assert list(jw.measures.flags(CHAIN, ended_at(*biomass)).values()) == expected


def test_the_surviving_web_is_scored_against_plain_niche_webs():
    random, reference = np.random.default_rng(0), []
    while len(reference) < 3000:
        niche = np.sort(random.random(12))
        width = niche * random.beta(1, 4, 12) * (np.arange(12) > 0)
        eats = abs(niche - random.uniform(width / 2, niche)[:, None]) < width[:, None] / 2
        if eats.sum() == 14:
            reference.append([np.log10(1 + eats.sum(axis=axis)).mean() for axis in (1, 0)])
    (web,) = jw.niche_webs(1)
    left, found = web.adjacency[:12, :12], jw.measures.surviving_web(web, ended_at(*np.arange(30) < 12))
    own = [np.log10(1 + left.sum(axis=axis)).mean() for axis in (1, 0)]
    scores = (own - np.mean(reference, axis=0)) / np.std(reference, axis=0)
    assert_allclose([found["generality_score"], found["vulnerability_score"]], scores, rtol=0.05, atol=0.08)
    assert found["connectance_change"] == pytest.approx(left.mean() / web.adjacency.mean() - 1)
    assert np.isnan(jw.measures.surviving_web(web, ended_at(*np.arange(30) < 4))["generality_score"])


def test_measures_become_columns_and_are_missing_for_a_failed_run(tmp_path):
    def scaled(run, arguments):
        return run.biomass * arguments["efficiency"]

    measures = ["shannon", "flags", "generality", scaled]
    options = {"grid": {"fertility": [12, 3]}, "t_end": 1000, "max_steps": 1000, "measures": measures, "out": tmp_path}
    result = jw.sweep(jw.presets.warming_chain, CHAIN, **options)
    share = oracle.chain_equilibrium(chain(fertility=3)) / oracle.chain_equilibrium(chain(fertility=3)).sum()
    assert_allclose(result.runs["shannon"], [np.nan, -share @ np.log(share)], rtol=1e-4)
    assert (result.runs["split"][0] is pd.NA, result.runs["split"][1], "simpson" in result.runs) == (True, False, False)
    assert result.species["generality"].tolist() == [0, 1, 1] * 2
    assert_allclose(result.species["scaled"], 0.85 * result.species["biomass"])


@pytest.mark.parametrize(
    ("measures", "options", "message"),
    [
        (["shanon"], {}, "Did you mean 'shannon'"),
        (["variability"], {}, "Give the run a window"),
        (["patch_outcome"], {}, "fits no other model"),
        (["generality"], {"keep_species": False}, "needs keep_species"),
        ([lambda run: 1], {}, "has no name"),
        ({"steps": lambda run: 1}, {}, "already have a column"),
        ({"x": lambda result: 1}, {}, "Choose from: web, model, run"),
        ({"x": lambda run: [1, 2]}, {}, "one for each species"),
        ({"x": lambda run: "yes"}, {}, "made of numbers"),
    ],
)
def test_bad_measures_are_refused_before_the_runs(measures, options, message, tmp_path):
    with pytest.raises((ValueError, TypeError), match=message):
        jw.sweep(jw.presets.warming_chain, CHAIN, measures=measures, out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_sweep_measures_many_runs_at_once_as_it_would_each():
    webs, grid = (
        [*jw.niche_webs(2, 7, 0.2), *jw.niche_webs(1, 5, 0.25)],
        {"fertility": [0.01, 3, 20], "mass_ratio": [100]},
    )
    functions = [jw.measures.diversity, jw.measures.variability, jw.measures.web_predictors]

    def one_by_one(web, run, tolerance):
        found = functions[0](run) | functions[1](run, tolerance) | functions[2](web)
        return {f"own_{name}": value for name, value in found.items()}

    result = jw.sweep(jw.presets.warming_web, webs, grid, 100, window=(0, 100), measures=[*functions, one_by_one])
    own = [(table, name) for table in (result.runs, result.species) for name in table if name.startswith("own_")]
    assert len(own) == 18
    for table, name in own:
        np.testing.assert_allclose(table[name.removeprefix("own_")], table[name], rtol=1e-12)
