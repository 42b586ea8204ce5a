"""Run any job that turns a range of runs into named tables, in parts, and resume it after a kill."""

import os
import threading
import warnings
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from jaxweb.checks import brief
from jaxweb.ensemble.progress import reporting
from jaxweb.ensemble.store import PROVENANCE, Folder, Memory, Store, Tables
from jaxweb.ensemble.workers import run_tasks

_MOST_ROWS_A_PART = 2**18
_LEAST_WORK_A_PART = 128
_MOST_ROWS_IN_MEMORY = 100_000_000


class Job(Protocol):
    runs: int
    work_a_run: float  # roughly, in solves of a small web
    rows_a_run: int  # at most, in all tables together
    tables: tuple[str, ...]

    def study(self) -> dict[str, Any]:
        """What tells this study from any other, as JSON. It is cheap, and compiles nothing."""

    def fingerprint(self) -> list[float]:
        """Numbers that change if the code that builds the study's models is edited."""

    def units(self) -> dict[str, str]:
        """By column."""

    def compute(self, runs: range, cancelled: threading.Event) -> Tables: ...


def run_job(job: Job, out: str | os.PathLike[str] | None, workers: int, progress: bool | None) -> Store:
    """Compute the parts that are missing from the folder `out`, or all of them in memory."""
    store = _in_memory(job) if out is None else _on_disk(job, Path(out).expanduser())
    length = store.provenance["runs_per_part"]

    def runs_of(part: int) -> range:
        return range(part * length, min((part + 1) * length, job.runs))

    def compute(part: int, cancelled: threading.Event) -> None:
        store.write(part, job.compute(runs_of(part), cancelled))

    done = set(store.finished())
    if damaged := sorted(part for part in done if not store.is_readable(part)):
        warnings.warn(f"Recomputing damaged parts of {store.path}: {brief(damaged)}.", stacklevel=3)
    done -= set(damaged)
    missing = (part for part in range(-(-job.runs // length)) if part not in done)
    with reporting(job.runs, sum(len(runs_of(part)) for part in done), progress) as count:
        run_tasks(compute, missing, workers, lambda part, _: count(len(runs_of(part))))
    return store


def _provenance(job: Job) -> dict[str, Any]:
    # Enough parts to share among cores and to lose little in a kill, each of bounded size. Nothing here depends on
    # the machine.
    worthwhile = min(int(_LEAST_WORK_A_PART / job.work_a_run), job.runs // 8)
    wanted = min(max(job.runs // 32, worthwhile), _MOST_ROWS_A_PART // job.rows_a_run)
    return {
        "study": job.study(),
        "units": job.units(),
        "tables": list(job.tables),
        "runs": job.runs,
        "runs_per_part": 2 ** (max(wanted, 1).bit_length() - 1),
    }


def _in_memory(job: Job) -> Memory:
    if job.runs * job.rows_a_run > _MOST_ROWS_IN_MEMORY:
        raise ValueError(
            f"{job.runs:,} runs make {job.runs * job.rows_a_run:,} rows, past the limit of {_MOST_ROWS_IN_MEMORY:,} in "
            "memory. Pass out= to write them to a folder."
        )
    return Memory(_provenance(job))


def _on_disk(job: Job, path: Path) -> Folder:
    if path.exists() and not path.is_dir():
        raise NotADirectoryError(f"{path} is a file. Results need a folder: choose another name.")
    # Listed first: a process that claims the folder meanwhile writes its provenance before its tables.
    in_the_way = [name for name in job.tables if (path / name).exists()]
    if (path / PROVENANCE).exists():
        folder = Folder(path)
    elif in_the_way:
        raise ValueError(f"{path} already holds {in_the_way[0]!r}, but no study of jaxweb's. Choose another folder.")
    else:
        folder = Folder.create(path, {**_provenance(job), "fingerprint": job.fingerprint()})
    if difference := _difference(folder.provenance, job):
        raise ValueError(f"{path} holds another study: {difference}. Choose another folder.")
    return folder


def _difference(provenance: dict[str, Any], job: Job) -> str | None:
    theirs, ours = provenance["study"], job.study()
    for key in ours | theirs:
        if theirs.get(key) != ours.get(key):
            values = f" ({brief(theirs.get(key))} there, {brief(ours.get(key))} here)"
            return f"it differs in {key}{'' if isinstance(ours.get(key), dict) else values}"
        if key == "grid" and list(theirs[key]) != list(ours[key]):
            return "its grid has the same axes in another order"
    before, now = provenance.get("fingerprint", []), job.fingerprint()
    # Not to the last bit, as another machine rounds differently.
    if len(before) != len(now) or not np.allclose(before, now, rtol=1e-10, atol=0):
        return "the same arguments gave other models then, so the preset or a measure has been edited"
    return None
