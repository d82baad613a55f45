"""The paper's bounds on qDRIFT's error, as half a diamond norm. Norms and coefficients are in Hz."""

import math
from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass, replace
from statistics import fmean

from sehlab.base import InputError, checked, checked_count

_MOST_EVALUATIONS = 100_000


@dataclass(frozen=True)
class ErrorBound:
    """A bound on qDRIFT's error, as half a diamond norm: 2·Σ (2π·norm·time/N)², summed over its N steps.

    Args:
        time: The whole evolution time, in s.
        norms: Bounds on the spectral norm of every part within equal slices of the time, in Hz.
        probability: The chance that the bound holds for a noise path.

    Example:
        >>> bound = sehlab.model.ErrorBound(time=1e-5, norms=(30e3,))
        >>> round(bound.error(steps=100), 4), bound.steps(error=0.01)
        (0.0711, 711)
    """

    time: float
    norms: tuple[float, ...]
    probability: float = 1.0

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
        for _ in range(_MOST_EVALUATIONS // len(self.norms)):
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
    """The bound 2(2π·norm·time)²/N on the error of N qDRIFT steps, for parts that do not change.

    Args:
        time: The whole evolution time, in s.
        norm: The largest spectral norm of any part H_j, in Hz.

    Example:
        >>> sehlab.model.static_bound("10 us", "30 kHz").steps(error=0.01)
        711
    """
    return ErrorBound(_size("time", time, "s"), (_size("norm", norm, "Hz"),))


def time_dependent_bound(time: float | str, norms: float | str | Iterable[float | str]) -> ErrorBound:
    """The bound on qDRIFT's error for parts that are functions of time.

    Args:
        time: The whole evolution time, in s.
        norms: A bound on every ‖H_j(t)‖, in Hz: one for all times or, more tightly, one for each equal slice.

    Example:
        >>> sehlab.model.time_dependent_bound("10 us", ["30 kHz", "10 kHz"]).steps(error=0.01)
        396
    """
    listed = [norms] if isinstance(norms, str) or not isinstance(norms, Iterable) else list(norms)
    if not listed:
        raise InputError("norms: give at least one")
    return ErrorBound(_size("time", time, "s"), tuple(_size("norms", norm, "Hz") for norm in listed))


def stochastic_bound(
    time: float | str, *, terms: int, max_coefficient: float | str, max_diffusion: float | str, sources: int
) -> ErrorBound:
    """The bound on qDRIFT's error under Brownian noise, for the channels averaged over that noise.

    Args:
        time: The whole evolution time, in s.
        terms: How many Pauli terms the model has.
        max_coefficient: The largest size of a coefficient at the start, in Hz.
        max_diffusion: The largest entry of the diffusion matrix, in Hz/√s.
        sources: How many Wiener processes drive the noise.

    Example:
        >>> limits = {"terms": 2, "max_coefficient": 31e3, "max_diffusion": 3e6, "sources": 2}
        >>> sehlab.model.stochastic_bound(5e-6, **limits).steps(error=0.05)
        529
    """
    return _brownian(time, terms, max_coefficient, max_diffusion, sources, 2.0)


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
    """The bound on qDRIFT's error along one path of Brownian noise, which holds with a stated probability.

    Args:
        time: The whole evolution time, in s.
        terms: How many Pauli terms the model has.
        max_coefficient: The largest size of a coefficient at the start, in Hz.
        max_diffusion: The largest entry of the diffusion matrix, in Hz/√s.
        sources: How many Wiener processes drive the noise.
        confidence: The probability that the bound holds. The default is 0.99.
        b: In place of the confidence, the paper's b, above 2. The probability is 1 - exp(-sources·(b -
            2)²/2).

    Example:
        >>> limits = {"terms": 2, "max_coefficient": 31e3, "max_diffusion": 3e6, "sources": 2}
        >>> round(sehlab.model.pointwise_bound(5e-6, **limits, b=4).probability, 3)
        0.982
    """
    count = checked_count("sources", sources, low=1)
    if b is None:
        confidence = 0.99 if confidence is None else confidence
        probability = checked("confidence", confidence, low=1e-9, high=1 - 1e-15)
        b = 2 + math.sqrt(-2 * math.log1p(-probability) / count)
    elif confidence is not None:
        raise InputError("give b or confidence, and not both")
    elif (b := checked("b", b, low=-math.inf, high=1e9)) > 2:
        probability = -math.expm1(-count * (b - 2) ** 2 / 2)
    else:
        raise InputError(f"the pointwise bound holds only for b above 2, got {b:g}")
    return replace(_brownian(time, terms, max_coefficient, max_diffusion, count, b), probability=probability)


def _brownian(
    time: object, terms: int, start: object, diffusion: object, sources: int, b: float
) -> ErrorBound:
    """The static bound, with each coefficient allowed to wander by b·diffusion·sources·√time."""
    duration, rate = _size("time", time, "s"), _size("max_diffusion", diffusion, "Hz/√s")
    wander = b * rate * checked_count("sources", sources) * duration**0.5
    norm = checked_count("terms", terms, low=1) * (_size("max_coefficient", start, "Hz") + wander)
    return ErrorBound(duration, (norm,))
