"""Numbers, times and users' text, as pages and the terminal write them."""

import math
import re
from datetime import datetime
from typing import Any

from sehlab.base.units import render

# Control characters but tab and line feed, what reverses the direction of text, and a path's undecoded bytes.
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """Users' text, with what a terminal would obey written as its escape, such as \\x1b."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def resolving(value: float, interval: tuple[float, float]) -> str:
    """A frequency with enough digits to resolve a thousandth of its interval."""
    width = interval[1] - interval[0]
    digits = 4 + max(0, math.ceil(math.log10(max(abs(value) / width, 1)))) if width else 15
    return render(value, "Hz", min(digits, 15))


def level(confidence: float) -> str:
    return f"{100 * confidence:.10g} % confidence"


def when(timestamp: float) -> str:
    """With the time zone, since a page travels."""
    return datetime.fromtimestamp(timestamp).astimezone().isoformat(" ", "seconds")


def event_lines(events: list[dict[str, Any]], most: int = 200) -> list[str]:
    lines = [
        f"{when(event['time'])}, after {counted(event['round'], 'round')}: {_event(event)}"
        + (f" ({event['message']})" if event.get("message") else "")
        for event in events[-most:]
    ]
    earlier = len(events) - len(lines)
    return [f"{earlier:,} earlier events are in `sehlab show --json`."] * bool(earlier) + lines


def _event(event: dict[str, Any]) -> str:
    match event["kind"]:
        case "update":
            return f"update of {event['file']} from {event['old_text']} to {event['new_text']}"
        case "resume":
            return f"resume after a pause of {render(event.get('pause') or 0, 's')}"
    return str(event["kind"])
