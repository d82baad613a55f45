"""The paper's bounds on qDRIFT's error, as half a diamond norm. Norms and coefficients are in Hz."""

import math
from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import fmean

from sehlab.base import InputError, checked, checked_count

_MOST_LOOKS = 100_000


@dataclass(frozen=True)
class ErrorBound:
    """The error after N steps is at most 2·Σ (2π·norm·time/N)², over the steps."""

    time: float
    norms: tuple[float, ...]
    """Bounds on the norm within equal slices of the time."""
    probability: float = 1.0
    """That the bound holds for a noise path."""

    def error(self, steps: int) -> float:
        """The bound for this many steps. Above 1 it says nothing."""
        return self._error(checked_count("steps", steps, low=1))

    def steps(self, error: float) -> int:
        """The count of steps from which the bound stays at or below `error`."""
        wanted = checked("error", error, low=1e-15, high=1)
        enough = math.ceil(2 * (math.tau * self.time * max(self.norms)) ** 2 / wanted * (1 + 1e-12)) + 1
        if enough > 10**18:
            raise InputError(f"an error of {wanted:g} would take about {enough:.2g} steps")
        # Steps that straddle two slices make the bound jagged, so start from a smooth one above it.
        mean, straddling = fmean(n**2 for n in self.norms), (len(self.norms) - 1) * max(self.norms) ** 2
        scale = 2 * (math.tau * self.time) ** 2
        steps = 1 + bisect_left(
            range(1, enough), True, key=lambda n: scale * (n * mean + straddling) <= wanted * n**2
        )
        while self._error(steps) > wanted:  # by rounding
            steps += 1 + steps // 10**15
        for _ in range(_MOST_LOOKS // len(self.norms)):
            if steps == 1 or self._error(steps - 1) > wanted:
                break
            steps -= 1
        return steps

    def _error(self, steps: int) -> float:
        slices, squares = len(self.norms), 0.0
        straddling: dict[int, float] = {}  # steps that are not inside one slice, with their largest norm
        for index, norm in enumerate(self.norms):
            (first, early), (last, late) = divmod(index * steps, slices), divmod((index + 1) * steps, slices)
            squares += max(last - first - bool(early), 0) * norm**2
            for step, overlaps in ((first, early), (last, late)):
                if overlaps:
                    straddling[step] = max(straddling.get(step, 0.0), norm)
        return 2 * (math.tau * self.time / steps) ** 2 * (squares + sum(n**2 for n in straddling.values()))


def _size(name: str, value: object, unit: str) -> float:
    return checked(name, value, unit, low=0, high=1e18)


def static_bound(time: float | str, norm: float | str) -> ErrorBound:
    """2(2π·norm·time)²/N, where no part H_j has a spectral norm above `norm`."""
    return ErrorBound(_size("time", time, "s"), (_size("norm", norm, "Hz"),))


def time_dependent_bound(time: float | str, norms: float | str | Iterable[float | str]) -> ErrorBound:
    """`norms` bounds every ‖H_j(t)‖: one number for all times, or more tightly, one for each equal slice."""
    listed = [norms] if isinstance(norms, str) or not isinstance(norms, Iterable) else list(norms)
    if not listed:
        raise InputError("norms: give at least one")
    return ErrorBound(_size("time", time, "s"), tuple(_size("norms", norm, "Hz") for norm in listed))


def stochastic_bound(
    time: float | str, *, terms: int, max_coefficient: float | str, max_diffusion: float | str, sources: int
) -> ErrorBound:
    """For the channels averaged over Brownian noise, with `sources` Wiener processes."""
    return _brownian(time, terms, max_coefficient, max_diffusion, sources, 2.0, 1.0)


def pointwise_bound(
    time: float | str,
    *,
    terms: int,
    max_coefficient: float | str,
    max_diffusion: float | str,
    sources: int,
    confidence: float | None = None,
    b: float | None = None,
) -> ErrorBound:
    """For one Brownian path. It holds with probability 1 - exp(-sources·(b - 2)²/2), for b above 2.

    Give `b`, or the `confidence` from which it follows (default 0.99).
    """
    count = checked_count("sources", sources, low=1)
    if b is None:
        probability = checked(
            "confidence", 0.99 if confidence is None else confidence, low=1e-9, high=1 - 1e-15
        )
        b = 2 + math.sqrt(-2 * math.log1p(-probability) / count)
    elif confidence is not None:
        raise InputError("give b or confidence, and not both")
    elif (b := checked("b", b, low=-math.inf, high=1e9)) > 2:
        probability = -math.expm1(-count * (b - 2) ** 2 / 2)
    else:
        raise InputError(f"the pointwise bound holds only for b above 2, got {b:g}")
    return _brownian(time, terms, max_coefficient, max_diffusion, count, b, probability)


def _brownian(
    time: object,
    terms: int,
    coefficient: object,
    diffusion: object,
    sources: int,
    b: float,
    probability: float,
) -> ErrorBound:
    duration = _size("time", time, "s")
    wander = (
        b * _size("max_diffusion", diffusion, "Hz/√s") * checked_count("sources", sources) * duration**0.5
    )
    norm = checked_count("terms", terms, low=1) * (_size("max_coefficient", coefficient, "Hz") + wander)
    return ErrorBound(duration, (norm,), probability)
