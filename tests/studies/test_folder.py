"""Result folders: writing, loading and resuming."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxweb as jw
from examples import CHAIN, unlinked

GRID = {"temperature": range(20, 40), "fertility": [1, 2, 3, 4, 5]}


def study(out, **changes):
    return jw.sweep(**{"preset": jw.presets.warming_chain, "webs": CHAIN, "grid": GRID, "out": out} | changes)


def files(folder):
    return {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in folder.rglob("*") if path.is_file()}


def test_a_folder_holds_the_same_tables_and_opens_without_jaxweb(tmp_path):
    study(tmp_path)
    loaded, in_memory = jw.load(tmp_path), study(None)
    pd.testing.assert_frame_equal(loaded.species, in_memory.species)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "runs"), in_memory.runs)
    provenance = json.loads((tmp_path / "provenance.json").read_text())
    assert (provenance["format_version"], provenance["versions"]["jaxweb"]) == (1, jw.__version__)
    assert provenance["study"]["grid"]["fertility"] == GRID["fertility"]


def test_only_missing_and_damaged_parts_are_computed_again(tmp_path):
    whole = study(tmp_path).species
    (tmp_path / "runs/part-000001.parquet").unlink()
    damaged = tmp_path / "species/part-000002.parquet"
    damaged.write_bytes(damaged.read_bytes()[:100])
    kept = {path: content for path, content in files(tmp_path).items() if path.stem[-2:] not in ("01", "02")}
    with pytest.warns(UserWarning, match="92 of 100 runs"), pytest.raises(ValueError, match="is damaged"):
        jw.load(tmp_path).species.head()
    with pytest.warns(UserWarning, match=r"damaged parts.*\[2\]"):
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
