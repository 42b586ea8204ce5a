"""A folder refuses a study whose code was edited, and goes on with one whose code only looks different."""

import functools
import json
import linecache
import runpy
import textwrap
import threading

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline

import jaxweb as jw
from examples import CHAIN, files, unlinked
from jaxweb.numerics.code_digest import code_digest
from jaxweb.studies.sweep import plan
from jaxweb.studies.sweep_job import SweepJob

SCRIPT = """
import types
import jax.numpy as jnp
import numpy as np
import jaxweb as jw
from examples import CHAIN, unlinked

SETTINGS = types.SimpleNamespace(odd_rate=1.0, out="here")
BY_WEB = np.ones(5)
CALLS = []

class Harvest(jw.Term):
    least = 1.5

    def rate(self, now):
        return -jnp.where(now.biomass > 50, self.least, 0.0)

def odd(rate, start):
    return SETTINGS.odd_rate if (rate, start) == (7, 3) else 1.0

def decay(web, rate, start):
    CALLS.append(rate)
    loss = rate * odd(rate, start) * BY_WEB[int(web.body_mass[0]) - 1]
    return unlinked(metabolism=loss / 10, initial_biomass=np.full(3, start))

def harvested(web, start):
    return unlinked(initial_biomass=np.full(3, start)).with_terms(Harvest())

def above(level):
    return lambda run: np.sum(run.biomass > level)

def pulse(time):
    return 1 + jnp.where(jnp.abs(time - 0.3) < 0.05, jnp.sin(time), 0.0)

def pulsed(web):
    return jw.forced(lambda web, rate: unlinked(metabolism=rate, initial_biomass=np.ones(3)), web, rate=pulse)

WEBS = [jw.FoodWeb(CHAIN.adjacency, [mass] * 3) for mass in range(1, 6)]
STUDIES = {
    "grid": dict(
        preset=decay, webs=WEBS, grid={"rate": range(1, 9), "start": range(1, 5)},
        measures={"large": above(0.75), "low": lambda run: run.min_biomass[0], "high": lambda run: run.max_biomass[0]},
        window=(0, 1),
    ),
    "term": dict(preset=harvested, webs=CHAIN, grid={"start": [1, 100]}),
    "ready": dict(preset=[harvested(CHAIN, 100)]),
    "forcing": dict(preset=pulsed, webs=CHAIN),
    "protocol": dict(
        preset=decay, webs=WEBS[0], fixed={"start": 1},
        protocol=jw.protocols.Boundary("rate", 1, 9, holds=lambda run: run.biomass[0] > 0.5, precision=0.01),
    ),
}
"""


@pytest.fixture
def study(tmp_path):
    """Runs a study of the script, as a new process would after these replacements in its text."""

    def run(name, *edits, file="study.py", out=tmp_path / "out", **options):
        text = SCRIPT
        for old, new in edits:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / file).write_text(text)
        linecache.clearcache()
        return jw.sweep(**runpy.run_path(str(tmp_path / file))["STUDIES"][name] | options, t_end=1, out=out)

    return run


@pytest.fixture
def solved(monkeypatch):
    runs, compute = [], SweepJob.compute
    monkeypatch.setattr(SweepJob, "compute", lambda job, some, stop: runs.extend(some) or compute(job, some, stop))
    return runs


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("grid", "odd_rate=1.0", "odd_rate=1.001"),  # one cell, through a helper and a global
        ("grid", "np.ones(5)", "np.array([1, 1, 1.001, 1, 1])"),  # one web
        ("grid", "else 1.0", "else 1.0 + (rate * start == 14)"),
        ("grid", "above(0.75)", "above(0.7)"),
        ("grid", "run.max_biomass", "run.mean_biomass"),
        ("grid", "run.min_biomass", "run.max_biomass"),
        ("term", "least = 1.5", "least = 0.1"),
        ("ready", "now.biomass > 50", "now.biomass > 60"),
        ("forcing", "jnp.sin", "jnp.cos"),
        ("protocol", "> 0.5", "> 0.6"),
    ],
)
def test_an_edit_that_changes_any_result_is_refused(study, tmp_path, name, old, new):
    study(name)
    before = files(tmp_path / "out")
    with pytest.raises(ValueError, match=r"holds another study.*edited"):
        study(name, (old, new))
    if name == "grid":
        with pytest.raises(ValueError, match=r"holds another study.*edited"):
            study(name, (old, new), ("range(1, 9)", "range(1, 10)"), extend=True)
    assert files(tmp_path / "out") == before


@pytest.mark.parametrize("name", ["grid", "term", "ready", "forcing", "protocol"])
def test_comments_names_and_places_do_not_count(study, solved, name):
    study(name)
    solved.clear()
    names = [("decay", "fade"), ("odd(", "strange("), ("loss", "lost"), ("Harvest", "Catch"), ("BY_WEB", "FACTORS")]
    looks = [("import types", "# A study.\n\nimport types"), ("(time):", '(time: float):\n    """Brief."""')]
    unread = [('out="here"', 'out="there"'), ("CALLS = []", "CALLS = [0]")]
    assert study(name, *names, *looks, *unread, file="moved.py").complete
    assert not solved


def test_code_that_gives_the_same_results_is_checked_once_and_goes_on(study, solved):
    study("grid", shard=(0, 2))
    solved.clear()
    resumed = study("grid", ("loss / 10", "0.1 * loss"))
    assert sorted(solved) == list(range(160))
    solved.clear()
    study("grid", ("loss / 10", "0.1 * loss"))
    assert not solved
    pd.testing.assert_frame_equal(resumed.species, study("grid", out=None).species)


def test_an_edit_that_serves_only_the_added_runs_may_extend(study):
    study("grid")
    edits = ("range(1, 9)", "range(1, 10)"), ("loss / 10", "loss / (20 if rate == 9 else 10)")
    extended = study("grid", *edits, extend=True)
    pd.testing.assert_series_equal(extended.species["biomass"], study("grid", *edits, out=None).species["biomass"])


def test_an_edit_is_noticed_by_a_shard_that_was_running_meanwhile(study, monkeypatch):
    edit, compute = ("above(0.75)", "above(0.55)"), SweepJob.compute

    def overtaken(job, runs, cancelled):
        monkeypatch.setattr(SweepJob, "compute", compute)
        study("grid", edit, shard=(1, 2))  # it finds no part to check
        return compute(job, runs, cancelled)

    monkeypatch.setattr(SweepJob, "compute", overtaken)
    for edits in (), (), [edit]:
        with pytest.raises(ValueError, match="has been edited"):
            study("grid", *edits, shard=(0, 2), workers=1)


def test_a_file_and_the_environment_count_as_what_is_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LEVEL", "0.5")
    (tmp_path / "level.txt").write_text("0.5")

    def study():
        import os

        def large(run):
            return np.sum(run.biomass > float(os.environ["LEVEL"])) + np.sum(run.biomass > np.loadtxt("level.txt"))

        jw.sweep([unlinked(metabolism=0.5, initial_biomass=np.ones(3))], t_end=1, measures=[large], out="out")

    study()
    monkeypatch.setenv("LEVEL", "0.7")
    with pytest.raises(ValueError, match="other values of large"):
        study()
    monkeypatch.setenv("LEVEL", "0.5")
    (tmp_path / "level.txt").write_text("0.75")
    with pytest.raises(ValueError, match="other values of large"):
        study()


def test_code_is_known_by_what_runs_if_its_file_is_gone_or_newer(tmp_path):
    def code(text, saved):
        (tmp_path / "preset.py").write_text(saved)
        names = {"unlinked": unlinked, "np": np}
        exec(compile(text, str(tmp_path / "preset.py"), "exec"), names)
        return plan(preset=names["preset"], webs=CHAIN).code()

    text = "def preset(web):\n    return unlinked(metabolism={}, initial_biomass=np.ones(3))\n".format
    assert code(text(1), saved=text(22)) != code(text(22), saved=text(22))
    assert code(text(3), saved="") == code("\n" + text(3), saved="") != code(text(4), saved="")


@pytest.mark.parametrize(
    "make",
    [
        lambda x: (np.exp, np.log)[x],
        lambda x: functools.partial(max, x),
        lambda x: jax.jit(lambda: x),
        lambda x: pd.DataFrame({"mass": [1.0, x], "name": ["a", None]}),
        lambda x: CubicSpline([0, 1, 2], [1, 2, x]),
        lambda x: jw.Noise(lambda time: x, 1, 1),
        lambda x: (threading.Lock(), {"a", x}, jax.random.key(0)),
    ],
)
def test_objects_of_other_packages_count_by_what_they_hold(make):
    assert code_digest(make(0)) == code_digest(make(0)) != code_digest(make(1))


def test_the_digest_is_the_same_under_every_python(tmp_path):
    """This one was taken under Python 3.11, and the suite also runs under a newer one."""
    text = """
        import dataclasses, math
        @dataclasses.dataclass
        class Lake:
            depth: float
            def light(self): return math.exp(-self.depth)
        LAKE = Lake(2.0)
        def measure(run):
            return sum([f"{x:.1f}" in {"a", "b"} for x in run.biomass if x > LAKE.light()]), lambda: None
    """
    (tmp_path / "measure.py").write_text(textwrap.dedent(text))
    assert code_digest(runpy.run_path(str(tmp_path / "measure.py"))["measure"]).startswith("42d6ab7e5b7e")


def test_a_folder_without_a_digest_goes_by_its_fingerprint_and_gains_one(study, tmp_path):
    study("term", shard=(0, 2))
    path = tmp_path / "out/provenance.json"
    path.write_text(json.dumps({key: value for key, value in json.loads(path.read_text()).items() if key != "code"}))
    assert study("term").complete
    with pytest.raises(ValueError, match="has been edited"):
        study("term", ("least = 1.5", "least = 0.1"))
