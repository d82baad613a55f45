"""Writes a run, committing each round as it comes."""

import json
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

from qcodes.dataset import AtomicConnection, InterDependencies_, new_data_set
from qcodes.dataset.experiment_container import Experiment
from qcodes.parameters import ParamSpecBase

from sehlab._version import __version__
from sehlab.device import Capabilities
from sehlab.errors import StorageError
from sehlab.log import layout
from sehlab.log.database import storage_errors
from sehlab.protocols.base import Protocol
from sehlab.protocols.result import Result, Status

UNFINISHED = (Status.INTERRUPTED, Status.FAILED)


class RunWriter:
    """One new run. QCoDeS's Measurement is avoided: it buffers rows, and only warns when a write fails."""

    def __init__(
        self,
        connection: AtomicConnection,
        protocol: Protocol,
        capabilities: Capabilities,
        *,
        seed: int | None,
        snapshot: Mapping[str, Any],
        experiment: str,
        sample: str | None,
        name: str | None,
    ) -> None:
        self._header = {
            "format_version": layout.FORMAT_VERSION,
            "sehlab_version": __version__,
            "kind": "sense",
            "protocol": protocol.name,
            "settings": protocol.settings,
            "capabilities": asdict(capabilities),
            "seed": seed,
            "result": None,
        }
        self._rounds = self._rows = 0
        self._where = connection.path_to_dbfile
        with storage_errors(f"start a run in {self._where}"):
            self._dataset = new_data_set(
                name or protocol.name,
                exp_id=_experiment_id(connection, experiment, sample),
                conn=connection,
                in_memory_cache=False,
            )
            self._dataset.prepare(snapshot={"station": snapshot}, interdeps=_columns())
            self._write_header()
            self._guid = self._dataset.guid

    def stamp(self, result: Result) -> Result:
        """The result with this run's identifiers."""
        return replace(result, guid=self._guid, run_id=self._dataset.run_id)

    def add(self, played: layout.Round) -> None:
        """Commit a round, whole or not at all. If that fails, the error holds its outcomes."""
        rows = layout.to_rows(played, self._rounds, self._rows)
        try:
            with storage_errors(f"store a round of run {self._guid} in {self._where}"):
                self._dataset.add_results(rows)
        except StorageError as error:
            records = "\n".join(row["record"] for row in rows)
            raise StorageError(f"{error}\nMeasured but not stored:\n{records}") from error
        self._rounds += 1
        self._rows += len(rows)

    def finish(self, result: Result) -> None:
        """Store the result. A run that was cut off stays open, so QCoDeS does not show it as complete."""
        self._header["result"] = self.stamp(result).to_dict()
        with storage_errors(f"store the result of run {self._guid} in {self._where}"):
            self._write_header()
            if result.status not in UNFINISHED:
                self._dataset.mark_completed()

    def _write_header(self) -> None:
        self._dataset.add_metadata(layout.METADATA_TAG, json.dumps(self._header))


def _columns() -> InterDependencies_:
    index = ParamSpecBase(layout.INDEX, "numeric", "Request")
    kinds = {"numeric": layout.NUMERIC_COLUMNS, "text": layout.TEXT_COLUMNS}
    return InterDependencies_(
        dependencies={
            ParamSpecBase(name, kind, label, unit): (index,)
            for kind, columns in kinds.items()
            for name, label, unit in columns
        }
    )


def _experiment_id(connection: AtomicConnection, name: str, sample: str | None) -> int:
    # QCoDeS's own look-ups would also make this the default experiment of the lab's session.
    (found,) = connection.execute(
        "SELECT MAX(exp_id) FROM experiments WHERE name = ? AND (? IS NULL OR sample_name = ?)",
        (name, sample, sample),
    ).fetchone()
    return int(found or Experiment(name=name, sample_name=sample or "qubit", conn=connection).exp_id)
