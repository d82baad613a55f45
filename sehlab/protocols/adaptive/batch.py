"""Shots at one delay and phase: how they are asked for, and how their counts are read back."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sehlab.core import Request, Round

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Batch:
    """Shots with P(1) = [1 + offset + C cos(2π·detuning·delay - phase)] / 2."""

    delay: float
    phase: float
    shots: int
    ones: int
    offset: float = 0.0

    def log_likelihood(self, signal: Floats) -> Floats:
        """Of this sequence of outcomes, for each value of C cos(...)."""
        chance = np.clip((1 + self.offset + signal) / 2, 1e-9, 1 - 1e-9)
        zeros = self.shots - self.ones
        return np.asarray(self.ones * np.log(chance) + zeros * np.log1p(-chance))


def with_opposites(wishes: Iterable[Request], rng: np.random.Generator) -> list[Request]:
    """Cancel a readout offset: move half of the shots, and an odd one by lot, to the opposite phase."""
    requests = []
    for wish in wishes:
        here = (wish.shots + int(rng.random() < 0.5)) // 2
        for phase, shots in ((wish.phase, here), (wish.phase + math.pi, wish.shots - here)):
            if shots:
                requests.append(Request(wish.delay, phase % math.tau, shots))
    return requests


def batches_of(played: Round, offset: float) -> list[Batch]:
    """A round's counts, shortest delay first, with opposite phases merged.

    `offset` is the readout's, where no lot was drawn to cancel it. Merging cancels it too, as far as both
    phases have equal shots.
    """
    sums: defaultdict[tuple[float, float], Floats] = defaultdict(lambda: np.zeros(4))
    for request, outcome in played.pairs:
        ones, delay = outcome.ones, outcome.delay
        half_turns = math.floor(request.phase / math.pi + 1e-3)
        phase, opposite = request.phase - half_turns * math.pi, half_turns % 2
        counted = request.shots - ones if opposite else ones
        signed = -request.shots if opposite else request.shots
        # A file may write π/2 as 1.571 and its opposite as 4.712.
        sums[delay, round(phase, 2)] += (request.shots, counted, request.shots * phase, signed)
    return [
        Batch(delay, float(phases / shots), int(shots), int(ones), float(offset * unpaired / shots))
        for (delay, _), (shots, ones, phases, unpaired) in sorted(sums.items())
    ]
