"""The reasons for which several protocols refuse a run or stop it short."""

import math
from collections.abc import Callable

from sehlab.core import Status, StopShort

OFFSET_ON_TRUST = "Readout errors differ only as stated: the record has no opposite phases to check it."
PHASE_ON_TRUST = "The pulses add no phase beyond what the driver declares. `sehlab check` measures that."
_PLAYED_DELAY_RATIOS = (0.8, 5 / 3)  # the least and the most of the delay played over the delay asked for

Obstacle = Callable[[float], StopShort | None]
"""A function that says why a precision in Hz cannot be reached, or gives None if it can."""


def refusal(obstacle: Obstacle, precision: float, max_detuning: float) -> StopShort | None:
    """The stop for a precision that has an obstacle, naming the best precision that has none."""
    if (stop := obstacle(precision)) is None:
        return None
    best = _best_precision(obstacle, precision, max_detuning * 0.99)
    advice = f"The best precision within reach is {best:.12g} Hz." if best else "No precision is in reach."
    return StopShort(stop.status, f"{stop.message} {advice}", best)


def _best_precision(obstacle: Obstacle, blocked: float, reachable: float) -> float | None:
    """The first three-digit precision that has no obstacle, by bisection of its logarithm."""
    if obstacle(reachable):
        return None
    while reachable > 1.001 * blocked:
        middle = math.sqrt(blocked * reachable)
        if obstacle(middle):
            blocked = middle
        else:
            reachable = middle
    decimals = 2 - math.floor(math.log10(reachable))
    rounded_up = round(math.ceil(reachable * 10**decimals) / 10**decimals, decimals)
    return reachable if obstacle(rounded_up) else rounded_up


def too_many_shots(shots: float, max_shots: int) -> StopShort:
    needed = "over 1e+100" if shots > 1e100 else f"{shots:.2g}" if shots > 1e12 else f"{shots:,.0f}"
    return StopShort(Status.OVER_BUDGET, f"This needs {needed} shots, and max_shots is {max_shots:,}.")


def require_played_as_asked(asked: float, played: float) -> None:
    """Raise StopShort if the device played a delay too far from the one that was asked for."""
    if not _PLAYED_DELAY_RATIOS[0] <= played / asked <= _PLAYED_DELAY_RATIOS[1]:
        raise StopShort(
            Status.DELAY_LIMITED,
            f"The device played a delay of {played:.3g} s when asked for {asked:.3g} s. "
            "Declare its min_delay, max_delay and delay_step.",
        )


def record_exhausted() -> StopShort:
    return StopShort(Status.RECORD_EXHAUSTED, "The record has too few shots for this precision.")


def drift_limited(systematic: float, delay: float) -> StopShort:
    """The stop for a detuning that moves too far, by `systematic` Hz, while it is measured."""
    how_far = f"by up to {systematic:.3g} Hz" if math.isfinite(systematic) else "too far"
    return StopShort(
        Status.DRIFT_LIMITED,
        f"The detuning may move {how_far} during the shots at a delay of {delay:.3g} s, "
        "which leaves no room for this precision.",
    )
