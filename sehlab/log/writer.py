"""Writes a run, committing each round as it comes."""

import json
import re
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import asdict, replace
from typing import Any, Self, TypeVar

import numpy as np
from qcodes.dataset.data_set import DataSet
from qcodes.utils import NumpyJSONEncoder

from sehlab._version import __version__
from sehlab.base import InputError, StorageError
from sehlab.core import Capabilities, LearningResult, Outcome, Protocol, RegisterCapabilities, Result, Status
from sehlab.log import layout, learning_layout
from sehlab.log.database import (
    PathLike,
    experiment_id,
    open_database,
    reopen_dataset,
    start_dataset,
    storage_errors,
    writing,
)
from sehlab.log.liveness import owning
from sehlab.log.raw import NO_REQUEST, RawWriter, Shots
from sehlab.log.rescue import rescue, rescued_round
from sehlab.protocols.learning import HamiltonianLearner

UNFINISHED = (Status.INTERRUPTED, Status.FAILED)
R = TypeVar("R", Result, LearningResult)


class RunWriter:
    """One run. QCoDeS's Measurement is avoided: it buffers rows, and only warns when a write fails."""

    def __init__(self, dataset: DataSet) -> None:
        self._dataset, self._guid, self._where = dataset, dataset.guid, dataset.conn.path_to_dbfile
        self._header: dict[str, Any] = {"events": []} | json.loads(dataset.metadata[layout.METADATA_TAG])
        self._raw: RawWriter | None = None
        self._records = learning_layout.Records()
        table = dataset.table_name.replace('"', '""')
        last = f'SELECT round_index + 1, {layout.INDEX} + 1 FROM "{table}" ORDER BY id DESC LIMIT 1'
        self.rounds, self._rows = map(int, dataset.conn.execute(last).fetchone() or (0, 0))

    @classmethod
    @contextmanager
    def start(
        cls,
        db: PathLike,
        protocol: Protocol | HamiltonianLearner,
        capabilities: Capabilities | RegisterCapabilities,
        *,
        seed: int | None,
        snapshot: Mapping[str, Any],
        experiment: str,
        sample: str | None,
        name: str | None,
    ) -> Iterator[Self]:
        """A new run, which appears whole or not at all."""
        for label, text in (("experiment", experiment), ("sample", sample), ("name", name)):
            _require_storable(label, text)
        kind = "learn" if isinstance(protocol, HamiltonianLearner) else protocol.kind
        numeric = (learning_layout if kind == "learn" else layout).NUMERIC_COLUMNS
        columns = [
            (column, stored_as, label, unit)
            for stored_as, group in (("numeric", numeric), ("text", layout.TEXT_COLUMNS))
            for column, label, unit in group
        ]
        header = {
            "format_version": layout.FORMAT_OF_KIND[kind],
            "sehlab_version": __version__,
            "kind": kind,
            "protocol": protocol.name,
            "settings": protocol.settings,
            "capabilities": asdict(capabilities),
            "seed": seed,
            "calibration": [],
            "raw_iq_guid": None,
            "events": [],
            "result": None,
        }
        with closing(open_database(db, write=True)) as connection, ExitStack() as ownership:
            with writing(connection, f"start a run in {connection.path_to_dbfile}"):
                exp_id, index = experiment_id(connection, experiment, sample), (layout.INDEX, "Request")
                dataset = start_dataset(connection, name or protocol.name, exp_id, snapshot, index, columns)
                dataset.add_metadata(layout.METADATA_TAG, json.dumps(header))
                ownership.enter_context(owning(connection.path_to_dbfile, dataset.guid))
                writer = cls(dataset)
            yield writer

    @classmethod
    @contextmanager
    def reopen(cls, db: PathLike, guid: str) -> Iterator[Self]:
        """A run that no other process is writing."""
        with closing(open_database(db, write=True)) as connection, ExitStack() as ownership:
            with storage_errors(f"reopen run {guid} in {connection.path_to_dbfile}"):
                ownership.enter_context(owning(connection.path_to_dbfile, guid))
                writer = cls(reopen_dataset(connection, guid))
            yield writer

    def stamp(self, result: R) -> R:
        """The result with this run's identifiers."""
        return replace(result, guid=self._guid, run_id=self._dataset.run_id, db=self._where)

    def note(self, kind: str, **facts: Any) -> None:
        """Log something that happened to the run."""
        self._header["events"].append({"kind": kind, "time": time.time(), "round": self.rounds, **facts})
        with self._storing(f"an event ({kind})"):
            self._write_header()

    def resumed(self, **facts: Any) -> None:
        """From here on the run has no result again."""
        ended, self._header["result"] = self._header["result"] or {}, None
        self.note("resume", status=ended.get("status"), message=ended.get("message"), **facts)

    def calibrated(
        self, outcomes: Sequence[Outcome], capabilities: Capabilities, snapshot: Mapping[str, Any]
    ) -> None:
        """Store the readout calibration, and the device as it is after it. A later one is an event."""
        counts, stored = (
            _calibration_counts(outcomes),
            json.dumps({"station": snapshot}, cls=NumpyJSONEncoder),
        )
        raw = _raw([(NO_REQUEST, 2 * state, outcome) for state, outcome in enumerate(outcomes)])
        with self._storing(
            "the calibration", lambda: ({"calibration": counts, "raw": _plain(raw)}, str(counts))
        ):
            if self.rounds:
                instruments = json.loads(stored)["station"]["instruments"].values()
                used = next(filter(None, (each.get("discriminator") for each in instruments)), None)
                self.note("calibration", calibration=counts, discriminator=used)
            else:
                self._header |= {"capabilities": asdict(capabilities), "calibration": counts}
                self._dataset.add_snapshot(stored, overwrite=True)
                self._write_header()
            self._keep_raw(raw)

    def add(self, played: layout.Round | learning_layout.LearningRound) -> None:
        """Commit a round, whole or not at all. If that fails, the round is saved elsewhere or printed."""
        if isinstance(played, layout.Round):
            rows = layout.to_rows(played, self.rounds, self._rows)
            self._add(rows, _raw([(row, 2, each) for row, each in enumerate(played.outcomes, self._rows)]))
        else:
            self._add(self._records.to_rows(played, self.rounds, self._rows), [])

    def take_in_rescued(self) -> None:
        """Commit the round that an earlier attempt had to save elsewhere, if there is one."""
        if found := rescued_round(self._where, self._guid, self.rounds):
            path, saved = found
            raw = [(row, pulses, np.array(i) + 1j * np.array(q)) for row, pulses, i, q in saved["raw"]]
            self._add(saved["rows"], raw, rescuing=False)
            with suppress(OSError):
                path.unlink()

    def finish(self, result: R) -> None:
        """Store the result. A run that was cut off stays open, so QCoDeS does not show it as complete."""
        self._header["result"] = self.stamp(result).to_dict()
        with self._storing("the result"):
            self._write_header()
            if result.status not in UNFINISHED:
                self._dataset.mark_completed()
                if self._header["raw_iq_guid"]:
                    self._raw_writer().dataset.mark_completed()

    def _add(self, rows: list[dict[str, Any]], raw: list[Shots], rescuing: bool = True) -> None:
        def unsaved() -> tuple[dict[str, Any], str]:
            keys = ["record", "single_shots"] if self._header["kind"] == "learn" else ["record"]
            readable = "\n".join(" ".join(row[key] for key in keys) for row in rows)
            return {"round_index": self.rounds, "rows": rows, "raw": _plain(raw)}, readable

        with self._storing("a round", unsaved if rescuing else None):
            self._dataset.add_results(rows)
            self._keep_raw(raw)
        self.rounds += 1
        self._rows += len(rows)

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
            self._raw = RawWriter(parent.conn, f"{parent.name} raw IQ", parent.exp_id, {}, self._guid, known)
            self._header["raw_iq_guid"] = self._raw.dataset.guid
            self._write_header()
        return self._raw

    def _write_header(self) -> None:
        self._dataset.add_metadata(layout.METADATA_TAG, json.dumps(self._header))


def _require_storable(label: str, text: object) -> None:
    if text is not None and (not isinstance(text, str) or re.search("[\\x00\\ud800-\\udfff]", text)):
        raise InputError(f"{label} must be text with no NUL and no undecodable byte, got {text!a:.100}")


def _calibration_counts(outcomes: Sequence[Outcome]) -> list[dict[str, int | None]]:
    return [
        {"prepared": state, "ones": int(outcome.ones), "shots": len(outcome.single_shots or b"") or None}
        for state, outcome in enumerate(outcomes)
    ]


def _raw(outcomes: Sequence[tuple[int, int, Outcome]]) -> list[Shots]:
    return [(row, pulses, outcome.iq) for row, pulses, outcome in outcomes if outcome.iq is not None]


def _plain(raw: Sequence[Shots]) -> list[object]:
    return [[row, pulses, iq.real.tolist(), iq.imag.tolist()] for row, pulses, iq in raw]
