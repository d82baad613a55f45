"""The stored format: columns, the JSON record in each row, and the header in the run's metadata."""

import base64
import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from sehlab.core import Capabilities, Interval, Outcome, Request

FORMAT_OF_KIND = {"sense": 1, "learn": 2, "track": 3, "noise": 3}
"""Each kind of run is written in the oldest format that can hold it."""
METADATA_TAG = "sehlab"
INDEX = "request_index"
# Name, label and unit. These are for browsing: QCoDeS reads them back with 15 digits only.
NUMERIC_COLUMNS = (
    ("round_index", "Round", ""),
    ("requested_delay", "Delay asked for", "s"),
    ("delay", "Delay played", "s"),
    ("phase", "Phase", "rad"),
    ("shots", "Shots", ""),
    ("ones", "Ones", ""),
    ("detuning", "Detuning after the round", "Hz"),
    ("interval_low", "Interval after the round, low end", "Hz"),
    ("interval_high", "Interval after the round, high end", "Hz"),
)
TEXT_COLUMNS = (("record", "Exact record", ""), ("single_shots", "Packed single shots", ""))


@dataclass(frozen=True)
class Round:
    """One batch of requests, what came of it, and what was known afterwards."""

    requests: tuple[Request, ...]
    outcomes: tuple[Outcome, ...]
    elapsed: float
    detuning: float
    interval: Interval


def to_records(played: Round, round_index: int) -> list[dict[str, Any]]:
    """The exact values of a round, one record for each request."""
    return [
        {
            "round_index": round_index,
            "requested_delay": float(request.delay),
            "delay": float(outcome.delay),
            "phase": float(request.phase),
            "shots": int(request.shots),
            "ones": int(outcome.ones),
            "detuning": played.detuning,
            "interval_low": played.interval[0],
            "interval_high": played.interval[1],
            "elapsed": played.elapsed,
        }
        for request, outcome in zip(played.requests, played.outcomes, strict=True)
    ]


def to_rows(played: Round, round_index: int, first_index: int) -> list[dict[str, Any]]:
    return [
        {name: record[name] for name, _, _ in NUMERIC_COLUMNS}
        | {INDEX: first_index + offset, "record": json.dumps(record), "single_shots": pack_shots(outcome)}
        for offset, (record, outcome) in enumerate(
            zip(to_records(played, round_index), played.outcomes, strict=True)
        )
    ]


def from_rows(rows: Iterable[tuple[str, str]]) -> Iterator[Round]:
    """Rounds from the text columns of the rows, in order."""
    records = (json.loads(record) | {"packed": packed} for record, packed in rows)
    for _, group in groupby(records, key=lambda record: record["round_index"]):
        batch = list(group)
        yield Round(
            requests=tuple(Request(r["requested_delay"], r["phase"], r["shots"]) for r in batch),
            outcomes=tuple(
                Outcome(r["ones"], r["delay"], _unpack_shots(r["packed"], r["shots"])) for r in batch
            ),
            elapsed=batch[0]["elapsed"],
            detuning=batch[0]["detuning"],
            interval=(batch[0]["interval_low"], batch[0]["interval_high"]),
        )


def pack_shots(outcome: Outcome) -> str:
    bits = np.frombuffer(outcome.single_shots or b"", dtype=np.uint8)
    return base64.b64encode(np.packbits(bits).tobytes()).decode()


def _unpack_shots(packed: str, shots: int) -> bytes | None:
    if not packed:
        return None
    return np.unpackbits(np.frombuffer(base64.b64decode(packed), dtype=np.uint8), count=shots).tobytes()


def capabilities_from_json(fields: dict[str, Any]) -> Capabilities:
    if fields["record"] is not None:
        fields = fields | {"record": tuple(Request(**entry) for entry in fields["record"])}
    return Capabilities(**fields)
