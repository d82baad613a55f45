"""Numbers as a report writes them."""

import math
from datetime import datetime

from sehlab.protocols.result import Interval
from sehlab.units import render


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def resolving(value: float, interval: Interval) -> str:
    """A frequency with enough digits to resolve a thousandth of its interval."""
    width = interval[1] - interval[0]
    digits = 4 + max(0, math.ceil(math.log10(max(abs(value) / width, 1)))) if width else 15
    return render(value, "Hz", min(digits, 15))


def level(confidence: float) -> str:
    return f"{100 * confidence:.10g} % confidence"


def when(timestamp: float) -> str:
    """With the time zone, since a page travels."""
    return datetime.fromtimestamp(timestamp).astimezone().isoformat(" ", "seconds")
