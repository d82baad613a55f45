"""Writes a run, committing each round as it comes."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, TypeVar

from qcodes.dataset import AtomicConnection
from qcodes.utils import NumpyJSONEncoder

from sehlab._version import __version__
from sehlab.device import Capabilities, Outcome
from sehlab.errors import StorageError
from sehlab.log import layout, learning_layout
from sehlab.log.database import experiment_id, start_dataset, storage_errors
from sehlab.log.raw import NO_REQUEST, RawWriter
from sehlab.protocols.base import Protocol
from sehlab.protocols.learning import HamiltonianLearner
from sehlab.protocols.learning.result import LearningResult
from sehlab.protocols.result import Result, Status
from sehlab.register import RegisterCapabilities

UNFINISHED = (Status.INTERRUPTED, Status.FAILED)
R = TypeVar("R", Result, LearningResult)


class RunWriter:
    """One new run. QCoDeS's Measurement is avoided: it buffers rows, and only warns when a write fails."""

    def __init__(
        self,
        connection: AtomicConnection,
        protocol: Protocol | HamiltonianLearner,
        capabilities: Capabilities | RegisterCapabilities,
        *,
        seed: int | None,
        snapshot: Mapping[str, Any],
        experiment: str,
        sample: str | None,
        name: str | None,
    ) -> None:
        learns = isinstance(protocol, HamiltonianLearner)
        stored = learning_layout if learns else layout
        columns = [
            (column, kind, label, unit)
            for kind, group in (("numeric", stored.NUMERIC_COLUMNS), ("text", layout.TEXT_COLUMNS))
            for column, label, unit in group
        ]
        self._header = {
            "format_version": stored.FORMAT_VERSION,
            "sehlab_version": __version__,
            "kind": "learn" if learns else "sense",
            "protocol": protocol.name,
            "settings": protocol.settings,
            "capabilities": asdict(capabilities),
            "seed": seed,
            "calibration": [],
            "raw_iq_guid": None,
            "result": None,
        }
        self._rounds = self._rows = 0
        self._raw: RawWriter | None = None
        self._records = learning_layout.Records()
        self._where = connection.path_to_dbfile
        with storage_errors(f"start a run in {self._where}"):
            exp_id = experiment_id(connection, experiment, sample)
            index = layout.INDEX, "Request"
            self._dataset = start_dataset(connection, name or protocol.name, exp_id, snapshot, index, columns)
            self._write_header()
            self._guid = self._dataset.guid

    def stamp(self, result: R) -> R:
        """The result with this run's identifiers."""
        return replace(result, guid=self._guid, run_id=self._dataset.run_id)

    def calibrated(
        self, outcomes: Sequence[Outcome], capabilities: Capabilities, snapshot: Mapping[str, Any]
    ) -> None:
        """Store the readout calibration, and the device as it is after it."""
        self._header["capabilities"] = asdict(capabilities)
        self._header["calibration"] = [
            {"prepared": state, "ones": int(outcome.ones), "shots": len(outcome.single_shots or b"") or None}
            for state, outcome in enumerate(outcomes)
        ]
        with storage_errors(f"store the calibration of run {self._guid} in {self._where}"):
            self._dataset.add_snapshot(
                json.dumps({"station": snapshot}, cls=NumpyJSONEncoder), overwrite=True
            )
            self._write_header()
        self._keep_raw([(NO_REQUEST, 2 * state, outcome) for state, outcome in enumerate(outcomes)])

    def add(self, played: layout.Round | learning_layout.LearningRound) -> None:
        """Commit a round, whole or not at all. If that fails, the error holds its outcomes."""
        if isinstance(played, layout.Round):
            rows = layout.to_rows(played, self._rounds, self._rows)
        else:
            rows = self._records.to_rows(played, self._rounds, self._rows)
        try:
            with storage_errors(f"store a round of run {self._guid} in {self._where}"):
                self._dataset.add_results(rows)
        except StorageError as error:
            keys = ["record"] if isinstance(played, layout.Round) else ["record", "single_shots"]
            records = "\n".join(" ".join(row[key] for key in keys) for row in rows)
            raise StorageError(f"{error}\nMeasured but not stored:\n{records}") from error
        if isinstance(played, layout.Round):
            self._keep_raw([(row, 2, outcome) for row, outcome in enumerate(played.outcomes, self._rows)])
        self._rounds += 1
        self._rows += len(rows)

    def finish(self, result: R) -> None:
        """Store the result. A run that was cut off stays open, so QCoDeS does not show it as complete."""
        self._header["result"] = self.stamp(result).to_dict()
        with storage_errors(f"store the result of run {self._guid} in {self._where}"):
            self._write_header()
            if result.status not in UNFINISHED:
                self._dataset.mark_completed()
                if self._raw:
                    self._raw.dataset.mark_completed()

    def _keep_raw(self, outcomes: Sequence[tuple[int, int, Outcome]]) -> None:
        batch = [(row, pulses, outcome.iq) for row, pulses, outcome in outcomes if outcome.iq is not None]
        if not batch:
            return
        if self._raw is None:
            parent = self._dataset
            self._raw = RawWriter(parent.conn, f"{parent.name} raw IQ", parent.exp_id, {}, self._guid)
            self._header["raw_iq_guid"] = self._raw.dataset.guid
            with storage_errors(f"link raw I/Q to run {self._guid}"):
                self._write_header()
        self._raw.add(batch)

    def _write_header(self) -> None:
        self._dataset.add_metadata(layout.METADATA_TAG, json.dumps(self._header))
