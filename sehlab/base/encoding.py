"""Spells out the symbols that an encoding lacks, such as "+-" for ±, so that printing never fails."""

import codecs
import io
import re
import sys
import unicodedata

_HANDLER = "sehlab.spell_out"
_SPELLINGS = {
    **{"±": "+-", "µ": "u", "μ": "u", "√": "sqrt", "·": "*", "°": " deg", "½": "1/2", "¼": "1/4", "…": "..."},
    **{"⟨": "<", "⟩": ">", "≤": "<=", "≥": ">=", "≲": "<~", "→": "->", "‖": "||", "†": "^+", "⊗": "(x)"},
    **{"ħ": "hbar", "∫": "integral ", "Σ": "sum ", "\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "•": "*"},
}


def _spelt(character: str) -> str:
    if character in _SPELLINGS:
        return _SPELLINGS[character]
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, "")):
        return greek[2].lower() if greek[1] == "SMALL" else greek[2].title()
    plain = unicodedata.normalize("NFKC", character)
    mark = {"<super>": "^", "<sub>": "_"}.get(unicodedata.decomposition(character).partition(" ")[0])
    return mark + plain if mark and plain.isascii() else ascii(character)[1:-1]


def _spell_out(error: UnicodeError) -> tuple[str | bytes, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    text, start = error.object, error.start
    if "\udc80" <= text[start] <= "\udcff":  # a path's undecoded byte goes out as it came in
        return bytes([ord(text[start]) - 0xDC00]), start + 1
    if root := re.match(r"√([A-Za-z0-9]+)", text[start : start + 20]):
        return f"sqrt({root[1]})", start + root.end()
    return _spelt(text[start]), start + 1


codecs.register_error(_HANDLER, _spell_out)


def legible(text: str, encoding: str | None = None) -> str:
    """The text in characters that the encoding has. By default it is that of standard output."""
    encoding = encoding or getattr(sys.stdout, "encoding", None) or "utf-8"
    return text if text.isascii() else text.encode(encoding, _HANDLER).decode(encoding, "surrogateescape")


def spell_out_on(*streams: object) -> None:
    """Make streams spell out what they would fail on or escape. One in Unicode is left as it is."""
    for stream in streams:
        if (
            isinstance(stream, io.TextIOWrapper)
            and not stream.closed
            and not codecs.lookup(stream.encoding).name.startswith("utf")
            and stream.errors in ("strict", "surrogateescape", "backslashreplace")
        ):
            stream.reconfigure(errors=_HANDLER)
