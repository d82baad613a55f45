"""Converts a miss probability into standard deviations."""

from functools import lru_cache
from statistics import NormalDist


@lru_cache(maxsize=256)
def z_score(alpha: float) -> float:
    """The half-width, in standard deviations, that leaves a weight `alpha` of a Gaussian outside."""
    return -NormalDist().inv_cdf(alpha / 2)
