"""The stored format of a learning run: a row for each request, with every bit that it gave."""

import base64
import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np

from sehlab.core import ColourRequest, RegisterOutcome, RegisterRequest
from sehlab.log.layout import INDEX

NUMERIC_COLUMNS = (
    ("round_index", "Round", ""),
    ("colour", "Colour", ""),
    ("requested_delay", "Delay asked for", "s"),
    ("delay", "Delay played", "s"),
    ("steps", "Waits in the delay", ""),
    ("shots", "Shots", ""),
    ("half_width", "Half-width of the widest interval after the round", "Hz"),
)
_STRINGS = {"cycle": "frames", "twirl": "generators"}


@dataclass(frozen=True)
class LearningRound:
    """One batch of requests, their bits, and the half-width of the widest interval afterwards."""

    requests: tuple[RegisterRequest, ...]
    outcomes: tuple[RegisterOutcome, ...]
    elapsed: float
    half_width: float


class Records:
    """Writes rounds in order. A colour's Pauli strings can run to megabytes, so they are written once."""

    def __init__(self) -> None:
        self._strings: dict[int, tuple[str, ...]] = {}

    def of(self, played: LearningRound, round_index: int) -> Iterator[tuple[dict[str, Any], str]]:
        """Each request's exact values, and its packed bits."""
        for request, outcome in zip(played.requests, played.outcomes, strict=True):
            assert isinstance(request, ColourRequest)
            assert request.layers
            values = request.to_dict()
            if self._strings.get(request.colour) == request.layers.texts:
                del values["layers"][_STRINGS[values["layers"]["kind"]]]
            self._strings[request.colour] = request.layers.texts
            record = {
                "round_index": round_index,
                "colour": request.colour,
                "requested_delay": values.pop("delay"),
                "delay": float(outcome.delay),
                "steps": request.layers.steps,
                "half_width": played.half_width,
                "elapsed": played.elapsed,
            }
            yield record | values, base64.b64encode(np.packbits(outcome.bits).tobytes()).decode()

    def to_rows(self, played: LearningRound, round_index: int, first_index: int) -> list[dict[str, Any]]:
        return [
            {name: record[name] for name, _, _ in NUMERIC_COLUMNS}
            | {INDEX: index, "record": json.dumps(record, separators=(",", ":")), "single_shots": packed}
            for index, (record, packed) in enumerate(self.of(played, round_index), first_index)
        ]


def from_rows(rows: Iterable[tuple[str, str]]) -> Iterator[LearningRound]:
    """Rounds from the text columns of the rows, in order."""
    latest: dict[int, tuple[dict[str, Any], Any]] = {}

    def request_of(record: dict[str, Any]) -> ColourRequest:
        colour, values = record["colour"], record["layers"]
        plain = {key: record[key] for key in ("state", "basis", "shots")} | {
            "delay": record["requested_delay"]
        }
        if _STRINGS[values["kind"]] in values:
            latest[colour] = values, RegisterRequest.from_dict(plain | {"layers": values}).layers
        elif values != latest[colour][0]:
            changes = {key: value for key, value in values.items() if key != "kind"}
            latest[colour] = values, replace(latest[colour][1], **changes)
        return ColourRequest(**plain, layers=latest[colour][1], colour=colour)

    def outcome_of(record: dict[str, Any]) -> RegisterOutcome:
        packed = np.frombuffer(base64.b64decode(record["packed"]), dtype=np.uint8)
        shots, qubits = record["shots"], len(record["basis"])
        return RegisterOutcome(
            np.unpackbits(packed)[: shots * qubits].reshape(shots, qubits).view(np.int8), record["delay"]
        )

    records = (json.loads(record) | {"packed": packed} for record, packed in rows)
    for _, group in groupby(records, key=lambda record: record["round_index"]):
        batch = list(group)
        requests, outcomes = tuple(map(request_of, batch)), tuple(map(outcome_of, batch))
        yield LearningRound(requests, outcomes, batch[0]["elapsed"], batch[0]["half_width"])
