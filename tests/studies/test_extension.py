"""A study that grows, against the whole study run afresh."""

import itertools
import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st

import jaxweb as jw
from examples import CHAIN, files, unlinked
from jaxweb.results import provenance
from jaxweb.results.numbering import Numbering, Stage
from jaxweb.results.store import Folder
from jaxweb.studies import design
from jaxweb.studies.sweep_job import SweepJob
from jaxweb.webs.niche import NicheWebs

WEBS = [jw.FoodWeb(CHAIN.adjacency, CHAIN.body_mass * factor) for factor in (1, 2, 3, 4)]
FIRST = {"webs": WEBS[:2], "grid": {"temperature": [22, 30, 38], "fertility": [1, 3]}}
SECOND = {"webs": WEBS[:3], "grid": {"temperature": [20, 22, 26, 30, 38], "fertility": [1, 3]}, "replicates": 2}
THIRD = {"webs": WEBS, "grid": {"temperature": [20, 22, 26, 30, 38], "fertility": [1, 2, 3]}, "replicates": 3}


def study(out, size, **changes):
    common = {"preset": jw.presets.warming_chain, "draws": {"efficiency": jw.Uniform(0.7, 0.9)}, "t_end": 2}
    return jw.sweep(**common | size | changes, out=out)


def assert_same(extended, afresh):
    assert extended.complete
    assert sorted(extended.runs["run"]) == list(afresh.runs["run"])
    for table in afresh.provenance["tables"]:
        pd.testing.assert_frame_equal(*(getattr(one, table).drop(columns="run") for one in (extended, afresh)))


@pytest.fixture
def solved(monkeypatch):
    runs, compute = [], SweepJob.compute
    monkeypatch.setattr(SweepJob, "compute", lambda job, some, stop: runs.extend(some) or compute(job, some, stop))
    return runs


@given(st.lists(st.lists(st.integers(0, 2), min_size=1, max_size=4), min_size=1, max_size=3), st.data())
def test_every_run_has_a_place_of_its_own_and_keeps_its_number(axes, data):
    """Each value of an axis is given by the stage that brings it."""
    counts = [sorted(data.draw(st.lists(st.integers(1, 3), min_size=3, max_size=3))) for _ in ("webs", "replicates")]
    stages, numbered = [], []
    for stage in range(3):
        grid = {str(at): [i for i, born in enumerate([*axis, 0]) if born <= stage] for at, axis in enumerate(axes)}
        cells = list(itertools.product(range(counts[0][stage]), range(counts[1][stage]), *grid.values()))
        described = {"webs": {"count": counts[0][stage]}, "replicates": counts[1][stage], "grid": grid}
        stages.append(Stage(described, range(len(numbered), len(cells)), 0, 1))
        numbered += sorted(set(cells) - set(numbered))
    assert [cells[place] for place in Numbering(stages).places(np.arange(len(cells)))] == numbered


@pytest.mark.parametrize("options", [{"times": [0, 1, 2]}, {"protocol": jw.protocols.Removal()}])
def test_only_the_added_runs_are_computed_and_the_tables_are_those_of_the_whole(tmp_path, solved, options):
    first = study(tmp_path, FIRST, **options)
    old_rows, old_parts = first.runs, {path: file for path, file in files(tmp_path).items() if path.suffix != ".json"}
    for size, added in ((SECOND, 60 - 12), (THIRD, 180 - 60), (THIRD, 0)):
        afresh = study(None, size, **options)
        solved.clear()
        assert_same(study(tmp_path, size, extend=True, **options), afresh)
        assert len(solved) == len(set(solved)) == added
        assert_same(jw.load(tmp_path), afresh)
    assert old_parts.items() <= files(tmp_path).items()
    kept = jw.load(tmp_path).runs.query("run < 12").drop(columns="replicate").reset_index(drop=True)
    pd.testing.assert_frame_equal(kept, old_rows)
    assert len(pd.read_parquet(tmp_path / "runs")) == 180


def test_all_that_reads_a_result_sees_the_whole_study(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxweb.studies.builder._RUNS_WORTH_TRACING", 400)  # a compiled preset rounds differently
    for size in FIRST, SECOND, THIRD:
        extended = study(tmp_path / "grown", size, extend=True)
    afresh = study(tmp_path / "afresh", THIRD)
    for column, by, difference in [
        ("total_biomass", ["temperature", "fertility"], None),
        ("total_biomass", ["web"], None),
        ("biomass", ["species"], {"temperature": (20, 30)}),
    ]:
        pd.testing.assert_frame_equal(*(one.summary(column, by, difference=difference) for one in (extended, afresh)))
    xarray.testing.assert_identical(extended.to_xarray("species"), afresh.to_xarray("species"))
    chosen = {"columns": ["replicate", "total_biomass"], "where": {"temperature": [20, 30], "replicate": 0, "web": 1}}
    pd.testing.assert_frame_equal(*(jw.load(tmp_path / name, **chosen).runs for name in ("grown", "afresh")))
    extended.to_csv(tmp_path / "runs.csv")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "runs.csv")["total_biomass"], afresh.runs["total_biomass"])
    checked, expected = extended.check_accuracy(180), afresh.check_accuracy(180)
    assert (checked.runs, checked.moved) == (180, expected.moved)
    pd.testing.assert_frame_equal(checked.table, expected.table)


def test_shards_extend_a_study_that_had_not_finished(tmp_path):
    study(tmp_path, FIRST, shard=(0, 2))
    for shard in range(3):
        result = study(tmp_path, SECOND, extend=True, shard=(shard, 3))
    assert_same(result, study(None, SECOND))


def test_a_retry_mends_the_old_runs_and_the_added_ones(tmp_path):
    afresh = study(None, SECOND)
    budget = int(afresh.runs["steps"].median())
    study(tmp_path, FIRST, max_steps=budget)
    failed = study(tmp_path, SECOND, extend=True, max_steps=budget).runs.query("status == 'max_steps'")["run"]
    assert failed.min() < 12 < failed.max()
    assert_same(study(tmp_path, SECOND, retry=True), afresh)


def test_named_webs_may_join_unnamed_ones(tmp_path):
    webs = [WEBS[0], jw.FoodWeb(CHAIN.adjacency, CHAIN.body_mass, species=["alga", "flea", "fish"])]
    study(tmp_path, FIRST, webs=[jw.FoodWeb(CHAIN.adjacency, WEBS[0].body_mass)])
    assert_same(study(tmp_path, FIRST, webs=webs, extend=True), study(None, FIRST, webs=webs))


def test_ready_models_and_webs_that_are_drawn_when_needed_may_be_added(tmp_path, monkeypatch):
    models = [jw.presets.warming_chain(web) for web in WEBS]
    jw.sweep(models[:2], t_end=2, out=tmp_path / "models")
    with pytest.raises(ValueError, match="differs in"):
        jw.sweep(models[::-1], t_end=2, out=tmp_path / "models", extend=True)
    assert_same(jw.sweep(models, t_end=2, out=tmp_path / "models", extend=True), jw.sweep(models, t_end=2))

    monkeypatch.setattr(design, "_MOST_DRAWN_AHEAD", 10)
    monkeypatch.setattr(design, "_SAMPLED_WEBS", 4)
    options = {"grid": {"mass_ratio": [10, 100]}, "t_end": 1}
    for count in 3, 6, 9:
        webs = NicheWebs(count, [3, 4], 0.3, 5)
        extended = jw.sweep(jw.presets.warming_web, webs, out=tmp_path / "drawn", extend=True, **options)
    assert_same(extended, jw.sweep(jw.presets.warming_web, webs, **options))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"t_end": 3}, "differs in t_end"),
        ({"seed": 1}, "differs in seed"),
        ({"webs": WEBS[:1]}, r"more webs \(2 there, 1 here\)"),
        ({"webs": WEBS[1:]}, "differs in webs"),
        ({"grid": {"temperature": [22, 38, 39], "fertility": [1, 3]}}, "temperature here lacks 30"),
        ({"grid": {"temperature": [38, 30, 22, 20], "fertility": [1, 3]}}, "temperature here is in another order"),
        ({"grid": {"temperature": [22, 30, 38]}}, "other axes"),
        ({"grid": dict(reversed(SECOND["grid"].items()))}, "other axes"),
    ],
)
def test_any_other_change_is_refused_and_extend_is_not_suggested(tmp_path, changes, message):
    study(tmp_path, FIRST)
    before = files(tmp_path)
    with pytest.raises(ValueError, match=f"holds another study.*{message}"):
        study(tmp_path, SECOND, extend=True, **changes)
    with pytest.raises(ValueError, match="holds another study") as refusal:
        study(tmp_path, SECOND, **changes)
    assert "extend=" not in str(refusal.value)
    assert files(tmp_path) == before


def test_a_study_that_only_adds_is_told_to_extend(tmp_path):
    study(tmp_path, FIRST)
    before = files(tmp_path)
    with pytest.raises(ValueError, match=r"only adds 48 runs.*extend=True"):
        study(tmp_path, SECOND)
    study(tmp_path, FIRST, extend=True)
    assert files(tmp_path) == before
    with pytest.raises(ValueError, match="An extension needs the study's folder"):
        study(None, SECOND, extend=True)


def test_an_edited_preset_and_values_of_another_kind_are_refused(tmp_path):
    def decay(web, rate):
        return unlinked(metabolism=1 if rate == "usual" else rate, initial_biomass=np.ones(3), threshold=threshold)

    threshold = 1e-12
    jw.sweep(decay, CHAIN, {"rate": [1, 2]}, out=tmp_path)
    with pytest.raises(ValueError, match="column rate cannot hold the new values"):
        jw.sweep(decay, CHAIN, {"rate": [1, 2, "usual"]}, out=tmp_path, extend=True)
    threshold = 1.01e-12
    with pytest.raises(ValueError, match="has been edited"):
        jw.sweep(decay, CHAIN, {"rate": [0.5, 1, 2]}, out=tmp_path, extend=True)


class Killed(BaseException):
    pass


@pytest.mark.filterwarnings("ignore:.*is incomplete")
@pytest.mark.parametrize("moves", range(5))
def test_a_kill_before_any_file_appears_leaves_the_old_study_whole(tmp_path, monkeypatch, moves):
    old, left = study(tmp_path, FIRST).species, iter(range(moves))

    def unless_killed(move):
        def moved(*paths):
            if next(left, None) is None:
                raise Killed
            return move(*paths)

        return moved

    with monkeypatch.context() as patch:
        patch.setattr(os, "link", unless_killed(os.link))
        patch.setattr(Path, "replace", unless_killed(Path.replace))
        with pytest.raises(Killed):
            study(tmp_path, SECOND, extend=True, workers=1)
    found = jw.load(tmp_path).species.query("run < 12").reset_index(drop=True)
    pd.testing.assert_frame_equal(found[old.columns], old)
    assert_same(study(tmp_path, SECOND, extend=True), study(None, SECOND))


def test_of_two_extensions_at_one_moment_the_first_stands(tmp_path, monkeypatch):
    study(tmp_path, FIRST)
    save = Folder.save_extension

    def overtaken(folder):
        monkeypatch.setattr(Folder, "save_extension", save)
        study(tmp_path, FIRST, webs=WEBS, extend=True)
        return save(folder)

    monkeypatch.setattr(Folder, "save_extension", overtaken)
    with pytest.raises(ValueError, match="holds another study"):
        study(tmp_path, SECOND, extend=True)
    assert_same(jw.load(tmp_path), study(None, FIRST, webs=WEBS))


def test_an_extension_is_taken_back_with_its_file_and_its_parts(tmp_path):
    first = study(tmp_path, FIRST).runs
    study(tmp_path, SECOND, extend=True)
    first_part = json.loads((tmp_path / "extension-1.json").read_text())["first_part"]
    (tmp_path / "extension-1.json").unlink()
    pd.testing.assert_frame_equal(jw.load(tmp_path).runs, first)
    with pytest.raises(ValueError, match=f"parts from number {first_part} on, but no extension-1.json"):
        study(tmp_path, THIRD, extend=True)
    for path in tmp_path.glob("*/part-*"):
        if int(path.stem.removeprefix("part-")) >= first_part:
            path.unlink()
    assert_same(study(tmp_path, THIRD, extend=True), study(None, THIRD))


def test_a_study_of_an_earlier_solver_grows_with_a_warning_and_keeps_its_columns(tmp_path, monkeypatch):
    def with_fewer_columns(*given, tables=SweepJob._tables):
        found = tables(*given)
        return found | {"runs": found["runs"].drop_columns("total_biomass")}

    with monkeypatch.context() as earlier:
        earlier.setattr(provenance, "NUMERICS", "0")
        earlier.setattr(SweepJob, "_tables", with_fewer_columns)
        study(tmp_path, FIRST)
    with pytest.warns(UserWarning, match="begun by a release whose solver"):
        result = study(tmp_path, SECOND, extend=True)
    afresh = study(None, SECOND).runs.drop(columns=["run", "total_biomass"])
    pd.testing.assert_frame_equal(result.runs.drop(columns="run"), afresh)
    assert result.check_accuracy(10).runs == 10
