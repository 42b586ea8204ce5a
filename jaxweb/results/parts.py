"""A part of a job: the tables of a stretch of runs, as they travel and are stored."""

import json
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

Tables = Mapping[str, pa.Table]
Part = Mapping[str, pa.Table | pa.Buffer]  # a buffer holds Parquet

_NOTE = b"jaxweb"
_FLAGS = b"jaxweb.unreliable"
_ROWS_SAMPLED = 4096


class Note(NamedTuple):
    """How a part came about. It stands in the metadata of its files."""

    began: float  # [s since 1970]
    ended: float
    max_steps: int


def noted(tables: Tables, note: Note) -> Tables:
    metadata = {_NOTE: json.dumps(note._asdict())}
    return {name: table.replace_schema_metadata(metadata) for name, table in tables.items()}


def note_in(metadata: Mapping[bytes, bytes] | None) -> Note | None:
    return Note(**json.loads(metadata[_NOTE])) if metadata and _NOTE in metadata else None


def encoded(table: pa.Table | pa.Buffer) -> pa.Buffer:
    if isinstance(table, pa.Buffer):
        return table
    sink = pa.BufferOutputStream()
    # Snappy and dictionaries are the most widely read. Some builds of R's arrow lack zstd, and fastparquet misreads
    # the delta encoding.
    repeating = [
        name for name, column in zip(table.column_names, table.columns, strict=True) if _has_few_values(column)
    ]
    pq.write_table(table, sink, compression="snappy", use_dictionary=repeating, write_page_checksum=True)
    return sink.getvalue()


def _has_few_values(column: pa.ChunkedArray) -> bool:
    """A dictionary shrinks keys and a grid's values, but would only enlarge measured numbers such as biomass."""
    if not pa.types.is_floating(column.type):
        return True
    sample = column[:_ROWS_SAMPLED]
    return len(sample.unique()) <= len(sample) / 2


def decoded(table: pa.Table | pa.Buffer) -> pa.Table:
    return pq.ParquetFile(pa.BufferReader(table)).read(use_threads=False) if isinstance(table, pa.Buffer) else table


def without_other_columns(tables: Part, columns: Mapping[str, list[str]]) -> Tables:
    """For a folder whose earlier parts have only these. Where they lack `unreliable`, it goes into the metadata."""
    whole = {name: decoded(table) for name, table in tables.items()}
    if "unreliable" in (runs := whole["runs"]).column_names and "unreliable" not in columns["runs"]:
        flags = {_FLAGS: json.dumps(runs["unreliable"].to_pylist())}
        whole["runs"] = runs.replace_schema_metadata(runs.schema.metadata | flags)
    return {name: table.drop_columns(list({*table.column_names} - {*columns[name]})) for name, table in whole.items()}


def flags_in(file: pq.ParquetFile) -> pa.Array:
    """The column `unreliable` of a part of the table of runs. It is missing throughout a part of an earlier release."""
    if "unreliable" in file.schema.names:
        return file.read(["unreliable"], use_threads=False)["unreliable"].combine_chunks()
    noted = (file.metadata.metadata or {}).get(_FLAGS)
    return pa.array(json.loads(noted), pa.bool_()) if noted else pa.nulls(file.metadata.num_rows, pa.bool_())


def failures_in(file: pq.ParquetFile) -> Counter[str]:
    """How many rows have each status but "ok". Mostly the footer alone shows that there are none."""
    if "status" not in file.schema.names:
        return Counter()
    at = file.schema.names.index("status")
    spans = [file.metadata.row_group(group).column(at).statistics for group in range(file.num_row_groups)]
    if all(span and span.has_min_max and span.min == span.max == "ok" for span in spans):
        return Counter()
    statuses = file.read(["status"], use_threads=False)["status"].to_pylist()
    return Counter(status for status in statuses if status != "ok")
