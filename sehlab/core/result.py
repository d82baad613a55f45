"""What every run gives: estimates with intervals, beside the question asked, the cost and the assumptions."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple, Self

from sehlab.base.display import Displayable
from sehlab.core.qubit_names import QubitName
from sehlab.core.rounds import Round
from sehlab.core.status import Status

Interval = tuple[float, float]


def half_width_of(interval: Interval) -> float:
    return (interval[1] - interval[0]) / 2


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """One measured quantity.

    Args:
        quantity: What was measured, as a name for programs, such as `detuning`, `t1` or `coefficient`.
        label: The same for people, such as `T2*`, or the term of a coefficient.
        qubits: The numbers of the device's qubits that it belongs to.
        unit: The unit of the value and the interval, such as `Hz` or `s`.
        value: The best estimate, or None if the shots give none.
        interval: Holds the truth at the stated confidence. An end that is not bounded is infinite.
        status: Whether this quantity reached the precision, or why not.

    Example:
        >>> (estimate,) = sehlab.sense("sim-qubit", 1e6, 1e3, db=None, seed=1).estimates
        >>> estimate.quantity, estimate.unit, estimate.status
        ('detuning', 'Hz', 'converged')
    """

    quantity: str
    label: str
    qubits: tuple[int, ...] = (0,)
    unit: str
    value: float | None
    interval: Interval
    status: Status

    def to_dict(self) -> dict[str, Any]:
        """The fields, ready for JSON, which has null in place of infinity."""
        ends = [_finite(end) for end in self.interval]
        return vars(self) | {"qubits": list(self.qubits), "interval": ends, "status": str(self.status)}

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`."""
        low, high = values["interval"]
        interval = -math.inf if low is None else low, math.inf if high is None else high
        restored = {
            "qubits": tuple(values["qubits"]),
            "interval": interval,
            "status": Status(values["status"]),
        }
        return cls(**{**values, **restored})


@dataclass(frozen=True, kw_only=True)
class Question:
    """What a run was asked for. None stands for what was not asked.

    Args:
        precision: The half-width wanted, in the unit of the estimates, or as a fraction if `relative`.
        relative: Whether the precision is a fraction of each value.
        confidence: How often an interval must hold.
        range: The values were said to lie within ± this.

    Example:
        >>> sehlab.sense("sim-qubit", "1 MHz", "1 kHz", db=None).question
        Question(precision=1000.0, relative=False, confidence=0.99, range=1000000.0)
    """

    precision: float | None = None
    relative: bool = False
    confidence: float | None = None
    range: float | None = None

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> Self:
        """The question that a protocol's settings ask, by their usual names."""
        bound = settings.get("max_detuning", settings.get("max_coefficient"))
        given = settings.get("precision"), settings.get("confidence"), bound
        precision, confidence, bound = (each if isinstance(each, int | float) else None for each in given)
        return cls(precision=precision, confidence=confidence, range=bound)

    def is_narrowed_by(self, interval: Interval) -> bool:
        """Whether an interval says more than the range already did."""
        return self.range is None or half_width_of(interval) < self.range


class Column(NamedTuple):
    """A number that the log stores after each round, with its label and its unit."""

    label: str
    unit: str
    value: float | None


@dataclass(frozen=True, kw_only=True)
class RunResult(Displayable):
    """What any run gives. Results are equal if their status and numbers are, whatever their words.

    Args:
        status: Why the run ended, or `running`.
        estimates: Each measured quantity, with its interval.
        question: The precision, confidence and range that were asked for.
        shots: How many shots were played.
        evolution_time: The sum of their delays, in s.
        rounds: In how many batches they were played.
        elapsed: The time that the rounds took on the device's clock, in s, if that is known.
        message: Why the run stopped short, and what to change.
        best_precision: For a plan that was refused at once, the finest precision that its settings allow.
        assumptions: What the intervals take on trust.
        guid: The GUID of the run in the database, if it was logged.
        run_id: Its number there.
        db: The path of that database.
        update: What came of updating the drive, if that was asked for. See `sehlab.update`.

    Example:
        >>> result = sehlab.sense("sim-qubit", 1e6, 1e3, db=None, seed=1)
        >>> result.succeeded, [estimate.quantity for estimate in result.estimates]
        (True, ['detuning'])
    """

    status: Status
    estimates: tuple[Estimate, ...] = ()
    question: Question = field(default=Question(), compare=False, repr=False)
    shots: int
    evolution_time: float
    rounds: int
    elapsed: float | None = field(default=None, compare=False)
    message: str = field(default="", compare=False)
    best_precision: float | None = None
    assumptions: tuple[str, ...] = field(default=(), compare=False)
    guid: str | None = field(default=None, compare=False)
    run_id: int | None = field(default=None, compare=False)
    db: str | None = field(default=None, compare=False, repr=False)
    update: Mapping[str, Any] | None = field(default=None, compare=False, repr=False)

    @property
    def succeeded(self) -> bool:
        """Whether the run did what was asked of it."""
        return self.status in (Status.CONVERGED, Status.COMPLETED)

    def estimate(self, quantity: str) -> Estimate:
        """The first estimate with this `quantity` or `label`. Raises KeyError if there is none."""
        for each in self.estimates:
            if quantity in (each.quantity, each.label):
                return each
        raise KeyError(f"no estimate of {quantity!r}, only of {[each.label for each in self.estimates]}")

    def to_dict(self) -> dict[str, Any]:
        """The fields, ready for JSON."""
        values = {spec.name: getattr(self, spec.name) for spec in fields(self) if spec.name != "db"}
        if self.update is None:
            del values["update"]
        estimates = [each.to_dict() for each in self.estimates]
        return values | {
            "status": str(self.status),
            "estimates": estimates,
            "question": dict(vars(self.question)),
        }

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> Self:
        """The inverse of `to_dict`, also after a trip through JSON. Keys that are no fields are ignored."""
        restored: dict[str, Any] = {
            "status": Status(fields["status"]),
            "estimates": tuple(map(Estimate.from_dict, fields.get("estimates", ()))),
            "question": Question(**fields.get("question", {})),
            "assumptions": tuple(fields["assumptions"]),
        }
        return cls(
            **{key: value for key, value in (fields | restored).items() if key in cls.__dataclass_fields__}
        )

    def _at_drive(self, drive: Any) -> Self:
        """The same result, knowing that the drive was at this frequency in Hz, or on a chip each qubit's."""
        return self

    def _of_qubits_in(self, played: Round) -> "Mapping[QubitName, RunResult]":
        """On a chip, the results of the qubits that took part in this round."""
        return {}

    def _cut_short(self, status: Status, message: str) -> Self:
        """The same result with another ending, which its unfinished estimates share."""
        estimates = tuple(
            replace(each, status=status) if each.status == Status.RUNNING else each for each in self.estimates
        )
        return replace(self, status=status, message=message, estimates=estimates)

    def _columns(self) -> dict[str, Column]:
        """What the log stores after each round, by the name of its column."""
        columns: dict[str, Column] = {}
        for index, each in enumerate(self.estimates):
            name = f"{each.quantity}_{index}" if each.quantity in columns else each.quantity
            low, high = map(_finite, each.interval)
            columns[name] = Column(each.label, each.unit, each.value)
            columns[f"{name}_low"] = Column(f"{each.label}, low end", each.unit, low)
            columns[f"{name}_high"] = Column(f"{each.label}, high end", each.unit, high)
        return columns


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
