"""The forward half of the hidden Markov model, under a bank of motions, on a grid that pans and zooms.

Frequencies are in Hz, delays in s and phases in rad. A *spread* is a standard deviation of the detuning.
"""

import cmath
import copy
import math
from functools import cached_property

import numpy as np

from sehlab.base.arrays import Complexes, Floats
from sehlab.core import Interval
from sehlab.inference import hmm
from sehlab.inference.batch import Batch
from sehlab.inference.caching import Caching
from sehlab.inference.free_running.paths import Grid, Landing
from sehlab.inference.tracking.motions import JUMP_RATES, MotionLadder
from sehlab.model.simd import compiled

_CELLS = 384
_CELLS_PER_SPREAD = 2.0  # the resolution that zooming aims for
_PHASE_PER_CELL = 0.16  # rad at the working delay. Finer cells would only lose sight of jumps
_PEAK_HALF_WIDTH = 5  # in spreads: the main peak is what lies this close to the median
_JUMPS_OFF_THE_GRID = 0.3
_FINEST_STEP = 1e-13  # as a fraction of the detuning; a float could not resolve much finer cells
_CHANGE_PER_STEP = 1e-6  # the chance that the motion is drawn anew, by which old evidence is forgotten
_REMEMBERED = 10.0  # s: a motion's jumps in this time say how surely the next one returns to a seen state
_EDGES = np.arange(_CELLS + 1) - _CELLS / 2  # of the cells, in steps from the grid's centre


class MovingGrid(Caching):
    """The posterior of the detuning in each of the `motions`, and their average.

    `weights` add up to one, and hold if the qubit is on the grid. `p_unlocked` is the probability that it is
    not. The shots are then taken to be tosses of a fair coin.
    """

    def __init__(self, within: Interval, motions: MotionLadder, p_unlocked: float) -> None:
        low, high = within
        self.motions, self._seen, self.has_data = motions, np.empty(0), False
        self.centre, self.step = (low + high) / 2, 1.5 * (high - low) / _CELLS
        flat = np.abs(self.grid.detunings - self.centre) < (high - low) / 2
        start = np.append((1 - p_unlocked) * flat / flat.sum(), p_unlocked)
        self._rows = np.tile(start, (len(motions.weights), 1))
        self._average()
        self._plan_landings()

    @property
    def grid(self) -> Grid:
        return Grid(self.centre - self.step * (_CELLS - 1) / 2, self.step, _CELLS)

    def wander(self, seconds: float, delay: float, jump: float = 0.0) -> None:
        """Let time pass. `delay` is the working delay, and `jump` a chance that every motion allows for."""
        motions = self.motions
        motions.slide(self._rows)
        self._regrid(motions.diffusion(0.9) * math.sqrt(seconds), delay)
        variances = motions.variance_rates * (seconds / self.step**2)
        # A search has no states to return to, and would only be thrown off by frequent jumps.
        jumps = np.minimum(jump - np.expm1(-seconds * motions.jump_rates * bool(self._seen.size)), 0.9)
        _predict(self._rows, motions.weights, motions.priors, self._mixture, variances, jumps, self._landings)
        self._average()

    def after(self, seconds: float, delay: float) -> "MovingGrid":
        """A forecast, which leaves this posterior as it is."""
        if not seconds:
            return self
        later = copy.copy(self)
        later._rows, later.motions = self._rows.copy(), copy.copy(self.motions)
        later.motions.weights = self.motions.weights.copy()
        later.wander(seconds, delay)
        return later

    def update(self, batch: Batch, contrast: float, trust: float) -> None:
        """Apply Bayes' rule to the counts, of which the share `trust` is believed."""
        turn = math.tau * self.step * batch.delay
        first = contrast * self._first_phasor(batch.delay) * cmath.exp(-1j * batch.phase)
        _update(self._rows, self.motions.weights, first, turn, batch.shots, batch.ones, trust)
        self.has_data = True
        self._average()

    def blur(self, variance: float) -> None:
        """Add this variance in Hz², without holding it against any motion."""
        for row in self._rows:
            row[:] = hmm.predict(row, variance / self.step**2, 0.0, 0.0, row)
        self._average()

    def doubt(self, chance: float) -> None:
        """Move this share of the probability that is on the grid to `p_unlocked`."""
        self._rows *= 1 - chance
        self._rows[:, -1] += chance
        self._average()

    def expect_returns_to(self, seen: Floats) -> None:
        """Let jumps land on these detunings, where the qubit has been. A NaN is an unused place."""
        self._seen = seen
        self._plan_landings()

    def phasor(self, delay: float, peak: bool = False) -> complex:
        """The mean of exp(2πi·detuning·delay) over the whole grid or, if `peak`, over its main peak."""
        first, last = self._peak if peak else (0, _CELLS)
        mean = _mean_phasor(self.weights, first, last, math.tau * self.step * delay)
        return mean * self._first_phasor(delay)

    def phasor_outside_peak(self, delays: Floats) -> Complexes:
        """The mean of exp(2πi·(detuning - estimate)·delay), if the detuning is outside the main peak.

        Being unlocked counts as a phasor of zero.
        """
        weights = self.weights + 1e-300
        weights[slice(*self._peak)] = 0
        means = [_mean_phasor(weights, 0, _CELLS, math.tau * self.step * delay) for delay in delays.tolist()]
        share = weights.sum() / (weights.sum() + self.p_unlocked)
        return np.asarray(share * np.exp(1j * math.tau * (self.grid.first - self.estimate) * delays) * means)

    def quantile(self, share: float) -> float:
        """The detuning below which this share of the weights lies."""
        return self.centre + self.step * (_quantile(self.weights, share) - _CELLS / 2)

    def share_outside(self, low: float, high: float) -> float:
        """The chance that the detuning is neither in the main peak nor between these two."""
        inside = np.abs(self.grid.detunings - (low + high) / 2) <= (high - low) / 2
        inside[slice(*self._peak)] = True
        return 1 - (1 - self.p_unlocked) * float(self.weights @ inside)

    @property
    def spread(self) -> float:
        """A robust standard deviation, which ignores the long tails that possible jumps add."""
        return self.step * self._summary[0]

    @property
    def estimate(self) -> float:
        """The mean of the main peak."""
        return self.centre + self.step * (self._summary[1] - (_CELLS - 1) / 2)

    @property
    def p_outside_peak(self) -> float:
        """The chance that the detuning is not in the main peak."""
        return 1 - (1 - self.p_unlocked) * self._summary[2]

    @property
    def _peak(self) -> tuple[int, int]:
        return self._summary[3:]

    @cached_property
    def _summary(self) -> tuple[float, float, float, int, int]:
        return _summarise(self.weights)

    def _first_phasor(self, delay: float) -> complex:
        """exp(2πi·detuning·delay) in the first cell. The sinc factor averages it over the cell."""
        half_turn = math.pi * self.step * delay
        angle = math.tau * (self.centre * delay % 1) - half_turn * (_CELLS - 1)
        return cmath.rect(math.sin(half_turn) / half_turn if half_turn else 1.0, angle)

    def _average(self) -> None:
        self._mixture = self.motions.weights @ self._rows
        self.weights = self._mixture[:-1] / self._mixture[:-1].sum()
        self.p_unlocked = min(float(self._mixture[-1]), 1.0)
        self.forget_cached()

    def _plan_landings(self) -> None:
        grid = self.grid
        cells = np.round((self._seen - grid.first) / grid.step)
        seen = np.bincount(cells[(cells >= 0) & (cells < _CELLS)].astype(int), minlength=_CELLS)
        scale = self.step * _CELLS / 12
        landing = Landing.of(grid, self.centre, scale, seen.astype(float) + 1e-30)
        # The grid is only a few dozen fringes wide, and a jump may be of any size.
        landing.new[:-1] *= (1 - _JUMPS_OFF_THE_GRID) / landing.new[:-1].sum()
        landing.new[-1] = _JUMPS_OFF_THE_GRID
        returns = [rate * _REMEMBERED if seen.any() else 0.0 for rate in JUMP_RATES]
        self._landings = np.array([landing.after(count) if count else landing.new for count in returns])

    def _regrid(self, wander: float, delay: float) -> None:
        """Zoom to suit the spread after this wander, and pan. What falls off the grid counts as unlocked."""
        middle, spread = self.estimate, math.hypot(self.spread, wander)
        finest = max(_PHASE_PER_CELL / (math.tau * delay), _FINEST_STEP * abs(middle))
        step = max(spread / _CELLS_PER_SPREAD, finest)
        # While the posterior still fits, coarser cells would blur a peak that may yet win.
        # Jumps land all over the grid, whatever its size, so only diffusion may outgrow it.
        fits = spread < self.step * _CELLS / 12 or wander < self.step
        if fits and step > 0.6 * self.step > 0.3 * finest:
            if abs(middle - self.centre) < self.step * _CELLS / 8:
                return
            step = self.step
        middle = self.centre + round((middle - self.centre) / self.step) * self.step
        _rebin(self._rows, (middle - self.centre + step * _EDGES) / self.step + _CELLS / 2)
        self.centre, self.step = middle, step
        self._average()
        self._plan_landings()


@compiled
def _predict(
    rows: Floats,
    weights: Floats,
    priors: Floats,
    mixture: Floats,
    variances: Floats,
    jumps: Floats,
    landings: Floats,
) -> None:
    """Step each motion in place, after a small share of all has been dealt out anew by the prior."""
    for motion in range(len(rows)):
        row, fresh = rows[motion], _CHANGE_PER_STEP * priors[motion]
        weights[motion] = (1 - _CHANGE_PER_STEP) * weights[motion] + fresh
        share = fresh / weights[motion]
        for state in range(len(row)):
            row[state] += share * (mixture[state] - row[state])
        moved = hmm.predict(row, variances[motion], jumps[motion], 0.0, landings[motion % len(landings)])
        for state in range(len(row)):
            row[state] = moved[state] + 1e-60  # clear of the slow subnormal numbers
        row[-1] += max(1 - row.sum(), 0.0)  # what diffused off the grid


@compiled
def _update(
    rows: Floats, weights: Floats, first: complex, turn: float, shots: int, ones: int, trust: float
) -> None:
    counts = np.array([shots]), np.array([ones]), np.array([1])
    table = hmm.likelihoods(np.array([first]), np.array([turn]), np.zeros(1), 0.0, *counts, _CELLS)[0]
    likelihood = table[0] if trust == 1 else table[0] ** trust
    for motion in range(len(rows)):
        weights[motion] *= math.exp(hmm.update(rows[motion], likelihood))
    weights /= weights.sum()


@compiled
def _rebin(rows: Floats, edges: Floats) -> None:
    """Share each row among new cells, whose `edges` are given in old cells."""
    below, old_edges = np.zeros(_CELLS + 1), np.arange(_CELLS + 1.0)
    for row in rows:
        for cell in range(_CELLS):  # assigning to a slice takes numba seconds to compile
            below[cell + 1] = below[cell] + row[cell]
        moved = np.interp(edges, old_edges, below)
        row[-1] += max(below[-1] - (moved[-1] - moved[0]), 0.0)
        for cell in range(_CELLS):
            row[cell] = max(moved[cell + 1] - moved[cell], 1e-30)


@compiled
def _quantile(weights: Floats, share: float) -> float:
    """In cells, from the grid's lower edge."""
    for cell in range(len(weights)):
        if weights[cell] > share:
            return float(cell + share / weights[cell])
        share -= weights[cell]
    return float(len(weights))


@compiled
def _summarise(weights: Floats) -> tuple[float, float, float, int, int]:
    """In cells: the spread, and the main peak's mean, weight, first cell and end."""
    # A Gaussian has these quantiles 1.5 standard deviations to either side.
    spread = (_quantile(weights, 0.933) - _quantile(weights, 0.067)) / 3
    middle, half_width = _quantile(weights, 0.5), _PEAK_HALF_WIDTH * spread + 2
    first, last = max(int(middle - half_width), 0), min(int(middle + half_width) + 1, len(weights))
    total = moment = 0.0
    for cell in range(first, last):
        total, moment = total + weights[cell], moment + cell * weights[cell]
    return spread, moment / total, total, first, last


@compiled
def _mean_phasor(weights: Floats, first: int, last: int, turn: float) -> complex:
    """The mean of exp(i·cell·turn) over these cells."""
    phasor, step, total = cmath.exp(1j * turn * first), cmath.exp(1j * turn), 0j
    for cell in range(first, last):
        total += weights[cell] * phasor
        phasor *= step
    return complex(total / (weights[first:last].sum() + 1e-300))
