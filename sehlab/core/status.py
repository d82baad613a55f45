"""Why a run ended."""

from enum import StrEnum
from typing import Any


class Status(StrEnum):
    """Why a run ended. Each member equals its text, and docs/protocols.md explains each.

    Example:
        >>> sehlab.Status.CONVERGED == "converged"
        True
    """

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
    CROSSTALK = "crosstalk"
    PARTIAL = "partial"
    INTERRUPTED = "interrupted"
    FAILED = "failed"

    def __repr__(self) -> str:
        return repr(self.value)


CUT_OFF = (Status.INTERRUPTED, Status.FAILED)
"""A run that ended so was stopped from outside, and can be resumed."""


class StopShort(Exception):  # noqa: N818
    """Ends a protocol from wherever the cause shows. It becomes a status and never reaches the caller."""

    def __init__(self, status: Status, message: str, best_precision: float | None = None) -> None:
        super().__init__(message)
        self.status, self.message, self.best_precision = status, message, best_precision

    def __reduce__(self) -> tuple[Any, ...]:
        return StopShort, (self.status, self.message, self.best_precision)
