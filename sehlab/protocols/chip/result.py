"""The result of a run on a chip, which holds the result of each qubit."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from sehlab.core import (
    ByQubit,
    Column,
    Estimate,
    QubitName,
    Round,
    RunResult,
    Status,
    half_width_of,
    qubit_name,
)
from sehlab.protocols import result_class

_MOST_LISTED = 8


@dataclass(frozen=True, kw_only=True)
class ChipResult(RunResult):
    """The `RunResult` of a run on several qubits. Its `estimates` are those of all qubits.

    Its status is the one that all qubits have, or else `partial`. Its cost is that of the shared shots.

    Args:
        qubits: The result of each qubit by its name, as the same protocol gives it for one qubit.
        protocol: The name of the protocol that each qubit played.
        kind: What that protocol is for, such as `sense` or `track`.
        links: The pairs of qubits that were never played together. None if each qubit played alone.
        joint: Whether the intervals hold all at once at the stated confidence, and not each by itself.

    Example:
        >>> chip = sehlab.sense("sim-chip", max_detuning=1e6, precision=5e3, qubits=[0, 2], db=None, seed=1)
        >>> chip.status, list(chip.qubits), chip.qubits[2].status
        ('converged', [0, 2], 'converged')
    """

    estimates: tuple[Estimate, ...] = field(default=(), compare=False, repr=False)
    qubits: Mapping[QubitName, Any] = field(repr=False)
    protocol: str
    kind: str
    links: tuple[tuple[QubitName, QubitName], ...] | None = field(default=None, compare=False, repr=False)
    joint: bool = False

    def __post_init__(self) -> None:
        estimates = (
            replace(each, label=f"{each.label} of {name}", qubits=(name if isinstance(name, int) else place,))
            for place, (name, own) in enumerate(self.qubits.items())
            for each in own.estimates
        )
        object.__setattr__(self, "qubits", ByQubit(self.qubits))
        object.__setattr__(self, "estimates", tuple(estimates))

    @property
    def succeeded(self) -> bool:
        """Whether every qubit did."""
        return all(own.succeeded for own in self.qubits.values())

    def to_dict(self) -> dict[str, Any]:
        """The fields, ready for JSON."""
        qubits = {str(name): own.to_dict() for name, own in self.qubits.items()}
        return super().to_dict() | {"qubits": qubits, "links": self.links and list(map(list, self.links))}

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> Self:
        """The inverse of `to_dict`."""
        qubits = {
            qubit_name(name): result_class(fields["protocol"], fields["kind"], own).from_dict(own)
            for name, own in fields["qubits"].items()
        }
        links = None if fields["links"] is None else tuple(map(tuple, fields["links"]))
        return super().from_dict(fields | {"qubits": qubits, "links": links, "estimates": ()})

    @property
    def _drive(self) -> dict[QubitName, float | None]:
        return {name: getattr(own, "_drive", None) for name, own in self.qubits.items()}

    def _at_drive(self, drive: Any) -> Self:
        if not drive:
            return self
        return replace(
            self, qubits={name: own._at_drive(drive.get(name)) for name, own in self.qubits.items()}
        )

    def _cut_short(self, status: Status, message: str) -> Self:
        qubits = {
            name: own._cut_short(status, message) if own.status == Status.RUNNING else own
            for name, own in self.qubits.items()
        }
        return replace(self, status=status, message=message, qubits=qubits)

    def _of_qubits_in(self, played: Round) -> Mapping[QubitName, RunResult]:
        names = set().union(*(request.parts for request in played.requests))
        return {name: own for name, own in self.qubits.items() if name in names}

    def _columns(self) -> dict[str, Column]:
        running = [own for own in self.qubits.values() if own.status == Status.RUNNING]
        columns = {"qubits_running": Column("Qubits that are still measured", "", len(running))}
        if all(hasattr(own, "interval") for own in self.qubits.values()):
            widest = max(half_width_of(own.interval) for own in self.qubits.values())
            columns["half_width"] = Column("Half-width of the widest interval", "Hz", widest)
        return columns


def overall(qubits: Mapping[QubitName, RunResult]) -> tuple[Status, str]:
    """The status of a chip whose qubits have all ended, and a message that names those that fell short."""
    short: dict[Status, list[QubitName]] = defaultdict(list)
    for name, own in qubits.items():
        if not own.succeeded:
            short[own.status].append(name)
    message = " ".join(f"Q{listed(names)[1:]} ended as {status}." for status, names in short.items())
    statuses = {own.status for own in qubits.values()}
    # A chip's own `failed` would mean that the run was cut off, and can be resumed.
    return statuses.pop() if len(statuses) == 1 and Status.FAILED not in statuses else Status.PARTIAL, message


def listed(names: Sequence[QubitName]) -> str:
    """Such as "qubit 3", or "qubits 1, 4 and 7"."""
    shown = [str(name) for name in names[:_MOST_LISTED]]
    if len(names) > _MOST_LISTED:
        shown.append(f"{len(names) - _MOST_LISTED:,} more")
    return f"qubit {shown[0]}" if len(shown) == 1 else f"qubits {', '.join(shown[:-1])} and {shown[-1]}"
