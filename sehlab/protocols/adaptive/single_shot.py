"""Scores each delay and phase by what one more shot there would tell.

For most of a run the score is the information that the shot is predicted to give. For the last few shots it
looks one step ahead, at what either outcome would leave to do.
"""

import math
from dataclasses import dataclass

import numpy as np

from sehlab.base.arrays import Floats
from sehlab.inference.bayesian.envelopes import HIGHEST_CONTRAST, Indices
from sehlab.inference.bayesian.posterior import Posterior, Window

_ROWS_DRAWN = 12  # models drawn from the posterior to stand for all of them
_NEGLIGIBLE = 1e-5  # detunings with less than this share of the peak density are skipped
_SHIFTS = np.linspace(-0.45, 0.45, 9)  # of the window, in half-widths
_ROWS_AHEAD = 4  # the look ahead follows this many models: those that are furthest from the goal
_SAFETY = 1.02  # a shot that should just end the run must do so on the refined grid too
_ANOTHER_SHOT = 0.25  # in nats: the fixed cost of needing any more shots


@dataclass(frozen=True)
class PredictedSignal:
    """The mean and the variance of the signal C cos(...), for each delay (rows) and phase (columns)."""

    mean: Floats
    variance: Floats

    @property
    def information(self) -> Floats:
        """Twice the information in one shot, in nats, while that is small."""
        return self.variance / (1 - self.mean**2)

    def worth(self, cost: Floats) -> Floats:
        # With both powers at 1 this is information per second. These values make whole runs cheapest.
        return np.asarray(self.variance / (1 - self.mean**2) ** 0.35 / cost[:, None] ** 0.9)


def predicted_signal(
    posterior: Posterior, window: Window, delays: Floats, phases: Floats, rng: np.random.Generator
) -> PredictedSignal:
    """The signal to expect at these delays and phases. Phases count from that of the window's centre.

    The weight outside the window is raised, most in the rows that keep the run from ending.
    """
    miss = min(1.0, posterior.alpha * float(window.excess.max()))
    likely = _drawn(posterior.model_probabilities, rng)
    blocking = 1.2 * miss**0.4 * _drawn((window.excess / window.excess.max()) ** 2, rng)
    rows: Indices = np.flatnonzero(likely + blocking)
    whole = posterior.grid.weights[rows]
    weights = _scaled(whole, likely[rows]) + _scaled(whole * window.outside, blocking[rows])
    density = weights.sum(axis=0)
    points = density > _NEGLIGIBLE * density.max()
    weights = weights[:, points] / density[points].sum()
    shares = weights.sum(axis=1)

    offsets = posterior.grid.frequencies[points] - window.centre
    cos, sin, cos_twice, sin_twice = (
        weights @ wave for wave in (*_waves(offsets, delays), *_waves(offsets, 2 * delays))
    )
    contrasts = posterior.contrasts(delays, rows)
    once = (contrasts * (cos + 1j * sin)).sum(axis=0)
    twice = (contrasts**2 * (cos_twice + 1j * sin_twice)).sum(axis=0)

    turn = np.exp(-1j * phases)
    mean = (once[:, None] * turn).real
    square = ((shares @ contrasts**2)[:, None] + (twice[:, None] * turn**2).real) / 2
    return PredictedSignal(
        np.clip(mean, -HIGHEST_CONTRAST, HIGHEST_CONTRAST), np.maximum(square - mean**2, 0)
    )


def _waves(frequencies: Floats, delays: Floats) -> tuple[Floats, Floats]:
    """cos and sin of 2π·frequency·delay. Single precision is far faster, and enough for choosing."""
    angles = np.outer(frequencies.astype(np.float32), (math.tau * delays).astype(np.float32))
    return np.cos(angles), np.sin(angles)


def _drawn(weights: Floats, rng: np.random.Generator) -> Floats:
    """The weights of a few rows that stand for all, by systematic resampling."""
    if len(weights) == 1:
        return np.ones(1)
    total = np.cumsum(weights)
    marks = (np.arange(_ROWS_DRAWN) + rng.random()) * (total[-1] / _ROWS_DRAWN)
    return np.bincount(np.searchsorted(total, marks), minlength=len(weights)) / _ROWS_DRAWN


def _scaled(rows: Floats, totals: Floats) -> Floats:
    return np.asarray(rows * (totals / np.maximum(rows.sum(axis=1), 1e-300))[:, None])


def expected_progress(posterior: Posterior, window: Window, delays: Floats, phases: Floats) -> Floats:
    """How much of the work left one shot would do, on average, at each delay (rows) and phase (columns)."""
    grid = posterior.grid
    rows = np.argsort(window.excess)[-_ROWS_AHEAD:]
    outside = 1 - grid.share_within(window.centre + window.half_width * _SHIFTS[:, None], window.half_width)
    # For each row: the weight outside each window, then all of it. Last, the posterior as a whole.
    parts = grid.weights[rows, None] * np.vstack((outside, np.ones(len(grid.index))))
    weights = np.vstack((parts.reshape(-1, len(grid.index)), posterior.marginal))
    cos, sin = (weights @ wave for wave in _waves(grid.frequencies - window.centre, delays))
    expected = np.interp(delays, posterior.envelopes.delays, posterior.expected_contrasts)
    contrasts = np.vstack((np.repeat(posterior.contrasts(delays, rows), len(_SHIFTS) + 1, axis=0), expected))
    quadratures = np.stack((contrasts * cos, contrasts * sin), axis=-1)
    signal = quadratures @ np.array([np.cos(phases), np.sin(phases)])

    total = _work_left(window.excess.max() * _SAFETY)
    for outcome in (1, -1):
        after = weights.sum(axis=1)[:, None, None] + outcome * signal
        chance, by_row = after[-1], after[:-1].reshape(len(rows), -1, *after.shape[1:])
        own, rivals = (part[rows, None, None] for part in posterior.allowed_weight_parts)
        allowed = own * by_row[:, -1] / posterior.evidence[rows, None, None] + rivals * chance
        excess = (by_row[:, :-1] / allowed[:, None]).max(axis=0).min(axis=0) * _SAFETY
        total = total - chance / 2 * _work_left(excess)
    return total


def _work_left(excess: Floats) -> Floats:
    """In nats: the weight still to remove from outside the window, and a fixed cost for needing any shot."""
    return np.asarray((_ANOTHER_SHOT + np.log(np.maximum(excess, 1))) * (excess > 1))
