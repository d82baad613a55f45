"""A curve from the size of X + iY at each delay, which owes nothing to the detuning."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sehlab.inference.noise.curve import Curve

LEAST_VARIANCE = 0.1  # of one shot. A count at its limit would otherwise claim no error at all
_ENOUGH_TO_SEE_SCATTER = 16  # looks


@dataclass(frozen=True)
class Look:
    """X + iY at one delay. Half of the shots went into each."""

    asked: float
    delay: float
    fringe: complex
    shots: int


def curve_of(looks: Sequence[Look]) -> Curve:
    """One point for all looks of one delay and size."""
    alike: dict[tuple[float, int], list[Look]] = {}
    for look in looks:
        alike.setdefault((look.asked, look.shots), []).append(look)
    rows = []
    for (_, shots), group in alike.items():
        fringes = np.array([look.fringe for look in group])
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
