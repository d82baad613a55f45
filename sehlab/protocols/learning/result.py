"""What learning reports."""

from dataclasses import dataclass, field
from typing import Any, Self

from sehlab.core.result import Drawable, Interval, Status, half_width_of


@dataclass(frozen=True, kw_only=True)
class LearningResult(Drawable):
    """Coefficients, intervals that all hold at once at the stated confidence, and the cost, in Hz and s."""

    status: Status
    coefficients: dict[str, float]
    intervals: dict[str, Interval]
    shots: int
    evolution_time: float
    rounds: int
    pulses: int
    """Layers of Pauli pulses, over all shots."""
    unlisted: dict[str, float] = field(default_factory=dict)
    """Terms that were not listed, and that the gaps show to be there."""
    message: str = ""
    """Why the run stopped short, and what to change."""
    best_precision: float | None = None
    """For a plan refused at once, the finest precision that the same settings allow."""
    assumptions: tuple[str, ...] = ()
    """What the intervals take on trust."""
    guid: str | None = field(default=None, compare=False)
    run_id: int | None = field(default=None, compare=False)

    @property
    def half_width(self) -> float:
        """Of the widest interval."""
        return max(map(half_width_of, self.intervals.values()))

    def to_dict(self) -> dict[str, Any]:
        """The fields, ready for JSON."""
        values = {key: value for key, value in vars(self).items() if key != "_db"}
        return values | {"status": self.status.value}

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> Self:
        """The inverse of `to_dict`, also after a trip through JSON."""
        restored: dict[str, Any] = {
            "status": Status(fields["status"]),
            "intervals": {term: tuple(interval) for term, interval in fields["intervals"].items()},
            "assumptions": tuple(fields["assumptions"]),
        }
        return cls(**fields | restored)
