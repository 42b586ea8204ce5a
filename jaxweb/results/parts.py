"""A part of a job: the tables of a stretch of runs, as they travel and are stored."""

import json
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

Tables = Mapping[str, pa.Table]
Part = Mapping[str, pa.Table | bytes]  # bytes are Parquet

_NOTE = b"jaxweb"
_MOST_DICTIONARY_BYTES = 4096  # a column whose values seldom repeat is smaller, and quicker, without one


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


def encoded(table: pa.Table | bytes) -> bytes:
    if isinstance(table, bytes):
        return table
    sink = pa.BufferOutputStream()
    pq.write_table(
        table, sink, compression="zstd", write_page_checksum=True, dictionary_pagesize_limit=_MOST_DICTIONARY_BYTES
    )
    return sink.getvalue().to_pybytes()


def decoded(table: pa.Table | bytes) -> pa.Table:
    return pq.ParquetFile(pa.BufferReader(table)).read(use_threads=False) if isinstance(table, bytes) else table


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
