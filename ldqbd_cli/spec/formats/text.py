"""Turns bytes on disk into clean text, for every file that the tool reads as text."""

import codecs
import re
import unicodedata
from pathlib import Path

from ldqbd_cli.errors import InputError, Place, suggest

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FENCE = re.compile(r"\A```\w*(?=\n)|(?<=\n)```\s*\Z")  # copied from Markdown
_SPACES = dict.fromkeys(map(ord, "\u00a0\u2002\u2003\u2007\u2009\u202f\u3000"), " ")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u2060\ufeff\u00ad"), "")


def read_bytes(path: Path, limit: int, named_at: Place | None = None) -> bytes:
    """The content of a file of at most ``limit`` bytes."""
    place = named_at or Place(str(path))
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except FileNotFoundError:
        raise InputError(f"there is no file '{path}'", place, _neighbours(path)) from None
    except (OSError, ValueError) as error:
        reason = "it is a folder" if isinstance(error, IsADirectoryError) else str(error)
        remedy = "Name a readable file."
        raise InputError(f"cannot read '{path}': {reason}", place, remedy) from None
    if len(data) > limit:
        remedy = "Keep large matrices in .npy or .mtx files and name them with {file: path}."
        raise InputError(f"'{path}' is larger than {limit // 2**20} MB", place, remedy)
    return data


def _neighbours(path: Path) -> str:
    try:
        names = sorted(item.name for item in path.parent.iterdir() if item.suffix)
    except OSError:
        names = []
    remedy = suggest(path.name, names)
    return remedy if remedy.startswith("Did") else "Check the path."


def decode(data: bytes, file: str) -> str:
    """Text with LF line ends and plain spaces, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    marked = [encoding for mark, encoding in _MARKS if data.startswith(mark)]
    if not marked and data.count(0) > len(data) // 4:
        marked = ["utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"]
    for encoding in marked[:1] or ["utf-8", "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeError:
            continue
        if "\0" not in text:
            return _FENCE.sub("", clean(text))
    raise InputError("this is not a text file", Place(file), "Save it as UTF-8 text.")


def clean(text: str) -> str:
    """The text in NFC form, with LF line ends, plain spaces and no invisible characters."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", text.translate(_SPACES | _INVISIBLE))
