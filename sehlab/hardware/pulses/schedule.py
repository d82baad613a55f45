"""Shots as π/2 pulses and waits, in whole samples."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from sehlab.base import InputError
from sehlab.hardware.pulses.shapes import Pulse


@dataclass(frozen=True)
class Schedule:
    """A shot to repeat: reset, a π/2 pulse for each phase with `gap` samples between them, then readout.

    A pulse of phase φ has the envelope exp(+iφ), on a carrier I·cos(ωt) - Q·sin(ωt).
    """

    phases: tuple[float, ...]
    gap: int
    shots: int


@dataclass(frozen=True, kw_only=True)
class Timing:
    """An instrument's clock, and the lengths of a shot's parts in its samples."""

    pulse: Pulse
    reset: int
    readout: int
    min_gap: int = 0
    gap_step: int = 1
    """Gaps are `min_gap` plus a whole number of these."""

    @property
    def sample_period(self) -> float:
        return self.pulse.sample_period

    def delay(self, gap: int) -> float:
        """The effective Ramsey delay of a gap: it includes the precession during both pulses."""
        return gap * self.sample_period + self.pulse.precession_time

    def ramsey(self, delay: float, phase: float, shots: int) -> Schedule:
        """The schedule for an effective delay that is on the grid."""
        return Schedule((0.0, phase), round((delay - self.pulse.precession_time) / self.sample_period), shots)

    def train(self, pulses: int, shots: int) -> Schedule:
        """Pulses of one phase, as close together as they go. None prepares 0, and two prepare 1."""
        return Schedule((0.0,) * pulses, self.min_gap, shots)

    def starts(self, schedule: Schedule) -> list[int]:
        """The sample at which each pulse starts, counted from the end of the reset."""
        return [index * (self.pulse.samples + schedule.gap) for index in range(len(schedule.phases))]

    def samples(self, schedule: Schedule) -> int:
        """The length of one shot."""
        starts = self.starts(schedule)
        return self.reset + (starts[-1] + self.pulse.samples if starts else 0) + self.readout


def whole_samples(name: str, seconds: float, sample_period: float) -> int:
    """A setting in samples. One that is off the grid is refused, since rounding it would go unseen."""
    samples = round(seconds / sample_period)
    if abs(seconds / sample_period - samples) > 1e-6:
        raise InputError(
            f"{name} ({seconds:.12g} s) is no whole number of samples of {sample_period:.6g} s. "
            f"The nearest that is: {samples * sample_period:.12g} s."
        )
    return samples


def split_batch(
    schedules: Sequence[Schedule], fits: Callable[[Sequence[Schedule]], bool]
) -> list[list[tuple[int, Schedule]]]:
    """Loads that each fit the instrument, in order. Each part comes with the index of its schedule."""
    loads: list[list[tuple[int, Schedule]]] = []
    for index, schedule in enumerate(schedules):
        for part in _parts(schedule, fits):
            if loads and fits([*(each for _, each in loads[-1]), part]):
                loads[-1].append((index, part))
            else:
                loads.append([(index, part)])
    return loads


def _parts(schedule: Schedule, fits: Callable[[Sequence[Schedule]], bool]) -> Iterator[Schedule]:
    if not fits([replace(schedule, shots=1)]):
        raise InputError(f"a single shot with a gap of {schedule.gap} samples does not fit the instrument")
    most, too_many = 1, schedule.shots + 1
    while too_many - most > 1:
        middle = (most + too_many) // 2
        most, too_many = (middle, too_many) if fits([replace(schedule, shots=middle)]) else (most, middle)
    for done in range(0, schedule.shots, most):
        yield replace(schedule, shots=min(most, schedule.shots - done))
