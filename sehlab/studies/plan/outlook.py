"""What a plan says of each protocol, and of them all."""

from dataclasses import asdict, dataclass
from typing import Any

from sehlab.core import Status


@dataclass(frozen=True, kw_only=True)
class Outlook:
    """How one protocol would fare. Times are in s.

    The cost is that of reaching the precision, even beyond max_shots. It is None if no number of shots would.
    """

    status: Status
    message: str = ""
    best_precision: float | None = None
    shots: float | None = None
    pulses: float | None = None
    rounds: float | None = None
    longest_delay: float | None = None
    evolution_time: float | None = None
    wall_time: float | None = None
    qubits_converged: int | None = None
    """Of a chip. The cost is then that of the whole run, as long as any qubit converges."""
    precision_in_budget: float | None = None
    """About the finest precision that the time budget buys, in Hz."""


@dataclass(frozen=True)
class Plan:
    """What each protocol would cost."""

    protocols: dict[str, Outlook]
    recommendation: str | None
    """The quickest protocol that reaches the precision, if any does. On a chip, on the most qubits."""
    time_budget: float | None
    figures: dict[str, Any]
    """The physical limits, or the size of a learning experiment."""
    setup: dict[str, str]
    """The same in words, with what the plan takes the qubit and the device to be."""
    unused: tuple[str, ...] = ()
    """The keywords that were given, and that the recommended protocol does not take."""

    def to_dict(self) -> dict[str, Any]:
        """What `sehlab plan --json` prints."""
        protocols = {name: asdict(each) for name, each in self.protocols.items()}
        advice = {"recommendation": self.recommendation, "time_budget": self.time_budget}
        return self.figures | advice | {"protocols": protocols}


def quickest(outlooks: dict[str, Outlook]) -> str | None:
    """The name of the protocol that converges in the least wall time."""
    converging = [name for name, each in outlooks.items() if each.status == Status.CONVERGED]
    return min(converging, key=lambda name: outlooks[name].wall_time or 0.0, default=None)
