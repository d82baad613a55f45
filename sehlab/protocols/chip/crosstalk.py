"""Tests the assumption that qubits with no known links do not shift each other's frequency.

Some qubits play a Ramsey sequence twice: with the others in 0, and at once again with the others in 1. If the
counts differ, the others shift them. The test needs no model of the qubit, and drift cancels in each pair.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import product

import numpy as np

from sehlab.core import ChipCapabilities, ChipRequest, QubitName, QubitSequence, Relaxation, Request, Round

_DELAYS = (1.0, 1 / 4.1, 1 / 17.3)  # in units of the longest; no one shift is a whole turn at two of them
_SCREENING_SHOTS, _FOLLOW_UP_SHOTS = 10, 30
_FOLLOW_UP_GROUPS = 4
_SUSPECT = 0.01  # the p-value below which a qubit is tested again
_FALSE_ALARM = 5e-4  # for the worst qubit, and again for all qubits together


class CrosstalkCheck:
    """Screens all qubits in the first round, and later tests those that are suspect with more shots."""

    def __init__(self, chip: ChipCapabilities, longest_delay: float) -> None:
        self._chip, self.longest_delay = chip, longest_delay
        # For each qubit, delay and phase: the shots in each half of the pairs, and the ones in either half.
        self._counts: dict[QubitName, dict[tuple[float, float], list[int]]] = defaultdict(dict)
        self._tests: dict[QubitName, int] = defaultdict(int)

    def requests(self, beating: Iterable[QubitName], rng: np.random.Generator) -> list[ChipRequest]:
        """What is left to play, if the `beating` qubits have shown two tones or no steady fringe."""
        names = list(self._chip.of_qubit)
        if not self._tests:  # qubits that are next to each other in the list are the likeliest to be linked
            shuffled = [names[at] for at in rng.permutation(len(names))]
            groups = [names[::2], names[1::2], shuffled[::2], shuffled[1::2]]
            return self._pairs(groups, _SCREENING_SHOTS)
        doubtful = set(beating)
        suspects = [
            name
            for name in names
            if self._tests[name] < 2 and (name in doubtful or self._p_value([name]) < _SUSPECT)
        ]
        groups = [
            suspects[first::_FOLLOW_UP_GROUPS] for first in range(min(len(suspects), _FOLLOW_UP_GROUPS))
        ]
        return self._pairs(groups, _FOLLOW_UP_SHOTS)

    def take(self, played: Round) -> None:
        checks = [(request, outcome) for request, outcome in played.pairs if request.is_check]
        for name in {name for request, _ in checks[::2] for name in request.parts}:
            self._tests[name] += 1
        for (request, in_zero), (_, in_one) in zip(checks[::2], checks[1::2], strict=True):
            for name, part in request.parts.items():
                counts = self._counts[name].setdefault((part.delay, part.phase), [0, 0, 0])
                counts[0] += part.shots
                counts[1] += in_zero.parts[name].ones
                counts[2] += in_one.parts[name].ones

    @property
    def shifted(self) -> list[QubitName]:
        """The qubits that show crosstalk most clearly, or none if the shots do not show any."""
        p_values = {name: self._p_value([name]) for name in self._counts}
        ranked = sorted(p_values, key=p_values.__getitem__)
        clear = [name for name in ranked if p_values[name] < _FALSE_ALARM / len(ranked)]
        if clear or not ranked or self._p_value(ranked) >= _FALSE_ALARM:
            return clear
        return [name for name in ranked if p_values[name] < 0.05] or ranked[:1]

    def _pairs(self, groups: Sequence[Sequence[QubitName]], shots: int) -> list[ChipRequest]:
        shots, requests = self._chip.shots_at_least(shots), []
        for share, quarter, group in product(_DELAYS, range(4), groups):
            delays = {name: self._playable(name, share * self.longest_delay) for name in self._chip.of_qubit}
            probes = {name: Request(delays[name], quarter * math.pi / 2, shots) for name in group}
            excited = {name: self._excited(name, delay, shots) for name, delay in delays.items()}
            requests += [ChipRequest(probes, is_check=True), ChipRequest(excited | probes, is_check=True)]
        return requests

    def _playable(self, name: QubitName, delay: float) -> float:
        device = self._chip.of_qubit[name]
        return device.delay_at_most(delay) or device.min_delay

    def _excited(self, name: QubitName, delay: float, shots: int) -> QubitSequence:
        """A qubit that has no π pulse is put half into 1."""
        has_pi_pulse = Relaxation.kind in self._chip.of_qubit[name].sequences
        return Relaxation(delay, shots) if has_pi_pulse else Request(delay, 0.0, shots)

    def _p_value(self, names: Iterable[QubitName]) -> float:
        """Pearson's χ² over delays and quadratures. Opposite phases cancel crosstalk of the readout."""
        chi_square, degrees = 0.0, 0
        for name in names:
            sums: dict[tuple[float, int], list[float]] = defaultdict(lambda: [0.0, 0.0])
            for (delay, phase), (shots, in_zero, in_one) in self._counts[name].items():
                quarter, ones = round(phase / (math.pi / 2)), in_zero + in_one
                total = sums[delay, quarter % 2]
                total[0] += (in_one - in_zero) * (1 if quarter < 2 else -1)
                total[1] += ones * (2 * shots - ones) / (2 * shots - 1)  # the variance, given their sum
            chi_square += sum(difference**2 / variance for difference, variance in sums.values() if variance)
            degrees += sum(variance > 0 for _, variance in sums.values())
        from scipy.special import chdtrc  # SciPy is slow to load

        return float(chdtrc(degrees, chi_square)) if degrees else 1.0
