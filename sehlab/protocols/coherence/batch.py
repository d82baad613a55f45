"""Packs the points that the policy wants into one round of sequences that suits the hardware."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from itertools import groupby

import numpy as np

from sehlab.core import Capabilities, QubitSequence
from sehlab.core.flexible_round import FlexibleRound
from sehlab.protocols.coherence.policy import Point
from sehlab.protocols.coherence.quantities import Quantity

_SEQUENCES_PER_QUANTITY = 20  # in a round, as a rule
_MANY_SEQUENCES = 90  # a round is not split into more sequences than about this to save shots

Wanted = Mapping[Quantity, list[Point]]


def pack(wanted: Wanted, device: Capabilities, budget: int, rng: np.random.Generator) -> list[QubitSequence]:
    """One round of at most `budget` shots. It is empty if the budget cannot give each sequence a shot."""
    shared = _shot_count([point for points in wanted.values() for point in points], len(wanted), device)
    own = {quantity: _shot_count(points, 1, device) for quantity, points in wanted.items()}
    # A Qiskit job has one shot count. Only time scales that lie far apart are worth more than one.
    together, apart = _by_delay(wanted, dict.fromkeys(wanted, shared)), _by_delay(wanted, own)
    groups = apart if _duration(together, device) > 1.5 * _duration(apart, device) else together

    # A delay's sequences follow each other, to give the fringe little time to move. The delays come in random
    # order, so that a steady drift favours none.
    sequences = [each for index in rng.permutation(len(groups)) for each in _interleaved(groups[index], rng)]
    total = sum(each.shots for each in sequences)
    if total <= budget:
        return sequences
    fewer = [replace(each, shots=each.shots * budget // total) for each in sequences]
    return fewer if all(each.shots == device.shots_at_least(each.shots) for each in fewer) else []


class RepackedRound(FlexibleRound):
    """The same sequences with another count of shots. Each is repeated until it has about its own."""

    def __init__(self, sequences: list[QubitSequence]) -> None:
        self._sequences, self.shots_each = sequences, min(each.shots for each in sequences)
        self.shots = self.most_shots = sum(each.shots for each in sequences)
        self.fewest_requests = len(sequences)

    def requests(self, count: int, shots_each: int) -> list[QubitSequence]:
        # The repeats of a delay's phases are played in turn, as they were.
        requests: list[QubitSequence] = []
        for _, run in groupby(self._sequences, key=lambda each: (each.kind, each.delay)):
            shots: Counter[QubitSequence] = Counter()
            for each in run:
                shots[replace(each, shots=shots_each)] += each.shots
            repeats = {each: max(round(total / shots_each), 1) for each, total in shots.items()}
            places = [((index + 0.5) / n, each) for each, n in repeats.items() for index in range(n)]
            requests += [each for _, each in sorted(places, key=lambda place: place[0])]
        return requests


def _shot_count(points: list[Point], quantities: int, device: Capabilities) -> int:
    """The shots of each sequence, so that a round has some tens of them."""
    wanted = np.array([shots for point in points for shots in point.shots_by_phase.values()])
    total = float(wanted.sum())
    count = total / max(quantities * _SEQUENCES_PER_QUANTITY, len(wanted))
    # A sequence that wants few shots still gets the whole count. Lower the count where that wastes much.
    while (
        np.maximum(wanted, count).sum() > 1.2 * total
        and np.maximum(wanted / count, 1).sum() < _MANY_SEQUENCES
    ):
        count *= 0.9
    return device.shots_at_least(count)


def _by_delay(wanted: Wanted, counts: Mapping[Quantity, int]) -> list[list[QubitSequence]]:
    """The sequences of each point. One that wants more shots than the count is repeated."""
    return [
        [
            quantity.sequence(point.delay, phase, counts[quantity])
            for phase, shots in point.shots_by_phase.items()
            for _ in range(max(1, round(shots / counts[quantity])))
        ]
        for quantity, points in wanted.items()
        for point in points
    ]


def _interleaved(group: list[QubitSequence], rng: np.random.Generator) -> list[QubitSequence]:
    """The same sequences, with the repeats of each spread evenly from a random start."""
    places = []
    for sequence, repeats in Counter(group).items():
        start = rng.random()
        places += [((start + index) / repeats, sequence) for index in range(repeats)]
    return [sequence for _, sequence in sorted(places, key=lambda place: place[0])]


def _duration(groups: list[list[QubitSequence]], device: Capabilities) -> float:
    shots = (device.duration(each.delay, each.shots, rounds=0) for group in groups for each in group)
    return sum(shots) + device.round_latency
