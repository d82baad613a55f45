"""Cuts a shot into the steps of a sequencer, so that a wait costs repeats and no memory."""

import math
from dataclasses import dataclass

import numpy as np

from sehlab.base.arrays import Complexes, Floats
from sehlab_drivers.bench.roles import Shot

I_TRACK, Q_TRACK, READOUT_TRACK, TRIGGER = range(4)
TRACK_ROWS = ([I_TRACK], [Q_TRACK], [READOUT_TRACK, TRIGGER])
"""The rows that each of the three channels plays. The trigger is a marker of the last."""


@dataclass(frozen=True)
class SequencerLimits:
    """What a waveform generator can hold. Lengths are in samples."""

    shortest_waveform: int
    granularity: int
    repeats: int
    steps: int
    memory: int


@dataclass(frozen=True, eq=False)
class Step:
    """A waveform, and how often it is played in a row."""

    samples: Floats
    """One row for each of I, Q, the readout tone and the trigger."""
    repeats: int


def steps_of(shot: Shot, limits: SequencerLimits) -> list[Step]:
    """The steps of one shot: a waveform for each pulse, with repeats of a silent one before it."""

    def blank(samples: int) -> Floats:
        length = math.ceil(max(samples, limits.shortest_waveform) / limits.granularity) * limits.granularity
        return np.zeros((4, length))

    def idle(count: int) -> list[Step]:
        return [Step(silence, min(limits.repeats, count - done)) for done in range(0, count, limits.repeats)]

    silence = blank(0)
    unit = silence.shape[1]
    *earlier, last = shot.pulses or [np.zeros(0, dtype=complex)]
    tail = blank(last.size + shot.readout.size + 1)  # the trigger must fall again within the waveform
    _place(tail, 0, last)
    tail[READOUT_TRACK, last.size : last.size + shot.readout.size] = shot.readout
    tail[TRIGGER, last.size : last.size + shot.readout.size] = 1
    if earlier and shot.gap < 2 * unit:  # too close together to have a waveform each
        earlier = [np.concatenate([part for pulse in earlier for part in (np.zeros(shot.gap), pulse)][1:])]
    # From the last pulse backwards. What whole silent steps leave of a gap moves a pulse within its waveform,
    # and the silence that then leads that waveform counts towards the gap before it.
    steps, lead = [Step(tail, 1)], 0
    for pulse in reversed(earlier):
        whole, rest = divmod(shot.gap - lead, unit)
        waveform = blank(pulse.size + unit)
        lead = waveform.shape[1] - rest - pulse.size
        _place(waveform, lead, pulse)
        steps = [Step(waveform, 1), *idle(whole), *steps]
    return [*idle(math.ceil(shot.reset / unit)), *steps]


def _place(samples: Floats, start: int, pulse: Complexes) -> None:
    samples[[I_TRACK, Q_TRACK], start : start + pulse.size] = pulse.real, pulse.imag
