"""What a protocol may still ask for: the device's delays and phases, within the shot budget."""

import math
from collections import Counter
from collections.abc import Sequence

from sehlab.core import Capabilities, Request, Status, StopShort

# X, Y, then their opposites, which cancel the offset of unequal readout errors.
PHASES = (0.0, math.pi / 2, math.pi, 3 * math.pi / 2)
_PHASE_TOLERANCE = 1e-3  # a file may write π/2 as 1.571


def quadrature(phase: float) -> int | None:
    """The index in PHASES of this phase, if it is one of them."""
    quarter_turns = round(phase / (math.pi / 2))
    return quarter_turns % 4 if abs(phase - quarter_turns * math.pi / 2) < _PHASE_TOLERANCE else None


class Menu:
    """Turns wishes into requests that the device can play. Shots are counted per quadrature."""

    def __init__(self, device: Capabilities, max_shots: int) -> None:
        self.device = device
        self.max_shots = max_shots
        self.is_record = device.record is not None
        self.spent = 0
        self._stock: Counter[tuple[float, float]] = Counter()
        found: dict[float, dict[int | None, float]] = {}
        for entry in device.record or ():
            if entry.shots:
                self._stock[entry.delay, entry.phase] += entry.shots
                found.setdefault(entry.delay, {}).setdefault(quadrature(entry.phase), entry.phase)
        self._recorded_phases = {
            delay: tuple(phases[index] for index in range(4 if phases.keys() >= {2, 3} else 2))
            for delay, phases in found.items()
            if phases.keys() >= {0, 1}
        }

    def phases(self, delay: float) -> tuple[float, ...]:
        """All of PHASES, or only X and Y where a record lacks their opposites."""
        return self._recorded_phases[delay] if self.is_record else PHASES

    def recorded_delays(self) -> list[float]:
        """The delays at which a record has both X and Y left, shortest first."""
        return sorted(delay for delay in self._recorded_phases if self.in_stock(delay))

    def delays_around(self, ideal: float, longest: float) -> list[float]:
        """The playable delays next above and next below `ideal`, without any beyond `longest`."""
        if self.is_record:
            stocked = self.recorded_delays()
            above = min((delay for delay in stocked if delay >= ideal), default=None)
            below = max((delay for delay in stocked if delay <= ideal), default=None)
        else:
            above, below = self.device.delay_at_least(ideal), self.device.delay_at_most(ideal)
        return [delay for delay in (above, below) if delay and delay <= longest]

    def in_stock(self, delay: float, blocks: int = 1) -> float:
        """Shots that the device has left at this delay."""
        if not self.is_record:
            return math.inf
        phases = self.phases(delay)
        shots = min(self._stock[delay, phase] for phase in phases) * len(phases) // 2
        return shots - shots % (2 * blocks)

    def in_budget(self) -> int:
        """Shots that `max_shots` still allows."""
        return (self.max_shots - self.spent) // 4 * 2

    def requests(self, delay: float, shots: int, blocks: int) -> list[Request]:
        """One round, block after block. `shots` must be a multiple of 2·blocks."""
        if shots == 0 and not self.in_stock(delay, blocks):
            raise StopShort(Status.RECORD_EXHAUSTED, "The record has too few shots for this precision.")
        if shots == 0 or shots > self.in_budget():
            raise self.over_budget()
        phases = self.phases(delay)
        per_phase = 2 * shots // (blocks * len(phases))
        largest = self.device.max_request_shots or per_phase
        sizes = [min(largest, per_phase - done) for done in range(0, per_phase, largest)]
        return [Request(delay, phase, size) for size in sizes for phase in phases] * blocks

    def spend(self, requests: Sequence[Request]) -> None:
        for request in requests:
            self.spent += request.shots
            if self.is_record:
                self._stock[request.delay, request.phase] -= request.shots

    def over_budget(self) -> StopShort:
        return StopShort(
            Status.OVER_BUDGET,
            f"The contrast is lower than planned, and going on would exceed max_shots ({self.max_shots:,}).",
        )

    def no_delay(self, longest: float) -> StopShort:
        what = "record has no X and Y shots left" if self.is_record else "device can play nothing"
        return StopShort(
            Status.RECORD_EXHAUSTED if self.is_record and self.spent else Status.DELAY_LIMITED,
            f"The {what} at a delay above zero and up to {longest:.3g} s, and longer delays would alias. "
            "A smaller max_detuning allows longer ones.",
        )


def whole_shots(shots: float, blocks: int = 1) -> int:
    """Round up, so that each block splits evenly between a phase and its opposite."""
    return math.ceil(shots / (2 * blocks)) * 2 * blocks
