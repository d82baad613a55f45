"""The contract between the engine and a protocol: it asks for shots, and is told what they gave."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from sehlab.core.capabilities import Capabilities
from sehlab.core.flexible_round import FlexibleRound
from sehlab.core.result import Question, RunResult
from sehlab.core.result_views import Result
from sehlab.core.rounds import Round
from sehlab.core.sequences import Request


@dataclass(frozen=True, kw_only=True)
class Curve:
    """Measured points against the delay in s, and the model that was fitted to them, for a report to draw."""

    title: str
    """Curves with the same title share their axes."""
    label: str
    ordinate: str
    delays: Sequence[float]
    values: Sequence[float]
    errors: Sequence[float] | None = None
    fit: tuple[Sequence[float], Sequence[float]] | None = None
    """The model's delays and values."""


class Protocol(ABC):
    """A state machine that asks for shots and is told what they gave. It does no I/O and reads no clock.

    Its result therefore follows from its settings and its rounds alone, which lets a logged run be replayed
    and resumed. docs/architecture.md says how to write one.

    Example:
        >>> protocol = sehlab.RFE(max_detuning=1e6, precision=1e5)
        >>> with sehlab.open_station("sim-qubit") as qubit:
        ...     protocol.adapt(qubit.capabilities)
        ...     while requests := protocol.ask():
        ...         protocol.tell([outcome.ones for outcome in qubit.play(requests)])
        >>> protocol.result.status
        'converged'
    """

    name: ClassVar[str]
    kind: ClassVar[str] = "sense"
    """What the run is for, as the log names it."""
    revision: ClassVar[int] = 1
    """Raise it with any change that gives other numbers for the same shots, or asks for other shots."""
    result_type: ClassVar[type[RunResult]] = Result
    sequences_needed: ClassVar[tuple[str, ...]] = (Request.kind,)
    """A device that cannot play these is refused before the run. With none, any that it plays may be used."""
    readouts_accepted: ClassVar[tuple[str, ...]] = ("counts",)
    """So is one whose `readout` is none of these."""

    @property
    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """The keywords that build this protocol again, ready for JSON."""

    @abstractmethod
    def adapt(self, capabilities: Capabilities) -> None:
        """Plan for this device. Call it before the first `tell`."""

    @abstractmethod
    def ask(self) -> list[Any]:
        """The sequences of the next round, the same until it is told. The list is empty once finished."""

    @abstractmethod
    def tell(
        self, counts: Iterable[Any], *, delays: Iterable[float] | None = None, elapsed: float | None = None
    ) -> None:
        """Take each sequence's reading, the delays really played, and the seconds since the last round."""

    @property
    @abstractmethod
    def result(self) -> Any:
        """What is known so far, as a `result_type`."""

    @property
    def planned_shots(self) -> int | None:
        """About how many shots the run will take, if that can be told."""
        return None

    @property
    def _runs_until_stopped(self) -> bool:
        """Whether Ctrl-C is the usual end of this run."""
        return False

    def _offer_seed(self, seed: int) -> None:  # noqa: B027
        """The run's seed, for a protocol that makes random choices and was given no seed of its own."""

    def _follow(self, requests: Sequence[Any]) -> bool:
        """Take a logged round's sequences as the next to be told. False if they cannot be used."""
        return self.ask() == list(requests)

    @property
    def _is_flexible(self) -> bool:
        """Whether `_follow` takes any round, so that a chip may lay its rounds out."""
        return False

    def _flexible_round(self) -> FlexibleRound | None:
        """The next round of such a protocol, or None once it has finished."""
        return None

    def _join_chip(self, shares_delays: bool) -> None:  # noqa: B027
        """Other qubits play in the same run, and with `shares_delays` at once only if their delays agree."""

    @property
    def _converts_outcomes(self) -> bool | None:
        """Whether it learns from counts that stand for the outcomes. None until the first shots have told."""
        return False

    def _last_counts(self) -> tuple[Capabilities, Round | None]:
        """For such a protocol, the device as it sees it, and its last round of such counts, if any."""
        raise NotImplementedError

    def _start_at(self, seconds: float) -> None:  # noqa: B027
        """The first round comes this long after the run began, since other qubits had their turn before."""

    def _tell_round(self, played: Round) -> None:
        """Tell a round as the engine has it, with the single shots that `tell` has no place for."""
        self.tell(played.readings, delays=played.delays, elapsed=played.elapsed)

    def _idle(self, seconds: float) -> bool:
        """Let time pass with no shots, as after the last round. Returns whether the result allows for it."""
        return False

    def _curves(self) -> list[Curve]:
        """The data so far beside their fit, for a protocol that fits a curve."""
        return []

    def _analyze_noise(
        self, rounds: Sequence[Round], ended: RunResult | None, confidence: float | None
    ) -> Any:
        """What `sehlab noise` says of a logged run, for a protocol whose rounds show the noise."""
        return None


def result_of(protocol: Protocol, **names: Any) -> RunResult:
    """A protocol's result with these fields set. One that states no question gets that of the settings."""
    result: RunResult = protocol.result
    if result.question == Question():
        names["question"] = Question.of(protocol.settings)
    return replace(result, **names) if names else result
