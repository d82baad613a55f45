"""Reads what a lab's measurement returned as a count, single shots or an averaged signal."""

import math
from decimal import Decimal
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from sehlab.base import InstrumentError, quoted
from sehlab.core import Outcome, SignalOutcome

Returns = Literal["ones", "zeros", "probability", "corrected_probability", "signal", "iq", "photons"]
SIGNALS = ("corrected_probability", "signal", "iq", "photons")

_COUNT_TOLERANCE = 1e-7  # per shot; admits a probability that passed through a float32
_COARSEST_ROUNDING = 0.25  # in 1/√shots; it adds 2 % to the variance at a probability of one half
_ODDS_OF_ROUNDING = 1e9  # against exact fractions that have few digits by chance


class Reader:
    """Turns the results of one device into outcomes, and refuses what `returns` does not describe."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._last_digit = 1.0  # the finest that a probability has shown
        self._odds: dict[float, float] = {}  # by which each probability speaks for rounding to that digit

    def outcome(self, returns: Returns, result: object, delay: float, shots: int) -> Outcome | SignalOutcome:
        """The outcome of a request of so many shots, which was played at this delay in s."""
        try:
            values = np.asarray(result)
        except ValueError:  # ragged rows
            values = np.empty(0)
        if values.dtype.kind not in "biufc" or not values.size or not np.all(np.isfinite(values)):
            raise self._refusal(
                f"{quoted(result)}, which is no {'signal' if returns in SIGNALS else 'count'}", resumable=True
            )
        if values.dtype.kind == "c" and returns not in ("signal", "iq"):
            raise self._refusal(f"a complex number with returns={returns!r}. Use returns='iq' for I + iQ")
        if returns in SIGNALS:
            return SignalOutcome(self._signal(returns, values, shots), delay)
        if values.ndim and values.size == shots and np.isin(values, (0, 1)).all():
            bits = values.ravel() == (0 if returns == "zeros" else 1)
            return Outcome(int(bits.sum()), delay, bits.tobytes())
        if values.size != 1:
            raise self._refusal(
                f"{values.size} values from {values.min()} to {values.max()}; expected one count, or {shots} "
                "shots that are each 0 or 1. Use returns='signal' for shots that are not discriminated"
            )
        count = (self._count_behind if returns == "probability" else self._count)(values.item(), shots)
        return Outcome(shots - count if returns == "zeros" else count, delay)

    def _signal(self, returns: Returns, values: NDArray[Any], shots: int) -> float | complex:
        if returns == "iq" and values.dtype.kind != "c":
            if values.shape[:1] != (2,):
                raise self._refusal(
                    f"real numbers of shape {values.shape}, but returns='iq' needs I + iQ, or the pair "
                    "(I, Q). Use returns='signal' for one quadrature"
                )
            values = np.asarray(values[0] + 1j * values[1])
        if values.size not in (1, shots):
            raise self._refusal(
                f"{values.size} values; expected one, or one for each of {shots} shots", resumable=True
            )
        if returns != "photons":
            return (
                complex(values.mean(dtype=complex))
                if values.dtype.kind == "c"
                else values.mean(dtype=float).item()
            )
        if (wrong := values[(values < 0) | (values % 1 != 0)]).size:
            raise self._refusal(
                f"{wrong[0].item()!r}, but returns='photons' needs the whole number of photons in all "
                f"{shots} shots. Use returns='signal' for a rate, a mean or a ratio to a reference"
            )
        return float(values.sum(dtype=float)) / shots

    def _count(self, value: float, shots: int) -> int:
        if not 0 <= round(value) <= shots or abs(value - round(value)) > _COUNT_TOLERANCE * shots:
            raise self._refusal(
                f"{value!r}, which is no whole count out of {shots} shots. Use returns='probability' for a "
                "fraction of ones, 'signal' for an average such as volts, or 'photons' for a photon count"
            )
        return round(value)

    def _count_behind(self, fraction: float, shots: int) -> int:
        """The nearest count, if it gives this fraction once rounded to the digits that the fraction has."""
        count, digit = round(min(max(fraction, 0), 1) * shots), _last_digit(fraction)
        if abs(fraction - count / shots) > (digit / 2 if 0 < fraction < 1 else 0) + _COUNT_TOLERANCE:
            raise self._refusal(
                f"{fraction!r}, which is no fraction of {shots} shots, rounded or not. If it was corrected "
                "for readout error, use returns='corrected_probability'; for any other average, 'signal'"
            )
        if 0 < fraction < 1:
            self._require_fine_rounding(fraction, digit, shots)
        return count

    def _require_fine_rounding(self, fraction: float, digit: float, shots: int) -> None:
        """One value cannot show its rounding, since 0.5 may stand for 0.5000. Several can."""
        if digit < self._last_digit:
            self._last_digit, self._odds = digit, {}
        if self._last_digit <= max(1 / shots, _COARSEST_ROUNDING / math.sqrt(shots)):
            return
        self._odds[fraction] = self._last_digit * shots
        if math.prod(self._odds.values()) > _ODDS_OF_ROUNDING:
            raise self._refusal(
                f"probabilities that are rounded to {self._last_digit:g}, which is too coarse for the noise "
                f"of {shots:,} shots. Return more digits, or set max_request_shots to "
                f"{round(max(1 / self._last_digit, (_COARSEST_ROUNDING / self._last_digit) ** 2)):,}"
            )

    def _refusal(self, what: str, *, resumable: bool = False) -> InstrumentError:
        """Most refusals ask for another setting, and so for a new run."""
        error = InstrumentError(f"{self._name}: the measurement returned {what}.")
        error._resumable = resumable
        return error


def _last_digit(value: float) -> float:
    """The place of a number's last decimal digit, such as 1e-4 for 0.9565, also if it was a float32."""
    is_single = abs(value) <= 1 and float(np.float32(value)) == value
    text = str(np.float32(value)) if is_single else f"{value:.12g}"
    return 10.0 ** int(Decimal(text).normalize().as_tuple().exponent)
