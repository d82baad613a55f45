"""The posterior of the mean detuning over some blocks, from the paths and the fringe that fit the shots.

The paths were drawn for one fringe, on a grid. Given a path's shape, the fringe's parameters and a shift of
the whole path have a nearly Gaussian posterior, one Newton step away. So the posterior of the mean is a
mixture of Gaussians, one for each path, and it allows for the unknown phase of the pulses.
"""

import math
from dataclasses import dataclass

import numpy as np

from sehlab.base.arrays import Floats
from sehlab.core import Interval
from sehlab.inference.free_running import path_sums
from sehlab.inference.free_running.fringe import FringeFit, residuals
from sehlab.inference.free_running.paths import Paths
from sehlab.inference.free_running.second_tone import Reported
from sehlab.model.simd import compiled

_WITHIN_BLOCKS = 2.2  # in units of the doubt about one block; set by the miss rate under 1/f noise


@dataclass(frozen=True)
class Mixture:
    """Gaussians of one width and equal weight, in Hz."""

    centres: Floats
    sigma: float

    @property
    def variance(self) -> float:
        return float(self.centres.var()) + self.sigma**2

    def interval(self, alpha: float) -> Interval:
        """Leaves a weight of alpha/2 on either side."""
        return _lower_quantile(self.centres, self.sigma, alpha / 2), -_lower_quantile(
            -self.centres, self.sigma, alpha / 2
        )


@compiled
def _lower_quantile(centres: Floats, sigma: float, share: float) -> float:
    """By Newton's method on the tail's logarithm, within a bracket that is halved where that fails."""
    low, high = centres.min() - 9 * sigma, centres.max() + sigma
    guess, wanted = centres.mean() - 2.5 * sigma, share * len(centres)
    for _ in range(100):
        below = density = 0.0
        for path in range(len(centres)):
            distance = (centres[path] - guess) / sigma
            if distance < 12:
                below += math.erfc(distance / math.sqrt(2)) / 2
                density += math.exp(-distance * distance / 2) / (math.sqrt(math.tau) * sigma)
        low, high = (guess, high) if below < wanted else (low, guess)
        step = math.log(wanted / below) * below / density  # NaN if the guess is far below all
        if abs(step) < 1e-4 * sigma or high - low < 1e-4 * sigma + 1e-14 * abs(high):
            break
        guess += step
        if not (guess > low and guess < high):
            guess = (low + high) / 2
    return float(guess)


class MeanPosterior:
    """Gives the posterior of any weighted mean over the blocks."""

    def __init__(self, paths: Paths, fit: FringeFit, reported: Reported, precision: float) -> None:
        fringe, shots, covariance = fit.fringe, paths.shots, fit.covariance
        visits, cells = paths.visits()
        found = residuals(fringe, shots, visits)
        self.gradient = reported.gradient(fringe, precision)
        influence = np.einsum("p,pr->r", covariance @ self.gradient, fringe.gradient(shots.delays))
        steps = found.slopes * (influence[visits.requests] * visits.carriers).real
        blocks, size = paths.occupancy.shape
        table = np.bincount(shots.blocks.of_request[visits.requests] * size + cells, steps, blocks * size)
        newton = path_sums.summed_along(paths.states, table.astype(float).reshape(blocks, size))
        # The fit has already taken the mean step. What is left of it is the pull of the priors and bounds.
        self._shifts = newton - newton.mean() + reported.above_path(fringe)
        # Counts that scatter more than the model allows widen the interval (Pearson's dispersion).
        requests = len(shots.delays)
        dispersion = float(np.sum(visits.chances * found.slopes**2 / found.curvatures)) / requests
        dispersion = max(dispersion - 3 * math.sqrt(2 / requests), 1.0)
        self.variance = float(self.gradient @ covariance @ self.gradient) * dispersion
        """What the variance would be if the path's shape were known."""
        self._tracking_variance = paths.tracking_variance if paths.has_moved else 0.0
        self._paths = paths

    def over(self, shares: Floats, extra_variance: float = 0.0) -> Mixture | None:
        """The mean over the blocks in which each path is on the grid, or None if too many have none."""
        grid = self._paths.grid
        held, cells, _ = path_sums.moments(self._paths.states, shares, grid.cells)
        if np.mean(held == 0) > 0.002:
            return None
        means = grid.first + grid.step * cells[held > 0] / held[held > 0]
        # A qubit that moves between blocks also moves within them, and the shots see only part of that.
        within = _WITHIN_BLOCKS * self._tracking_variance * np.sum(shares**2) / shares.sum() ** 2
        return Mixture(means + self._shifts[held > 0], math.sqrt(self.variance + extra_variance + within))

    def movement(self, shares: Floats) -> Floats:
        """For each path, the root mean square of the detuning about its mean, in Hz."""
        grid = self._paths.grid
        held, cells, squares = path_sums.moments(self._paths.states, shares, grid.cells)
        held = held + 1e-300
        return np.asarray(grid.step * np.sqrt(np.maximum(squares / held - (cells / held) ** 2, 0)))
