"""Read a text file however it was saved."""

import codecs
from pathlib import Path

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def check_file(path: Path) -> None:
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file.")
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist. Check the name and the current folder.")


def read_text(path: Path, most_bytes: int) -> str:
    """UTF-8, UTF-16 or UTF-32, or else Windows-1252, with any line ends turned into "\\n"."""
    check_file(path)
    with path.open("rb") as file:
        data = b"" if path.stat().st_size > most_bytes else file.read(most_bytes + 1)
    if max(len(data), path.stat().st_size) > most_bytes:
        raise ValueError(f"{path} is past the limit of {most_bytes / 1e6:g} MB. Check that it is the file you meant.")
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise ValueError(f"{path} is not a text file in a known encoding. Save it as plain text in UTF-8.")


def start_of(path: Path) -> str:
    """The first lines, to tell the kind of file by."""
    with path.open("rb") as file:
        data = file.read(2**16)
    return data.decode(_encodings(data)[0], "ignore").replace("\r", "\n")


def _encodings(data: bytes) -> tuple[str, ...]:
    if marked := next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None):
        return (marked,)
    # UTF-16 without a mark: Latin letters leave every second byte empty.
    if data[:2].count(0) == 1:
        return ("utf-16-le" if data[0] else "utf-16-be",)
    return ("utf-8", "cp1252")
