"""The inequalities behind the intervals of the paper's protocols. docs/guarantees.md proves them.

X + iY is the fringe as measured in two quadratures. Shots are counted for each quadrature, and `alpha` is
the probability with which a bound may fail.
"""

import math

from sehlab.core import Interval
from sehlab.inference.confidence import z_score

_MAX_SMEAR = math.pi / 6  # in rad; the bound in `smeared` is proved up to this angle


def radius(shots: float, alpha: float, blocks: int = 1) -> float:
    """How far shot noise can push X + iY, as a mean or as the median of an odd number of block means.

    It follows from Hoeffding's inequality.
    """
    if blocks == 1:
        return math.sqrt(2 * math.log(3 / alpha) / shots)
    majority = (blocks + 1) // 2
    per_block = math.log(4 * math.comb(blocks, majority) / alpha) / majority
    return math.sqrt(4 * per_block * blocks / shots)


def shots_for(wanted_radius: float, alpha: float, blocks: int = 1) -> float:
    """The inverse of `radius`."""
    return (radius(1, alpha, blocks) / wanted_radius) ** 2


def running_radius(shots: float, alpha: float, tuned_radius: float) -> float:
    """A radius that holds at all sample sizes at once. It equals `radius` where that is `tuned_radius`."""
    return math.log(3 / alpha) / (tuned_radius * shots) + tuned_radius / 2


def half_angle(amplitude: float, noise_radius: float) -> float:
    """How far the true phase can be from that of a measured X + iY, whatever the true contrast."""
    return math.asin(noise_radius / amplitude) if amplitude > math.sqrt(2) * noise_radius else math.inf


def smeared(angle: float) -> float:
    """How far the phase of X + iY can be off when each shot's phase is off by up to `angle`."""
    return angle + angle**3 if angle <= _MAX_SMEAR else math.inf


def wander(diffusion: float, seconds: float, alpha: float) -> float:
    """How far apart any two values of a Brownian frequency can be within `seconds`, in Hz."""
    # The range of a Brownian path exceeds a level at most four times as often as its end does.
    return z_score(alpha / 4) * diffusion * math.sqrt(seconds)


def share(attempt: int) -> float:
    """The part of a miss probability that attempt 1, 2, 3... may spend. The parts add up to one."""
    return 1 / (attempt * (attempt + 1))


def aliases_in(interval: Interval, centre: float, half_width: float, period: float) -> Interval | None:
    """The first and last centre whose ± half_width meets `interval`, of those repeated every `period`."""
    first = math.ceil((interval[0] - centre - half_width) / period)
    last = math.floor((interval[1] - centre + half_width) / period)
    return (centre + first * period, centre + last * period) if first <= last else None
