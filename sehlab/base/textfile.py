"""Decodes users' text files, in whichever encoding their editor saved them."""

import codecs
from pathlib import Path

from sehlab.base.errors import FormatError, InputError

MAX_BYTES = 100_000_000


def read_text(path: Path, *, max_bytes: int = MAX_BYTES) -> str:
    """Read UTF-8 or UTF-16, with or without a byte-order mark, or Windows-1252, with any line ends."""
    try:
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)  # a pipe has no size to ask for
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(raw) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes / 1e6:g} MB for such a file")
    for encoding in _likely_encodings(raw):
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return with_unix_line_ends(text)
    raise FormatError(f"{path}: not a text file in UTF-8, UTF-16 or Windows-1252")


def with_unix_line_ends(text: str) -> str:
    """Also drops the Ctrl-Z with which some Windows programs end a file."""
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def _likely_encodings(raw: bytes) -> list[str]:
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ["utf-16"]
    if b"\0" in raw[:2]:
        return ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
    return ["utf-8-sig", "cp1252"]
