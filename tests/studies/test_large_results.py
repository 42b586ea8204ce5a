"""Reading a part of a result, and giving it other forms. Plain pandas on the whole table is the oracle."""

import csv

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxweb as jw
from examples import CHAIN
from jaxweb.results.store import Folder

NAMES = ["=1+1", "NA", 'Épi, "sp."']
AXES = {"web": [0, 1], "replicate": [0, 1], "temperature": [40, 30, 35], "fertility": [1.0, 1.1, 1.2, 1.3]}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    webs = [jw.FoodWeb(CHAIN.adjacency, [1, 10, mass], NAMES) for mass in (100, 1000)]
    grid = {"temperature": AXES["temperature"], "fertility": np.arange(1, 1.35, 0.1)}
    draws, out = {"efficiency": jw.Uniform(0.7, 0.9)}, tmp_path_factory.mktemp("out")
    jw.sweep(
        jw.presets.warming_chain, webs, grid, 1, out=out, draws=draws, replicates=2, protocol=jw.protocols.Removal()
    )
    return out


@given(st.fixed_dictionaries({}, optional={n: st.lists(st.sampled_from(v), min_size=1) for n, v in AXES.items()}))
def test_chosen_cells_and_columns(folder, where):
    rows = pd.read_parquet(folder / "species")
    for name, values in where.items():
        rows = rows[rows[name].round(9).isin(values)]
    found = jw.load(folder, ["biomass", "persistence", "species"], where)
    pd.testing.assert_frame_equal(found.species, rows[["biomass", "species"]].reset_index(drop=True))
    assert list(found.runs) == ["persistence"]


def test_a_large_folder_is_shown_from_a_sample_of_its_parts(tmp_path, monkeypatch):
    study = {"preset": "made up", "webs": {"count": 400}, "replicates": 1, "grid": {}}
    made = Folder.create(tmp_path, {"study": study, "units": {}, "tables": ["runs"], "runs": 400, "runs_per_part": 2})
    for part in made.parts:
        made.write(part, {"runs": pa.table({"run": list(made.runs_of(part)), "status": ["ok", "stalled"]})})
    parts, read = [], Folder.read
    monkeypatch.setattr(Folder, "read", lambda *given: parts.append(given[2]) or read(*given))
    assert repr(jw.load(tmp_path)) == "Result(made up, 400 runs, 64 failed in a sample of 128; runs)"
    assert len(parts) == 64


def test_parts_without_a_chosen_cell_are_not_read(folder, monkeypatch):
    parts, read = [], Folder.read
    monkeypatch.setattr(Folder, "read", lambda *given: parts.append(given[2]) or read(*given))
    assert len(jw.load(folder, where={"web": 0, "replicate": 0}).runs) == 12
    assert parts == [0, 1, 2]


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"columns": ["biomas"]}, "Did you mean 'biomass'"),
        ({"columns": ["biomass"]}, "none of the columns"),
        ({"where": {"temprature": 30}}, "Did you mean 'temperature'"),
        ({"where": {"temperature": 31}}, r"no temperature of 31. Its values are \[40, 30, 35\]"),
        ({"where": {"temperature": []}}, "no value of temperature"),
    ],
)
def test_a_wrong_choice_is_named(folder, choice, message):
    with pytest.raises(ValueError, match=message):
        jw.load(folder, **choice).runs.head()


@pytest.mark.parametrize(
    ("table", "keys", "column"),
    [
        ("runs", [], "total_biomass"),
        ("species", ["species"], "biomass"),
        ("responses", ["removed", "species"], "after"),
    ],
)
def test_xarray_puts_each_row_in_its_place(folder, table, keys, column):
    where = {"temperature": [35, 40]}
    cube, rows = jw.load(folder, [column], where).to_xarray(table), getattr(jw.load(folder, where=where), table)
    assert cube[column].dims == (*AXES, *keys)
    assert (cube["temperature"].values.tolist(), cube["temperature"].attrs["units"]) == ([40, 35], "°C")
    expected = rows.set_index([*AXES, *keys])[column].sort_index()
    assert cube[column].to_series().dropna().sort_index().tolist() == expected.tolist()


def test_csv_keeps_every_digit_and_text_as_text(folder, tmp_path):
    jw.load(folder).to_csv(tmp_path / "species.csv", "species")
    with (tmp_path / "species.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["name"] for row in rows[:3]] == ["'=1+1", *NAMES[1:]]
    assert [float(row["biomass"]) for row in rows] == jw.load(folder).species["biomass"].tolist()
