"""A decay curve: what is known of the contrast at each delay, in the one form that the laws are fitted to.

`curve_of` makes one from |X + iY| at each delay, which does not depend on the detuning.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import scipy  # its slow parts load on first use

from sehlab.base.arrays import Floats
from sehlab.core import Outcome, Request, Round

LEAST_VARIANCE = 0.1  # of one shot. A count at its limit would otherwise claim no error at all
_ENOUGH_TO_SEE_SCATTER = 16  # measurements


@dataclass(frozen=True)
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
        even, odd, scale = scipy.special.i0e(x), scipy.special.i1e(x), math.sqrt(math.pi / 2)
        return scale * self.floors * (even + 2 * x * (even + odd)), scale * ratio * (even + odd) / 2

    def whitened(self, columns: Floats) -> Floats:
        """Differences in units of the errors, less what the nuisance explains."""
        scaled = (columns.T / self.errors).T
        return scaled if self.nuisance is None else scaled - self.nuisance @ (self.nuisance.T @ scaled)


@dataclass(frozen=True)
class QuadratureMeasurement:
    """Both quadratures of the Ramsey fringe at one delay.

    Args:
        asked: The delay that was requested, in s.
        delay: The delay that was played, in s.
        fringe: X + iY.
        shots: Half of these went into X, and half into Y.
    """

    asked: float
    delay: float
    fringe: complex
    shots: int


def curve_of(measurements: Sequence[QuadratureMeasurement]) -> Curve:
    """The decay curve, with one point for all measurements that have the same delay and shots."""
    alike: dict[tuple[float, int], list[QuadratureMeasurement]] = {}
    for measurement in measurements:
        alike.setdefault((measurement.asked, measurement.shots), []).append(measurement)
    rows = []
    for (_, shots), group in alike.items():
        fringes = np.array([measurement.fringe for measurement in group])
        # The variance of X is 1 - X² a shot, so it differs along and across the fringe.
        sizes, mixing = np.abs(fringes), np.sin(2 * np.angle(fringes)) ** 2 / 2
        along, across = (
            max(float(np.mean(1 - sizes**2 * part)), LEAST_VARIANCE) / (shots / 2)
            for part in (1 - mixing, mixing)
        )
        if len(group) >= _ENOUGH_TO_SEE_SCATTER:
            along = max(along, float(np.var(sizes, ddof=1)))
        rows.append((group[0].delay, sizes.mean(), math.sqrt(along / len(group)), math.sqrt(across)))
    delays, values, errors, floors = np.array(rows).reshape(-1, 4).T
    return Curve(delays, values, errors, floors=floors)


def measurements_of(pairs: Sequence[tuple[Request, Outcome]]) -> list[QuadratureMeasurement]:
    """X + iY for each run of consecutive requests at one delay."""
    measurements = []
    for asked, group in groupby(pairs, lambda pair: pair[0].delay):
        same = list(group)
        shots = sum(request.shots for request, _ in same)
        delay = asked + sum(request.shots * (outcome.delay - asked) for request, outcome in same) / shots
        fringe = 4 * sum(outcome.ones * cmath.exp(1j * request.phase) for request, outcome in same) / shots
        measurements.append(QuadratureMeasurement(asked, delay, fringe, shots))
    return measurements


def curve_of_rounds(rounds: Sequence[Round]) -> Curve:
    """The curve of a free-running qubit. Its phase moves on, so only the measurements' sizes are averaged."""
    return curve_of([each for played in rounds for each in measurements_of(played.pairs)])
