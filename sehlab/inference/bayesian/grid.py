"""Densities of the detuning on an even grid that keeps only the points which still matter."""

import numpy as np
from numpy.typing import NDArray

from sehlab.base.arrays import Floats, Mask


class Grid:
    """Rows of weights at the frequencies `index`·`step`. A point that is left out has no weight."""

    def __init__(self, search_range: float, points: int, rows: int) -> None:
        self.step = search_range / points
        self.index: NDArray[np.int64] = np.arange(-points, points + 1, dtype=np.int64)
        self.weights: Floats = np.full((rows, len(self.index)), 1 / len(self.index))

    @property
    def frequencies(self) -> Floats:
        return np.asarray(self.index * self.step)

    def keep(self, points: Mask) -> None:
        self.index, self.weights = self.index[points], self.weights[:, points]

    def refine(self) -> None:
        """Halve the step. The densities are smooth on the grid, so the new points are interpolated."""
        self._pad(1)
        old = self.weights
        joined = np.flatnonzero(np.diff(self.index) == 1)
        left, right = old[:, joined], old[:, joined + 1]
        outer = old[:, np.maximum(joined - 1, 0)] + old[:, np.minimum(joined + 2, old.shape[1] - 1)]
        # A cubic undershoots in a steep tail, where the geometric mean is nearly exact.
        between = np.maximum((9 * (left + right) - outer) / 16, np.sqrt(left * right))
        index = np.concatenate((2 * self.index, 2 * self.index[joined] + 1))
        order = np.argsort(index)
        self.index, self.weights = index[order], np.hstack((old, between))[:, order] / 2
        self.step /= 2
        self.keep(self.weights.max(axis=0) > 0)

    def share_within(self, centre: float | Floats, half_width: float) -> Floats:
        """The part of each point's cell that lies in an interval."""
        return np.clip((half_width - np.abs(self.frequencies - centre)) / self.step + 0.5, 0, 1)

    def _pad(self, margin: int) -> None:
        """Put empty points around each stretch, after which the stretches can be treated as one."""
        gaps = np.flatnonzero(np.diff(self.index) > 1)
        ends = self.index[np.concatenate(([0, -1], gaps, gaps + 1))]
        index = np.union1d(self.index, ends[:, None] + np.arange(-margin, margin + 1))
        weights = np.zeros((len(self.weights), len(index)))
        weights[:, np.searchsorted(index, self.index)] = self.weights
        self.index, self.weights = index, weights
