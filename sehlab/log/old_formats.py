"""Reads the headers of formats 1 to 3. Their rows need no conversion: later formats only add to them."""

from typing import Any

from sehlab.core import Question

_DETUNING = {
    "detuning": ("Detuning", "Hz"),
    "interval_low": ("Detuning, low end", "Hz"),
    "interval_high": ("Detuning, high end", "Hz"),
}
_HALF_WIDTH = {"half_width": ("Half-width of the widest interval", "Hz")}


def upgraded(header: dict[str, Any]) -> dict[str, Any]:
    """A header with every key of the present format. Its `format_version` stays as it was stored."""
    if header["format_version"] >= 4:
        return header
    learns = header["kind"] == "learn"
    device = {"sequences": ["evolution"], "readout": "bits"} if learns else {"sequences": ["ramsey"]}
    question = vars(Question.of(header["settings"]))
    return header | {
        "revision": 1,
        "qubit_names": [],
        "events": header.get("events", []),
        "progress": _HALF_WIDTH if learns else _DETUNING,
        "capabilities": device | header["capabilities"],
        "result": header["result"] and header["result"] | {"question": question},
    }
