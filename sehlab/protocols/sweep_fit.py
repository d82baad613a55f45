"""A least-squares fit of X + iY against delay."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Fringes = NDArray[np.complex128]
_GRID_POINTS_PER_PEAK = 8
# A second frequency stays possible until its χ² is this much worse than the first's, besides z².
_ALIAS_MARGIN = 10.0


@dataclass(frozen=True)
class Tone:
    """A fit of amplitude·exp(-a·t - b·t²)·exp(i(2π·frequency·t + phase))."""

    frequency: float
    error: float
    """One standard error."""
    chi_squared: float
    sensitivity: float
    """The most that the frequency changes per Hz of wander between the delays."""
    curve: Callable[[Floats], Fringes]


def fit_tones(
    delays: Floats, fringes: NDArray[np.complex128], shots: Floats, reach: float, z: float
) -> list[Tone]:
    """The best tone within ± reach, then every other that the data cannot rule out."""
    step = 1 / (_GRID_POINTS_PER_PEAK * np.ptp(delays))
    grid = np.linspace(-reach, reach, math.ceil(2 * reach / step) + 1)
    # Weighted by its own size, a fringe counts for as much as its envelope lets it.
    power = np.abs(
        sum(
            m * abs(x) * x * np.exp(-1j * math.tau * grid * t)
            for t, x, m in zip(delays, fringes, shots, strict=True)
        )
    )
    padded = np.pad(power, 1)
    peaks = np.flatnonzero((power >= padded[:-2]) & (power > padded[2:]) & (power > 0.6 * power.max()))
    # The highest and lowest rivals set the interval, so they are tried even among hundreds of aliases.
    strong = peaks[power[peaks] > 0.95 * power.max()]
    tried = {*peaks[np.argsort(-power[peaks])[:20]], strong[0], strong[-1]}
    fits = [_refine(delays, fringes, shots, grid[peak], reach) for peak in sorted(tried)]
    tones: list[Tone] = []
    for tone in sorted(fits, key=lambda each: each.chi_squared):
        is_possible = not tones or tone.chi_squared <= tones[0].chi_squared + z**2 + _ALIAS_MARGIN
        if is_possible and all(abs(tone.frequency - other.frequency) > other.error for other in tones):
            tones.append(tone)
    return tones


def _refine(delays: Floats, fringes: Fringes, shots: Floats, start: float, reach: float) -> Tone:
    from scipy.optimize import least_squares

    span, first = float(np.ptp(delays)), float(delays.min())

    def shape(values: Floats, times: Floats) -> Fringes:
        since = (times - first) / span
        turns = (start * span + values[0]) * since
        return np.asarray(np.exp(-values[1] * since - values[2] * since**2 + 1j * math.tau * turns), complex)

    def model(values: Floats, times: Floats = delays) -> Fringes:
        at_delays = shape(values, delays)
        amplitude = np.vdot(shots * at_delays, fringes) / np.vdot(shots * at_delays, at_delays)
        return np.asarray(amplitude * shape(values, times), dtype=complex)

    def residuals(values: Floats) -> Floats:
        # A quadrature's variance is at most 1/shots.
        misfit = (fringes - model(values)) * np.sqrt(shots)
        return np.concatenate([misfit.real, misfit.imag])

    # The fringe may die early in the sweep, and its peak is then far wider than 1/span.
    guesses = [np.array([0.0, decay, 0.1]) for decay in (0.1, 3, 10, 30, 100, 300)]
    guess = min(guesses, key=lambda values: float(np.sum(residuals(values) ** 2)))
    room = max(0.5, reach * span / 4)
    fit = least_squares(residuals, guess, bounds=([-room, 0, 0], [room, 1e4, 1e8]), x_scale="jac")
    weights = shots * np.abs(model(fit.x)) ** 2 + 1e-300
    lever = delays - np.average(delays, weights=weights)
    information = float(np.sum(weights * lever**2)) + 1e-300
    return Tone(
        frequency=float(start + fit.x[0] / span),
        # The weights are fitted too, to about one part in the signal-to-noise ratio.
        error=(1 + 1 / math.sqrt(weights.sum())) / (math.tau * math.sqrt(information)),
        chi_squared=float(2 * fit.cost),
        sensitivity=float(np.sum(weights * np.abs(lever) * delays)) / information,
        curve=partial(model, fit.x),
    )
