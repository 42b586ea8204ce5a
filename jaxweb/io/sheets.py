"""The cells of a delimited text file or a workbook, whatever they mean."""

import csv
import io
import itertools
import numbers
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from jaxweb.io.text import check_file, read_text

MOST_BYTES = 50_000_000  # of a workbook, once unpacked
MOST_TEXT = 200_000_000  # bytes
MOST_CELLS, MOST_ROWS = 20_000_000, 1_100_000
_DELIMITERS = "\t;|,"  # a comma is last, as it may be a decimal mark
_SAMPLED_ROWS = 200
_ODD_SPACE = re.compile(r"[^\S\n]")
_WORD = re.compile(r'"((?:[^"]|"")*)"|(\S+)')

Cell = str | float  # only a workbook has numbers; "" is empty


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet shows it
    cells: list[Cell]


class Sheet(NamedTuple):
    name: str | None  # None for a text file
    rows: list[Row]  # without the blank ones
    delimiter: str | None  # None for a workbook

    @property
    def unit(self) -> str:
        return "line" if self.delimiter else "row"


def read_sheets(path: Path) -> list[Sheet]:
    """The kind of file is told from its content, not its name."""
    check_file(path)
    with path.open("rb") as file:
        mark = file.read(4)
    if mark == b"\xd0\xcf\x11\xe0":
        raise ValueError(f"{path} is an old .xls workbook, or has a password. Save it as .xlsx or CSV.")
    return _workbook(path) if mark == b"PK\x03\x04" else [_delimited(path, read_text(path, MOST_TEXT))]


def _kept(path: Path, rows: Iterable[tuple[int, Iterable[Any]]]) -> list[Row]:
    kept, count = [], 0
    for number, values in rows:
        cells = [cell_of(value) for value in values]
        if (count := count + len(cells) + 1) > MOST_CELLS:
            raise ValueError(f"{path} is past the limit of {MOST_CELLS:,} cells. Check that it is the file you meant.")
        if any(cell != "" for cell in cells):
            kept.append(Row(number, cells))
    return kept


def cell_of(value: Any) -> Cell:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return float(value)
    if (text := "" if value is None else str(value).strip()).isascii():
        return text
    # What looks the same is the same: an accent has two encodings, and a space many.
    return unicodedata.normalize("NFC", _ODD_SPACE.sub(" ", text)).strip("\ufeff\u200b ")


def _delimited(path: Path, text: str) -> Sheet:
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):  # as Excel writes and reads it
        delimiter, text = declared[1], text[declared.end() - 1 :]
    else:
        delimiter = _delimiter(text[:2_000_000])
    if (rows := text.count("\n")) > MOST_ROWS or rows + text.count(delimiter) > MOST_CELLS:
        raise ValueError(f"{path} is past the limit of {MOST_ROWS:,} lines or {MOST_CELLS:,} cells.")
    try:
        return Sheet(None, _kept(path, _split(text, delimiter, strict=True)), delimiter)
    except csv.Error as error:
        raise ValueError(f"{path}, {error}") from None


def words_in(line: str) -> list[str]:
    """Between spaces, or in double quotes."""
    return [bare or quoted.replace('""', '"') for quoted, bare in _WORD.findall(line)]


def _split(text: str, delimiter: str, strict: bool) -> Iterator[tuple[int, list[str]]]:
    if delimiter == " ":
        for number, line in enumerate(io.StringIO(text), 1):
            yield number, words_in(line)
        return
    # A last line of its own shows whether a quote was left open.
    reader = csv.reader(itertools.chain(io.StringIO(text), ["\0"]), delimiter=delimiter, skipinitialspace=True)
    number, unclosed = 1, False
    try:
        for cells in reader:
            if cells and cells[-1].endswith("\0"):
                unclosed = cells != ["\0"]
                break
            yield number, cells
            number = reader.line_num + 1
    except csv.Error:
        unclosed = True
    if unclosed and strict:
        raise csv.Error(f"line {number}: a quote is never closed, or a cell is far too long.")


def _delimiter(text: str) -> str:
    """The one that gives most rows the same number of cells. Spaces come last, as names hold them too."""

    def widths(delimiter: str) -> list[int]:
        rows = (cells for _, cells in _split(text, delimiter, strict=False) if any(cells))
        return [len(cells) for cells in itertools.islice(rows, _SAMPLED_ROWS) if not cells[0].startswith("#")]

    found = {delimiter: widths(delimiter) for delimiter in _DELIMITERS + " "}
    alike = {one: max(Counter(n for n in found[one] if n > 1).values(), default=0) for one in found}
    best = max(_DELIMITERS, key=alike.__getitem__)
    splits_all = sum(width > 1 for width in found[best]) == len(found[best])
    is_decimal = best == "," and not splits_all and not re.search(r"\D,|,\D", text[:100_000])
    return " " if alike[" "] > 2 * alike[best] or (is_decimal and alike[" "] > alike[best]) else best


def _workbook(path: Path) -> list[Sheet]:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
    except zipfile.BadZipFile:
        unpacked = 0
    if unpacked > MOST_BYTES:
        raise ValueError(f"{path} unpacks to more than the limit of {MOST_BYTES / 1e6:g} MB. Save the table as CSV.")
    sheets = []
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions, which play no part
        try:
            for page in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                page.reset_dimensions()  # some programs state them wrongly
                sheets.append(Sheet(page.title, _kept(path, enumerate(page.iter_rows(values_only=True), 1)), None))
        except Exception as error:  # a damaged workbook fails in any of many ways
            if "past the limit" in str(error):
                raise
            raise ValueError(f"{path} is damaged, or is not an .xlsx workbook. Save it as .xlsx or CSV.") from None
    return sheets
