"""Result folders: writing, loading and resuming."""

import errno
import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import jaxweb as jw
from examples import CHAIN, as_others_read, files, unlinked
from jaxweb.studies import design
from jaxweb.studies.sweep_job import SweepJob
from jaxweb.webs.niche import NicheWebs

GRID = {"temperature": range(20, 40), "fertility": [1, 2, 3, 4, 5]}


def study(out, **changes):
    return jw.sweep(**{"preset": jw.presets.warming_chain, "webs": CHAIN, "grid": GRID, "out": out} | changes)


def test_a_folder_holds_the_same_tables_and_opens_without_jaxweb(tmp_path):
    study(tmp_path)
    loaded, in_memory = jw.load(tmp_path), study(None)
    pd.testing.assert_frame_equal(loaded.species, in_memory.species)
    pd.testing.assert_frame_equal(as_others_read(tmp_path, "runs"), in_memory.runs)
    provenance = json.loads((tmp_path / "provenance.json").read_text())
    assert (provenance["format_version"], provenance["versions"]["jaxweb"]) == (3, jw.__version__)
    assert provenance["study"]["grid"]["fertility"] == GRID["fertility"]


def test_only_missing_and_damaged_parts_are_computed_again(tmp_path):
    whole = study(tmp_path).species
    (tmp_path / "runs/part-000001.parquet").unlink()
    damaged = tmp_path / "species/part-000002.parquet"
    damaged.write_bytes(damaged.read_bytes()[:100])
    kept = {path: content for path, content in files(tmp_path).items() if path.stem[-2:] not in ("01", "02")}
    with pytest.warns(UserWarning, match="92 of 100 runs"), pytest.raises(ValueError, match="is damaged"):
        jw.load(tmp_path).species.head()
    with pytest.warns(UserWarning, match=r"damaged parts.*: species/part-000002\.parquet"):
        resumed = study(tmp_path, workers=1, max_steps=10**8)
    pd.testing.assert_frame_equal(resumed.species, whole, check_exact=True)
    assert kept.items() <= files(tmp_path).items()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"t_end": 5}, "t_end"),
        ({"tolerance": 1e-4}, "tolerance"),
        ({"fixed": {"efficiency": 0.8}}, "fixed"),
        ({"grid": GRID | {"fertility": [1, 2, 3, 4, 6]}}, "grid"),
        ({"grid": dict(reversed(GRID.items()))}, "another order"),
        ({"webs": jw.FoodWeb(CHAIN.adjacency, [1, 2, 3])}, "webs"),
    ],
)
def test_a_folder_of_another_study_is_refused_and_untouched(tmp_path, changes, message):
    study(tmp_path)
    before = files(tmp_path)
    with pytest.raises(ValueError, match=f"holds another study.*{message}"):
        study(tmp_path, **changes)
    assert files(tmp_path) == before


def test_an_edited_preset_is_noticed(tmp_path):
    def decay(web, rate):
        return unlinked(metabolism=rate, initial_biomass=np.ones(3), threshold=threshold)

    threshold = 1e-12
    jw.sweep(decay, CHAIN, {"rate": [1, 2]}, out=tmp_path)
    threshold = 1.01e-12
    with pytest.raises(ValueError, match="has been edited"):
        jw.sweep(decay, CHAIN, {"rate": [1, 2]}, out=tmp_path)


def test_other_folders_are_named_as_such(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"no provenance\.json"):
        jw.load(tmp_path)
    (tmp_path / "runs").mkdir()
    with pytest.raises(ValueError, match="no study of jaxweb's"):
        study(tmp_path)
    for text, message in [("{", "damaged"), ('{"format_version": 99}', "Upgrade jaxweb")]:
        (tmp_path / "provenance.json").write_text(text)
        with pytest.raises(ValueError, match=message):
            jw.load(tmp_path)


def test_a_changed_byte_inside_a_part_is_noticed(tmp_path):
    study(tmp_path)
    part = tmp_path / "species/part-000002.parquet"
    content = bytearray(part.read_bytes())
    column = pq.read_metadata(part).row_group(0).column(5)
    content[column.data_page_offset - 3] ^= 1
    part.write_bytes(content)
    with pytest.raises(ValueError, match=r"part-000002\.parquet is damaged"):
        jw.load(tmp_path).species.head()


@pytest.mark.parametrize("room", [0, 6, 7])
def test_a_full_disk_is_named_and_the_folder_resumes(tmp_path, monkeypatch, room):
    written = iter(range(room))

    def fsync(_):
        if next(written, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match=r"The disk is full at .* Make room"):
            study(tmp_path, workers=1)
    kept = files(tmp_path)
    assert len(kept) == {0: 0, 6: 5, 7: 7}[room]  # the provenance, and whole pairs of tables
    pd.testing.assert_frame_equal(study(tmp_path).species, study(None).species)
    assert kept.items() <= files(tmp_path).items()


def others_in_tables(folder):
    return [path for table in ("runs", "species") for path in (folder / table).glob("*") if path.suffix != ".parquet"]


def test_a_tables_folder_never_holds_a_draft(tmp_path, monkeypatch):
    """DuckDB reads hidden files too, so `runs/*` would fail on one."""
    seen = []
    monkeypatch.setattr(os, "fsync", lambda _: seen.append(others_in_tables(tmp_path)))
    study(tmp_path, workers=1)
    assert seen == [[]] * 27  # the provenance, and 13 parts of two tables
    assert sorted(path.name for path in tmp_path.iterdir()) == ["provenance.json", "runs", "species"]


def test_a_killed_writers_draft_goes_when_its_part_is_written(tmp_path, monkeypatch):
    study(tmp_path, shard=(0, 3))
    with monkeypatch.context() as killed:  # the drafts are neither moved nor removed
        killed.setattr(Path, "replace", lambda *_: None)
        killed.setattr(Path, "unlink", lambda *_, **__: None)
        study(tmp_path, shard=(1, 3))
    drafts = set(tmp_path.glob(".*"))
    study(tmp_path, shard=(2, 3))  # for all that this shard knows, their writer is alive
    assert set(tmp_path.glob(".*")) == drafts != set()
    assert study(tmp_path).complete
    assert not list(tmp_path.rglob(".*"))


def test_a_table_that_is_linked_to_another_disk_has_its_drafts_there(tmp_path, monkeypatch):
    out, scratch = tmp_path / "out", tmp_path / "scratch"
    study(out, shard=(0, 2))
    scratch.mkdir()
    (out / "species").symlink_to((out / "species").rename(scratch / "large"))
    replace = Path.replace

    def within_one_disk(draft, target):
        if draft.resolve().is_relative_to(scratch) != target.resolve().is_relative_to(scratch):
            raise OSError(errno.EXDEV, os.strerror(errno.EXDEV))
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", within_one_disk)
    pd.testing.assert_frame_equal(study(out).species, study(None).species)


@pytest.mark.parametrize("reason", ["mounted", "in a read-only folder"])
def test_a_table_with_no_room_beside_it_has_its_drafts_inside(tmp_path, monkeypatch, reason):
    study(tmp_path, shard=(0, 2))
    if reason == "mounted":
        monkeypatch.setattr(os.path, "ismount", lambda path: Path(path).parent == tmp_path)
    else:
        monkeypatch.setattr(os, "access", lambda path, *_, **__: Path(path) != tmp_path)
    beside = []
    monkeypatch.setattr(os, "fsync", lambda _: beside.extend(tmp_path.glob(".*")))
    assert study(tmp_path).complete
    assert not beside


def test_parts_have_only_a_codec_and_encodings_that_readers_share(tmp_path):
    study(tmp_path, times=[0, 1])
    groups = [pq.read_metadata(path).row_group(0) for path in tmp_path.glob("*/*.parquet")]
    columns = [group.column(index) for group in groups for index in range(group.num_columns)]
    assert {column.compression for column in columns} == {"SNAPPY"}
    assert {encoding for column in columns for encoding in column.encodings} <= {"PLAIN", "RLE", "RLE_DICTIONARY"}


def test_a_folder_with_an_earlier_releases_codec_and_drafts_resumes(tmp_path):
    study(tmp_path, shard=(0, 2))
    for path in tmp_path.glob("*/*.parquet"):
        old = {"compression": "zstd", "use_dictionary": False, "column_encoding": {"run": "DELTA_BINARY_PACKED"}}
        pq.write_table(pq.read_table(path), path, **old)
    kept = files(tmp_path)
    for part in (0, 1):  # one is finished, and one is missing
        (tmp_path / f"runs/.part-{part:06d}.parquet.{'0' * 32}.tmp").write_bytes(b"PAR1")
    pd.testing.assert_frame_equal(study(tmp_path).species, study(None).species)
    pd.testing.assert_frame_equal(as_others_read(tmp_path, "runs"), study(None).runs)
    assert kept.items() <= files(tmp_path).items()
    assert not others_in_tables(tmp_path)


def test_shards_compute_each_part_once(tmp_path):
    seen = set()
    for shard in range(3):
        result = study(tmp_path, shard=(shard, 3))
        assert result.complete == (shard == 2)
        assert {run // 8 % 3 for run in set(result.runs["run"]) - seen} == {shard}
        seen = set(result.runs["run"])
    pd.testing.assert_frame_equal(result.species, study(None).species)
    with pytest.raises(ValueError, match="needs the study's folder"):
        study(None, shard=(0, 2))


def test_retry_must_be_true_or_false(tmp_path):
    with pytest.raises(TypeError, match="retry must be True or False"):
        study(tmp_path, retry="no")


@pytest.mark.parametrize("protocol", [None, jw.protocols.Removal(start="final")])
def test_a_retry_replaces_the_failed_runs_alone(tmp_path, monkeypatch, protocol):
    options = {"grid": {"temperature": range(20, 40), "fertility": [1, 3, 9]}, "protocol": protocol}
    whole, first = study(None, **options), study(tmp_path, max_steps=300, **options)
    tables = first.provenance["tables"]
    with_status = [getattr(first, name) for name in tables if "status" in getattr(first, name)]
    failed = {run for table in with_status for run in table.query("status != 'ok'")["run"]}
    assert 0 < len(failed) < 30
    before = files(tmp_path)
    with pytest.warns(UserWarning, match=f"{len(failed)} runs have failed with 300 steps or more"):
        study(tmp_path, max_steps=300, retry=True, **options)
    study(tmp_path, **options)
    assert files(tmp_path) == before

    solved, compute = [], SweepJob.compute
    monkeypatch.setattr(SweepJob, "compute", lambda job, runs, stop: solved.extend(runs) or compute(job, runs, stop))
    retried = study(tmp_path, retry=True, **options)
    assert sorted(solved) == sorted(failed)
    for name in tables:
        pd.testing.assert_frame_equal(getattr(retried, name), getattr(whole, name))
        assert len(pd.read_parquet(tmp_path / name)) == len(getattr(whole, name))


def test_very_many_webs_of_a_study_file_are_drawn_when_needed(tmp_path, monkeypatch):
    monkeypatch.setattr(design, "_MOST_DRAWN_AHEAD", 10)
    monkeypatch.setattr(design, "_SAMPLED_WEBS", 4)
    options = {"preset": jw.presets.warming_web, "grid": {"mass_ratio": [10, 100]}, "t_end": 1}
    listed = study(tmp_path / "list", webs=jw.niche_webs(12, [3, 4], 0.3, 5), **options)
    drawn = study(tmp_path / "drawn", webs=NicheWebs(12, [3, 4], 0.3, 5), **options)
    pd.testing.assert_frame_equal(drawn.species, listed.species)
    assert study(tmp_path / "list", webs=NicheWebs(12, [3, 4], 0.3, 5), **options).complete
    with pytest.raises(ValueError, match="differs in webs"):
        study(tmp_path / "drawn", webs=NicheWebs(12, [3, 4], 0.3, 6), **options)
