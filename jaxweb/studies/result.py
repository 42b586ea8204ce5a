"""The tables of a study."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from jaxweb.ensemble.store import Folder, Store

if TYPE_CHECKING:
    import pandas as pd

_HOW_TO_GET = {"species": "keep_species=True", "trajectories": "times="}


class Result:
    """The tables of a study. Each is read when it is first asked for; its `attrs["units"]` gives units by column."""

    def __init__(self, store: Store) -> None:
        self._store = store

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row for each run: its web and arguments, `persistence` (0 to 1; NaN if it failed) and `status`."""
        return self._whole("runs")

    @cached_property
    def species(self) -> pd.DataFrame:
        """A row for each run and species: `biomass`, `extinction_time` and any window statistics."""
        return self._whole("species")

    @cached_property
    def trajectories(self) -> pd.DataFrame:
        """A row for each run, saved time and species."""
        return self._whole("trajectories")

    def __getattr__(self, table: str) -> pd.DataFrame:
        """The tables of the study's protocol, such as `removals`."""
        if table.startswith("_") or table not in self.provenance["tables"]:
            known = "" if table.startswith("_") else f" Its tables are {', '.join(self.provenance['tables'])}."
            raise AttributeError(f"This result has no {table!r}.{known}")
        return vars(self).setdefault(table, self._whole(table))

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self.provenance["tables"]})

    @property
    def provenance(self) -> dict[str, Any]:
        """The study that gave these tables."""
        return self._store.provenance

    def parts(self, table: str = "runs", columns: Sequence[str] | None = None) -> Iterator[pd.DataFrame]:
        """A table piece by piece, for one too large to hold."""
        return (self._frame(part) for part in self._read(table, columns))

    def _read(self, table: str, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        if table not in self.provenance["tables"]:
            remedy = f"Run it with {_HOW_TO_GET[table]}." if table in _HOW_TO_GET else "Check the name."
            raise ValueError(f"This study has no table of {table}. {remedy}")
        return (self._store.read(table, part, columns) for part in self._store.finished())

    def _whole(self, table: str) -> pd.DataFrame:
        if not (parts := list(self._read(table))):
            raise ValueError(f"No part of {self._store.path} has finished. Run the study again to go on with it.")
        return self._frame(pa.concat_tables(parts))

    def _frame(self, table: pa.Table) -> pd.DataFrame:
        import pandas as pd  # late, so that a study starts sooner

        frame: pd.DataFrame = table.to_pandas(use_threads=False, types_mapper={pa.bool_(): pd.BooleanDtype()}.get)
        frame.attrs["units"] = {name: unit for name, unit in self.provenance["units"].items() if name in frame}
        return frame

    def _finished_runs(self) -> int:
        total, length = self.provenance["runs"], self.provenance["runs_per_part"]
        return sum(min(length, total - part * length) for part in self._store.finished())

    def __repr__(self) -> str:
        done, total = self._finished_runs(), self.provenance["runs"]
        runs = f"{total:,}" if done == total else f"{done:,} of {total:,}"
        return f"Result({self.provenance['study']['preset']}, {runs} runs; {', '.join(self.provenance['tables'])})"


def load(out: str | os.PathLike[str]) -> Result:
    """Open a result folder. Warns if its study has not finished."""
    result = Result(Folder(Path(out).expanduser()))
    if (done := result._finished_runs()) < (total := result.provenance["runs"]):
        warnings.warn(
            f"{out} is incomplete: {done:,} of {total:,} runs. Run the study again to finish it.", stacklevel=2
        )
    return result
