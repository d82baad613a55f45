"""Lays the pulses and waits of a shot out on an instrument's clock, in whole samples."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import Field, dataclass, replace
from typing import Any, ClassVar, Protocol, TypeVar

from sehlab.base import InputError
from sehlab.core import PulseSequence
from sehlab.hardware.pulses.shapes import Pulse


@dataclass(frozen=True)
class Schedule:
    """A shot to repeat: a reset, some rotations with the same gap between each two, and then the readout.

    A driver need not read the rotations itself, since `Timing.pulses` says when each π/2 pulse starts.

    Args:
        rotations: For each rotation, its number of π/2 pulses and their phase in rad. Zero pulses are
            silence, which lets a gap come before the readout. A pulse of phase φ has the envelope exp(+iφ),
            on a carrier I·cos(ωt) - Q·sin(ωt).
        gap: The samples from the end of one rotation to the start of the next.
        shots: How often the shot is repeated.

    Example:
        >>> from sehlab.hardware import Schedule
        >>> echo = Schedule(rotations=((1, 0.0), (2, np.pi / 2), (1, 0.0)), gap=5000, shots=100)
    """

    rotations: tuple[tuple[int, float], ...]
    gap: int
    shots: int


@dataclass(frozen=True, kw_only=True)
class Timing:
    """The lengths of a shot's parts, in samples of an instrument's clock.

    A π pulse is two π/2 pulses, `min_gap` apart, so that it needs no amplitude of its own.

    Args:
        pulse: The π/2 pulse, which also gives the sample period.
        reset: The wait before the first pulse.
        readout: The time from the start of the readout to the end of the shot.
        min_gap: The shortest gap between two pulses.
        gap_step: Gaps are `min_gap` plus a whole number of these.
        silence: The length of a rotation that has no pulses, for an instrument that needs a waveform there.

    Example:
        >>> from sehlab.hardware import Pulse, Timing
        >>> timing = Timing(pulse=Pulse(shape="square", samples=20, sample_period=1e-9), reset=0, readout=500)
        >>> echo = timing.schedule(sehlab.Echo(delay=1e-6, phase=0.0, shots=100))
        >>> [start for start, phase in timing.pulses(echo)], timing.readout_start(echo)
        ([0, 488, 508, 996], 1016)
    """

    pulse: Pulse
    reset: int
    readout: int
    min_gap: int = 0
    gap_step: int = 1
    silence: int = 0

    @property
    def sample_period(self) -> float:
        """The time of one sample, in s."""
        return self.pulse.sample_period

    def schedule(self, sequence: PulseSequence, max_delay: float = 1e9) -> Schedule:
        """The shortest schedule that reaches the sequence's delay, or the longest within `max_delay`."""
        shortest = Schedule(sequence.rotations, self.min_gap, int(sequence.shots))
        least, step = self.delay(shortest), (len(shortest.rotations) - 1) * self.gap_step * self.sample_period
        # The small factors keep a delay that is on the grid, but for float error, where it is.
        wanted = math.ceil((sequence.delay * (1 - 1e-14) - least) / step)
        allowed = math.floor((max_delay * (1 + 2e-12) - least) / step)
        return replace(shortest, gap=self.min_gap + self.gap_step * max(min(wanted, allowed), 0))

    def train(self, pulses: int, shots: int) -> Schedule:
        """This many π/2 pulses of one phase, as close together as they go. Two of them prepare state 1."""
        return Schedule(((1, 0.0),) * pulses, self.min_gap, shots)

    def delay(self, schedule: Schedule) -> float:
        """The delay in s that a schedule of two or more rotations plays.

        It is the time from the end of the first rotation to the start of the last, plus the precession during
        those two. If the last is silent, it is the time from the end of the first to the readout.
        """
        _, *inner, last = (turns for turns, _ in schedule.rotations)
        between = (len(inner) + 1) * schedule.gap + sum(map(self._length, inner))
        ends = self.pulse.precession_time if last else self.silence * self.sample_period
        return between * self.sample_period + ends

    def pulses(self, schedule: Schedule) -> list[tuple[int, float]]:
        """Each π/2 pulse's first sample, counted from the end of the reset, and its phase in rad."""
        pulses, start = [], 0
        for turns, phase in schedule.rotations:
            pulses += [(start + index * (self.pulse.samples + self.min_gap), phase) for index in range(turns)]
            start += self._length(turns) + schedule.gap
        return pulses

    def readout_start(self, schedule: Schedule) -> int:
        """The sample at which the readout starts, counted from the end of the reset."""
        lengths = [self._length(turns) for turns, _ in schedule.rotations]
        return sum(lengths) + schedule.gap * max(len(lengths) - 1, 0)

    def samples(self, schedule: Schedule) -> int:
        """The length of one whole shot."""
        return self.reset + self.readout_start(schedule) + self.readout

    def _length(self, turns: int) -> int:
        return turns * self.pulse.samples + (turns - 1) * self.min_gap if turns else self.silence


def whole_samples(name: str, seconds: float, sample_period: float) -> int:
    """A length in samples. One that is off the grid is refused, since rounding it would go unseen."""
    samples = round(seconds / sample_period)
    if abs(seconds / sample_period - samples) > 1e-6:
        raise InputError(
            f"{name} ({seconds:.12g} s) is no whole number of samples of {sample_period:.6g} s. "
            f"The nearest that is: {samples * sample_period:.12g} s."
        )
    return samples


class _Repeated(Protocol):
    """A `Schedule`, or a dataclass that holds those of several qubits."""

    __dataclass_fields__: ClassVar[dict[str, Field[Any]]]

    @property
    def shots(self) -> int: ...

    @property
    def gap(self) -> int: ...


R = TypeVar("R", bound=_Repeated)


def split_batch(schedules: Sequence[R], fits: Callable[[Sequence[R]], bool]) -> list[list[tuple[int, R]]]:
    """Cut a batch into loads that each fit the instrument. Each part comes with its schedule's index."""
    if schedules and fits(schedules):  # the usual case, and `fits` may be slow
        return [list(enumerate(schedules))]
    parts = [(index, part) for index, schedule in enumerate(schedules) for part in _parts(schedule, fits)]
    loads, left = [], [part for _, part in parts]

    def overflows(count: int) -> bool:
        return not fits(left[:count])

    while left:
        too_many = 2
        while too_many <= len(left) and not overflows(too_many):
            too_many *= 2
        count = bisect_left(range(min(too_many, len(left) + 1)), True, too_many // 2 + 1, key=overflows) - 1
        loads.append(parts[:count])
        del parts[:count], left[:count]
    return loads


def _parts(schedule: R, fits: Callable[[Sequence[R]], bool]) -> Iterator[R]:
    """Split a schedule's shots into the largest parts that fit, whose size is found by bisection."""
    counts = range(1, schedule.shots + 1)
    most = bisect_left(counts, True, key=lambda shots: not fits([replace(schedule, shots=shots)]))
    if not most:
        raise InputError(f"a single shot with a gap of {schedule.gap} samples does not fit the instrument")
    for done in range(0, schedule.shots, most):
        yield replace(schedule, shots=min(most, schedule.shots - done))
