"""Results whose estimates also have fields of their own: a detuning, or a Hamiltonian's coefficients."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from sehlab.core.result import Column, Estimate, Interval, RunResult, half_width_of
from sehlab.model.pauli import Pauli


class Tone(NamedTuple):
    """A frequency that the qubit has shown: its detuning in Hz, and its share of the shots."""

    detuning: float
    weight: float


@dataclass(frozen=True, kw_only=True)
class Result(RunResult):
    """The `RunResult` of a measured detuning. Its one estimate is made from the two fields below.

    Args:
        detuning: The qubit's frequency minus the drive's, in Hz. While the interval is still the whole range
            this is its middle, and the estimate's `value` is None.
        interval: Holds the detuning at the stated confidence, in Hz.
        frequency: The drive's frequency during the run plus the detuning, in Hz. None if either is unknown.
        window: If the interval is for a mean, the start and the end of the time whose shots it averages, in s
            since the run began, on the device's clock.
        movement: How far the qubit moved while it was measured, as a root mean square in Hz, if known.
        tones: If several states or tones were resolved, the `detuning` and the `weight` of each.
        fringe: The fitted `contrast`, `t2` in s and `pulse_phase` in rad, which steer a warm start.
        warnings: What to know before relying on the detuning, even of a run that converged.

    Example:
        >>> result = sehlab.sense("sim-qubit", 1e6, 1e3, db=None, seed=1)
        >>> result.interval[0] < result.detuning < result.interval[1]
        True
    """

    estimates: tuple[Estimate, ...] = field(default=(), compare=False, repr=False)
    detuning: float
    interval: Interval
    frequency: float | None = field(default=None, compare=False)
    window: Interval | None = field(default=None, compare=False)
    movement: float | None = field(default=None, compare=False, repr=False)
    tones: tuple[Tone, ...] = field(default=(), compare=False, repr=False)
    fringe: dict[str, float | None] | None = field(default=None, compare=False, repr=False)
    warnings: tuple[str, ...] = field(default=(), compare=False, repr=False)

    def __post_init__(self) -> None:
        known = self.shots and self.question.is_narrowed_by(self.interval)
        estimate = Estimate(
            quantity="detuning",
            label="Detuning",
            unit="Hz",
            value=self.detuning if known else None,
            interval=self.interval,
            status=self.status,
        )
        object.__setattr__(self, "estimates", (estimate,))

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> Self:
        restored = {
            "interval": tuple(fields["interval"]),
            "window": tuple(fields["window"]) if fields.get("window") else None,
            "tones": tuple(Tone(**each) for each in fields.get("tones", ())),
            "warnings": tuple(fields.get("warnings", ())),
        }
        return super().from_dict(fields | restored)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"tones": [each._asdict() for each in self.tones]}

    @property
    def _drive(self) -> float | None:
        return None if self.frequency is None else self.frequency - self.detuning

    def _at_drive(self, drive: float | None) -> Self:
        is_known = drive is not None and self.estimates[0].value is not None
        return replace(self, frequency=drive + self.detuning) if is_known and drive else self

    def _columns(self) -> dict[str, Column]:
        return {
            "detuning": Column("Detuning", "Hz", self.detuning),
            "interval_low": Column("Detuning, low end", "Hz", self.interval[0]),
            "interval_high": Column("Detuning, high end", "Hz", self.interval[1]),
        }


@dataclass(frozen=True, kw_only=True)
class LearningResult(RunResult):
    """The `RunResult` of Hamiltonian learning. Each term has an estimate, made from the fields below.

    Args:
        coefficients: The coefficient of each listed term, in Hz. One whose interval is still the whole range
            is zero here, and its estimate's `value` is None.
        intervals: Their intervals, which all hold at once at the stated confidence.
        pulses: The layers of Pauli pulses, over all shots.
        unlisted: Terms that were not listed and that the data show, with their coefficients in Hz.

    Example:
        >>> model = sehlab.model.Hamiltonian({"Z0": 20e3, "Z0 Z1": -30e3})
        >>> with SimulatedRegister(model=model, ideal_reshaping=True) as register:
        ...     result = sehlab.learn(register, ["Z0", "Z0 Z1"], 1e5, 1e3, db=None, seed=1)
        >>> round(result.coefficients["Z0 Z1"], -4)
        -30000.0
    """

    estimates: tuple[Estimate, ...] = field(default=(), compare=False, repr=False)
    coefficients: dict[str, float]
    intervals: dict[str, Interval]
    pulses: int
    unlisted: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        estimates = (
            Estimate(
                quantity="coefficient",
                label=" ".join(term.split()),
                qubits=tuple(Pauli.parse(term).factors),
                unit="Hz",
                value=self.coefficients[term] if self.question.is_narrowed_by(interval) else None,
                interval=interval,
                status=self.status,
            )
            for term, interval in self.intervals.items()
        )
        object.__setattr__(self, "estimates", tuple(estimates))

    @property
    def half_width(self) -> float:
        """That of the widest interval, in Hz."""
        return max(map(half_width_of, self.intervals.values()))

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> Self:
        intervals = {term: tuple(interval) for term, interval in fields["intervals"].items()}
        return super().from_dict(fields | {"intervals": intervals})

    def _columns(self) -> dict[str, Column]:
        return {"half_width": Column("Half-width of the widest interval", "Hz", self.half_width)}
