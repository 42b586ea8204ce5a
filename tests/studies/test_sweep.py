import gc
from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxweb as jw
import oracle
from examples import CHAIN, chain, unlinked
from jaxweb.compiler.kernel import Program
from jaxweb.execution.job import runs_per_part, runs_per_part_in_memory

WEBS = [*jw.niche_webs(2, 7, 0.2), CHAIN, *jw.niche_webs(1, 5, 0.25)]
GRID = {"temperature": [0, 20, 40], "fertility": [1, 2], "mass_ratio": [100]}


def test_each_row_is_the_run_that_it_names():
    result = jw.sweep(jw.presets.warming_web, WEBS, GRID, t_end=20, fixed={"hill": 1.5}, tolerance=1e-8)
    assert result.runs["run"].tolist() == list(range(24))
    assert list(result.species) == ["run", "web", *GRID, "species", "biomass", "extinction_time"]
    for row in result.runs.itertuples():
        model = jw.presets.warming_web(WEBS[row.web], row.temperature, row.fertility, 100, hill=1.5)
        truth, species = oracle.solve(model, 20, 1e-9), result.species.query("run == @row.run")
        assert species["species"].tolist() == list(range(WEBS[row.web].richness))
        assert_allclose(species["biomass"], truth.biomass, rtol=1e-5)
        assert_allclose(species["extinction_time"], truth.extinction_time, rtol=1e-5)
        assert (row.status, row.persistence) == ("ok", np.mean(truth.biomass > 0))
    assert result.runs["persistence"].min() < 1
    assert result.species.attrs["units"]["biomass"] == "g/m²"


def test_the_number_of_workers_changes_nothing():
    grid = GRID | {"temperature": range(41)}
    one, two = (jw.sweep(jw.presets.warming_web, WEBS, grid, workers=workers) for workers in (1, 2))
    pd.testing.assert_frame_equal(one.species, two.species, check_exact=True)


def test_names_times_and_windows_reach_the_tables():
    web, times = jw.FoodWeb(CHAIN.adjacency, CHAIN.body_mass, ["alga", "NA", "=1+1"]), np.linspace(0, 100, 41)
    result = jw.sweep(jw.presets.warming_chain, web, {"fertility": [2, 3]}, 100, times=times, window=(90, 100))
    assert result.species["name"].tolist() == list(web.species) * 2
    rows = result.trajectories.query("fertility == 3").pivot(index="time", columns="species", values="biomass")
    assert_allclose(rows, oracle.solve(chain(fertility=3), 100).at(times), rtol=0.05)
    assert_allclose(result.species["mean_biomass"][3:], oracle.chain_equilibrium(chain(fertility=3)), rtol=1e-3)


def traceable(web, rate, kind="slow"):
    return unlinked(metabolism=rate * {"slow": 1, "fast": 2}[kind], initial_biomass=np.ones(web.richness))


def untraceable(web, rate, kind="slow"):
    return traceable(web, float(rate) if web.adjacency.any() else 0.0, kind)


@pytest.mark.parametrize("preset", [traceable, untraceable])
def test_a_users_own_function_is_a_preset(preset):
    grid = {"kind": ["slow", "fast"], "rate": np.linspace(1, 5, 300)}  # enough runs to be worth tracing
    table = jw.sweep(preset, WEBS, grid, t_end=1).species
    assert len(table) == 600 * 22
    assert_allclose(table["biomass"], np.exp(-table["rate"] * np.where(table["kind"] == "fast", 2, 1)), rtol=1e-10)


def test_a_users_preset_is_compiled_again_only_if_what_it_reads_has_changed(monkeypatch):
    rates, compiled, source = np.ones(3), [], Program.source

    def preset(web, place):
        return traceable(web, jnp.asarray(rates)[jnp.asarray(place).astype(int)])

    def biomass():
        return jw.sweep(preset, CHAIN, {"place": np.linspace(0, 2, 101)}, t_end=1).species.query("place == 1")[
            "biomass"
        ]

    assert_allclose(biomass(), np.exp(-1), rtol=1e-10)
    monkeypatch.setattr(Program, "source", lambda *given: compiled.append(given) or source(*given))
    assert_allclose(biomass(), np.exp(-1), rtol=1e-10)
    assert not compiled
    rates[1] = 3  # in place, and where the models at the grid's ends do not show it
    assert_allclose(biomass(), np.exp(-3), rtol=1e-10)
    assert len(compiled) == 1


def test_webs_with_other_names_keep_their_own_names_and_values():
    webs = [jw.FoodWeb(CHAIN.adjacency, CHAIN.body_mass, list(names)) for names in ("abc", "cab", "bca")]
    grid, start = {"fertility": np.linspace(1, 2, 100)}, pd.Series({"a": 1.0, "b": 2.0, "c": 3.0})
    plain = jw.sweep(jw.presets.warming_web, [*webs, CHAIN], grid, t_end=1).species
    assert plain.query("fertility == 2")["name"].fillna("-").tolist() == list("abccabbca---")
    found = jw.sweep(jw.presets.warming_web, webs, grid, 1e-12, fixed={"initial_biomass": start}).species
    assert_allclose(found["biomass"], start[found["name"]], rtol=1e-6)


@pytest.mark.parametrize(
    ("runs", "cores", "in_a_folder", "in_memory"),
    [(24, 1, 12, 1), (24, 32, 12, 24), (1280, 16, 10, 16), (98_400, 16, 32, 32), (10**6, 1, 123, 123)],
)
def test_parts_are_few_but_enough_for_the_cores(runs, cores, in_a_folder, in_memory):
    job = SimpleNamespace(runs=runs, work_a_run=1.0, rows_a_run=31)
    assert np.ceil(runs / runs_per_part(job)) == in_a_folder
    assert np.ceil(runs / runs_per_part_in_memory(job, cores, is_watched=False)) == in_memory


def test_a_failure_is_missing_and_not_an_extinction():
    result = jw.sweep(jw.presets.warming_chain, CHAIN, {"fertility": [3, 12]}, 1000, max_steps=1000)
    assert result.runs["status"].tolist() == ["ok", "max_steps"]
    assert_allclose(result.runs[["persistence", "survivors"]], [[1, 3], [np.nan, np.nan]])
    assert result.species["biomass"].isna().tolist() == [False] * 3 + [True] * 3


@pytest.mark.slow
def test_a_sweep_keeps_none_of_its_models():
    def held():
        options = {"draws": {"body_mass": jw.Masses(10, 1)}, "replicates": 20}
        jw.sweep(jw.presets.extinction_risk, CHAIN, t_end=1, protocol=jw.protocols.Removal(), **options)
        gc.collect()
        return sum(type(thing) in (jw.Model, jw.FoodWeb, jw.Run) for thing in gc.get_objects())

    assert held() == held()


def test_progress_shows_the_runs_done(capsys):
    jw.sweep(jw.presets.warming_chain, CHAIN, {"fertility": np.linspace(1, 3, 100)}, progress=True)
    assert " of 100 runs" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("grid", "options", "message"),
    [
        ({"temprature": [1]}, {}, "Did you mean 'temperature'"),
        ({"temperature": [20, 300]}, {}, "looks like kelvin"),
        ({"temperature": []}, {}, "grid is empty"),
        ({}, {}, "grid is empty"),
        ({"temperature": 20}, {}, "list of values"),
        ({"temperature": ["20"]}, {}, "made of numbers"),
        ({"temperature": range(10**12)}, {}, "too large"),
        (dict.fromkeys(["fertility", "hill", "mass_ratio"], range(1, 2001)), {}, "8,000,000,000 runs"),
        (dict.fromkeys(["fertility", "hill", "mass_ratio"], range(1, 501)), {}, "Pass out="),
        ({"hill": [1]}, {"fixed": {"hill": 2}}, "more than one of grid, fixed and draws"),
    ],
)
def test_bad_designs_are_refused(grid, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jw.sweep(jw.presets.warming_web, CHAIN, grid, **options)
