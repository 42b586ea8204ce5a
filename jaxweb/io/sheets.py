"""Open a file of tables, of whichever kind."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from jaxweb.io import delimited, r_files, workbooks
from jaxweb.io.cells import Sheet, sheet_of
from jaxweb.io.text import Decoder, check_file, read_bytes


@contextlib.contextmanager
def naming(path: object) -> Iterator[None]:
    """Say which file an error is about."""
    try:
        yield
    except ValueError as error:
        if not isinstance(path, Path) or str(path) in str(error):
            raise
        raise ValueError(f"{path}: {error}") from None


def kind_of(path: Path) -> str:
    """ "xlsx", "xls", "R" or "text". Workbooks are often misnamed, so they are told by their content."""
    check_file(path)
    if path.suffix.lower() in r_files.SUFFIXES:
        return "R"
    with path.open("rb") as file:
        return {b"PK\x03\x04": "xlsx", b"\xd0\xcf\x11\xe0": "xls"}.get(file.read(4), "text")


def read_sheets(path: Path, decoder: Decoder) -> list[Sheet]:
    """Those that are not empty. In an R file, each data frame is one."""
    kind = kind_of(path)
    with naming(path):
        if kind == "xlsx":
            sheets = workbooks.xlsx_sheets(read_bytes(path, workbooks.MOST_BYTES))
        elif kind == "xls":
            sheets = workbooks.xls_sheets(read_bytes(path, workbooks.MOST_BYTES))
        elif kind == "R":
            sheets = [
                r_frame(member, group, name)
                for group, members in r_files.r_lists(read_bytes(path, r_files.MOST_BYTES), decoder.encoding).items()
                for name, member in members.items()
                if isinstance(member, pd.DataFrame)
            ]
        else:
            sheets = [delimited.delimited_sheet(decoder.read(path, delimited.MOST_BYTES))]
    return [sheet for sheet in sheets if sheet.rows]


def r_frame(frame: pd.DataFrame, group: str, name: str) -> Sheet:
    """R counts rows from 1 where they have no names."""
    if frame.index.equals(pd.RangeIndex(1, len(frame) + 1)):
        frame = frame.reset_index(drop=True)
    return sheet_of(frame)._replace(name=group + name, group=group)
