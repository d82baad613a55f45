"""The delay and phase whose next shot tells the most for its cost."""

import math
from dataclasses import dataclass

import numpy as np

from sehlab.protocols.adaptive.batch import Floats
from sehlab.protocols.adaptive.envelopes import HIGHEST_CONTRAST, Indices
from sehlab.protocols.adaptive.posterior import Posterior, Window

_ROWS_DRAWN = 12
_NEGLIGIBLE = 1e-5


@dataclass(frozen=True)
class Prospects:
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


def prospects(
    posterior: Posterior, window: Window, delays: Floats, phases: Floats, rng: np.random.Generator
) -> Prospects:
    """Phases count from that of the window's centre.

    The weight outside the window is raised, most in the rows that keep the run from ending.
    """
    miss = min(1.0, posterior.risk * float(window.excess.max()))
    believed = _drawn(posterior.belief, rng)
    blamed = 1.2 * miss**0.4 * _drawn((window.excess / window.excess.max()) ** 2, rng)
    rows: Indices = np.flatnonzero(believed + blamed)
    whole = posterior.grid.weights[rows]
    weights = _scaled(whole, believed[rows]) + _scaled(whole * window.outside, blamed[rows])
    density = weights.sum(axis=0)
    points = density > _NEGLIGIBLE * density.max()
    weights = weights[:, points] / density[points].sum()
    shares = weights.sum(axis=1)

    offsets = posterior.grid.frequencies[points] - window.centre
    cos, sin, cos_twice, sin_twice = (
        weights @ wave for wave in (*waves(offsets, delays), *waves(offsets, 2 * delays))
    )
    contrasts = posterior.contrasts(delays, rows)
    once = (contrasts * (cos + 1j * sin)).sum(axis=0)
    twice = (contrasts**2 * (cos_twice + 1j * sin_twice)).sum(axis=0)

    turn = np.exp(-1j * phases)
    mean = (once[:, None] * turn).real
    square = ((shares @ contrasts**2)[:, None] + (twice[:, None] * turn**2).real) / 2
    return Prospects(np.clip(mean, -HIGHEST_CONTRAST, HIGHEST_CONTRAST), np.maximum(square - mean**2, 0))


def waves(frequencies: Floats, delays: Floats) -> tuple[Floats, Floats]:
    """cos and sin of 2π·frequency·delay. Single precision is far faster, and enough for choosing."""
    angles = np.outer(frequencies.astype(np.float32), (math.tau * delays).astype(np.float32))
    return np.cos(angles), np.sin(angles)


def _drawn(weights: Floats, rng: np.random.Generator) -> Floats:
    """The weights of a few rows that stand for all."""
    if len(weights) == 1:
        return np.ones(1)
    total = np.cumsum(weights)
    marks = (np.arange(_ROWS_DRAWN) + rng.random()) * (total[-1] / _ROWS_DRAWN)
    return np.bincount(np.searchsorted(total, marks), minlength=len(weights)) / _ROWS_DRAWN


def _scaled(rows: Floats, totals: Floats) -> Floats:
    return np.asarray(rows * (totals / np.maximum(rows.sum(axis=1), 1e-300))[:, None])
