"""Carries the cluster's outputs to the qubit, and its readout back to the cluster's input."""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from sehlab.base.arrays import Complexes
from sehlab_sim.phase_graph import PhaseGraph
from sehlab_sim.qblox.execution import Execution, Window
from sehlab_sim.twin_qubit import Segment, TwinQubit

FLIGHT = 200
"""The readout tone's round trip, in ns."""
_NANOSECOND = 1e-9


@dataclass(frozen=True)
class Line:
    """An RF output: a sequencer's samples, the volts that full scale becomes, and the local oscillator."""

    execution: Execution
    volts: float
    oscillator: float

    def between(self, start: int, end: int) -> list[tuple[int, NDArray[np.complex64]]]:
        """The samples that are played in this time, each piece with its start."""
        starts, bursts = self.execution.starts, self.execution.bursts
        pieces = [
            (max(starts[index], start), bursts[index][max(start - starts[index], 0) : end - starts[index]])
            for index in range(max(bisect_right(starts, start) - 1, 0), bisect_left(starts, end))
        ]
        return [(at, samples) for at, samples in pieces if samples.size]


def integrals(qubit: TwinQubit, drive: Line, readout: Line, length: int, nco: float) -> Complexes:
    """For each acquisition, the sum of the volts that come back, demodulated at `nco`."""
    carrier = np.exp(-1j * math.tau * nco * _NANOSECOND * np.arange(length))
    known: dict[tuple[int | bytes, ...], int] = {}
    graphs: list[PhaseGraph] = []
    periods, order, tones, since = [], [], [], 0
    for window in readout.execution.windows:
        # The tone measures the qubit as it arrives, and leaves it to start afresh.
        tone = readout.between(since, window.start + length)
        segments = _segments(drive, since, tone[0][0] if tone else window.start)
        period = window.start + length - since
        key = period, *(each if isinstance(each, int) else each.tobytes() for each in segments)
        if key not in known:
            known[key] = len(graphs)
            graphs.append(qubit.phase_graph(segments, _NANOSECOND, drive.oscillator))
            periods.append(period * _NANOSECOND)
        order.append(known[key])
        tones.append(_returned_tone(readout, window, carrier))
        since += period
    qubit.begin_acquisition()
    populations = qubit.excitations(graphs, np.array(periods), np.array(order, dtype=np.int64)).tolist()
    responses = [qubit.responses(excited, len(list(run))) for excited, run in groupby(populations)]
    return np.asarray(np.concatenate([[], *responses]) * tones, dtype=np.complex128)


def _segments(drive: Line, start: int, end: int) -> list[Segment]:
    """The drive in this time, as samples in volts and lengths of silence."""
    segments: list[Segment] = []
    now = start
    for at, samples in drive.between(start, end):
        if segments and at > now:  # silence before the first pulse does nothing to the ground state
            segments.append(at - now)
        segments.append(drive.volts * samples.astype(np.complex128))
        now = at + samples.size
    return [*segments, end - now] if segments else []


def _returned_tone(readout: Line, window: Window, carrier: Complexes) -> complex:
    """The integral of the readout tone over an acquisition, before the qubit's response scales it."""
    sent = window.start - FLIGHT
    total = sum(
        samples @ carrier[at - sent : at - sent + samples.size]
        for at, samples in readout.between(sent, sent + carrier.size)
    )
    return complex(total * readout.volts * np.exp(-1j * math.tau * window.turns))
