"""Fits one decaying tone to the fringe X + iY against the delay, by least squares."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from sehlab.base.arrays import Floats
from sehlab.core import Status, StopShort
from sehlab.inference.phase.quadratures import QuadratureSums

Fringes = NDArray[np.complex128]
FEWEST_DELAYS = 4
MOST_TURNS = 1e4  # at max_detuning and the longest delay; bounds the search
_FALSE_ALARM = 1e-8  # the chance that noise passes for a tone, or that a true tone is called a misfit
_GRID_POINTS_PER_PEAK = 8  # of the periodogram, whose peaks are 1/span wide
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


def possible_tones(points: Sequence[QuadratureSums], max_detuning: float, z: float) -> list[Tone]:
    """The tones of `fit_tones`, with errors that allow for excess scatter. Raises StopShort if none fits."""
    from scipy.special import chdtri

    delays, fringes, shots = arrays_of(points)
    if len(set(delays)) < FEWEST_DELAYS or delays.max() * max_detuning > 2 * MOST_TURNS:
        raise StopShort(Status.DELAY_LIMITED, "The delays played are too few or too long for a fit.")
    signal = float(np.sum(shots * np.abs(fringes) ** 2))
    tones = fit_tones(delays, fringes, shots, max_detuning, z) if signal else []
    # What a fit can make of noise alone grows with the number of frequencies that it tries.
    tried = 10 + 10 * max_detuning * np.ptp(delays)
    if not tones or signal - tones[0].chi_squared < 2 * math.log(tried / _FALSE_ALARM):
        if signal < chdtri(2 * delays.size, _FALSE_ALARM):
            raise StopShort(Status.NO_CONTRAST, "No fringe shows: check the pulses and the readout.")
        raise StopShort(Status.INCONSISTENT, "The counts vary, but fit no tone within max_detuning.")
    best, freedom = tones[0], 2 * delays.size - 5
    if best.chi_squared > chdtri(freedom, _FALSE_ALARM):
        raise StopShort(
            Status.INCONSISTENT,
            f"One decaying tone within max_detuning does not fit: χ² is {best.chi_squared:.0f} for "
            f"{freedom} degrees of freedom. There may be two tones, or the qubit may have moved. "
            f"The best single tone, for comparison only, is at {best.frequency:.6g} Hz.",
        )
    scale = math.sqrt(max(1.0, best.chi_squared / freedom))
    return [replace(tone, error=scale * tone.error) for tone in tones]


def arrays_of(points: Sequence[QuadratureSums]) -> tuple[Floats, Fringes, Floats]:
    """The delays, X + iY at each, and its shots for each quadrature."""
    delays, shots = np.array([(point.delay, point.shots) for point in points]).T
    return delays, np.array([point.value for point in points]), shots


def fit_tones(delays: Floats, fringes: Fringes, shots: Floats, max_detuning: float, z: float) -> list[Tone]:
    """The best tone within ± max_detuning, then every other that the data cannot rule out at `z`.

    Each high peak of the periodogram is refined by a fit of its own.
    """
    step = 1 / (_GRID_POINTS_PER_PEAK * np.ptp(delays))
    grid = np.linspace(-max_detuning, max_detuning, math.ceil(2 * max_detuning / step) + 1)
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
    fits = [_refine(delays, fringes, shots, grid[peak], max_detuning) for peak in sorted(tried)]
    tones: list[Tone] = []
    for tone in sorted(fits, key=lambda each: each.chi_squared):
        is_possible = not tones or tone.chi_squared <= tones[0].chi_squared + z**2 + _ALIAS_MARGIN
        if is_possible and all(abs(tone.frequency - other.frequency) > other.error for other in tones):
            tones.append(tone)
    return tones


def _refine(delays: Floats, fringes: Fringes, shots: Floats, start: float, max_detuning: float) -> Tone:
    """Fit the frequency and the decay from `start`. The complex amplitude is solved for at each step."""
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
    room = max(0.5, max_detuning * span / 4)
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
