"""A least-squares fit of X + iY against delay."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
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
    tones = sorted(
        (_refine(delays, fringes, shots, grid[peak]) for peak in sorted(tried)), key=lambda t: t.chi_squared
    )
    return [tone for tone in tones if tone.chi_squared <= tones[0].chi_squared + z**2 + _ALIAS_MARGIN]


def _refine(delays: Floats, fringes: NDArray[np.complex128], shots: Floats, start: float) -> Tone:
    from scipy.optimize import least_squares

    span = float(np.ptp(delays))
    times, since_first = delays / span, (delays - delays.min()) / span

    def model(values: Floats) -> NDArray[np.complex128]:
        shape = np.exp(
            -values[1] * since_first
            - values[2] * since_first**2
            + 1j * math.tau * (start * span + values[0]) * times
        )
        return np.asarray(
            shape * np.vdot(shots * shape, fringes) / np.vdot(shots * shape, shape), dtype=complex
        )

    def residuals(values: Floats) -> Floats:
        # A quadrature's variance is at most 1/shots.
        misfit = (fringes - model(values)) * np.sqrt(shots)
        return np.concatenate([misfit.real, misfit.imag])

    fit = least_squares(residuals, [0.0, 0.1, 0.1], bounds=([-0.5, 0, 0], [0.5, 300, 3e4]))
    weights = shots * np.abs(model(fit.x)) ** 2 + 1e-300
    lever = delays - np.average(delays, weights=weights)
    information = float(np.sum(weights * lever**2)) + 1e-300
    return Tone(
        frequency=float(start + fit.x[0] / span),
        error=1 / (math.tau * math.sqrt(information)),
        chi_squared=float(2 * fit.cost),
        sensitivity=float(np.sum(weights * np.abs(lever) * delays)) / information,
    )
