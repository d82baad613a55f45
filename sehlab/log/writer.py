"""Writes a run, committing each round as it comes."""

import json
import math
import re
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import asdict, replace
from typing import Any, Self

import numpy as np
from qcodes.dataset.data_set import DataSet
from qcodes.dataset.experiment_container import Experiment

from sehlab._version import __version__
from sehlab.base import InputError, StorageError
from sehlab.base.files import StrPath, storage_errors
from sehlab.core import (
    CUT_OFF,
    Capabilities,
    ChipCapabilities,
    ChipOutcome,
    Device,
    Outcome,
    Protocol,
    QubitName,
    Round,
    RunResult,
    name_of,
    qubit_name,
)
from sehlab.log import layout
from sehlab.log.database import experiment_id, open_database, reopen_dataset, start_dataset, writing
from sehlab.log.liveness import owning
from sehlab.log.old_formats import upgraded
from sehlab.log.raw import NO_REQUEST, RawWriter, Shots
from sehlab.log.rescue import rescue, rescued_round
from sehlab.log.snapshot import snapshot_of


class RunWriter:
    """One run. QCoDeS's Measurement is avoided: it buffers rows, and only warns when a write fails."""

    def __init__(self, dataset: DataSet) -> None:
        self._dataset, self._guid, self._where = dataset, dataset.guid, dataset.conn.path_to_dbfile
        self.names = {"guid": self._guid, "run_id": dataset.run_id, "db": self._where}
        """The fields by which a result names its run."""
        self._header: dict[str, Any] = {"events": []} | json.loads(dataset.metadata[layout.METADATA_TAG])
        self._columns = list(dataset.paramspecs)  # a run of an older format has fewer
        self._raw: RawWriter | None = None
        on_chip = self._header["capabilities"].get("of_qubit", ())
        self._places: dict[QubitName | None, int] = {qubit_name(name): at for at, name in enumerate(on_chip)}
        self._records = layout.RecordWriter()
        table, clock = dataset.table_name.replace('"', '""'), "time" if "time" in self._columns else "0"
        last = f'SELECT round_index + 1, {layout.INDEX} + 1, {clock} FROM "{table}" ORDER BY id DESC LIMIT 1'
        rounds, rows, seconds = dataset.conn.execute(last).fetchone() or (0, 0, 0.0)
        self.rounds, self._rows, self._time = int(rounds), int(rows), float(seconds)

    @classmethod
    @contextmanager
    def start(
        cls, db: StrPath, protocol: Protocol, device: Device, seed: int | None, names: Mapping[str, Any]
    ) -> Iterator[Self]:
        """A new run, which appears whole or not at all. `names` has its experiment, sample and name."""
        for label, text in names.items():
            if not (label == "experiment" and isinstance(text, Experiment)):
                _require_storable(label, text)
        capabilities, qubit, snapshot = device.capabilities, name_of(device), snapshot_of(device)
        progress = {layout.column_name(key): each[:2] for key, each in protocol.result._columns().items()}
        header = {
            "format_version": layout.FORMAT_VERSION,
            "sehlab_version": __version__,
            "kind": protocol.kind,
            "protocol": protocol.name,
            "revision": protocol.revision,
            "settings": protocol.settings,
            "capabilities": asdict(capabilities),
            "qubit_names": qubit_names(qubit, capabilities),
            "seed": seed,
            "calibration": [],
            "raw_iq_guid": None,
            "events": [],
            "progress": progress,
            "result": None,
        }
        kinds = protocol.sequences_needed or capabilities.sequences
        numeric = layout.TIME_COLUMN | layout.shot_columns(kinds, capabilities.readout)
        numeric |= {key: (f"{qubit}: {label}", unit) for key, (label, unit) in progress.items()}
        with closing(open_database(db, write=True)) as connection, ExitStack() as ownership:
            with writing(connection, f"start a run in {connection.path_to_dbfile}"):
                exp_id = experiment_id(connection, names["experiment"], names["sample"])
                name, index = names["name"] or protocol.name, (layout.INDEX, "Request")
                dataset = start_dataset(
                    connection, name, exp_id, snapshot, index, numeric, layout.TEXT_COLUMNS.items()
                )
                dataset.add_metadata(layout.METADATA_TAG, json.dumps(header))
                ownership.enter_context(owning(connection.path_to_dbfile, dataset.guid))
                writer = cls(dataset)
            yield writer

    @classmethod
    @contextmanager
    def reopen(cls, db: StrPath, guid: str) -> Iterator[Self]:
        """A run that no other process is writing."""
        with closing(open_database(db, write=True)) as connection, ExitStack() as ownership:
            with storage_errors(f"reopen run {guid} in {connection.path_to_dbfile}"):
                ownership.enter_context(owning(connection.path_to_dbfile, guid))
                writer = cls(reopen_dataset(connection, guid))
            yield writer

    def note(self, kind: str, **facts: Any) -> None:
        """Log something that happened to the run."""
        self._header["events"].append({"kind": kind, "time": time.time(), "round": self.rounds, **facts})
        with self._storing(f"an event ({kind})"):
            self._write_header()

    def resumed(self, revision: int, **facts: Any) -> None:
        """Go on under the present format and this revision. From here on the run has no result again."""
        ended = self._header["result"] or {}
        renewed = {"format_version": layout.FORMAT_VERSION, "revision": revision, "result": None}
        self._header = upgraded(self._header) | renewed
        with self._storing("an event (resume)"):
            # QCoDeS has no call that opens a completed run again.
            reopen = "UPDATE runs SET is_completed = 0, completed_timestamp = NULL WHERE guid IN (?, ?)"
            self._dataset.conn.execute(reopen, (self._guid, self._header["raw_iq_guid"]))
            self._dataset.completed = False
            self.note("resume", status=ended.get("status"), message=ended.get("message"), **facts)

    def calibrated(
        self,
        outcomes: Sequence[Outcome | ChipOutcome],
        capabilities: Capabilities,
        snapshot: Mapping[str, Any],
    ) -> None:
        """Store the readout calibration, and the device as it is after it. A later one is an event."""
        counts = _calibration_counts(outcomes)
        raw = [
            Shots(NO_REQUEST, 2 * state, each.iq, self._places.get(name))
            for state, outcome in enumerate(outcomes)
            for name, each in _parts(outcome)
            if each.iq is not None
        ]
        with self._storing(
            "the calibration", lambda: ({"calibration": counts, "raw": _plain(raw)}, str(counts))
        ):
            if self.rounds:
                instruments = snapshot["instruments"].values()
                used = next(filter(None, (each.get("discriminator") for each in instruments)), None)
                self.note("calibration", calibration=counts, discriminator=used)
            else:
                self._header |= {"capabilities": asdict(capabilities), "calibration": counts}
                self._dataset.add_snapshot(json.dumps({"station": snapshot}), overwrite=True)
                self._write_header()
            self._keep_raw(raw)

    def add(self, played: Round, result: RunResult) -> None:
        """Commit a round with the result after it. If that fails, the round is saved elsewhere or printed."""
        progress = _progress_of(result)
        on_chip = result._of_qubits_in(played)
        played = replace(
            played,
            progress={key: progress.get(key) for key in self._header["progress"]},
            progress_by_qubit={name: _progress_of(own) for name, own in on_chip.items()},
        )
        rows = [
            {key: math.nan if (value := row.get(key)) is None else value for key in self._columns}
            for row in self._records.rows(played, self.rounds, self._rows, self._time + played.elapsed)
        ]
        raw = [
            Shots(row, _quarter_turns(request, name), part.iq, self._places.get(name))
            for row, (request, outcome) in enumerate(played.pairs, self._rows)
            for name, part in _parts(outcome)
            if getattr(part, "iq", None) is not None
        ]
        self._add(rows, raw)

    def take_in_rescued(self) -> None:
        """Commit the round that an earlier attempt had to save elsewhere, if there is one."""
        if found := rescued_round(self._where, self._guid, self.rounds):
            path, saved = found
            raw = [
                Shots(row, pulses, np.array(i) + 1j * np.array(q), *place)
                for row, pulses, i, q, *place in saved["raw"]
            ]
            self._add(saved["rows"], raw, rescuing=False)
            with suppress(OSError):
                path.unlink()

    def finish(self, result: RunResult, as_planned: bool = False) -> None:
        """Store the result. QCoDeS shows a run that was cut off as incomplete, unless that was the plan."""
        self._header["result"] = result.to_dict()
        with self._storing("the result"):
            self._write_header()
            if as_planned or result.status not in CUT_OFF:
                self._dataset.mark_completed()
                if self._header["raw_iq_guid"]:
                    self._raw_writer().dataset.mark_completed()

    def _add(self, rows: list[dict[str, Any]], raw: list[Shots], rescuing: bool = True) -> None:
        def unsaved() -> tuple[dict[str, Any], str]:
            # Without a count in the record, the bits are the outcome.
            lines = (
                row["record"] if "ones" in row else f"{row['record']} {row['single_shots']}" for row in rows
            )
            return {"round_index": self.rounds, "rows": rows, "raw": _plain(raw)}, "\n".join(lines)

        with self._storing("a round", unsaved if rescuing else None):
            self._dataset.add_results(rows)
            self._keep_raw(raw)
        self.rounds += 1
        self._rows += len(rows)
        self._time = rows[0].get("time", 0.0)

    @contextmanager
    def _storing(
        self, what: str, unsaved: Callable[[], tuple[dict[str, Any], str]] | None = None
    ) -> Iterator[None]:
        raw_guid = self._header["raw_iq_guid"]
        try:
            with writing(self._dataset.conn, f"store {what} of run {self._guid} in {self._where}"):
                yield
        except StorageError as error:
            self._header["raw_iq_guid"], self._raw = raw_guid, None  # as the rollback left them
            with suppress(Exception):  # the end of the run should not wait as long again
                self._dataset.conn.execute("PRAGMA busy_timeout = 500")
            if unsaved is None:
                raise
            raise StorageError(f"{error}\n{rescue(self._where, self._guid, *unsaved())}") from error

    def _keep_raw(self, raw: list[Shots]) -> None:
        if raw:
            self._raw_writer().add(raw)

    def _raw_writer(self) -> RawWriter:
        if self._raw is None:
            parent, known = self._dataset, self._header["raw_iq_guid"]
            name, of_chip = f"{parent.name} raw IQ", bool(self._places)
            self._raw = RawWriter(parent.conn, name, parent.exp_id, {}, self._guid, known, of_chip)
            self._header["raw_iq_guid"] = self._raw.dataset.guid
            self._write_header()
        return self._raw

    def _write_header(self) -> None:
        self._dataset.add_metadata(layout.METADATA_TAG, json.dumps(self._header))


def qubit_names(device: str, capabilities: Capabilities) -> list[str]:
    """As the log has them. A qubit that has only a number is named after its device."""
    if isinstance(capabilities, ChipCapabilities):
        return [f"{device}[{name}]" if isinstance(name, int) else name for name in capabilities.of_qubit]
    return [device] if capabilities.qubits == 1 else [f"{device}[{k}]" for k in range(capabilities.qubits)]


def _require_storable(label: str, text: object) -> None:
    if text is not None and (not isinstance(text, str) or re.search("[\\x00\\ud800-\\udfff]", text)):
        raise InputError(f"{label} must be text with no NUL and no undecodable byte, got {text!a:.100}")


def _progress_of(result: RunResult) -> dict[str, float | None]:
    return {layout.column_name(key): each.value for key, each in result._columns().items()}


def _parts(outcome: Any) -> Iterable[tuple[QubitName | None, Any]]:
    """The outcome of each qubit of a chip with its name, or else the outcome itself with no name."""
    return outcome.parts.items() if isinstance(outcome, ChipOutcome) else [(None, outcome)]


def _quarter_turns(request: Any, qubit: QubitName | None) -> int:
    return sum(
        pulse.quarter_turns for pulse in (request if qubit is None else request.parts[qubit]).rotations
    )


def _calibration_counts(outcomes: Sequence[Outcome | ChipOutcome]) -> list[dict[str, Any]]:
    return [
        {"prepared": state, "ones": int(each.ones), "shots": len(each.single_shots or b"") or None}
        | ({} if name is None else {"qubit": name})
        for state, outcome in enumerate(outcomes)
        for name, each in _parts(outcome)
    ]


def _plain(raw: Sequence[Shots]) -> list[object]:
    """Raw I/Q, ready for JSON."""
    return [
        [row, pulses, iq.real.tolist(), iq.imag.tolist(), *([] if place is None else [place])]
        for row, pulses, iq, place in raw
    ]
