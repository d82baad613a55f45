"""Flicker (1/f) noise as a sum of Ornstein-Uhlenbeck processes of equal variance."""

import math

LOWEST_FREQUENCY, HIGHEST_FREQUENCY = 1e-3, 1e3
_SPACING = 4  # leaves a ripple of under 1 % on the spectrum


def flicker_parts(
    low: float = LOWEST_FREQUENCY, high: float = HIGHEST_FREQUENCY
) -> tuple[list[float], float]:
    """The rates in 1/s, and the variance of each part, for a one-sided spectrum 1/f between these Hz."""
    width = math.log(high / low)
    count = max(round(width / math.log(_SPACING)), 1)
    return [math.tau * low * math.exp(width * (k + 0.5) / count) for k in range(count)], width / count
