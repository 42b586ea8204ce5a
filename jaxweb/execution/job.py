"""A job turns runs into named tables. It is cut into parts."""

import dataclasses
import threading
import time
from collections.abc import Mapping
from typing import Any, Protocol, runtime_checkable

import numpy as np

from jaxweb.engines.engine import power_of_2
from jaxweb.results.numbering import Numbering, with_runs
from jaxweb.results.parts import Note, Tables, noted

_MOST_ROWS_A_PART = 2**18
_LEAST_WORK, _MOST_WORK = 128, 8192  # of a part
_PARTS, _FEWEST_PARTS = 32, 8  # as far as those bounds allow, and even if not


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
        """Checksums of a sample of the study's models."""

    def has_fingerprint(self, stored: list[float]) -> bool:
        """Whether it has this one, which an earlier release may have taken."""

    def code(self) -> str:
        """A digest of the user's functions, and of all that they read or are given."""

    def units(self) -> dict[str, str]:
        """By column."""

    def spare_columns(self) -> dict[str, list[str]]:
        """By table, those that say nothing yet, such as `replicate` with one replicate. An extension may use them."""

    def compute(self, runs: np.ndarray, cancelled: threading.Event) -> Tables: ...


class NoExtensionError(ValueError):
    """Why a job is not a stored study with more runs."""


@runtime_checkable
class Extensible(Protocol):
    def narrowed_to(self, stored: Mapping[str, Any]) -> Job:
        """The job without what it adds to a stored study."""


@dataclasses.dataclass(frozen=True)
class StoredJob:
    """A job whose runs go by their numbers in a store. The job itself knows only their places in the whole study."""

    job: Job
    numbering: Numbering

    def computed(self, runs: range | np.ndarray, cancelled: threading.Event) -> Tables:
        """The runs are of one part, so their places rise with their numbers."""
        began, numbers = time.time(), np.arange(runs.start, runs.stop) if isinstance(runs, range) else runs
        places = self.numbering.places(numbers)
        tables = self.job.compute(places, cancelled)
        if not np.array_equal(places, numbers):
            tables = {
                name: with_runs(rows, numbers[np.searchsorted(places, rows["run"])]) for name, rows in tables.items()
            }
        return noted(tables, Note(began, time.time(), self.job.max_steps))


def runs_per_part(job: Job, added: int | None = None) -> int:
    """Enough parts to share out and to lose little in a kill, each of bounded size. The machine plays no part.

    For an extension, `added` is the number of its runs.
    """
    runs = job.runs if added is None else added
    least = max(_LEAST_WORK / max(job.work_a_run, 1), 1)
    wanted = -(-runs // _PARTS) if runs // _PARTS > least else power_of_2(min(least, runs / _FEWEST_PARTS))
    return min(wanted, _most_runs(job))


def runs_per_part_in_memory(job: Job, cores: int, is_watched: bool) -> int:
    """Nothing is kept of such a study if it is killed. So it is cut only for the cores, and to show its progress."""
    if cores == 1 and not is_watched:
        return _most_runs(job)
    return min(runs_per_part(job), -(-job.runs // cores))


def _most_runs(job: Job) -> int:
    return power_of_2(min(_MOST_WORK / job.work_a_run, _MOST_ROWS_A_PART / job.rows_a_run))


def same_fingerprint(one: list[float], other: list[float]) -> bool:
    """Not to the last bit, as another machine rounds differently."""
    return len(one) == len(other) and np.allclose(one, other, rtol=1e-10, atol=0)
