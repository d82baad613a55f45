"""The stored format: a row for each sequence, with numbers to browse and a JSON record that is exact.

QCoDeS reads numeric columns back with 15 digits only, so rounds are rebuilt from the records alone.
"""

import base64
import json
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from sehlab.core import (
    SEQUENCES,
    AnyOutcome,
    ChipOutcome,
    ChipRequest,
    ColourRequest,
    Outcome,
    PulseSequence,
    RegisterOutcome,
    RegisterRequest,
    Round,
    SignalOutcome,
    qubit_name,
)

FORMAT_VERSION = 5
METADATA_TAG = "sehlab"
CONFIRMATION = "confirmation of an update"
"""The name of a run that serves another. It is not listed, and is never the `last`."""
INDEX = "request_index"
Columns = dict[str, tuple[str, str]]
"""The label and the unit of each column, by its name."""
Record = dict[str, Any]

TIME_COLUMN: Columns = {"time": ("Time since the run began", "s")}
TEXT_COLUMNS: Columns = {"record": ("Exact record", ""), "single_shots": ("Packed single shots", "")}
_COLUMNS: Columns = {
    "round_index": ("Round", ""),
    "sequence": ("Sequence: " + ", ".join(f"{code} {kind}" for code, kind in enumerate(SEQUENCES)), ""),
    "colour": ("Colour", ""),
    "requested_delay": ("Delay asked for", "s"),
    "delay": ("Delay played", "s"),
    "steps": ("Waits in the delay", ""),
    "phase": ("Phase", "rad"),
    "excited": ("Whether the π pulse was played", ""),
    "shots": ("Shots", ""),
    "qubit_count": ("Qubits that played", ""),
    "ones": ("Ones", ""),
    "signal_i": ("Averaged signal, or its I", ""),
    "signal_q": ("Q of the averaged signal", ""),
}
_ALWAYS = ("round_index", "requested_delay", "delay", "shots")
_ONLY_FOR = {
    "ramsey": ("phase",),
    "echo": ("sequence", "phase"),
    "relaxation": ("sequence", "excited"),
    "evolution": ("colour", "steps"),
    "simultaneous": ("qubit_count",),
    "counts": ("ones",),
    "signal": ("signal_i", "signal_q"),
}
# QCoDeS stores nothing, silently, under the names that SQL reserves.
_TAKEN = {*_COLUMNS, *TIME_COLUMN, *TEXT_COLUMNS, INDEX, "id", "elapsed", "index", "order", "group", "values"}
_PLAIN_TYPES = {"phase": float, "shots": int, "excited": bool}  # a protocol may ask in NumPy's numbers
_PAULI_STRINGS = {"cycle": "frames", "twirl": "generators"}
_BY_QUBIT = ("requested_delays", "delays", "phases")


def shot_columns(kinds: Iterable[str], readout: str) -> Columns:
    """The numeric columns that describe sequences of these kinds, and outcomes of this readout."""
    used = {*_ALWAYS, *(name for key in (*kinds, readout) for name in _ONLY_FOR.get(key, ()))}
    return {name: column for name, column in _COLUMNS.items() if name in used}


def column_name(quantity: str) -> str:
    """The name under which an estimate is stored. A plugin's may need changing to be free and valid."""
    name = re.sub(r"[^a-z0-9_]", "_", quantity.lower())
    return f"estimate_{name}" if name in _TAKEN or not name.isidentifier() else name


class RecordWriter:
    """Turns rounds into records, in order. Pauli strings can run to megabytes, so repeats are left out."""

    def __init__(self) -> None:
        self._last_strings: dict[int | None, object] = {}

    def records(self, played: Round, round_index: int) -> Iterator[tuple[Record, str]]:
        """Each sequence's exact values, and its packed single shots."""
        for index, (request, outcome) in enumerate(played.pairs):
            values, bits = _outcome_values(outcome)
            if played.progress_by_qubit and not index:
                values["progress_by_qubit"] = played.progress_by_qubit
            record = {"round_index": round_index} | self._sequence_values(request) | values
            packed = "" if bits is None else base64.b64encode(np.packbits(bits).tobytes()).decode()
            yield record | {**played.progress, "elapsed": played.elapsed}, packed

    def rows(self, played: Round, round_index: int, first_index: int, time: float) -> Iterator[Record]:
        """The same with all that the numeric columns may hold."""
        for index, (record, packed) in enumerate(self.records(played, round_index), first_index):
            code = list(SEQUENCES).index(record["sequence"])
            text = json.dumps(_without_repeats(record), separators=(",", ":"), default=float)
            yield record | {
                INDEX: index,
                "qubit_count": len(record.get("qubits", ())),
                "time": time,
                "sequence": code,
                "record": text,
                "single_shots": packed,
            }

    def _sequence_values(self, request: PulseSequence) -> Record:
        values: Record = {
            "sequence": request.kind,
            "requested_delay": float(request.delay),
            **request.to_dict(),
        }
        if isinstance(request, RegisterRequest):
            colour = getattr(request, "colour", None)
            values |= {"colour": colour, "steps": request.steps}
            if request.layers:
                if self._last_strings.get(colour) == (type(request.layers), request.layers.texts):
                    del values["layers"][_PAULI_STRINGS[values["layers"]["kind"]]]
                self._last_strings[colour] = type(request.layers), request.layers.texts
        return values | {key: plain(values[key]) for key, plain in _PLAIN_TYPES.items() if key in values}


def _outcome_values(outcome: AnyOutcome) -> tuple[Record, Any]:
    if isinstance(outcome, RegisterOutcome):
        return {"delay": outcome.delay}, outcome.bits
    if isinstance(outcome, ChipOutcome):
        parts = outcome.parts.values()
        singles = [part.single_shots for part in parts]
        joined = np.frombuffer(b"".join(singles), dtype=np.uint8) if all(singles) else None  # type: ignore[arg-type]
        delays = [part.delay for part in parts]
        return {"delay": max(delays), "delays": delays, "counts": [part.ones for part in parts]}, joined
    if isinstance(outcome, SignalOutcome):
        across = outcome.signal.imag if isinstance(outcome.signal, complex) else None
        return {"delay": outcome.delay, "signal_i": outcome.signal.real, "signal_q": across}, None
    bits = np.frombuffer(outcome.single_shots, dtype=np.uint8) if outcome.single_shots else None
    return {"delay": outcome.delay, "ones": outcome.ones}, bits


def _without_repeats(record: Record) -> Record:
    """On a chip, a value that all qubits share is stored once, as is a delay that was played as asked."""
    if record["sequence"] != ChipRequest.kind:
        return record
    if record["requested_delays"] == record["delays"]:
        record = {key: value for key, value in record.items() if key != "requested_delays"}
    return record | {key: record[key][0] for key in _BY_QUBIT if len(set(record.get(key, ()))) == 1}


def _with_repeats(record: Record) -> Record:
    if record.get("sequence") != ChipRequest.kind:
        return record
    record.setdefault("requested_delays", record["delays"])
    single = [key for key in _BY_QUBIT if not isinstance(record[key], list)]
    return record | {key: [record[key]] * len(record["qubits"]) for key in single}


def read_rounds(rows: Iterable[tuple[str, str]], header: Mapping[str, Any]) -> Iterator[Round]:
    """Rounds from the text columns of a run's rows, in order."""
    # Formats 1 to 3 had one kind of sequence in a run, and did not name it.
    usual = header["capabilities"]["sequences"][0]
    last_layers: dict[int | None, tuple[Record, Any]] = {}

    def sequence_of(record: Record) -> PulseSequence:
        kind, values = SEQUENCES[record.get("sequence", usual)], record | {"delay": record["requested_delay"]}
        return _register_request(values, last_layers) if kind is RegisterRequest else kind.from_dict(values)

    records = (_with_repeats(json.loads(record) | {"packed": packed}) for record, packed in rows)
    for _, group in groupby(records, key=lambda record: record["round_index"]):
        batch = list(group)
        progress = {name: batch[0].get(name) for name in header["progress"]}
        by_qubit = {qubit_name(name): own for name, own in batch[0].get("progress_by_qubit", {}).items()}
        requests, outcomes = tuple(map(sequence_of, batch)), tuple(map(_outcome, batch))
        yield Round(requests, outcomes, batch[0]["elapsed"], progress, by_qubit)


def _register_request(record: Record, last_layers: dict[int | None, tuple[Record, Any]]) -> RegisterRequest:
    colour, stored = record["colour"], record["layers"]
    plain = {key: record[key] for key in ("state", "delay", "basis", "shots")}
    if stored and _PAULI_STRINGS[stored["kind"]] in stored:
        last_layers[colour] = stored, RegisterRequest.from_dict(plain | {"layers": stored}).layers
    elif stored and stored != last_layers[colour][0]:
        changes = {key: value for key, value in stored.items() if key != "kind"}
        last_layers[colour] = stored, replace(last_layers[colour][1], **changes)
    plain["layers"] = stored and last_layers[colour][1]
    return RegisterRequest(**plain) if colour is None else ColourRequest(**plain, colour=colour)


def _outcome(record: Record) -> AnyOutcome:
    delay, shots = record["delay"], record["shots"]
    if record.get("sequence") == ChipRequest.kind:
        bits = _unpacked(record).tobytes() if record["packed"] else None
        columns = enumerate(zip(record["qubits"], record["counts"], record["delays"], strict=True))
        return ChipOutcome(
            {
                name: Outcome(ones, own, bits and bits[at * shots : (at + 1) * shots])
                for at, (name, ones, own) in columns
            }
        )
    if "signal_i" in record:
        i, q = record["signal_i"], record["signal_q"]
        return SignalOutcome(i if q is None else complex(i, q), delay)
    if "ones" in record:
        return Outcome(
            record["ones"], delay, _unpacked(record)[:shots].tobytes() if record["packed"] else None
        )
    qubits = len(record["basis"])
    return RegisterOutcome(_unpacked(record)[: shots * qubits].reshape(shots, qubits).view(np.int8), delay)


def _unpacked(record: Record) -> Any:
    return np.unpackbits(np.frombuffer(base64.b64decode(record["packed"]), dtype=np.uint8))
