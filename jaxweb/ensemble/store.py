"""The result folder: Parquet parts, and one JSON file that says which study they belong to.

    provenance.json
    runs/part-000000.parquet
    species/part-000000.parquet

A file appears whole or not at all, and a part counts once all of its tables are there.
"""

import contextlib
import json
import os
import re
import uuid
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import IO, Any, Self

import pyarrow as pa
import pyarrow.parquet as pq

FORMAT_VERSION = 1
PROVENANCE = "provenance.json"
_PACKAGES = ("jaxweb", "jax", "jaxlib", "diffrax", "equinox", "numpy", "pyarrow")
_PART = re.compile(r"part-(\d+)\.parquet")
_REQUIRED = {"study": dict, "tables": list, "units": dict, "runs": int, "runs_per_part": int}

Tables = Mapping[str, pa.Table]


def write_whole(path: Path, write: Callable[[IO[bytes]], object], *, replace: bool = True) -> None:
    """Write under a hidden name, which Parquet readers skip, and only then take the real one."""
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("wb") as file:
            write(file)
            file.flush()
            os.fsync(file.fileno())
        if not replace:
            with contextlib.suppress(OSError):  # not every file system has hard links
                os.link(draft, path)
        if replace or not path.exists():
            draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


class Folder:
    """A result folder on disk."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        if not (path / PROVENANCE).is_file():
            raise FileNotFoundError(f"{path} has no {PROVENANCE}. Give the folder that a study was written to.")
        try:
            self.provenance: dict[str, Any] = json.loads((path / PROVENANCE).read_bytes())
            version = int(self.provenance["format_version"])
            if version <= FORMAT_VERSION and not all(isinstance(self.provenance[k], t) for k, t in _REQUIRED.items()):
                raise TypeError
        except (ValueError, KeyError, TypeError):
            raise ValueError(f"{path / PROVENANCE} is damaged, or is not jaxweb's. Choose another folder.") from None
        if version > FORMAT_VERSION:
            raise ValueError(f"{path} has format version {version}, newer than {FORMAT_VERSION}. Upgrade jaxweb.")

    @classmethod
    def create(cls, path: Path, provenance: Mapping[str, Any]) -> Self:
        """Claim a folder. If another process claims it at the same moment, the first one's provenance stands."""
        record = {
            "format_version": FORMAT_VERSION,
            "created": datetime.now(UTC).isoformat(timespec="seconds"),
            "versions": {package: _version(package) for package in _PACKAGES},
            **provenance,
        }
        path.mkdir(parents=True, exist_ok=True)
        write_whole(path / PROVENANCE, lambda file: file.write(json.dumps(record, indent=1).encode()), replace=False)
        return cls(path)

    def _file(self, table: str, part: int) -> Path:
        return self.path / table / f"part-{part:06d}.parquet"

    def finished(self) -> list[int]:
        """The parts that are there in every table."""
        found = [
            {int(match[1]) for file in (self.path / table).glob("part-*") if (match := _PART.fullmatch(file.name))}
            for table in self.provenance["tables"]
        ]
        return sorted(set.intersection(*found))

    def is_readable(self, part: int) -> bool:
        """False for a part that was cut short after it was written, say by a copy."""
        try:
            for table in self.provenance["tables"]:
                pq.read_metadata(self._file(table, part))
        except pa.ArrowInvalid:
            return False
        return True

    def write(self, part: int, tables: Tables) -> None:
        for name, table in tables.items():
            self._file(name, part).parent.mkdir(exist_ok=True)
            write_whole(self._file(name, part), lambda file: pq.write_table(table, file, compression="zstd"))  # noqa: B023

    def read(self, table: str, part: int, columns: Sequence[str] | None = None) -> pa.Table:
        try:
            with pq.ParquetFile(self._file(table, part)) as file:
                return file.read(columns, use_threads=False)
        except pa.ArrowInvalid:
            raise ValueError(f"{self._file(table, part)} is damaged. Run the study again to recompute it.") from None


class Memory:
    """What a result folder holds, for a study that has none."""

    path = None

    def __init__(self, provenance: Mapping[str, Any]) -> None:
        self.provenance = dict(provenance)
        self._parts: dict[int, Tables] = {}

    def finished(self) -> list[int]:
        return sorted(self._parts)

    def is_readable(self, part: int) -> bool:
        return True

    def write(self, part: int, tables: Tables) -> None:
        self._parts[part] = tables

    def read(self, table: str, part: int, columns: Sequence[str] | None = None) -> pa.Table:
        whole = self._parts[part][table]
        return whole if columns is None else whole.select(columns)


Store = Folder | Memory
