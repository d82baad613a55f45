"""A round is one batch of sequences with their outcomes. What rounds cost is added up here."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from sehlab.core.qubit_names import QubitName


@dataclass(frozen=True)
class Round:
    """One batch of sequences, what came of it, how long it took, and what was known afterwards."""

    requests: tuple[Any, ...]
    outcomes: tuple[Any, ...]
    elapsed: float
    """Seconds since the round before, on the device's clock."""
    progress: Mapping[str, float | None] = field(default_factory=dict)
    """The estimates after the round, by the names of their columns in the log."""
    progress_by_qubit: Mapping[QubitName, Mapping[str, float | None]] = field(
        default_factory=dict, repr=False
    )
    """On a chip, the same for each qubit that took part."""

    @property
    def pairs(self) -> list[tuple[Any, Any]]:
        """Each sequence with its outcome."""
        return list(zip(self.requests, self.outcomes, strict=True))

    @property
    def readings(self) -> list[Any]:
        return [outcome.reading for outcome in self.outcomes]

    @property
    def delays(self) -> list[float]:
        """The delays that were really played, in s."""
        return [outcome.delay for outcome in self.outcomes]

    @property
    def shots(self) -> int:
        return sum([request.shots for request in self.requests])

    @property
    def evolution_time(self) -> float:
        return math.fsum([request.shots * outcome.delay for request, outcome in self.pairs])

    @property
    def detuning(self) -> Any:
        """The detuning after the round in Hz, or None if the run measures none."""
        return self.progress.get("detuning")

    @property
    def interval(self) -> Any:
        """The interval of that detuning."""
        return self.progress.get("interval_low"), self.progress.get("interval_high")

    @property
    def half_width(self) -> Any:
        """In a learning run, that of the widest interval after the round, in Hz."""
        return self.progress.get("half_width")


@dataclass
class Cost:
    """What a run has spent so far. The names are those of a result's fields."""

    shots: int = 0
    rounds: int = 0
    evolution_time: float = 0.0
    elapsed: float = 0.0

    def add(self, played: Round) -> None:
        self.shots += played.shots
        self.rounds += 1
        self.evolution_time += played.evolution_time
        self.elapsed += played.elapsed


def all_pairs(rounds: Iterable[Round]) -> list[tuple[Any, Any]]:
    """Every sequence of these rounds with its outcome, in the order of play."""
    return [pair for played in rounds for pair in played.pairs]
