"""A job turns runs into named tables. It is cut into parts, and claims a store for them."""

import os
import threading
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from jaxweb.checks import brief
from jaxweb.results.parts import Note, Tables, noted
from jaxweb.results.store import PROVENANCE, Folder, Memory, Store

_MOST_ROWS_A_PART = 2**18
_WORK_A_PART = (128, 8192)  # least and most
_MOST_ROWS_IN_MEMORY = 100_000_000


class Job(Protocol):
    """It pickles as its description, so that it can go to another machine. Each table has a column `run`."""

    runs: int
    work_a_run: float  # roughly, in solves of a small web
    rows_a_run: int  # at most, in all tables together
    tables: tuple[str, ...]
    max_steps: int

    def study(self, stored: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """What tells this study from any other, as JSON, in the terms of a `stored` one. It compiles nothing."""

    def fingerprint(self) -> list[float]:
        """Numbers that change if the code that builds the study's models is edited."""

    def units(self) -> dict[str, str]:
        """By column."""

    def compute(self, runs: np.ndarray, cancelled: threading.Event) -> Tables: ...


def computed(job: Job, runs: range | np.ndarray, cancelled: threading.Event) -> Tables:
    began = time.time()
    tables = job.compute(np.asarray(runs), cancelled)
    return noted(tables, Note(began, time.time(), job.max_steps))


def runs_per_part(job: Job) -> int:
    """Enough parts to share out and to lose little in a kill, each of bounded size. The machine plays no part."""
    least, most = (int(work / job.work_a_run) for work in _WORK_A_PART)
    wanted = min(max(job.runs // 32, min(least, job.runs // 8)), most, _MOST_ROWS_A_PART // job.rows_a_run)
    return 1 << (max(wanted, 1).bit_length() - 1)


def count_parts(job: Job, folder: Folder | None) -> int:
    """A folder keeps the parts that it began with."""
    return len(folder.parts) if folder else -(-job.runs // runs_per_part(job))


def same_fingerprint(one: list[float], other: list[float]) -> bool:
    """Not to the last bit, as another machine rounds differently."""
    return len(one) == len(other) and np.allclose(one, other, rtol=1e-10, atol=0)


def claim(job: Job, out: str | os.PathLike[str] | None) -> Store:
    """The job's folder, made if need be, or else a store in memory."""
    if out is not None:
        path = Path(out).expanduser()
        if folder := existing_folder(job, path):
            return folder
        return _checked(Folder.create(path, {**_provenance(job), "fingerprint": job.fingerprint()}), job)
    if job.runs * job.rows_a_run > _MOST_ROWS_IN_MEMORY:
        raise ValueError(
            f"{job.runs:,} runs make {job.runs * job.rows_a_run:,} rows, past the limit of {_MOST_ROWS_IN_MEMORY:,} in "
            "memory. Pass out= to write them to a folder."
        )
    return Memory(_provenance(job))


def existing_folder(job: Job, path: Path) -> Folder | None:
    """None if the place is free. A place that holds anything else is refused."""
    if path.exists() and not path.is_dir():
        raise NotADirectoryError(f"{path} is a file. Results need a folder: choose another name.")
    check_free(path, job.tables)
    return _checked(Folder(path), job) if (path / PROVENANCE).exists() else None


def check_free(path: Path, names: Iterable[str]) -> None:
    """Refuse to write over these in a folder that is not jaxweb's."""
    # Listed first: a process that claims the folder meanwhile writes its provenance before its tables.
    if (taken := [name for name in names if (path / name).exists()]) and not (path / PROVENANCE).exists():
        raise ValueError(f"{path} already holds {taken[0]!r}, but no study of jaxweb's. Choose another folder.")


def _provenance(job: Job) -> dict[str, Any]:
    return {
        "study": job.study(),
        "units": job.units(),
        "tables": list(job.tables),
        "runs": job.runs,
        "runs_per_part": runs_per_part(job),
    }


def _checked(folder: Folder, job: Job) -> Folder:
    if difference := _difference(folder.provenance, job):
        raise ValueError(f"{folder.path} holds another study: {difference}. Choose another folder.")
    return folder


def _difference(provenance: dict[str, Any], job: Job) -> str | None:
    theirs = provenance["study"]
    ours = job.study(theirs)
    for key in ours | theirs:
        if theirs.get(key) != ours.get(key):
            values = f" ({brief(theirs.get(key))} there, {brief(ours.get(key))} here)"
            return f"it differs in {key}{'' if isinstance(ours.get(key), dict) else values}"
        if key == "grid" and list(theirs[key]) != list(ours[key]):
            return "its grid has the same axes in another order"
    if not same_fingerprint(provenance.get("fingerprint", []), job.fingerprint()):
        return "the same arguments gave other models then, so the preset or a measure has been edited"
    return None
