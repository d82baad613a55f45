"""Turns the counts of one round into a contrast, with its error, at each delay.

Each delay of each round has its own offset and, for a Ramsey fringe, its own phase. So the contrast does not
depend on the readout's offset, the detuning, a constant phase of the pulses, or wander between rounds.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sehlab.core import Outcome, QubitSequence
from sehlab.protocols.coherence.quantities import Quantity, phase_of

_SCATTER_SIGMAS = 1.65  # shot noise alone scatters this much one time in twenty
_WANDER_SIGMAS = 2.0  # phases that scatter this far beyond their errors count as wandering
_MOST_BLOCKS = 20  # into which one delay's shots are cut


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


class _Count(NamedTuple):
    phase: float
    shots: int
    ones: int
    delay: float


def contrasts_in(
    quantity: Quantity, pairs: Iterable[tuple[QubitSequence, Outcome]]
) -> tuple[list[Contrast], list[Contrast]]:
    """The contrasts that one round gives for a quantity. A delay with too few phases gives none.

    The first list has one for each delay. In the second, a Ramsey delay's shots are cut into consecutive
    blocks, each with its own phase. That is noisier, but gives a wandering fringe less time to blur.
    """
    by_delay = defaultdict(list)
    for sequence, outcome in pairs:
        if sequence.kind == quantity.kind:
            count = _Count(phase_of(sequence), sequence.shots, outcome.ones, outcome.delay)
            by_delay[sequence.delay].append(count)
    whole, in_blocks = [], []
    for counts in by_delay.values():
        if contrast := _fit_fringe(counts, quantity.precesses):
            whole.append(contrast)
            blocks = _blocks(counts, contrast) if quantity.precesses else []
            fitted = [each for block in blocks if (each := _fit_fringe(block, precesses=True))]
            in_blocks += fitted or [contrast]
    return whole, in_blocks


def phase_wanders(contrasts: Iterable[Contrast]) -> bool:
    """Whether the fringe's phases at the same delay differ by more than their errors."""
    by_delay = defaultdict(list)
    for each in contrasts:
        if each.is_visible and each.transverse_variance:
            by_delay[each.delay].append((each.phase, each.value**2 / each.transverse_variance))
    chi_squared, spare = 0.0, 0
    for repeats in by_delay.values():
        phases, weights = np.array(repeats).T
        phasors = np.exp(1j * phases)
        chi_squared += weights @ np.angle(phasors * np.conj(weights @ phasors)) ** 2
        spare += len(repeats) - 1
    return excess_sigmas(chi_squared, spare) > _WANDER_SIGMAS


def excess_sigmas(chi_squared: float, degrees_of_freedom: int) -> float:
    """How unlikely so large a χ² is, in standard deviations of a normal law (Wilson and Hilferty)."""
    if degrees_of_freedom < 1:
        return 0.0
    variance = 2 / (9 * degrees_of_freedom)
    return (math.cbrt(chi_squared / degrees_of_freedom) - 1 + variance) / math.sqrt(variance)


def _blocks(counts: list[_Count], whole: Contrast) -> list[list[_Count]]:
    """Consecutive runs of sequences, each with three phases and enough shots to see the fringe clearly."""
    least_shots = max(40 / max(whole.value, 1e-6) ** 2, 300, whole.shots / _MOST_BLOCKS)

    def is_enough(block: list[_Count]) -> bool:
        return sum(each.shots for each in block) >= least_shots and len({each.phase for each in block}) >= 3

    blocks: list[list[_Count]] = [[]]
    for count in counts:
        if is_enough(blocks[-1]):
            blocks.append([])
        blocks[-1].append(count)
    if len(blocks) > 1 and not is_enough(blocks[-1]):
        rest = blocks.pop()
        blocks[-1] += rest
    return blocks


def _fit_fringe(counts: list[_Count], precesses: bool) -> Contrast | None:
    """Linear least squares of P(1) = offset + (X cos(phase) + Y sin(phase))/2. Y = 0 unless it precesses."""
    phases, shots, ones, delays = np.array(counts, dtype=float).T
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
    spare = len(counts) - len(fitted)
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
