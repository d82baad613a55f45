"""What the estimators of energy gaps have in common.

A gap is the frequency at which a probe qubit precesses, for one state of its spectators. The gaps of one
colour are measured in the same shots, so they share each delay, but each has its own phases.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from sehlab.base.arrays import Integers
from sehlab.core import Capabilities, Interval, Status, StopShort

TURN = 64
"""Phases are whole numbers of this part of a turn, so that a request's states give them back exactly."""
EXCESS_DECAY = "A fringe fades more than was planned for: the device is noisier, or the model does not fit."

Shots = Mapping[tuple[float, int], bytes | bytearray]
"""One gap's bits in a round, by the delay played and the phase."""


def radians(phase: int) -> float:
    return math.tau * phase / TURN


@dataclass(frozen=True)
class GapGoal:
    """What is asked of each gap, seen as a single qubit's detuning on a device that plays whole cycles.

    The gap lies within ± `largest`, in Hz, and its interval may miss with the probability `alpha`.
    """

    largest: float
    precision: float
    alpha: float
    diffusion: float
    t2: float | None
    verify: bool
    device: Capabilities


@dataclass(frozen=True)
class DelayStep:
    """One delay of a round: for each gap, `shots` at each of its two `phases` and at their opposites."""

    delay: float
    shots: int
    phases: Integers


class GapStop(Exception):  # noqa: N818
    """One gap's data end the run."""

    def __init__(self, gap: int, stop: StopShort) -> None:
        super().__init__(stop.message)
        self.gap, self.stop = gap, stop


def reworded(stop: StopShort) -> StopShort:
    """An estimator's stop, with its advice for one qubit replaced."""
    if stop.status == Status.PULSE_LIMITED:
        return StopShort(
            stop.status,
            "The pulses last so long that they could bias a gap by a tenth of its precision. That doubt is "
            "least for Z and ZZ terms under the cycle, and it grows with max_coefficient.",
        )
    if stop.status == Status.DELAY_LIMITED:
        return StopShort(
            stop.status,
            "The delays that whole cycles allow on this device cannot tell the gaps' aliases apart. Narrow "
            "max_coefficient, or use the adaptive protocol, which can work from differences of delays.",
        )
    return stop


@contextmanager
def stops_of_gap(gap: int) -> Iterator[None]:
    """Turn a StopShort into a GapStop that names this gap."""
    try:
        yield
    except StopShort as stop:
        raise GapStop(gap, stop) from None


class Gaps(ABC):
    """Estimates the `count` gaps of one colour, and chooses their shots."""

    def __init__(self, goal: GapGoal, count: int) -> None:
        self.goal, self.count = goal, count

    @classmethod
    @abstractmethod
    def forecast(cls, goal: GapGoal, diffusion: float) -> list[list[tuple[float, float]]]:
        """Each round's delays, with their shots for one gap, at this true diffusion. May raise StopShort."""

    @property
    @abstractmethod
    def finished(self) -> bool:
        """Whether every gap has reached the precision."""

    @abstractmethod
    def next_steps(self, rng: np.random.Generator) -> list[DelayStep]:
        """The next round."""

    @abstractmethod
    def take(self, shots: Sequence[Shots]) -> None:
        """Learn from each gap's shots, however they were chosen. Raises GapStop if they end the run."""

    @abstractmethod
    def estimate(self, gap: int) -> tuple[float, Interval]:
        """The best estimate of a gap and its interval, in Hz."""
