"""The posterior of a wandering detuning: a grid that follows it, and the chance that it is off the grid."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sehlab.base.arrays import Floats
from sehlab.core import Interval
from sehlab.inference.caching import Caching

_CELLS = 1024
_CELLS_PER_SPREAD = 3.0
_CORE = 5  # spreads
_SMALLEST_JUMP = 9  # cells; a smaller one is left to the diffusion
_JUMPS_OFF_THE_GRID = 0.25
_FINEST_STEP = 1e-13  # of the detuning, which a float can still resolve
_OFFSETS = np.arange(_CELLS) - (_CELLS - 1) / 2
_EDGES = np.arange(_CELLS + 1) - _CELLS / 2
# A walk from cell to cell, whose kernel stays positive however small the step is.
_WALK = np.cos(math.tau * np.fft.rfftfreq(_CELLS)) - 1


def _jump_spectrum() -> Floats:
    """Each factor of two in a jump's size is as likely as any other."""
    sizes = np.abs(np.fft.fftfreq(_CELLS, 1 / _CELLS))
    kernel = (sizes >= _SMALLEST_JUMP) / np.maximum(sizes, 1)
    return np.asarray(np.fft.rfft(kernel / kernel.sum()).real * (1 - _JUMPS_OFF_THE_GRID), dtype=float)


_JUMP = _jump_spectrum()


class MovingGrid(Caching):
    """A grid of detunings whose `weights` add up to one.

    `p_unlocked` is the probability that they do not apply, so that the shots show no fringe.
    """

    def __init__(self, within: Interval, p_unlocked: float) -> None:
        low, high = within
        self.centre, self.step, self.p_unlocked = (low + high) / 2, 2 * (high - low) / _CELLS, p_unlocked
        self._set((np.abs(_OFFSETS) < _CELLS / 4).astype(float))

    def wander(self, variance: float, jump: float = 0.0) -> None:
        """Let time pass, in which the detuning diffuses, and jumps with the chance `jump`."""
        self._refit(math.sqrt(self.spread**2 + variance))
        kernel = np.exp(variance / self.step**2 * _WALK) * (1 - jump + jump * _JUMP)
        self.doubt(jump * _JUMPS_OFF_THE_GRID)
        self._set(np.maximum(np.fft.irfft(np.fft.rfft(self.weights) * kernel), 1e-18))

    def doubt(self, chance: float) -> None:
        """Move this share of the probability to `p_unlocked`."""
        self.p_unlocked += (1 - self.p_unlocked) * chance

    def fringe(self, delay: float, phase: float) -> Floats:
        """cos(2π·detuning·delay - phase), averaged over each cell."""
        start, turn = math.tau * (self.centre * delay % 1) - phase, math.pi * self.step * delay
        return np.asarray(np.cos(start + 2 * turn * _OFFSETS) * (math.sin(turn) / turn if turn else 1.0))

    def update(self, signal: Floats, ones: float, zeros: float) -> None:
        """Take counts whose chance of a one was (1 + signal)/2, or one half if the lock is lost."""
        logs = ones * np.log1p(signal) + zeros * np.log1p(-signal)
        weights = self.weights * np.exp(logs - logs.max())
        evidence = float(logs.max()) + math.log(weights.sum())
        odds = self.p_unlocked / (1 - self.p_unlocked) * math.exp(min(-evidence, 30.0))
        self.p_unlocked = min(odds / (1 + odds), 1 - 1e-9)
        self._set(weights)

    def mean_turn(self, delay: float, core: bool = False) -> complex:
        """The mean of exp(2πi·detuning·delay), over the whole grid or over its main peak."""
        cells = self._peak if core else slice(None)
        weights = self.weights[cells]
        mean = weights @ np.exp(1j * math.tau * self.step * delay * _OFFSETS[cells]) / weights.sum()
        return complex(mean * np.exp(1j * math.tau * (self.centre * delay % 1)))

    def mean_turn_outside_peak(self, delays: Floats) -> NDArray[np.complex128]:
        """`mean_turn` for all that lies outside the main peak, relative to `estimate`."""
        weights = self.weights.copy()
        weights[self._peak] = 0
        cells = np.flatnonzero(weights >= 0.02 * weights.max())
        angles = np.outer(math.tau * delays, self.centre + self.step * _OFFSETS[cells] - self.estimate)
        return np.asarray(np.exp(1j * angles) @ weights[cells] / (weights.sum() + self.p_unlocked + 1e-300))

    def quantile(self, share: float) -> float:
        cell = min(int(np.searchsorted(self._cumulative, share)), _CELLS - 1)
        beyond = (self._cumulative[cell] - share) / max(self.weights[cell], 1e-300)
        return self.centre + self.step * float(_EDGES[cell + 1] - min(beyond, 1.0))

    def mean_near(self, place: float, half_width: float) -> float:
        frequencies = self.centre + self.step * _OFFSETS
        weights = self.weights * (np.abs(frequencies - place) <= half_width)
        return float(weights @ frequencies / weights.sum()) if weights.any() else place

    @cached_property
    def spread(self) -> float:
        """A standard deviation that ignores what is left to a jump."""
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
        half_width = _CORE * self.spread / self.step + 1
        return slice(max(0, int(middle - half_width)), int(middle + half_width) + 1)

    def _set(self, weights: Floats) -> None:
        self.weights = weights / weights.sum()
        self._cumulative = np.cumsum(self.weights)
        self.forget_cached()

    def _refit(self, spread: float) -> None:
        """Zoom and pan. What falls off the grid counts as unlocked, so nothing is forgotten."""
        middle = self.quantile(0.5)
        step = max(spread / _CELLS_PER_SPREAD, _FINEST_STEP * abs(middle))
        if 0.5 < step / self.step < 2 and abs(middle - self.centre) < self.step * _CELLS / 8:
            return
        if step > self.step and spread < self.step * _CELLS / 16:
            step = self.step  # there is room enough, and a peak that is only in doubt may yet win
            if abs(middle - self.centre) < self.step * _CELLS / 8:
                return
        middle = self.centre + round((middle - self.centre) / self.step) * self.step
        edges = (middle - self.centre + step * _EDGES) / self.step
        weights = np.diff(np.interp(edges, _EDGES, np.concatenate(([0.0], self._cumulative))))
        self.doubt(max(0.0, 1 - float(weights.sum())))
        self.centre, self.step = middle, step
        self._set(np.maximum(weights, 1e-18))
