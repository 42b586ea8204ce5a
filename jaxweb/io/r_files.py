"""The objects in R's .RData and .rds files. Nothing in them is run."""

import bz2
import gzip
import io
import lzma
import warnings
from collections.abc import Callable
from typing import Any

from jaxweb.io.text import NAME_THE_ENCODING

MOST_BYTES = 200_000_000  # once unpacked
SUFFIXES = (".rdata", ".rda", ".rds")
_UNSTATED = (None, "unknown", "ASCII", "US-ASCII", "ANSI_X3.4-1968")
_PACKINGS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}


def r_lists(data: bytes, encoding: str | None) -> dict[str, dict[str, Any]]:
    """The members of each list, by the list's path, such as "lake$". The file itself is the list "".

    R marks some strings with their encoding. The others are in that of the file, unless the user names one.
    """
    import rdata

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of R's classes, which are read as the lists that they are
        warnings.filterwarnings("error", "Exception while decoding")
        try:
            parsed = rdata.parser.parse_data(_unpacked(data))
            # Files of R before 3.5 state no encoding, and a session without a locale states ASCII whatever it holds.
            if not encoding and parsed.extra.encoding not in _UNSTATED:
                encoding = parsed.extra.encoding
            content = rdata.conversion.convert(parsed, default_encoding=encoding or "utf-8")
            return _lists_in(content if isinstance(content, dict | list) else {"object": content}, "")
        except UserWarning:
            raise ValueError(f"Some of its text is not in {encoding or 'UTF-8'}. So {NAME_THE_ENCODING}.") from None
        except Exception as error:  # a damaged file fails in any of many ways
            if "the limit of" in str(error):
                raise
            raise ValueError(
                "It is damaged, or holds an object that only R can read. In R, save the matrix or data frame alone."
            ) from None


def _unpacked(data: bytes) -> bytes:
    """rdata would unpack it too, but with no limit."""
    while opener := next((opener for mark, opener in _PACKINGS.items() if data.startswith(mark)), None):
        with opener(io.BytesIO(data)) as file:
            data = file.read(MOST_BYTES + 1)
        if len(data) > MOST_BYTES:
            raise ValueError(f"It unpacks to more than the limit of {MOST_BYTES / 1e6:g} MB. Save the web alone.")
    return data


def _lists_in(content: dict[Any, Any] | list[Any], path: str) -> dict[str, dict[str, Any]]:
    named = content.items() if isinstance(content, dict) else enumerate(content, 1)
    lists: dict[str, dict[str, Any]] = {path: {}}
    for name, member in named:
        if isinstance(member, dict | list):
            lists |= _lists_in(member, f"{path}{name}$")
        else:
            lists[path][str(name)] = member
    return lists
