"""Makes a decay curve from |X + iY| at each delay, which does not depend on the detuning."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sehlab.inference.noise.curve import Curve

LEAST_VARIANCE = 0.1  # of one shot. A count at its limit would otherwise claim no error at all
_ENOUGH_TO_SEE_SCATTER = 16  # measurements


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
    return Curve(delays=delays, values=values, errors=errors, floors=floors)
