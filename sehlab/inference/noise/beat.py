"""Finds the beat of two tones in a fringe's envelope, which charge parity causes if it flips fast."""

import math

import numpy as np
from scipy.special import chdtri

from sehlab.base.arrays import Floats
from sehlab.inference.noise.demodulation import Envelope
from sehlab.inference.noise.estimate import Estimate

_FEWEST_DELAYS = 8
_SEEN = 25.0  # in χ²: how much better than a plain decay a beat must fit
_MODEL_ERROR = 0.015  # of the contrast, which the frequency's own motion leaves uncertain
_MINOR_WEIGHTS = (0.5, 0.45, 0.4, 0.35, 0.3, 0.25, 0.2)


def parity_splitting(envelope: Envelope, confidence: float) -> Estimate | None:
    """The distance between two tones of similar weight, in Hz. None if there are too few delays to tell.

    The envelope is a·exp(-b·t - c·t²)·|1 - w + w·exp(2πi·splitting·t)|. A beat whose first node lies beyond
    the delays looks like the Gaussian factor, so then the splitting has only an upper bound.
    """
    if envelope.delays.size < _FEWEST_DELAYS:
        return None
    longest = float(envelope.delays.max())
    # Beyond this a beat is faster than the spacing of the delays can show.
    turns = np.linspace(0, envelope.delays.size / 3, 400)
    chi2 = _profile(envelope, turns)
    best = int(np.argmin(chi2))
    turns = np.sort(np.append(turns, np.abs(turns[best] + turns[1] * np.linspace(-3, 3, 60))))
    chi2 = _profile(envelope, turns)
    best, scatter = int(np.argmin(chi2)), max(1.0, chi2.min() / (envelope.delays.size - 5))
    rise = (chi2 - chi2[best]) / scatter
    inside = np.flatnonzero(rise <= max(chdtri(1, 1 - confidence), rise[0] * (rise[0] < _SEEN)))
    high = math.inf if inside[-1] + 1 == turns.size else float(turns[inside[-1] + 1]) / longest
    if rise[0] < _SEEN:
        return Estimate(0.0, 0.0, high)
    return Estimate(float(turns[best]) / longest, float(turns[inside[0] - 1]) / longest, high)


def _profile(envelope: Envelope, turns: Floats) -> Floats:
    """The least χ² for each number of beats over the longest delay, by Gauss-Newton steps on all at once."""
    t, errors = envelope.delays / envelope.delays.max(), np.hypot(envelope.errors, _MODEL_ERROR)
    minor = np.array(_MINOR_WEIGHTS)[:, None, None]
    beats = np.abs(1 - minor + minor * np.exp(1j * math.tau * turns[:, None] * t)) / errors
    # Noise across the fringe adds its variance to the square of a contrast.
    values = np.sqrt(np.maximum(envelope.contrasts**2 - envelope.errors**2, 0)) / errors
    least = np.full(beats.shape[:2], np.inf)
    for shapes in ([t], [t * t], [t, t * t]):  # neither rate may be negative, so each is also tried alone
        basis = np.array([-np.ones(t.size), *shapes]).T
        rates = np.full((*beats.shape[:2], basis.shape[1], 1), 0.3)
        for _ in range(6):
            model = beats * np.exp(-(basis @ rates)[..., 0])
            slopes = (model[..., None] * basis).swapaxes(-1, -2)
            normal = slopes @ slopes.swapaxes(-1, -2) + 1e-3 * np.eye(basis.shape[1])
            rates -= np.clip(np.linalg.solve(normal, slopes @ (values - model)[..., None]), -1.5, 1.5)
        rates[..., 1:, :] = np.maximum(rates[..., 1:, :], 0)
        least = np.minimum(least, np.sum((values - beats * np.exp(-(basis @ rates)[..., 0])) ** 2, axis=-1))
    return np.asarray(least.min(axis=0))
