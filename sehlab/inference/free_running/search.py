"""Finds a fringe anywhere in a wide range, with its phase and its decay unknown.

The detuning is taken as steady. Decay times are tried from short to long. A short one needs only a coarse
grid, and each longer one refines the cells that are still plausible, so the cost hardly grows with the range.
"""

import math
from dataclasses import dataclass

import numpy as np

from sehlab.base.arrays import Complexes, Floats
from sehlab.core import Interval
from sehlab.inference.free_running.fringe import Fringe
from sehlab.inference.free_running.shots import Shots
from sehlab.model.simd import compiled

_GROWTH = 3  # from one decay time to the next; odd, so that a cell's centre stays a centre
_CELLS_PER_LINE = 10  # cells in one inverse decay time
_PLAUSIBLE = 14.0  # how far a cell's log-likelihood may lie below the best
_MISFIT = 0.3  # or this share of the best, since the cost of a wrong decay time grows with the shots
_MOST_SHOTS = 200
_MOST_CELLS = 3000
_WIDE_SCATTER = 8.0  # in χ² for each request
_OUT_OF_RANGE = 0.01  # the prior chance that the stated range is wrong
_PHASES = np.exp(1j * np.linspace(0, math.tau, 24, endpoint=False))


@compiled
def periodogram(amplitudes: Complexes, delays: Floats, frequencies: Floats, step: float) -> Complexes:
    """The sum of amplitude·exp(2πi·frequency·delay) at each frequency. Runs of one `step` are fastest."""
    sums = np.empty(len(frequencies), np.complex128)
    terms, turns = amplitudes.copy(), np.exp(1j * math.tau * step * delays)
    for cell in range(len(frequencies)):
        if cell and abs(frequencies[cell] - frequencies[cell - 1] - step) < 1e-3 * step:
            terms *= turns
        else:
            terms = amplitudes * np.exp(1j * math.tau * frequencies[cell] * delays)
        sums[cell] = terms.sum()
    return sums


@dataclass(frozen=True)
class Found:
    """The likeliest steady fringe, and the posterior of its detuning over all the decay times."""

    detuning: float
    fringe: Fringe
    evidence: float
    """The logarithm of the odds of a fringe against none."""
    detunings: Floats
    widths: Floats
    weights: Floats

    def interval(self, alpha: float) -> Interval:
        """Leaves out a weight of at most alpha/2 on either side."""
        ends = []
        for sign in (-1, 1):
            edges = sign * self.detunings + self.widths / 2
            order = np.argsort(-edges)
            ends.append(
                sign * float(edges[order[np.searchsorted(np.cumsum(self.weights[order]), alpha / 2)]])
            )
        return ends[0], ends[1]


def search(shots: Shots, offset: float, max_detuning: float, edge: float) -> Found:
    """Search within ± `edge`, which may lie far beyond the stated range."""
    # With the phase unknown, only the differences between delays tell detunings apart.
    delays = shots.delays - (shortest := float(shots.delays.min()))
    # The model is rough, so no one request may count for more than a few hundred shots.
    trust = 1 / (1 + shots.shots / _MOST_SHOTS)
    counts, readings = trust * shots.shots, trust * (2 * shots.ones - shots.shots * (1 + offset))
    step, detunings = 2 * edge / _GROWTH, np.array([-2 * edge / _GROWTH, 0, 2 * edge / _GROWTH])
    stages, best, best_peak = [], (-math.inf, 0.0, Fringe(0, 0, 0, 0)), 0.0
    while True:
        decay_time = 1 / (_CELLS_PER_LINE * step)
        near = delays < 4 * decay_time
        envelope: Complexes = np.exp(-delays[near] / decay_time - 1j * shots.phases[near])
        linear = periodogram(envelope * readings[near], delays[near], detunings, step)
        squares = envelope**2 * counts[near]
        quadratic = periodogram(squares, 2 * delays[near], detunings, step)
        logs, contrasts = _log_likelihoods(linear, quadratic, float(np.abs(squares).sum()))
        inside = np.abs(detunings) - step / 2 < max_detuning
        priors = np.where(inside, min(step / (2 * max_detuning), 1), _OUT_OF_RANGE * step / (2 * edge))
        peak = float(logs.max())
        scores = peak + np.log(np.exp(logs - peak).mean(axis=1) * priors + 1e-300)
        stages.append((detunings, np.full(len(detunings), step), scores))
        if (evidence := float(np.logaddexp.reduce(scores))) > best[0]:
            cell = int(np.argmax(scores))
            turn, detuning = int(np.argmax(logs[cell])), float(detunings[cell])
            phase = float(np.angle(_PHASES[turn])) - math.tau * detuning * shortest
            contrast = float(contrasts[cell, turn]) * math.exp(min(shortest / decay_time, 5))
            best = evidence, detuning, Fringe(0.0, phase, contrast, 1 / decay_time, offset=offset)
            best_peak = peak
        if decay_time > delays.max() or evidence < best[0] - 3 * _PLAUSIBLE:
            break
        profile = logs.max(axis=1)
        plausible = max(_PLAUSIBLE, _MISFIT * peak)
        kept = np.sort(np.argsort(-profile)[: min(int(np.sum(profile > peak - plausible)), _MOST_CELLS)])
        step /= _GROWTH
        detunings = (detunings[kept, None] + step * (np.arange(_GROWTH) - _GROWTH // 2)).ravel()
    detunings, widths, scores = map(np.concatenate, zip(*stages, strict=True))
    total = float(np.logaddexp.reduce(scores))
    evidence = total - math.log(len(stages))
    if scatters_widely(shots):
        # Some alias fits part of any strong signal, even of one beyond the range. So what the fit leaves is
        # taken as noise of unknown size, which gives Student's likelihood in place of the Gaussian.
        explained = min(2 * best_peak / float(np.sum(readings**2 / counts)), 0.999)
        evidence = min(evidence, evidence - best_peak - len(delays) / 2 * math.log1p(-explained))
    return Found(best[1], best[2], evidence, detunings, widths, np.exp(scores - total))


def scatters_widely(shots: Shots) -> bool:
    """Whether the requests differ from each other by far more than their shot noise."""
    readings = 2 * shots.ones / shots.shots - 1 - shots.mean_reading
    return bool(np.mean(shots.shots * readings**2) > _WIDE_SCATTER)


def _log_likelihoods(linear: Complexes, quadratic: Complexes, power: float) -> tuple[Floats, Floats]:
    """For each detuning and phase, the log-likelihood at the best contrast, and that contrast.

    The outcomes are taken as Gaussian with unit variance, which understates what a strong fringe shows.
    """
    overlap = (linear[:, None] * _PHASES).real
    norm = (power + (quadratic[:, None] * _PHASES**2).real) / 2 + 1e-9
    contrasts = np.clip(overlap / norm, 0, 1)
    return contrasts * (overlap - contrasts * norm / 2), contrasts
