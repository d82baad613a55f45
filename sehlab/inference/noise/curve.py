"""A decay curve: what is known of the contrast at each delay, in the one form that the laws are fitted to."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import i0e, i1e

from sehlab.base.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class Curve:
    """Measured `values` that are `gains` times the contrast, plus noise and any mix of the `nuisance`."""

    delays: Floats
    values: Floats
    errors: Floats
    errors_known: bool = True
    """If not, `errors` are only weights, and the scatter about the fit gives their size."""
    absolute: bool = True
    """Whether a perfect qubit has a contrast of 1. It is not so for volts."""
    stationary: bool = False
    """Whether Ornstein-Uhlenbeck noise runs on between shots, and does not start each from its mean."""
    gains: Floats | float = 1.0
    """The fringe of full contrast, if the values still oscillate."""
    nuisance: Floats | None = None
    """Orthonormal columns, in units of the errors: what the offset, frequency and phase could explain."""
    floors: Floats | None = None
    """If the values are |X + iY|: the noise across the fringe, which lifts them where the contrast is low."""

    @property
    def free_points(self) -> int:
        return self.delays.size - (0 if self.nuisance is None else self.nuisance.shape[1])

    @property
    def least_variance(self) -> float:
        """In units of the errors. Exact values, such as a formula gives, count as good to four digits."""
        return 1e-8 * float(np.mean(self.whitened(self.values) ** 2)) or 1e-300

    def expected(self, contrast: Floats) -> tuple[Floats, Floats | float]:
        """The mean of the values, and its derivative by the contrast."""
        if self.floors is None:
            return self.gains * contrast, self.gains
        # The mean of a Rice distribution.
        ratio = contrast / self.floors
        x = ratio * ratio / 4
        even, odd, scale = i0e(x), i1e(x), math.sqrt(math.pi / 2)
        return scale * self.floors * (even + 2 * x * (even + odd)), scale * ratio * (even + odd) / 2

    def whitened(self, columns: Floats) -> Floats:
        """Differences in units of the errors, less what the nuisance explains."""
        scaled = (columns.T / self.errors).T
        return scaled if self.nuisance is None else scaled - self.nuisance @ (self.nuisance.T @ scaled)
