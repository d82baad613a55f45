"""Raw I/Q, one row for each shot, in a run of its own."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from qcodes.dataset import AtomicConnection

from sehlab.log.database import reopen_dataset, start_dataset, writing

_COLUMNS = {
    "request_index": ("Row of the parent run; -1 for a shot that is not a request", ""),
    "pulses": ("Number of π/2 pulses", ""),
    "i": ("I", "V"),
    "q": ("Q", "V"),
}
_QUBIT = {"qubit": ("Place of the qubit in the parent run's qubit_names", "")}
NO_REQUEST = -1


class Shots(NamedTuple):
    """I + iQ of each shot, with its row of the parent run, its number of pulses and, on a chip, its qubit."""

    request: int
    pulses: int
    iq: NDArray[np.complex128]
    qubit: int | None = None


class RawWriter:
    """A plain QCoDeS run of single shots, linked to a parent if it has one."""

    def __init__(
        self,
        connection: AtomicConnection,
        name: str,
        exp_id: int,
        snapshot: Mapping[str, Any],
        parent: str | None,
        guid: str | None = None,
        of_chip: bool = False,
    ) -> None:
        """`guid` names a run to go on with."""
        links = [{"tail": parent, "edge_type": "raw I/Q", "description": "single shots"}] if parent else []
        columns = _COLUMNS | (_QUBIT if of_chip else {})
        with writing(connection, f"start a run in {connection.path_to_dbfile}"):
            self.dataset = (
                reopen_dataset(connection, guid)
                if guid
                else start_dataset(
                    connection, name, exp_id, snapshot, ("shot_index", "Shot"), columns, parents=links
                )
            )
            self._shots = self.dataset.number_of_results

    def add(self, batch: Sequence[Shots]) -> None:
        """Commit the shots of several requests at once."""
        shots = [(each, shot) for each in batch for shot in each.iq.tolist()]
        rows = [
            {
                "shot_index": index,
                "request_index": each.request,
                "pulses": each.pulses,
                "i": shot.real,
                "q": shot.imag,
            }
            | ({} if each.qubit is None else {"qubit": each.qubit})
            for index, (each, shot) in enumerate(shots, self._shots)
        ]
        with writing(self.dataset.conn, f"store raw I/Q in {self.dataset.path_to_db}"):
            self.dataset.add_results(rows)
        self._shots += len(rows)
