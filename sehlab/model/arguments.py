"""Checks the arguments that the simulations share, and holds their defaults."""

import secrets
from typing import NamedTuple

from sehlab.base import checked, checked_count

SHOTS, TOLERANCE = 10_000, 1e-4


class Sampling(NamedTuple):
    """How many noise paths to average, how exactly to follow each, and the seed that draws them."""

    shots: int
    tolerance: float
    seed: int


def checked_sampling(shots: object, tolerance: object, seed: int | None) -> Sampling:
    return Sampling(checked_shots(shots), checked_tolerance(tolerance), seed_or_random(seed))


def checked_time(time: object, least: float = 0) -> float:
    return checked("time", time, "s", low=least, high=1e9)


def checked_tolerance(tolerance: object) -> float:
    return checked("tolerance", tolerance, low=1e-10, high=0.1)


def checked_shots(shots: object) -> int:
    return checked_count("shots", shots, low=2, high=10**12)


def seed_or_random(seed: int | None) -> int:
    return secrets.randbelow(2**32) if seed is None else checked_count("seed", seed)
