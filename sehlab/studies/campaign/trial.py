"""What a worker does: plays runs on a simulated qubit. A run depends on its cell and its seed alone."""

import hashlib
import json
import threading
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from sehlab._version import __version__
from sehlab.base import SehlabError, cause_of, import_object
from sehlab.core import Status
from sehlab.engine.runner import run
from sehlab.protocols import build_protocol

_GOLDEN_STEP = 0x9E3779B97F4A7C15  # 2⁶⁴ over the golden ratio
# A Dask worker may have several threads, and QCoDeS keeps one register of instruments for a process.
_one_at_a_time = threading.Lock()


@dataclass(frozen=True)
class Cell:
    """A protocol with all its settings on one qubit, in plain numbers."""

    protocol: str
    settings: dict[str, Any]
    qubit: dict[str, Any]

    @cached_property
    def key(self) -> str:
        """A hash of the cell, which does not depend on its name or its place in a grid."""
        return hashlib.sha256(json.dumps(asdict(self), sort_keys=True).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Trial:
    """One finished run. `truth` is the qubit's detuning at the end, which the interval is to hold."""

    cell: str
    seed: int
    status: str
    truth: float
    detuning: float
    low: float
    high: float
    shots: int
    rounds: int
    evolution_time: float
    wall_time: float
    message: str

    @property
    def converged(self) -> bool:
        """Whether the run reached its precision."""
        return self.status == Status.CONVERGED

    @property
    def missed(self) -> bool:
        """Whether the truth lies outside the interval."""
        return not self.low <= self.truth <= self.high


@dataclass(frozen=True)
class Batch:
    """Runs that go to a worker together. `simulator` is the import path of the qubit's class."""

    simulator: str
    runs: tuple[tuple[Cell, int], ...]
    version: str

    def __str__(self) -> str:
        return ", ".join(f"{cell.protocol} with seed {seed}" for cell, seed in self.runs)


def starting_detuning(seed: int, max_detuning: float) -> float:
    """The qubit's detuning for a seed, in Hz. In steps of the golden ratio, any run of seeds covers the
    range evenly.
    """
    return max_detuning * ((seed + 1) * _GOLDEN_STEP % 2**64 / 2**63 - 1)


def play_batch(batch: Batch) -> list[Trial]:
    """Play a batch's runs in this process."""
    if batch.version != __version__:
        raise SehlabError(f"a worker has sehlab {__version__}, and the campaign needs {batch.version}")
    with _one_at_a_time:
        simulator = import_object(batch.simulator)
        return [_play(simulator, cell, seed) for cell, seed in batch.runs]


def _play(simulator: Any, cell: Cell, seed: int) -> Trial:
    protocol = build_protocol(cell.protocol, cell.settings)
    detuning = starting_detuning(seed, cell.settings["max_detuning"])
    with simulator("campaign_qubit", detuning=detuning, seed=seed, **cell.qubit) as qubit:
        qubit.catching_up = True  # latency passes on the qubit's clock alone
        failure = ""
        try:
            run(protocol, qubit, db=None)
        except Exception as error:
            if isinstance(error.__cause__ or error, MemoryError | OSError | ImportError):
                raise  # a fault of this worker must not be stored as the protocol's
            failure = cause_of(error)
        result = protocol.result
        return Trial(
            cell=cell.key,
            seed=seed,
            status=str(Status.FAILED if failure else result.status),
            truth=float(qubit.true_detuning()),
            detuning=float(result.detuning),
            low=float(result.interval[0]),
            high=float(result.interval[1]),
            shots=int(result.shots),
            rounds=int(result.rounds),
            evolution_time=float(result.evolution_time),
            wall_time=float(qubit.now()),
            message=failure or result.message,
        )
