"""The delays of a sweep: the user's own, a record's, or the default ones."""

import math
from collections.abc import Iterable

from sehlab.base import InputError, checked, checked_count
from sehlab.core import Status, StopShort
from sehlab.protocols.probe import Probe

_GOLDEN = (math.sqrt(5) - 1) / 2
FEWEST_DELAYS, _FEWEST_BY_DEFAULT, _MOST_DELAYS = 4, 16, 2000


def default_delays(probe: Probe, step: float, shots: int, wanted_error: float) -> list[float]:
    """Steps from the shortest delay, until the fit's standard error should be `wanted_error`."""
    device, delays = probe.menu.device, list[float]()
    # Sums for the standard error of a weighted straight line through the phases.
    weight = moment = square = 0.0
    while len(delays) < _MOST_DELAYS:
        # Even steps would let a qubit outside the range pass for its alias.
        delay = device.min_delay + step * (len(delays) + 0.8 * (len(delays) ** 2 * _GOLDEN % 1))
        if device.delay_at_least(delay) is None:
            break
        delays.append(delay)
        each = shots * probe.contrast(delay) ** 2
        weight, moment, square = weight + each, moment + each * delay, square + each * delay**2
        is_precise = (square - moment / weight * moment) * (math.tau * wanted_error) ** 2 >= 1
        if len(delays) >= _FEWEST_BY_DEFAULT and (is_precise or each < 1):
            break
    return delays


def parse_delays(given: Iterable[object] | str) -> tuple[float, ...]:
    if isinstance(given, str) and given.count(":") == 2:
        start, stop, count = given.split(":")
        first, last, steps = (
            _delay(start),
            _delay(stop),
            checked_count("delays", count, low=2, high=_MOST_DELAYS) - 1,
        )
        given = [(first * (steps - index) + last * index) / steps for index in range(steps + 1)]
    if not isinstance(given, Iterable):
        raise InputError(f"delays must be a list, or text such as 0:20us:41; got {given!r}")
    delays = tuple(map(_delay, given.split(",") if isinstance(given, str) else given))
    if len(set(delays)) < FEWEST_DELAYS or len(delays) > _MOST_DELAYS:
        raise InputError(
            f"a sweep takes from {FEWEST_DELAYS} to {_MOST_DELAYS} different delays, got {len(set(delays))}"
        )
    return delays


def _delay(value: object) -> float:
    return checked("delays", value, "s", low=0, high=1e9)


def on_record(recorded: list[float], wanted: tuple[float, ...] | None) -> list[float]:
    found = (
        recorded
        if wanted is None
        else [d for d in recorded if any(math.isclose(d, w, rel_tol=1e-3) for w in wanted)]
    )
    missing = [w for w in wanted or () if w and not any(math.isclose(d, w, rel_tol=1e-3) for d in found)]
    if missing or len(found) < FEWEST_DELAYS:
        problem = f"no X and Y shots at {missing[0]:.4g} s" if missing else f"under {FEWEST_DELAYS} delays"
        listed = ", ".join(f"{delay:.5g}" for delay in recorded[:12])
        raise StopShort(Status.RECORD_EXHAUSTED, f"The record has {problem}. Its first delays: {listed} s.")
    return found
