import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxweb as jw
import oracle
from examples import CHAIN, chain, edited, random_model, unlinked
from jaxweb.protocols import Cascades, Removal, RemovalSequence

NAMED = jw.FoodWeb(CHAIN.adjacency, CHAIN.body_mass, ["alga", "flea", "fish"])


def on_chain(protocol, **options):
    return jw.sweep(jw.presets.warming_chain, NAMED, t_end=1000, fixed={"fertility": 1.5}, protocol=protocol, **options)


@pytest.mark.parametrize("start", ["initial", "final"])
def test_each_removal_matches_scipy(start):
    models = [random_model(seed, richness, threshold=1e-3) for seed, richness in enumerate([6, 3, 5])]
    result = jw.sweep(models, t_end=40, protocol=Removal(start=start), tolerance=1e-9)
    for run, model in enumerate(models):
        begin = model.initial_biomass if start == "initial" else oracle.solve(model, 40).biomass
        control = oracle.solve(edited(model, initial_biomass=begin), 40).biomass
        removals = result.removals[result.removals["run"] == run]
        assert removals["removed"].tolist() == np.flatnonzero(begin).tolist()
        for row in removals.itertuples():
            others = np.arange(len(begin)) != row.removed
            after = oracle.solve(edited(model, initial_biomass=begin * others), 40).biomass
            found = result.responses.query("run == @run and removed == @row.removed")
            assert_allclose(found[["before", "after"]].T, [control[others], after[others]], rtol=1e-5)
            assert row.secondary_extinctions == np.sum((control > 0) & (after == 0) & others)
    assert result.removals["secondary_extinctions"].sum() > 0


def test_removals_from_a_chain(tmp_path):
    on_chain(Removal(), out=tmp_path)
    result = jw.load(tmp_path)
    assert result.removals["removed_name"].tolist() == ["alga", "flea", "fish"]
    assert result.removals["secondary_extinctions"].tolist() == [2, 1, 0]
    assert_allclose(result.runs[["mean_secondary_extinctions", "deletion_stability"]], [[1, 1 / 3]])
    with pytest.raises(ValueError, match="differs in protocol"):
        on_chain(Removal("fish"), out=tmp_path)


def test_a_species_that_would_die_anyway_is_no_secondary_extinction():
    model = unlinked(metabolism=[0, 0, 0.02], initial_biomass=np.ones(3))  # the last dies at 1,382
    for protocol in Removal(0, start="final"), RemovalSequence([0]):
        assert jw.sweep(model, protocol=protocol).removals[["survivors", "secondary_extinctions"]].values.tolist() == [
            [1, 0]
        ]


@pytest.mark.parametrize("start", ["initial", "final"])
@pytest.mark.parametrize(
    ("order", "removed", "secondary", "robustness"),
    [
        (["fish", "flea"], [2, 1], [0, 0], 2 / 3),
        ([1, 2, 0], [1, 0], [1, 0], 1 / 3),
        ("most_connected", [1, 0], [1, 0], 1 / 3),
        ([2], [2], [0], np.nan),
    ],
)
def test_sequences_on_a_chain(order, removed, secondary, robustness, start):
    result = on_chain(RemovalSequence(order, start))
    assert result.removals[["removed", "secondary_extinctions"]].T.values.tolist() == [removed, secondary]
    assert_allclose(result.runs["robustness"], robustness)


def test_sequences_by_mass_and_by_chance():
    model = unlinked(initial_biomass=np.ones(4), body_mass=[3, 1, 4, 2])
    assert jw.sweep(model, protocol=RemovalSequence("heaviest")).removals["removed"].tolist() == [2, 0, 3, 1]
    one, two = (jw.sweep(model, protocol=RemovalSequence(), replicates=40, workers=n).removals for n in (1, 2))
    pd.testing.assert_frame_equal(one, two)
    assert one.groupby("replicate")["removed"].agg(tuple).nunique() > 12


def test_a_failed_run_gives_missing_values_and_an_empty_web_no_rows():
    result = jw.sweep([edited(chain(), hill=np.nan), edited(chain(), initial_biomass=0)], protocol=Removal())
    assert result.removals["status"].tolist() == ["invalid"] * 3
    assert result.removals["secondary_extinctions"].isna().all()
    assert result.runs["deletion_stability"].isna().all()
    for protocol, table in (RemovalSequence(), "removals"), (Cascades(predictors=True), "modules"):
        assert getattr(jw.sweep(edited(chain(), hill=np.nan), protocol=protocol), table).empty


def test_a_cascade_in_a_chain_meets_its_closed_form():
    model = chain(fertility=1.5)
    alone = model.metabolism[1] / (model.gain[1, 0] - model.metabolism[1] * model.saturation[1, 0])
    settled, modules = oracle.chain_equilibrium(model), on_chain(Cascades(), tolerance=1e-8).modules
    assert modules[["top_name", "intermediate_name", "basal_name"]].values.tolist() == [["fish", "flea", "alga"]]
    assert_allclose(modules[["log_ratio", "chain_log_ratio"]], np.log10(settled[0] / alone), rtol=1e-6)
    assert_allclose(modules["per_capita"], modules["log_ratio"] / (settled[2] / 0.01), rtol=1e-6)


def test_modules_of_a_web_are_listed_beside_the_published_prediction():
    (web,) = jw.niche_webs(1, 8, 0.25, 1, body_mass=jw.Masses(10, 0.5))
    result = jw.sweep(jw.presets.trophic_cascade, web, protocol=Cascades(predictors=True), window=(1250, 5000))
    alive, eats, modules = np.flatnonzero(result.species["biomass"]), web.adjacency, result.modules
    triples = [[t, m, b] for t in alive for m in alive for b in alive if eats[t, m] and eats[m, b] and t != m != b != t]
    assert modules[["top", "intermediate", "basal"]].values.tolist() == triples != []
    x = 0.314 * (web.body_mass[modules["intermediate"]] / web.body_mass[web.is_producer].min()) ** -0.25
    assert_allclose(modules["chain_log_ratio"], np.log10(np.sqrt(1 - x * 12 / (0.45 * 11)) / 2 / (0.5 / 11)))
    assert modules.loc[:, "richness":].shape[1] + 3 == 71


@pytest.mark.parametrize(
    ("protocol", "message"),
    [
        (lambda: Removal(3), "species names species 3"),
        (lambda: Removal("fisch"), "Did you mean 'fish'"),
        (lambda: Removal(start="finale"), "Did you mean 'final'"),
        (lambda: RemovalSequence([0, 7]), "order names species 7"),
        (lambda: Cascades(chain_capacity=1), "chain_capacity has no effect"),
        (lambda: Removal, "with its brackets"),
    ],
)
def test_bad_removals_are_refused(protocol, message):
    with pytest.raises((ValueError, TypeError), match=message):
        on_chain(protocol())
