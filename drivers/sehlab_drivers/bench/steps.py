"""Cuts a shot into the steps of a sequencer, so that a wait costs repeats and no memory."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sehlab_drivers.bench.roles import Shot

I_TRACK, Q_TRACK, READOUT_TRACK, TRIGGER = range(4)


@dataclass(frozen=True)
class SequencerLimits:
    shortest_waveform: int
    granularity: int
    repeats: int
    steps: int
    memory: int


@dataclass(frozen=True, eq=False)
class Step:
    samples: NDArray[np.float64]
    """One row for each of I, Q, the readout tone and the trigger."""
    repeats: int


def steps_of(shot: Shot, limits: SequencerLimits) -> list[Step]:
    """Idle for the reset, all pulses but the last, idle for the gap, then the last pulse and the readout."""

    def blank(samples: int) -> NDArray[np.float64]:
        length = math.ceil(max(samples, limits.shortest_waveform) / limits.granularity) * limits.granularity
        return np.zeros((4, length))

    def idle(count: int) -> list[Step]:
        return [Step(silence, min(limits.repeats, count - done)) for done in range(0, count, limits.repeats)]

    silence = blank(0)
    unit = silence.shape[1]
    steps = idle(math.ceil(shot.reset / unit))
    *earlier, last = shot.pulses or [np.zeros(0, dtype=complex)]
    if earlier:
        # What the idle steps leave of the gap moves the pulses within a waveform of fixed length.
        whole, rest = divmod(shot.gap, unit)
        pitch = last.size + shot.gap
        span = (len(earlier) - 1) * pitch + last.size
        head = blank(span + unit)
        for index, pulse in enumerate(earlier):
            _place(head, head.shape[1] - rest - span + index * pitch, pulse)
        steps += [Step(head, 1), *idle(whole)]
    tail = blank(last.size + shot.readout.size + 1)  # the trigger must fall again within the waveform
    _place(tail, 0, last)
    tail[READOUT_TRACK, last.size : last.size + shot.readout.size] = shot.readout
    tail[TRIGGER, last.size : last.size + shot.readout.size] = 1
    return [*steps, Step(tail, 1)]


def _place(samples: NDArray[np.float64], start: int, pulse: NDArray[np.complex128]) -> None:
    samples[[I_TRACK, Q_TRACK], start : start + pulse.size] = pulse.real, pulse.imag
