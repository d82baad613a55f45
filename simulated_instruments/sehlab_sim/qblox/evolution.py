"""Works out what the pulses of one shot do to each qubit, with the ZZ of the neighbours that they excite.

ZZ is diagonal, so only a neighbour's populations matter. Each of its pulses flips it with some chance, and a
qubit's shot is the mean over those histories. It leaves out the neighbour's relaxation, and the coherence
that its π pulse turns into population if it is off resonance.
"""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from sehlab.base.arrays import Complexes
from sehlab.core import QubitName
from sehlab_sim.phase_graph import PhaseGraph
from sehlab_sim.qblox.sample import Sample
from sehlab_sim.twin_qubit import Segment, TwinQubit

NANOSECOND = 1e-9
_RARE = 1e-3  # a history that is less likely is left out, such as a flip by another qubit's pulse


class Drive(NamedTuple):
    """What reaches a qubit before it is read at `end`: pulses in volts, each with its start, all in ns."""

    pulses: Sequence[tuple[int, Complexes]]
    end: int
    oscillator: float

    def segments(self) -> list[Segment]:
        """From the first pulse on, since silence does nothing to the ground state."""
        segments: list[Segment] = []
        now = self.pulses[0][0] if self.pulses else self.end
        for start, volts in self.pulses:
            segments += [start - now, volts] if start > now else [volts]
            now = start + volts.size
        return [*segments, self.end - now] if segments else []


class _History(NamedTuple):
    """The times at which a qubit flips, from state 0, and how likely that is."""

    flips: tuple[float, ...]
    chance: float

    def time_in_one(self, start: float, end: float) -> float:
        edges = np.clip([*self.flips, math.inf], start, end)
        return float(np.diff(edges)[::2].sum())


def phase_graph(sample: Sample, name: QubitName, drives: Mapping[QubitName, Drive]) -> PhaseGraph:
    """The shot of one qubit, given the drives of all."""
    own = drives[name]
    graph = partial(sample.qubits[name].qubit.phase_graph, own.segments(), NANOSECOND, own.oscillator)
    driven = {other: zz for other, zz in sample.zz[name].items() if zz and drives[other].pulses}
    if not (driven and own.pulses):
        return graph()
    first = own.pulses[0][0]

    def shift(histories: Sequence[_History], start: int, end: int) -> float:
        times = [each.time_in_one(first + start, first + end) for each in histories]
        return float(np.dot(times, list(driven.values()))) / (end - start)

    cases = list(product(*(_histories(sample.qubits[other].qubit, drives[other]) for other in driven)))
    graphs = [graph(partial(shift, histories)) for histories in cases]
    chances = np.array([math.prod(each.chance for each in histories) for histories in cases])
    amplitudes = [
        chance * each.amplitudes for chance, each in zip(chances / chances.sum(), graphs, strict=True)
    ]
    return PhaseGraph(
        graphs[0].half, np.concatenate(amplitudes), np.concatenate([each.shares for each in graphs])
    )


def _histories(qubit: TwinQubit, drive: Drive) -> list[_History]:
    """Pulses with no gap between them count as one, as the two halves of a π pulse must."""
    trains: list[tuple[int, Complexes]] = []
    for start, volts in drive.pulses:
        if trains and start == trains[-1][0] + trains[-1][1].size:
            trains[-1] = trains[-1][0], np.append(trains[-1][1], volts)
        else:
            trains.append((start, volts))
    histories = [_History((), 1.0)]
    for start, volts in trains:
        flip = qubit.excited_population([volts], NANOSECOND, drive.oscillator)
        branches = ((), 1 - flip), ((start + volts.size / 2,), flip)
        histories = [
            _History(each.flips + more, each.chance * chance)
            for each in histories
            for more, chance in branches
            if chance > _RARE
        ]
    return histories
