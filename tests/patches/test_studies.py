"""Sweeps, protocols, measures and figures on landscapes. Five patches and three species share compiled code."""

import functools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import jaxweb as jw
import oracle
import patches_oracle
from examples import CHAIN, unlinked, workbook
from jaxweb.cli.report import write_report
from jaxweb.io.study_file import read_study

pytestmark = pytest.mark.optimised

WEB = jw.FoodWeb(CHAIN.adjacency, CHAIN.body_mass, ["alga", "flea", "fish"])
PATCHES = pd.DataFrame({"site": list("abcde"), "x": [0, 0.3, 0.55, 0.8, 3], "y": [0, 0.1, 0, 0.2, 0.2]})
PLACES, LAND = PATCHES[["x", "y"]].to_numpy(), jw.Landscape(PATCHES)
WARMTH, START = np.array([16.0, 19, 22, 25, 28]), np.outer([1, 0, 0, 0.5, 0], [1, 0.5, 0.2])
TIMES = np.array([0, 0.05, 0.3, 1, 2, 3])
OPTIONS = {"t_end": 3, "times": TIMES, "window": (0, 3), "tolerance": 1e-8}
MEASURES = ["landscape_diversity", "landscape_variability"]


def lakes(web, emigration=0.5, reach=0.4, temperature=0.0, landscape=LAND):
    by_patch = {"temperature": WARMTH + temperature, "initial_biomass": START}
    dispersal = {"emigration": emigration, "reach": reach}
    return jw.metacommunity(jw.presets.warming_chain, web, landscape, by_patch=by_patch, fertility=3, **dispersal)


def by_scipy(emigration=0.5, reach=0.4, warming=0.0, kept=slice(None), start=START, times=TIMES):
    local = [oracle.constants(jw.presets.warming_chain(CHAIN, one + warming, 3)) for one in WARMTH[kept]]
    shares = patches_oracle.arriving(PLACES[kept], [reach] * 3)
    return patches_oracle.solve(lambda _: local, start[kept], shares, emigration, times)


@functools.cache
def swept(**options):
    grid = {"emigration": [0.1, 0.5], "temperature": [0, 2]}
    own = {"warmth": lambda run: run.biomass[:, :1], "double": lambda run: 2 * run.biomass}
    measures = {name: getattr(jw.measures, name) for name in MEASURES} | own
    return jw.sweep(lakes, [WEB, WEB], grid, measures=measures, **OPTIONS, **options)


def test_the_tables_have_a_row_for_each_patch():
    result, expected = swept(), by_scipy(0.5, warming=2)
    species, patches, run = result.species.query("run == 3"), result.patches.query("run == 3"), result.runs.loc[3]
    assert_allclose(species.pivot(index="patch", columns="species", values="biomass"), expected[-1], rtol=1e-5)
    assert list(species["name"]) == ["alga", "flea", "fish"] * 5
    assert list(species["present"]) == [True] * 12 + [False] * 3
    assert_allclose(species["double"], 2 * species["biomass"])
    assert list(patches["patch_name"]) == list("abcde")
    assert_allclose(patches[["x", "y"]], PLACES)
    assert_allclose(patches[["temperature", "patch_temperature"]].T, [[2] * 5, WARMTH + 2])
    assert_allclose(patches[["total_biomass", "warmth"]].T, [expected[-1].sum(axis=1), expected[-1, :, 0]], rtol=1e-5)
    assert list(patches["species_present"]) == [3, 3, 3, 3, 0]
    assert (run["survivors"], run["persistence"]) == (3, 1)
    assert run["total_biomass"] == pytest.approx(expected[-1].sum(), rel=1e-5)
    cube = result.to_xarray("trajectories")["biomass"].sel(web=0, emigration=0.5, temperature=2)
    assert_allclose(cube.transpose("time", "patch", "species"), expected, rtol=1e-5)


def test_diversity_and_synchrony():
    result, totals = swept(), by_scipy(0.1, times=(np.arange(30_000) + 0.5) / 10_000).sum(axis=2)
    run = result.runs.loc[0]
    assert (run["alpha"], run["beta"], run["gamma"]) == pytest.approx((12 / 5, 5 / 4, 3))
    assert (result.species["occupancy"] == 0.8).all()
    assert run["patch_synchrony"] == pytest.approx(totals.sum(axis=1).var() / totals.std(axis=0).sum() ** 2, rel=1e-4)
    assert run["landscape_cv"] == pytest.approx(totals.sum(axis=1).std() / totals.sum(axis=1).mean(), rel=1e-4)


def test_a_sink_that_immigrants_feed_lives_without_being_present():
    def declining(web, rate):
        return unlinked(growth=rate, initial_biomass=np.ones(3), threshold=0.1)

    model = jw.metacommunity(declining, None, LAND, emigration=0.1, reach=0.4, by_patch={"rate": [1, -9, -9, -9, -9]})
    run = jw.simulate(model, **OPTIONS)
    assert np.isnan(run.extinction_time[:4]).all()
    assert jw.measures.landscape_diversity(model, run)["alpha"] == pytest.approx(3 / 5)
    assert_allclose(jw.measures.extinction_margin(model, run, 3)["margin"], np.log(1 / 0.1), rtol=1e-6)


def test_summaries_tell_a_patch_from_the_landscape():
    result = swept()
    assert list(result.summary("extinct", "species")["mean"]) == [0, 0, 0]
    assert list(result.summary("extinct", "patch")["mean"]) == [0, 0, 0, 0, 1]
    assert list(result.summary("species_present", "patch")["mean"]) == [3, 3, 3, 3, 0]
    assert result.summary("species_present")[["mean", "runs"]].to_numpy().tolist() == [[2.4, 8]]
    change = result.summary("biomass", ["emigration", "patch", "species"], difference={"temperature": (0, 2)})
    assert_allclose(change["mean"][15:], (by_scipy(warming=2) - by_scipy())[-1].ravel(), atol=1e-6)
    with pytest.raises(ValueError, match=r"alpha describes a whole run. Leave patch out"):
        result.summary("alpha", "patch")


def test_shards_and_the_check_of_accuracy(tmp_path):
    for shard in range(3):
        result = swept(out=tmp_path, shard=(shard, 3))
    pd.testing.assert_frame_equal(result.patches, swept().patches)
    pd.testing.assert_frame_equal(result.species, swept().species)
    accuracy = result.check_accuracy(2)
    assert (accuracy.runs, accuracy.moved) == (2, 0)
    assert accuracy.table.loc[("species", "biomass"), "largest"] < 1e-5


def test_another_landscape_is_another_study(tmp_path):
    def sweep_on(places):
        jw.sweep(lambda web: lakes(web, landscape=jw.Landscape(places)), WEB, out=tmp_path, **OPTIONS)

    sweep_on(PLACES)
    with pytest.raises(ValueError, match=r"another study|other models"):
        sweep_on(PLACES * 1.01)


@pytest.mark.slow
def test_sensitivities_match_differences():
    result = jw.sweep(lakes, WEB, t_end=3, sensitivity=["emigration", "reach"], tolerance=1e-6)
    for name, at in ("emigration", 0.5), ("reach", 0.4):
        expected = oracle.central_difference(lambda value, name=name: by_scipy(**{name: value})[-1].ravel(), at)
        assert_allclose(result.species[f"dbiomass_d{name}"], expected, rtol=1e-3, atol=1e-7)
        assert result.runs[f"dtotal_biomass_d{name}"][0] == pytest.approx(expected.sum(), rel=1e-3)
    assert result.species["dmargin_demigration"].notna().all()


@pytest.mark.parametrize("start", ["initial", "final"])
def test_removing_a_patch_is_like_never_having_had_it(start):
    result = jw.sweep(
        lakes, WEB, t_end=3, window=(3 - 1e-9, 3), tolerance=1e-8, protocol=jw.protocols.PatchRemoval(["b", 4], start)
    )
    steps, biomass = result.patch_removals, np.array(by_scipy()[-1])
    for step, kept in (1, [0, 2, 3, 4]), (2, [0, 2, 3]):
        biomass[kept] = by_scipy(kept=kept, start=START if start == "initial" else biomass)[-1]
        assert_allclose(result.occupancies.query(f"step == {step}")["biomass"], biomass[kept].sum(axis=0), rtol=1e-5)
    assert list(steps["removed_patch"][1:]) == [1, 4]
    assert list(steps["patches_left"]) == [5, 4, 3]
    assert_allclose(steps["alpha"], [12 / 5, 9 / 4, 3])


def test_orders_of_removal():
    def removed(order, **options):
        result = jw.sweep(lakes, WEB, t_end=3, protocol=jw.protocols.PatchRemoval(order), **options)
        return result.patch_removals.dropna(subset="removed_patch")["removed_patch"].to_numpy().reshape(-1, 4).tolist()

    assert removed("most_isolated")[0][:2] == [4, 0]
    assert removed("least_isolated")[0][0] == 2
    orders = removed("random", replicates=3)
    assert len(set(map(tuple, orders))) == 3
    assert all(len(set(order)) == 4 for order in orders)


STUDY = """\
preset = "warming_chain"
t_end = 3
times = [0, 0.05, 0.3, 1, 2, 3]
window = [0, 3]
tolerance = 1e-8
[webs]
generator = "chain"
body_mass = [0.01, 0.01, 0.01]
[fixed]
fertility = 3
"""


def study(tmp_path, text):
    (tmp_path / "study.toml").write_text(STUDY + text, "utf-8")
    return read_study(tmp_path / "study.toml")


@pytest.mark.parametrize("name", ["lakes.csv", "lakes.xlsx"])
def test_a_study_file_with_a_table_of_patches_and_its_report(tmp_path, name):
    table = PATCHES.assign(site=["<b>", "$x", "c", "d", "e"], warmth=WARMTH)
    table.to_csv(tmp_path / "lakes.csv", sep=";", decimal=",", index=False)
    (tmp_path / "lakes.xlsx").write_bytes(workbook(lakes=[list(table), *table.to_numpy().tolist()]))
    text = f'[landscape]\nfile = "{name}"\nreach = 0.4\n[grid]\nemigration = [0.1, 0.5]\n'
    text += f'[by_patch]\ntemperature = "Warmth"\ninitial_biomass = {START.tolist()}'
    result = jw.sweep(**study(tmp_path, text), out=tmp_path / "out")
    assert_allclose(result.species.query("run == 1")["biomass"], by_scipy()[-1].ravel(), rtol=1e-5)
    assert result.patches.attrs["units"]["temperature"] == "°C"
    assert {"landscape", "trajectories"} <= set(write_report(result, tmp_path / "out"))
    page = Path(tmp_path, "out", "report.html").read_text("utf-8")
    assert "&lt;b&gt;" in page
    assert f"{(by_scipy()[-1, :, 0].sum() + by_scipy(0.1)[-1, :, 0].sum()) / 2:.4g}" in page  # the alga, on all patches


def test_a_study_file_sweeps_random_landscapes(tmp_path):
    text = "[landscape]\npatches = 5\nreach = 0.4\n[by_patch]\ntemperature = { low = 15, high = 25 }\n"
    result = jw.sweep(**study(tmp_path, text + "[grid]\nside = [1, 2]\nlandscape_seed = [0, 7]"))
    for (side, seed), rows in result.patches.groupby(["side", "landscape_seed"]):
        assert_allclose(rows[["x", "y"]], jw.Landscape.random(5, side, seed).coordinates)
    assert result.patches["temperature"].between(15, 25).all()
    assert result.patches["temperature"].nunique() == 10


@pytest.mark.slow
def test_landscapes_of_several_sizes_in_a_traced_sweep():
    lands = [jw.Landscape.random(patches, seed=1) for patches in (1, 5)]
    preset, grid = functools.partial(jw.metacommunity, jw.presets.warming_chain), {"reach": np.linspace(0.1, 1, 400)}
    result = jw.sweep(preset, CHAIN, {"landscape": lands} | grid, t_end=3)
    assert result.patches.groupby("landscape").size().to_dict() == {one.__name__: 400 * len(one) for one in lands}
    alone = jw.simulate(preset(CHAIN, lands[1], reach=1), 3)
    assert_allclose(result.species["biomass"][-15:], alone.biomass.ravel(), rtol=1e-8)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[landscape]", "needs a file, coordinates or distances"),
        ("[landscape]\npatchs = 3", "patchs.*patches"),
        ("[by_patch]\ntemperature = [1, 2]", r"needs a \[landscape\]"),
        ("[landscape]\npatches = 2\n[by_patch]\ntemp = [1, 2]", "temp.*temperature"),
        ("[landscape]\npatches = 2\n[by_patch]\nfertility = [1, 2]", r"both \[by_patch\] and \[fixed\]"),
        ("[landscape]\npatches = 2\n[by_patch]\ntemperature = 'warmth'", "has no file"),
        ("[landscape]\npatches = 2\ncoordinates = [[0, 0]]", "patches is for a random landscape"),
        ("[landscape]\npatches = 1e9\nreach = 1", "patches must be from 1 to 1,000"),
        ("[landscape]\npatches = 3\nreach = 1\n[by_patch]\ntemperature = [1, 2]", "2 values, but there are 3 patches"),
        ("[landscape]\npatches = 3\n[grid]\nreach = [1, -1]", "reach must be at least 0"),
        ("[landscape]\npatches = 3\nreach = 1\n[grid]\ntemprature = [1]", "temprature.*temperature"),
    ],
)
def test_bad_study_files(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        jw.sweep(**study(tmp_path, text))


def test_maps():
    result = swept()
    dots = jw.plot.landscape(result, "biomass", run=3, species="flea", reach=0.4).collections
    assert_allclose(dots[1].get_array(), by_scipy(warming=2)[-1, :, 1], rtol=1e-5)
    assert_allclose(dots[1].get_offsets(), PLACES)
    assert len(dots[0].get_segments()) == 3
    backwards = pd.Series(range(5), list("edcba"))
    assert list(jw.plot.landscape(LAND, backwards).collections[0].get_array()) == [4, 3, 2, 1, 0]
    for patch, expected in (None, by_scipy(0.1).sum(axis=1)), (0, by_scipy(0.1)[:, 0]):
        assert_allclose(jw.plot.trajectories(result, patch=patch).lines[0].get_ydata(), expected[:, 0], rtol=1e-5)
    with pytest.raises(ValueError, match="several rows for a patch"):
        jw.plot.landscape(result.patches, "total_biomass")
    pyplot.close("all")
