"""Every part of a table has the same columns, so that any program reads it whole; and old folders are made whole."""

import json

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import jaxweb as jw
from examples import CHAIN, files, unlinked
from jaxweb.engines import batching
from jaxweb.numerics.modules import changed
from jaxweb.results.folder_status import folder_status
from jaxweb.results.store import Folder

NAMED = jw.FoodWeb(CHAIN.adjacency, CHAIN.body_mass, species=["alga", "flea", "fish"])
DRAWN = {"preset": jw.presets.warming_chain, "draws": {"efficiency": jw.Uniform(0.7, 0.9)}, "t_end": 2}
FIRST = DRAWN | {"webs": [CHAIN], "grid": {"temperature": range(20, 36)}}
GROWN = FIRST | {"webs": [CHAIN, NAMED], "replicates": 2}


def weathered(web, weather):
    rate = jw.Noise(1, 0.1, 0.5) if weather else 1.0
    return jw.forced(lambda web, rate: unlinked(metabolism=rate, initial_biomass=np.ones(3)), web, rate=rate)


def by_run(table):
    return table.sort_values("run", kind="stable", ignore_index=True)


@pytest.mark.parametrize(
    ("first", "grown", "late"),
    [
        (FIRST | {"protocol": jw.protocols.Removal()}, GROWN, {"replicate", "name", "removed_name"}),
        ({"preset": weathered, "webs": CHAIN, "grid": {"weather": [False]}, "t_end": 2},
         {"grid": {"weather": [False, True]}}, {"noise_seed"}),
    ],
)  # fmt: skip
def test_an_extension_brings_no_column_that_earlier_parts_lack(tmp_path, first, grown, late):
    def columns(result):
        return {name for table in result.provenance["tables"] for name in getattr(result, table)}

    before = columns(jw.sweep(**first, out=tmp_path))
    result = jw.sweep(**first | grown, out=tmp_path, extend=True)
    assert columns(result) - before == late
    for table in result.provenance["tables"]:
        assert len({pq.read_schema(path).remove_metadata() for path in (tmp_path / table).iterdir()}) == 1
        ours = by_run(getattr(result, table))
        pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / table)[ours.columns], ours, check_dtype=False)


def test_an_extension_whose_measure_needs_another_kind_of_column_is_refused(tmp_path):
    measures = {"warm": lambda arguments: True if arguments["temperature"] >= 20 else 0.5}
    jw.sweep(**FIRST, measures=measures, out=tmp_path)
    with pytest.raises(ValueError, match="column warm cannot hold the new values"):
        jw.sweep(**FIRST | {"grid": {"temperature": range(19, 36)}}, measures=measures, out=tmp_path, extend=True)


def as_in_format_2(folder):
    """Without the spare columns, `unreliable` and the digest."""
    paths = [folder / "provenance.json", *folder.glob("extension-*.json")]
    records, last = [json.loads(path.read_text()) for path in paths], Folder(folder).stages
    for stage, record in zip(last, records, strict=True):
        for table, spare in record.pop("spare_columns").items():
            for path in (path for part in stage.parts for path in folder.glob(f"{table}/part-{part:06d}.parquet")):
                rows = pq.read_table(path)
                pq.write_table(rows.drop_columns([*spare, *["unreliable"] * (table == "runs")]), path)
    del records[0]["code"], records[0]["versions"]["format"]
    records[0]["format_version"] = len(records)
    for path, record in zip(paths, records, strict=True):
        path.write_text(json.dumps(record))


def test_an_extended_folder_of_format_2_loads_and_exports_whole(tmp_path):
    jw.sweep(**FIRST, out=tmp_path)
    whole = jw.sweep(**GROWN, out=tmp_path, extend=True)
    expected = {"runs": whole.runs.assign(unreliable=pd.array([None] * 64, "boolean")), "species": whole.species}
    as_in_format_2(tmp_path)
    assert "replicate" not in pq.read_schema(tmp_path / "runs/part-000000.parquet").names
    for table, rows in expected.items():
        pd.testing.assert_frame_equal(getattr(jw.load(tmp_path), table), rows)
        jw.load(tmp_path).to_csv(tmp_path / "table.csv", table)
        exported = pd.read_csv(tmp_path / "table.csv")
        assert (list(exported), exported["replicate"].tolist()) == (list(rows), rows["replicate"].tolist())


@pytest.fixture
def doubting(monkeypatch):
    """Makes those runs unreliable of which `rule(models, runs)` holds."""

    def doubt(rule, solve=batching.solve):
        def doubted(rows, *others):
            solved = solve(rows, *others)
            return changed(solved, unreliable=np.asarray(rule(rows.on_host, solved)))

        monkeypatch.setattr(batching, "solve", doubted)

    return doubt


def test_an_old_folder_goes_on_with_its_columns_and_flags_the_new_runs(tmp_path, doubting):
    jw.sweep(**FIRST, out=tmp_path, shard=(1, 2))
    as_in_format_2(tmp_path)
    old = {path: file for path, file in files(tmp_path).items() if path.suffix == ".parquet"}
    doubting(lambda models, runs: runs.ok)
    assert jw.sweep(**FIRST, out=tmp_path, max_steps=1, shard=(0, 4)).runs["unreliable"].count() == 4
    resumed = jw.sweep(**FIRST, out=tmp_path, retry=True)
    assert resumed.runs["unreliable"].tolist() == [True, True, pd.NA, pd.NA] * 4
    assert "replicate" not in resumed.runs
    assert len({pq.read_schema(path).remove_metadata() for path in (tmp_path / "runs").iterdir()}) == 1

    extended = jw.sweep(**GROWN, out=tmp_path, extend=True)
    afresh = jw.sweep(**GROWN).species
    pd.testing.assert_frame_equal(extended.species.drop(columns="run"), afresh.drop(columns="run"))
    assert (extended.runs["unreliable"].sum(), folder_status(Folder(tmp_path)).unreliable) == (56, 56)
    assert jw.load(tmp_path).provenance["format_version"] == 3
    assert old.items() <= files(tmp_path).items()


def decay(web, rate, last=1.0):
    return unlinked(metabolism=rate, initial_biomass=[1.0, 1.0, last], threshold=0.01)


def test_unreliable_runs_are_kept_and_counted(doubting):
    doubting(lambda models, runs: models.metabolism[:, 0] == 2)
    result = jw.sweep(decay, [CHAIN, CHAIN], {"rate": [1, 2, 3]}, t_end=1)
    assert result.runs["unreliable"].tolist() == [False, True, False] * 2
    assert repr(result) == "Result(decay, 6 runs, 2 unreliable; runs, species)"
    summary = result.summary("total_biomass", "rate")
    assert summary[["runs", "failed", "unreliable"]].to_numpy().tolist() == [[2, 0, 0], [2, 0, 2], [2, 0, 0]]
    np.testing.assert_allclose(summary["mean"], 3 * np.exp([-1, -2, -3]))
    assert result.summary("extinct", "species")["unreliable"].tolist() == [2, 2, 2]
    pairs = [result.summary(difference={"rate": (1, other)})["unreliable"][0] for other in (2, 3)]
    assert pairs == [2, 0]


@pytest.mark.parametrize(
    ("protocol", "is_further"),
    [
        (jw.protocols.Removal(), lambda models, runs: models.initial_biomass[:, 1] == 0),
        (jw.protocols.RemovalSequence([1, 2], "initial"), lambda models, runs: models.initial_biomass[:, 2] == 0),
        (jw.protocols.Cascades(), lambda models, runs: models.initial_biomass[:, 2] == 0),
        (jw.protocols.Invasion(prey=[1], like=2), lambda models, runs: models.initial_biomass[:, 3] > 0),
        (jw.protocols.Bifurcation(1, 10), lambda models, runs: runs.trajectory is not None),
        (jw.protocols.Boundary("last", 1, 2, holds=lambda run: False, scan=3),
         lambda models, runs: models.initial_biomass[:, 2] == 2),
    ],
)  # fmt: skip
def test_a_protocols_row_is_unreliable_if_any_run_behind_it_is(doubting, protocol, is_further):
    def fed(web, rate, last=1.0):
        feeding = {"attack": web.adjacency / 10, "gain": web.adjacency / 20, "body_mass": 1.0}
        return jw.Model(growth=0, metabolism=rate, initial_biomass=[1.0, 1.0, last], **feeding)

    doubting(lambda models, runs: is_further(models, runs) & (models.metabolism[:, 0] == 2))
    result = jw.sweep(fed, CHAIN, {"rate": [1, 2, 3]}, t_end=1, protocol=protocol)
    assert result.runs["unreliable"].tolist() == [False, True, False]
