"""Read a text file however it was saved."""

import codecs
import contextlib
import io
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import chardet

from jaxweb.checks import brief, first_few

_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be", "cp1252")
_XML_CODE_PAGE = re.compile(rb"""<\?xml[^>]*encoding=["'](?!utf)([\w.-]+)""", re.IGNORECASE)
NAME_THE_ENCODING = "name its encoding, as in --encoding cp1250 or encoding='cp1250'"


def check_file(path: Path) -> None:
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file.")
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist. Check the name and the current folder.")


def check_size(path: Path, size: int, most_bytes: int) -> None:
    if size > most_bytes:
        raise ValueError(f"{path} is past the limit of {most_bytes / 1e6:g} MB. Check that it is the file you meant.")


def read_bytes(path: Path, most_bytes: int) -> bytes:
    check_file(path)
    check_size(path, path.stat().st_size, most_bytes)
    with path.open("rb") as file:
        data = file.read(most_bytes + 1)
    check_size(path, len(data), most_bytes)  # a pipe has no size beforehand
    return data


class Decoder:
    """Reads text in the encoding that the user named; or else in UTF-8, UTF-16, UTF-32 or Windows-1252.

    Nothing tells Windows-1252 from the other code pages, so it keeps the names of the files for which it assumed that.
    """

    def __init__(self, encoding: str | None = None, remedy: str = NAME_THE_ENCODING) -> None:
        self.encoding, self._remedy = None if encoding is None else _known(encoding), remedy
        self._assumed_for: list[str] = []

    def read(self, path: Path, most_bytes: int) -> str:
        """With any line ends turned into "\\n"."""
        data = read_bytes(path, most_bytes)
        encoding = self.encoding or self._encoding_of(data, path)
        with contextlib.suppress(UnicodeError):
            if encoding:
                return io.TextIOWrapper(io.BytesIO(data), encoding).read().removeprefix("\ufeff")
        raise ValueError(
            f"{path} is not text in {self.encoding or 'Unicode or Windows-1252'}. If it is text, {self._remedy}."
        )

    def _encoding_of(self, data: bytes, path: Path) -> str | None:
        encoding = chardet.detect(data, include_encodings=_ENCODINGS, max_bytes=len(data) + 1)["encoding"]
        if data.isascii() or (encoding and _known(encoding) != "cp1252"):
            return encoding
        if declared := _XML_CODE_PAGE.match(data):
            return _known(declared[1].decode())
        self._assumed_for.append(path.name)
        return encoding

    def doubts(self, names: Iterable[object]) -> list[str]:
        """One, if any of these names might be garbled."""
        if not self._assumed_for or not (odd := [one for one in names if not str(one).isascii()]):
            return []
        return [f"{self._assumption()}, which gives {brief(odd[0])}. If that is garbled, {self._remedy}"]

    @contextlib.contextmanager
    def explaining(self) -> Iterator[None]:
        """Add the assumption to an error that shows garbled text, as it may be the cause."""
        try:
            yield
        except ValueError as error:
            if not self.doubts([error]) or self._remedy in str(error):
                raise
            raise ValueError(f"{error} {self._assumption()}. If that garbles it, {self._remedy}.") from None

    def _assumption(self) -> str:
        return f"Windows-1252 was assumed for {first_few(self._assumed_for)}"


def _known(encoding: str) -> str:
    try:
        "".encode(encoding)  # unlike a look-up, this refuses codecs that are not for text
        return codecs.lookup(encoding).name
    except (LookupError, TypeError):
        raise ValueError(
            f"Unknown encoding {brief(encoding)}. Give one such as utf-8, cp1250, cp1251 or gbk."
        ) from None
