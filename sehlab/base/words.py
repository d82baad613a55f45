"""Numbers, times and users' text, as pages and the terminal write them."""

import math
import re
from datetime import datetime

from sehlab.base.units import render

# Control characters but tab and line feed, what reverses the direction of text, and a path's undecoded bytes.
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """Users' text, with what a terminal would obey written as its escape, such as \\x1b."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def resolving(value: float, interval: tuple[float, float], unit: str = "Hz") -> str:
    """A value with enough digits to resolve a thousandth of its interval."""
    width = interval[1] - interval[0]
    digits = 4 + max(0, math.ceil(math.log10(max(abs(value) / width, 1)))) if width else 15
    return render(value, unit, min(digits, 15))


def level(confidence: float) -> str:
    return f"{100 * confidence:.10g} % confidence"


def when(timestamp: float) -> str:
    """With the time zone, since a page travels."""
    return datetime.fromtimestamp(timestamp).astimezone().isoformat(" ", "seconds")


def duration_text(seconds: float) -> str:
    """Such as "12.5 s", or "1:05:00" beyond two minutes."""
    if seconds < 120:
        return render(seconds, "s")
    return f"{seconds // 3600:.0f}:{seconds % 3600 // 60:02.0f}:{seconds % 60 // 1:02.0f}"
