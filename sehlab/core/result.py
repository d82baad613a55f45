"""What a protocol reports."""

from dataclasses import InitVar, asdict, dataclass, field
from enum import StrEnum
from importlib import import_module
from typing import TYPE_CHECKING, Any, Self

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
class Drawable:
    """Shows itself in a notebook. The drawing is imported on first use, since protocols do no I/O."""

    _db: InitVar[str | None] = None
    """Where the run is logged. Being no field, it is neither stored nor compared; `replace` keeps it."""

    def __post_init__(self, _db: str | None) -> None:
        if _db:
            vars(self)["_db"] = _db

    def plot(self) -> "Figure":
        """The figures of the run's report, or the result alone if its log is not at hand."""
        figure: Figure = import_module("sehlab.reporting.notebook").plot(self)
        return figure

    def _repr_html_(self) -> str:
        return str(import_module("sehlab.reporting.notebook").as_html(self))


@dataclass(frozen=True, kw_only=True)
class Result(Drawable):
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
