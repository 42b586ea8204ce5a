"""status, --dry-run, --retry, shards from SLURM, the sbatch script, doctor and export."""

import re
import shlex
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import jax
import pandas as pd
import pytest

import jaxweb as jw
from examples import CHAIN_STUDY
from jaxweb.engines import batching
from jaxweb.execution import job
from jaxweb.execution.shards import slurm_shard
from jaxweb.numerics.modules import changed


@pytest.fixture(autouse=True)
def study(command):
    Path("study.toml").write_text(CHAIN_STUDY)


def test_status_counts_failures_and_a_retry_clears_them(command):
    command("run", "study.toml", "--out", "out", "--max-steps", "1e3")
    failed = (jw.load("out").runs["status"] == "max_steps").sum()
    assert f"Failed runs: {failed} ({failed} max_steps)" in command("status", "out")[1]
    assert "0 failed" in command("run", "study.toml", "--out", "out", "--retry")[1]
    assert command("status", "out")[1].splitlines()[1:] == [
        "Runs: 18 of 18 done (100%)",
        "Failed runs: 0",
        "The study is complete.",
    ]
    Path("out/species/part-000003.parquet").write_bytes(b"")
    assert "Damaged: species/part-000003.parquet" in command("status", "out")[1]


def test_every_command_counts_the_unreliable_runs(command, monkeypatch):
    def doubted(*given, solve=batching.solve):
        return changed(runs := solve(*given), unreliable=runs.biomass[:, 2] > 0)

    monkeypatch.setattr(batching, "solve", doubted)
    output = command("run", "study.toml", "--out", "out")[1]
    count = (jw.load("out").species.query("species == 2")["biomass"] > 0).sum()
    assert f"\n{count} unreliable, and kept" in output
    assert f"Unreliable runs: {count}." in command("status", "out")[1]
    command("report", "out")
    assert "Unreliable runs, whose" in (page := Path("out/report.html").read_text("utf-8"))
    assert f"{count} unreliable, and kept" in page


def test_every_command_follows_an_extension(command):
    run = ["run", "study.toml", "--out", "out"]
    command(*run)
    checked = Path("out/accuracy.json").read_text()
    Path("study.toml").write_text(CHAIN_STUDY.replace("[1, 3, 12]", "[1, 2, 3, 12]"))
    for words in run, [*run, "--dry-run"], ["slurm", *run[1:]]:
        assert "only adds 6 runs" in command(*words)[0]
    assert "6 are left" in command(*run, "--dry-run", "--extend")[1]
    assert " --extend " in command("slurm", *run[1:], "--extend")[1]
    assert not Path("out/extension-1.json").exists()

    command(*run, "--extend", "--shard", "0/2")
    assert "Runs: 21 of 24 done" in command("status", "out")[1]
    assert "24 runs of warming_chain" in command(*run)[1]
    assert Path("out/accuracy.json").read_text() != checked
    assert (command("report", "out")[0], "The study is complete." in command("status", "out")[1]) == (0, True)


def test_time_left_follows_the_pace_and_leaves_out_waits(command, monkeypatch):
    clock = iter(time.time() + moment for moment in (-9000, -8400, -1800, -1200, -1200, -600))
    monkeypatch.setattr(job, "time", SimpleNamespace(time=lambda: next(clock)))
    assert "others are not" in command("run", "study.toml", "--out", "out", "--shard", "1/3", "--workers", "1")[1]
    lines = command("status", "out")[1].splitlines()
    assert lines[0] == "Parts: 3 of 9 done"
    assert lines[-1] == "Time left: about 60 min at the recent pace; the last part ended 10 min ago"


def test_a_dry_run_writes_nothing_and_foresees_the_disk(command):
    Path("study.toml").write_text(CHAIN_STUDY.replace("[1, 3, 12]", "{ from = 1, to = 3, step = 0.005 }"))
    error, output = command("run", "study.toml", "--out", "out", "--dry-run")
    assert (error, Path("out").exists()) == (0, False)
    assert "Runs: 2,406" in output
    command("run", "study.toml", "--out", "out")
    written = sum(file.stat().st_size for file in Path("out").glob("*/*.parquet"))
    assert float(re.search(r"Disk: about (\S+) kB", output)[1]) == pytest.approx(written / 1000, rel=0.3)
    assert command("run", "study.toml", "--out", "out", "--dry-run")[1].endswith("; 0 are left\n")


def array(**values):
    return {f"SLURM_ARRAY_TASK_{name}": str(value) for name, value in values.items()}


def shards_of(ids):
    shared = {"MIN": ids[0], "MAX": ids[-1], "STEP": ids.step, "COUNT": len(ids)}
    return [slurm_shard(array(ID=one, **shared)) for one in ids]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("ids", [range(4), range(1, 5), range(1)])
def test_a_whole_array_covers_every_shard_once(ids):
    assert shards_of(ids) == [(i, len(ids)) for i in range(len(ids))]


@pytest.mark.parametrize("ids", [range(10, 31, 10), range(0, 5, 2), range(3, 6), range(7, 8), range(1, 2)])
def test_so_does_any_even_array_with_a_warning_that_it_repeats_no_tasks(ids):
    with pytest.warns(UserWarning, match="shares out the whole study.*To repeat only some tasks"):
        assert shards_of(ids) == [(i, len(ids)) for i in range(len(ids))]


@pytest.fixture
def task_of_script(command, monkeypatch):
    """Has bash work out a task's command from the script for four shards, and runs that in this process."""
    Path("words").write_text('#!/bin/sh\nprintf "%s\\n" "$@"\n')
    Path("words").chmod(0o755)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "executable", "./words")
        Path("job.sh").write_text(command("slurm", "study.toml", "--out", "out", "--shards", "4")[1])

    def run(variables, *more):
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
        words = subprocess.check_output(["bash", "job.sh", *more], text=True).splitlines()
        return command(*words[words.index("run") :])[0]

    return run


def finished_parts():
    return sorted(int(file.stem[5:]) for file in Path("out/runs").iterdir())


@pytest.mark.parametrize(
    ("ids", "parts"), [([2], [2, 6]), ([0], [0, 4, 8]), ([1, 3], [1, 3, 5, 7]), ([0, 1, 3], [0, 1, 3, 4, 5, 7, 8])]
)
def test_tasks_that_are_submitted_again_take_only_their_own_parts(task_of_script, ids, parts):
    for one in ids:
        assert task_of_script(array(ID=one, MIN=ids[0], MAX=ids[-1], STEP=1, COUNT=len(ids))) == 0
    assert finished_parts() == parts


def test_a_task_beyond_the_scripts_shards_is_refused(task_of_script):
    assert "There is no shard 4/4" in task_of_script(array(ID=4, MIN=1, MAX=4, STEP=1, COUNT=4))


@pytest.mark.parametrize(("variables", "more"), [({}, []), (array(ID=2), ["--shard", "0/1"])])
def test_the_script_runs_it_all_outside_an_array_or_if_told_to(task_of_script, variables, more):
    assert (task_of_script(variables, *more), finished_parts()) == (0, list(range(9)))


@pytest.mark.parametrize(("shards", "parts", "warned"), [(1001, 5000, False), (1002, 5000, True), (5000, 1001, False)])
def test_an_array_past_slurms_usual_limit_gets_a_warning(command, monkeypatch, recwarn, shards, parts, warned):
    monkeypatch.setattr("jaxweb.cli.slurm.count_parts", lambda *_: parts)
    assert f"--array=0-{min(shards, parts) - 1}\n" in command("slurm", "study.toml", "--shards", str(shards))[1]
    assert any("MaxArraySize is 1,001" in str(warning.message) for warning in recwarn) == warned


@pytest.mark.parametrize(
    ("words", "directive"),
    [
        ("", "mem=3G"),
        ("--mem 9G", "mem=9G"),
        ("--mem-per-cpu 2G", "mem-per-cpu=2G"),
        ("--gpus 1 --mem-per-gpu 8G", "mem-per-gpu=8G"),
    ],
)
def test_the_script_asks_for_memory_in_one_way(command, words, directive):
    lines = command("slurm", "study.toml", *words.split())[1].splitlines()
    assert [line for line in lines if "--mem" in line] == [f"#SBATCH --{directive}"]


def test_the_shard_comes_from_slurm_unless_it_is_given(command, monkeypatch):
    for name, value in array(ID=2, MIN=1, MAX=3, STEP=1, COUNT=3).items():
        monkeypatch.setenv(name, value)
    command("run", "study.toml", "--out", "out")
    assert finished_parts() == [1, 4, 7]
    monkeypatch.setenv("SLURM_ARRAY_TASK_MAX", "7")  # as from --array=1,2,7
    assert "evenly spaced" in command("run", "study.toml", "--out", "out")[0]
    assert "18 runs" in command("run", "study.toml", "--out", "out", "--shard", "0/1")[1]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run study.toml --out out --shard 3/3", "count from 0, so the last is 2/3"),
        ("run study.toml --out out --shard 1", "written I/N"),
        ("run study.toml --out out --shard 0/0", "at least 1"),
        ("run study.toml --out out --scheduler nonsense://x", "not a scheduler's address"),
        ("slurm study.toml --partition 'a\nreboot'", "--partition must be"),
        ("slurm study.toml --time soon", "04:00:00"),
        ("slurm study.toml --mem 8G --mem-per-cpu 2G", "refuses --mem beside --mem-per-cpu"),
        ("slurm study.toml --mem-per-cpu lots", "--mem-per-cpu must be an amount"),
        ("slurm study.toml --mem-per-gpu 8G", "needs a GPU"),
        ("simulate study.toml --out out --encoding polish", "Unknown encoding 'polish'"),
        ("fit study.toml --out out --encoding polish", "Unknown encoding 'polish'"),
        ("slurm missing.toml", "does not exist"),
        ("status out", "no provenance.json"),
    ],
)
def test_bad_input_is_named(command, words, message):
    assert message in command(*shlex.split(words))[0]
    assert not Path("out").exists()


def test_a_gpu_script_asks_for_gpus_and_no_more_tasks_than_parts(command):
    script = command("slurm", "study.toml", "--gpus", "2", "--shards", "100", "--account", "eco")[1]
    assert {"--gres=gpu:2", "--array=0-8", "--account=eco"} <= set(re.findall("^#SBATCH (.*)", script, re.M))


without_a_gpu = pytest.mark.skipif(jax.default_backend() != "cpu", reason="doctor would find the GPU, and try it")


@without_a_gpu
def test_doctor_says_where_compiled_code_is_kept_or_why_it_is_not(command, monkeypatch):
    monkeypatch.setattr("jaxweb.compiler.cache.location", lambda: Path("kept"))
    assert "Compiled code: 0.0 kB of at most 1.0 GB, in kept" in command("doctor")[1]
    Path("kept").rmdir()
    Path("kept").touch()
    assert "Warning: no compiled code can be added to kept" in command("doctor")[1]


@without_a_gpu
def test_doctor_warns_of_a_gpu_that_jax_cannot_see(command, monkeypatch):
    monkeypatch.setenv("PATH", str(Path.cwd()))
    output = command("doctor")[1]
    assert ("Precision: float64" in output, "cpu 0" in output, "Warning" in output) == (True, True, False)
    Path("nvidia-smi").write_text("#!/bin/sh\necho 'GPU 0: NVIDIA A100 (UUID: GPU-1)'\n")
    Path("nvidia-smi").chmod(0o755)
    assert "lists 1 GPU(s), but JAX sees 0. JAX's CUDA support is not installed" in command("doctor")[1]


def test_export(command):
    command("run", "study.toml", "--out", "out")
    assert command("export", "out", "species.csv", "--table", "species")[0] == 0
    assert pd.read_csv("species.csv")["biomass"].tolist() == pytest.approx(jw.load("out").species["biomass"].tolist())


def test_export_a_summary(command):
    webs = jw.niche_webs(3, 10, 0.2)
    result = jw.sweep(jw.presets.warming_web, webs, {"mass_ratio": [10, 100]}, t_end=1, out="out")
    assert command("export", "out", "means.csv", "--summary", "total_biomass", "--by", "mass_ratio")[0] == 0
    means = result.runs.groupby("mass_ratio")["total_biomass"].mean()
    assert pd.read_csv("means.csv").set_index("mass_ratio")["mean"].to_dict() == pytest.approx(means.to_dict())
    assert (command("report", "out")[0], "Mean persistence</h2>" in Path("out/report.html").read_text()) == (0, True)
