"""A run as the log holds it, and its replay: the result computed again from the stored shots."""

import re
from collections.abc import Generator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import asdict, dataclass, field, fields, replace
from itertools import groupby, islice
from typing import Any

from sehlab.base import InputError, StorageError
from sehlab.core import (
    CUT_OFF,
    Capabilities,
    ChipCapabilities,
    Curve,
    Protocol,
    QubitName,
    Round,
    Status,
    result_of,
)
from sehlab.engine.logged_names import names_text, place_of
from sehlab.log.layout import column_name
from sehlab.log.liveness import is_alive
from sehlab.log.reading import reading
from sehlab.protocols import protocol_class, result_class
from sehlab.protocols.chip import ChipProtocol
from sehlab.protocols.chip.packing import shares_of
from sehlab.protocols.chip.qubit_run import QubitRun
from sehlab.protocols.chip.result import ChipResult


@dataclass(frozen=True, kw_only=True)
class RunSummary:
    """A logged run without its rounds, which it reads from the database when they are needed.

    Its fields are those that docs/dataset.md lists for the header, and the run's names in the database.

    Example:
        >>> result = sehlab.sense("sim-qubit", 1e6, 1e3, db="lab.db")
        >>> [(run.run_id, run.protocol, run.status) for run in sehlab.list_runs("lab.db")]
        [(1, 'adaptive', 'converged')]
    """

    run_id: int
    guid: str
    name: str
    experiment: str
    sample: str
    started: float
    """Seconds since the Unix epoch."""
    format_version: int
    sehlab_version: str
    kind: str
    protocol: str
    revision: int = 1
    settings: dict[str, Any]
    capabilities: Capabilities
    qubit_names: list[str] = field(default_factory=list)
    seed: int | None
    calibration: list[dict[str, int | None]]
    raw_iq_guid: str | None
    events: list[dict[str, Any]]
    """Retries, resumes and updates of the drive, in order."""
    progress: Mapping[str, Any] = field(default_factory=dict, repr=False)
    """The label and the unit of each estimate that is stored after every round."""
    result: Any
    """None for a run that is still going, or whose process died."""
    db: str = field(default="", compare=False)

    @property
    def status(self) -> str:
        """Its result's status. With no result, `running` while its process lives, or else `unfinished`."""
        if self.result:
            return str(self.result.status)
        return "running" if is_alive(self.db, self.guid) else "unfinished"

    @property
    def qubits(self) -> list[QubitName]:
        """For a run on a chip, the names of its qubits. For any other run the list is empty."""
        return list(getattr(self.capabilities, "of_qubit", ()))

    def of_qubit(self, qubit: QubitName) -> "RunSummary":
        """One qubit's part of a run on a chip, as a run of that qubit alone.

        Args:
            qubit: Its name or number. A run of one qubit is its own part, under the name of its device.

        Example:
            >>> chip = sehlab.sense("sim-chip", 1e6, 1e4, qubits=[0, 2], db="lab.db", seed=1)
            >>> part = sehlab.load_run("lab.db").of_qubit(2)
            >>> part.qubit_names, part.result == chip.qubits[2]
            (['chip[2]'], True)
        """
        if (place := place_of(qubit, self.qubit_names)) is None:
            known = f"It has {names_text(self.qubit_names)}." if self.qubit_names else "It names none."
            raise InputError(f"run {self.run_id} has no qubit {qubit}. {known}")
        if self.qubits:
            return self._part(self.qubits[place], place)
        if len(self.qubit_names) > 1:
            raise InputError(f"run {self.run_id} is of a whole register, and has no part for one qubit")
        return self

    def replay(self) -> Any:
        """Compute the result again from the logged settings and outcomes, with no device.

        For a run of another revision of its protocol this is today's inference on its shots, and says so.
        """
        protocol = self._replayed()
        result = result_of(protocol, guid=self.guid, run_id=self.run_id, db=self.db)
        result = result._at_drive(getattr(self.result, "_drive", None))
        if self.revision != protocol.revision:
            note = f"This is revision {protocol.revision}'s inference on a run of revision {self.revision}."
            result = replace(result, assumptions=(*result.assumptions, note))
        if not self.result or result.status != Status.RUNNING:
            return result
        if self.result.status in CUT_OFF:  # an interruption is not in the data
            return result._cut_short(self.result.status, self.result.message)
        message = "The logged shots end before the present algorithm would have stopped."
        return result._cut_short(Status.IMPRECISE, message)

    def to_dict(self) -> dict[str, Any]:
        """The header, ready for JSON."""
        header = {key: value for key, value in self._header.items() if key != "db"}
        return header | {
            "capabilities": asdict(self.capabilities),
            "result": self.result and self.result.to_dict(),
        }

    @property
    def _header(self) -> dict[str, Any]:
        return {spec.name: getattr(self, spec.name) for spec in fields(RunSummary)}

    @property
    def _short_name(self) -> str:
        """Such as "run-3", for the name of a file."""
        return f"run-{self.run_id}"

    def _part(self, name: QubitName, place: int) -> "RunSummary":
        """That of the qubit of a chip with this name, and this place in `qubit_names`."""
        assert isinstance(self.capabilities, ChipCapabilities)
        names = {"guid": self.guid, "run_id": self.run_id, "db": self.db}
        result = like = self.result and replace(self.result.qubits[name], **names)
        settings = {key: value for key, value in self.settings.items() if key != "chip"}
        with suppress(InputError):  # the protocol may be that of a package which is not installed
            chip = ChipProtocol.from_settings(protocol_class(self.protocol, self.kind), self.settings)
            settings, like = chip.settings_of(name, len(self.qubit_names)), result or chip.each.result
        own = {
            "settings": settings,
            "capabilities": self.capabilities.of_qubit[name],
            "qubit_names": [self.qubit_names[place]],
            "calibration": [each for each in self.calibration if each.get("qubit") == name],
            "progress": {
                column_name(key): each[:2] for key, each in (like._columns() if like else {}).items()
            },
            "result": result,
        }
        return _QubitOfChip(**self._header | own, chip=self, qubit=name)

    def _rounds(self) -> Generator[Round, None, None]:
        """The rounds, with one in memory at a time."""
        with reading(self.db) as log:
            yield from log.rounds(log.header(self.guid))

    def _with_rounds(self, most: int | None = None) -> "LoggedRun":
        """The run with its first rounds in memory, but without its snapshot."""
        with closing(self._rounds()) as rounds:
            return LoggedRun(**self._header, snapshot={}, rounds=tuple(islice(rounds, most)))

    def _as_counts(self) -> "RunSummary":
        """The run itself or, if its protocol turned a signal into equivalent counts, the run of those."""
        if self.qubits or not self._offers("_last_counts"):
            return self
        protocol, rounds, waited = self._new_protocol(), [], 0.0
        with closing(self._rounds()) as logged:
            for index, played in enumerate(logged):
                if protocol._converts_outcomes is False:
                    return self
                self._retell(protocol, index, played)
                waited += played.elapsed
                if protocol._converts_outcomes and (counts := protocol._last_counts()[1]):
                    rounds.append(replace(counts, elapsed=waited, progress=played.progress))
                    waited = 0.0
        if not protocol._converts_outcomes:
            return self
        settings = {key: None if key == "contrast" else value for key, value in self.settings.items()}
        own = {"capabilities": protocol._last_counts()[0], "settings": settings}
        return LoggedRun(**self._header | own, snapshot={}, rounds=tuple(rounds))

    def _offers(self, method: str) -> bool:
        """Whether the run's protocol is installed, and has its own version of an optional method."""
        with suppress(InputError):
            return getattr(protocol_class(self.protocol, self.kind), method) is not getattr(Protocol, method)
        return False

    def _curves(self) -> list[Curve]:
        """The data beside their fit, if the protocol fits a curve."""
        return list(self._replayed()._curves()) if self._offers("_curves") and not self.qubits else []

    def _snapshot(self) -> dict[str, Any]:
        with reading(self.db) as log:
            return log.snapshot(self.guid)

    def _new_protocol(self) -> Any:
        """The run's protocol as it was before the first round."""
        each = protocol_class(self.protocol, self.kind)
        protocol = ChipProtocol.from_settings(each, self.settings) if self.qubits else each(**self.settings)
        protocol.adapt(self.capabilities)
        return protocol

    def _replayed(self) -> Any:
        """The run's protocol after it has been told all the rounds."""
        protocol = self._new_protocol()
        for index, played in enumerate(self._rounds()):
            self._retell(protocol, index, played)
        return protocol

    def _retell(self, protocol: Protocol, index: int, played: Round) -> None:
        if protocol._follow(played.requests):
            protocol._tell_round(played)
            return
        # Another revision may reach its end sooner, and then has no use for the last rounds.
        may_end_sooner = self.revision != protocol.revision or (self.result and self.result.rounds <= index)
        if protocol.ask() or not may_end_sooner:
            raise StorageError(f"round {index} of run {self.guid} is not what {self.protocol} asks for")


@dataclass(frozen=True, kw_only=True)
class _QubitOfChip(RunSummary):
    chip: RunSummary = field(repr=False, compare=False)
    """Its capabilities and its result may leave the other qubits out."""
    qubit: QubitName

    @property
    def _short_name(self) -> str:
        return f"run-{self.run_id}-" + re.sub(r"[^\w.-]", "_", str(self.qubit))

    def _rounds(self) -> Generator[Round, None, None]:
        """Each round's `elapsed` includes the time in which the qubit waited for others."""
        waited = 0.0
        for played in self.chip._rounds():
            waited += played.elapsed
            if share := shares_of(played, self.chip.capabilities, [self.qubit]).get(self.qubit):
                share, progress = (
                    share.joined(_uncut(share.requests)),
                    played.progress_by_qubit.get(self.qubit, {}),
                )
                yield Round(tuple(share.requests), tuple(share.outcomes), waited, progress)
                waited = 0.0

    def replay(self) -> Any:
        if self.result and self.result.status == Status.CROSSTALK:  # only the whole chip's shots show that
            with reading(self.db) as log:
                whole = RunSummary(**fields_in(log.header(self.guid)))
            return replace(whole.replay().qubits[self.qubit], guid=self.guid, run_id=self.run_id, db=self.db)
        return super().replay()

    def _replayed(self) -> Any:
        protocol = self._new_protocol()
        qubit = QubitRun(protocol)
        for played in self.chip._rounds():
            qubit.take(
                shares_of(played, self.chip.capabilities, [self.qubit]).get(self.qubit), played.elapsed
            )
        protocol.ask()  # a protocol may find only here that it has to stop
        return protocol


@dataclass(frozen=True, kw_only=True)
class _WholeRun(RunSummary):
    snapshot: dict[str, Any] = field(repr=False)
    rounds: tuple[Round, ...] = field(repr=False)

    def _rounds(self) -> Generator[Round, None, None]:
        yield from self.rounds


class LoggedRun(_WholeRun):
    """Everything that a run stored: the fields of a `RunSummary`, the station's `snapshot`, and the `rounds`.

    Example:
        >>> result = sehlab.sense("sim-qubit", 1e6, 1e3, db="lab.db")
        >>> logged = sehlab.load_run("lab.db")
        >>> logged.replay() == logged.result == result, len(logged.rounds) == result.rounds
        (True, True)
    """


class LoggedLearning(_WholeRun):
    """The same as a `LoggedRun`, for a run whose result is a `LearningResult`.

    Example:
        >>> with SimulatedRegister(model=sehlab.model.Hamiltonian({"Z0": 20e3})) as register:
        ...     result = sehlab.learn(register, ["Z0"], 1e5, 1e4, db="lab.db")
        >>> sehlab.load_run("lab.db").rounds[0].outcomes[0].bits.ndim
        2
    """


def _uncut(pieces: Sequence[Any]) -> list[Any]:
    """A qubit's sequences as it asked for them. On a chip each is cut wherever another qubit's ends."""
    runs = groupby(pieces, key=lambda piece: replace(piece, shots=1))
    return [replace(like, shots=sum(piece.shots for piece in run)) for like, run in runs]


def fields_in(header: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a `RunSummary`, from a header as the log gives it."""
    stored, names = header["result"], {key: header[key] for key in ("guid", "run_id", "db")}
    of_chip = "of_qubit" in header["capabilities"]
    kind = ChipResult if of_chip else result_class(header["protocol"], header["kind"], stored)
    result = stored and kind.from_dict(stored | names)
    values = {spec.name: header[spec.name] for spec in fields(RunSummary)}
    return values | {"capabilities": Capabilities.from_dict(header["capabilities"]), "result": result}
