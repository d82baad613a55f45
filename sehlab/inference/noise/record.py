"""A record of a qubit's frequency against time, and the checks on arrays that users give for one."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from sehlab.base import InputError
from sehlab.base.arrays import Floats, Integers

_MOST_POINTS, _STRETCH = 6000, 100
_LARGEST = 1e30  # keeps every square and cube a finite float


@dataclass(frozen=True)
class FrequencyRecord:
    """Frequencies and their quoted errors in Hz, at times in s that may come in any order."""

    times: Floats
    frequencies: Floats
    errors: Floats | None = None
    windows: Floats | float = 0.0
    """The seconds over which each point is a mean."""
    qubit: str | None = None
    failed_fits: int = 0
    notes: tuple[str, ...] = ()
    origin: Literal["table", "counts", "filter"] = "table"
    """From raw `counts` the white scatter is shot noise, and from a tracker's `filter` it is its error."""
    wild_share: float = 0.0
    """The share of points that are known to be spoilt, as those are within which the frequency leaps."""
    scale_error: float = 0.0
    """The relative standard error of all its excursions alike, which comes from that of the contrast."""

    def without_failed_fits(self, max_error: float = np.inf) -> Self:
        """Leave out and count the points that have no frequency, or no error below `max_error`, in Hz."""
        good = np.isfinite(self.frequencies) & (self.errors is None or self.errors < max_error)
        errors = None if self.errors is None else self.errors[good]
        kept = replace(self, times=self.times[good], frequencies=self.frequencies[good], errors=errors)
        return replace(kept, failed_fits=int(np.sum(~good)))

    def for_a_spectrum(self, outliers: tuple[int, ...]) -> Self:
        """The affordable points in order. Outliers may be a fluctuator's, so only leading ones are cut."""
        order = np.argsort(self.times, kind="stable")
        order = order[np.argmin(np.isin(order, outliers)) :]
        order = order[affordable_points(order.size)]
        return replace(
            self,
            times=self.times[order],
            frequencies=self.frequencies[order],
            errors=None if self.errors is None else self.errors[order],
            windows=np.broadcast_to(self.windows, self.times.shape)[order],
        )


def affordable_points(count: int) -> Integers:
    """The places of the points from which a spectrum is fitted, so that it takes seconds at most.

    Of a long record they are evenly spaced stretches, which keep both its shortest and its longest times.
    """
    if count <= _MOST_POINTS:
        return np.arange(count)
    firsts = np.linspace(0, count - _STRETCH, _MOST_POINTS // _STRETCH).astype(np.int64)
    return np.add.outer(firsts, np.arange(_STRETCH)).ravel()


def checked_arrays(*, gaps_in: tuple[str, ...] = (), **arrays: ArrayLike) -> list[Floats]:
    """Lists of numbers, all of one length, and finite but for those named in `gaps_in`."""
    parsed: list[Floats] = []
    for name, given in arrays.items():
        try:
            numbers = np.asarray(given).astype(float, casting="same_kind")
        except (TypeError, ValueError):
            raise InputError(f"{name} must be a list of real numbers") from None
        if numbers.ndim != 1:
            raise InputError(f"{name} must be a flat list of numbers, but has the shape {numbers.shape}")
        if parsed and numbers.size != parsed[0].size:
            raise InputError(f"there are {parsed[0].size} {next(iter(arrays))} and {numbers.size} {name}")
        bad = ~(np.abs(numbers) <= _LARGEST) & (np.isfinite(numbers) | (name not in gaps_in))
        if bad.any():
            raise InputError(f"{name}[{np.argmax(bad)}] is {numbers[bad][0]}, which is no usable number")
        parsed.append(numbers)
    return parsed


def checked_measurements(
    errors: ArrayLike | None, **arrays: ArrayLike
) -> tuple[Floats, Floats, Floats | None]:
    """Times, the values measured at them, and any errors of those. NaN may mark a missing value or error."""
    arrays |= {} if errors is None else {"errors": errors}
    times, values, *sizes = checked_arrays(gaps_in=tuple(arrays)[1:], **arrays)
    if sizes and np.any(sizes[0] < 0):
        raise InputError(f"an error is negative: {np.nanmin(sizes[0]):g}")
    return times, values, sizes[0] if sizes else None
