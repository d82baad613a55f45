"""What a protocol reports."""

from dataclasses import asdict, dataclass, field
from enum import StrEnum
from typing import Any, Self

Interval = tuple[float, float]


def half_width_of(interval: Interval) -> float:
    return (interval[1] - interval[0]) / 2


class Status(StrEnum):
    """Why a run ended. Each member equals its text."""

    RUNNING = "running"
    CONVERGED = "converged"
    COMPLETED = "completed"
    OVER_BUDGET = "over_budget"
    DELAY_LIMITED = "delay_limited"
    DRIFT_LIMITED = "drift_limited"
    PULSE_LIMITED = "pulse_limited"
    IMPRECISE = "imprecise"
    RECORD_EXHAUSTED = "record_exhausted"
    NO_CONTRAST = "no_contrast"
    LOW_CONTRAST = "low_contrast"
    OUT_OF_RANGE = "out_of_range"
    TWO_TONES = "two_tones"
    NO_LOCK = "no_lock"
    INCONSISTENT = "inconsistent"
    INTERRUPTED = "interrupted"
    FAILED = "failed"

    def __repr__(self) -> str:
        return repr(self.value)


@dataclass(frozen=True, kw_only=True)
class Result:
    """A detuning, an interval that holds it at the stated confidence, and the cost, in Hz and s."""

    status: Status
    detuning: float
    interval: Interval
    shots: int
    evolution_time: float
    rounds: int
    message: str = ""
    """Why the run stopped short, and what to change."""
    best_precision: float | None = None
    """For a plan refused at once, the finest precision that the same settings allow."""
    assumptions: tuple[str, ...] = ()
    """What the interval takes on trust."""
    guid: str | None = field(default=None, compare=False)
    run_id: int | None = field(default=None, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """The fields, ready for JSON."""
        return asdict(self) | {"status": self.status.value}

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> Self:
        """The inverse of `to_dict`, also after a trip through JSON."""
        restored: dict[str, Any] = {
            "status": Status(fields["status"]),
            "interval": tuple(fields["interval"]),
            "assumptions": tuple(fields["assumptions"]),
        }
        return cls(**fields | restored)


class StopShort(Exception):  # noqa: N818
    """Ends a protocol from wherever the cause shows. It becomes a status and never reaches the caller."""

    def __init__(self, status: Status, message: str, best_precision: float | None = None) -> None:
        super().__init__(message)
        self.status = status
        self.message = message
        self.best_precision = best_precision

    def __reduce__(self) -> tuple[Any, ...]:
        return StopShort, (self.status, self.message, self.best_precision)
