"""The tracker's posterior of a wandering detuning, on a grid that pans and zooms to follow it.

This is a grid Bayes filter: `wander` is its prediction step, and `update` its measurement step. Frequencies
are in Hz, delays in s and phases in rad. A *spread* is a standard deviation of the detuning.
"""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sehlab.base.arrays import Floats
from sehlab.core import Interval
from sehlab.inference.caching import Caching

_CELLS = 1024
_CELLS_PER_SPREAD = 3.0  # the resolution that zooming aims for
_PEAK_HALF_WIDTH = 5  # in spreads: the main peak is what lies this close to the median
_SMALLEST_JUMP = 9  # in cells; a smaller move counts as diffusion
_JUMPS_OFF_THE_GRID = 0.25  # the share of jumps that are taken to land beyond the grid
_FINEST_STEP = 1e-13  # as a fraction of the detuning; a float could not resolve much finer cells
_OFFSETS = np.arange(_CELLS) - (_CELLS - 1) / 2  # the cells' centres, in steps from the grid's centre
_EDGES = np.arange(_CELLS + 1) - _CELLS / 2  # their edges, likewise
# The log of the Fourier transform of a random walk from cell to cell, for a variance of one cell². Unlike
# a Gaussian's transform cut off at the grid's resolution, it gives a positive kernel for any variance.
_DIFFUSION_SPECTRUM = np.cos(math.tau * np.fft.rfftfreq(_CELLS)) - 1


def _jump_spectrum() -> Floats:
    """The Fourier transform of the kernel of one jump, whose size is log-uniform, within the grid."""
    sizes = np.abs(np.fft.fftfreq(_CELLS, 1 / _CELLS))
    kernel = (sizes >= _SMALLEST_JUMP) / np.maximum(sizes, 1)
    return np.asarray(np.fft.rfft(kernel / kernel.sum()).real * (1 - _JUMPS_OFF_THE_GRID), dtype=float)


_JUMP_SPECTRUM = _jump_spectrum()


class MovingGrid(Caching):
    """Evenly spaced detunings, `step` apart around `centre`, whose `weights` add up to one.

    The weights hold if the tracker is locked to the qubit. `p_unlocked` is the probability that it is not, as
    when the detuning has left the grid. The shots are then taken to be tosses of a fair coin.
    """

    def __init__(self, within: Interval, p_unlocked: float) -> None:
        low, high = within
        self.centre, self.step, self.p_unlocked = (low + high) / 2, 2 * (high - low) / _CELLS, p_unlocked
        # The prior is flat over `within`, which fills the middle half of the grid.
        self._set((np.abs(_OFFSETS) < _CELLS / 4).astype(float))

    def wander(self, variance: float, jump: float = 0.0) -> None:
        """Let the detuning diffuse by `variance` in Hz², and jump with the chance `jump`, by FFT."""
        self._regrid(math.sqrt(self.spread**2 + variance))
        kernel = np.exp(variance / self.step**2 * _DIFFUSION_SPECTRUM) * (1 - jump + jump * _JUMP_SPECTRUM)
        self.doubt(jump * _JUMPS_OFF_THE_GRID)
        self._set(np.maximum(np.fft.irfft(np.fft.rfft(self.weights) * kernel), 1e-18))

    def doubt(self, chance: float) -> None:
        """Move this share of the probability that is on the grid to `p_unlocked`."""
        self.p_unlocked += (1 - self.p_unlocked) * chance

    def fringe(self, delay: float, phase: float) -> Floats:
        """cos(2π·detuning·delay - phase) in each cell. The sinc factor averages it over the cell."""
        start, turn = math.tau * (self.centre * delay % 1) - phase, math.pi * self.step * delay
        return np.asarray(np.cos(start + 2 * turn * _OFFSETS) * (math.sin(turn) / turn if turn else 1.0))

    def update(self, signal: Floats, ones: float, zeros: float) -> None:
        """Apply Bayes' rule to counts with P(1) = (1 + signal)/2 in each cell, or 1/2 if unlocked."""
        logs = ones * np.log1p(signal) + zeros * np.log1p(-signal)
        weights = self.weights * np.exp(logs - logs.max())
        # The log of the Bayes factor of locked against unlocked.
        evidence = float(logs.max()) + math.log(weights.sum())
        odds = self.p_unlocked / (1 - self.p_unlocked) * math.exp(min(-evidence, 30.0))
        self.p_unlocked = min(odds / (1 + odds), 1 - 1e-9)
        self._set(weights)

    def phasor(self, delay: float, peak: bool = False) -> complex:
        """The mean of exp(2πi·detuning·delay) over the whole grid or, if `peak`, over its main peak."""
        cells = self._peak if peak else slice(None)
        weights = self.weights[cells]
        mean = weights @ np.exp(1j * math.tau * self.step * delay * _OFFSETS[cells]) / weights.sum()
        return complex(mean * np.exp(1j * math.tau * (self.centre * delay % 1)))

    def phasor_outside_peak(self, delays: Floats) -> NDArray[np.complex128]:
        """The mean of exp(2πi·(detuning - estimate)·delay), if the detuning is outside the main peak.

        Being unlocked counts as a phasor of zero. The faintest cells are skipped, for speed.
        """
        weights = self.weights.copy()
        weights[self._peak] = 0
        cells = np.flatnonzero(weights >= 0.02 * weights.max())
        angles = np.outer(math.tau * delays, self.centre + self.step * _OFFSETS[cells] - self.estimate)
        return np.asarray(np.exp(1j * angles) @ weights[cells] / (weights.sum() + self.p_unlocked + 1e-300))

    def quantile(self, share: float) -> float:
        """The detuning below which this share of the weights lies."""
        cell = min(int(np.searchsorted(self._cumulative, share)), _CELLS - 1)
        beyond = (self._cumulative[cell] - share) / max(self.weights[cell], 1e-300)
        return self.centre + self.step * float(_EDGES[cell + 1] - min(beyond, 1.0))

    def mean_near(self, place: float, half_width: float) -> float:
        """The mean of the detunings within `half_width` of `place`, or `place` if there are none."""
        frequencies = self.centre + self.step * _OFFSETS
        weights = self.weights * (np.abs(frequencies - place) <= half_width)
        return float(weights @ frequencies / weights.sum()) if weights.any() else place

    @cached_property
    def spread(self) -> float:
        """A robust standard deviation, which ignores the long tails that possible jumps add."""
        # A Gaussian has these quantiles 1.5 standard deviations to either side.
        return (self.quantile(0.933) - self.quantile(0.067)) / 3

    @cached_property
    def estimate(self) -> float:
        """The mean of the main peak."""
        weights = self.weights[self._peak]
        return self.centre + self.step * float(weights @ _OFFSETS[self._peak] / weights.sum())

    @cached_property
    def p_outside_peak(self) -> float:
        """The chance that the detuning is not in the main peak."""
        return 1 - (1 - self.p_unlocked) * float(self.weights[self._peak].sum())

    @cached_property
    def _peak(self) -> slice:
        """The cells of the main peak."""
        middle = (self.quantile(0.5) - self.centre) / self.step + _CELLS / 2
        half_width = _PEAK_HALF_WIDTH * self.spread / self.step + 1
        return slice(max(0, int(middle - half_width)), int(middle + half_width) + 1)

    def _set(self, weights: Floats) -> None:
        self.weights = weights / weights.sum()
        self._cumulative = np.cumsum(self.weights)
        self.forget_cached()

    def _regrid(self, spread: float) -> None:
        """Zoom to suit this spread, and pan to the median. What falls off the grid counts as unlocked."""
        middle = self.quantile(0.5)
        step = max(spread / _CELLS_PER_SPREAD, _FINEST_STEP * abs(middle))
        if 0.5 < step / self.step < 2 and abs(middle - self.centre) < self.step * _CELLS / 8:
            return
        if step > self.step and spread < self.step * _CELLS / 16:
            step = self.step  # the posterior still fits, and coarser cells would blur a peak that may yet win
            if abs(middle - self.centre) < self.step * _CELLS / 8:
                return
        middle = self.centre + round((middle - self.centre) / self.step) * self.step
        edges = (middle - self.centre + step * _EDGES) / self.step
        weights = np.diff(np.interp(edges, _EDGES, np.concatenate(([0.0], self._cumulative))))
        self.doubt(max(0.0, 1 - float(weights.sum())))
        self.centre, self.step = middle, step
        self._set(np.maximum(weights, 1e-18))
