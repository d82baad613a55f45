"""Turns the counts of one round into a contrast, with its error, at each delay.

Each delay of each round has its own offset and, for a Ramsey fringe, its own phase. So the contrast does not
depend on the readout's offset, the detuning, a constant phase of the pulses, or wander between rounds.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sehlab.core import Outcome
from sehlab.protocols.coherence.quantities import Quantity, QubitSequence, phase_of

_SCATTER_SIGMAS = 1.65  # shot noise alone scatters this much one time in twenty


@dataclass(frozen=True)
class Contrast:
    """The peak-to-peak height of the fringe in P(1), at one delay in one round."""

    delay: float
    """As it was played, in s."""
    value: float
    variance: float
    shots: int
    phase: float = 0.0
    """That of a Ramsey fringe's maximum, in rad."""
    transverse_variance: float = 0.0
    """The variance of X + iY at right angles to itself. On average it adds to the square of `value`."""

    @property
    def is_visible(self) -> bool:
        """Whether it is three standard errors from zero."""
        return self.value**2 > 9 * self.variance + self.transverse_variance


def contrasts_in(quantity: Quantity, pairs: Iterable[tuple[QubitSequence, Outcome]]) -> list[Contrast]:
    """The contrasts that one round gives for a quantity. A delay with too few phases gives none."""
    by_delay = defaultdict(list)
    for sequence, outcome in pairs:
        if sequence.kind == quantity.kind:
            by_delay[sequence.delay].append((phase_of(sequence), sequence.shots, outcome.ones, outcome.delay))
    fitted = (_fit_fringe(by_delay[delay], quantity.precesses) for delay in sorted(by_delay))
    return [contrast for contrast in fitted if contrast]


def excess_sigmas(chi_squared: float, degrees_of_freedom: int) -> float:
    """How unlikely so large a χ² is, in standard deviations of a normal law (Wilson and Hilferty)."""
    if degrees_of_freedom < 1:
        return 0.0
    variance = 2 / (9 * degrees_of_freedom)
    return (math.cbrt(chi_squared / degrees_of_freedom) - 1 + variance) / math.sqrt(variance)


def _fit_fringe(rows: list[tuple[float, int, int, float]], precesses: bool) -> Contrast | None:
    """Linear least squares of P(1) = offset + (X cos(phase) + Y sin(phase))/2. Y = 0 unless it precesses."""
    phases, shots, ones, delays = np.array(rows, dtype=float).T
    design = np.column_stack([np.ones_like(phases), np.cos(phases) / 2, np.sin(phases) / 2])
    design = design if precesses else design[:, :2]
    normal_matrix = (design.T * shots) @ design
    if np.linalg.det(normal_matrix / shots.sum()) < 1e-9:
        return None
    estimator = np.linalg.solve(normal_matrix, design.T)
    fitted = estimator @ ones

    # Two more ones and two more zeros (Agresti and Coull) keep a count of zero from looking exact.
    _, same_phase = np.unique(phases, return_inverse=True)
    probability = ((np.bincount(same_phase, ones) + 2) / (np.bincount(same_phase, shots) + 4))[same_phase]
    count_variance = shots * probability * (1 - probability)
    covariance = ((estimator * count_variance) @ estimator.T)[1:, 1:]

    # Repeated sequences that disagree show that the qubit moved during the round, and widen the error.
    chi_squared = float(np.sum((ones - shots * (design @ fitted)) ** 2 / count_variance))
    spare = len(rows) - len(fitted)
    if excess_sigmas(chi_squared, spare) > _SCATTER_SIGMAS:
        covariance *= chi_squared / spare

    delay = float(delays[0] + np.average(delays - delays[0], weights=shots))  # exact if they are all equal
    if not precesses:
        return Contrast(delay, float(fitted[1]), float(covariance[0, 0]), int(shots.sum()))
    phase = math.atan2(fitted[2], fitted[1])
    along = np.array([math.cos(phase), math.sin(phase)])
    variance = float(along @ covariance @ along)
    transverse = float(np.trace(covariance)) - variance
    return Contrast(delay, math.hypot(*fitted[1:]), variance, int(shots.sum()), phase, transverse)
