"""The noise spectrum of a qubit's frequency, and its forecast of how long a calibration lasts."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product
from typing import Any, Literal

import numpy as np
import scipy  # its slow parts load on first use

from sehlab.base import checked
from sehlab.base.arrays import Floats
from sehlab.inference.noise.estimate import Estimate, finite
from sehlab.inference.noise.record import FrequencyRecord

End = Literal["value", "low", "high"]
PROBABILITY = 0.95
"""By default, the chance with which a calibration must still hold."""


@dataclass(frozen=True)
class Fluctuator:
    """Telegraph noise: the frequency switches at random between two values.

    Args:
        size: The distance between the two, in Hz.
        rate: How often a state is left, in 1/s. It is the mean of the two states' rates.
        upper_share: The share of the time that is spent at the higher frequency.

    Example:
        >>> from sehlab.analysis.noise import analyze_drift
        >>> rng = np.random.default_rng(1)
        >>> frequencies = 5e3 * (np.cumsum(rng.random(200) < 0.1) % 2) + rng.normal(0, 200, 200)
        >>> (fluctuator,) = analyze_drift(np.arange(200.0), frequencies).spectrum.fluctuators
        >>> round(fluctuator.size.value, -3), round(fluctuator.rate.value, 1)
        (5000.0, 0.1)
    """

    size: Estimate
    rate: Estimate
    upper_share: Estimate

    def _switched(self, end: End) -> float:
        """The chance that it is in different states at two times far apart."""
        share = self.upper_share
        nearest, farthest = np.clip(0.5, share.low, share.high), min(share.low, 1 - share.high)
        chosen = float({"value": share.value, "high": nearest, "low": farthest}[end])
        return 2 * chosen * (1 - chosen)


@dataclass(frozen=True, kw_only=True)
class Spectrum:
    """The slow noise on a qubit's frequency. What is not seen has an interval that starts at zero.

    Args:
        flicker: The amplitude A of 1/f noise, in Hz. Its one-sided spectrum is A²/f.
        walk: The diffusion of a random walk, in Hz/√s.
        fluctuators: Those that are seen, largest first. Charge parity that flips slowly is one of them.
        other_fluctuators: No other one that switched during the record is larger than this, in Hz.
        parity_splitting: The distance between two tones that beat, in Hz, as with charge parity that flips
            fast. It is None without raw counts at enough delays.
        scatter: In a table of frequencies, the white scatter beyond the quoted errors, in Hz.
        resolution: The usual time from one point of the record to the next, in s.
        span: The record's length, in s.
        record: The frequencies that were fitted.

    Example:
        >>> from sehlab.analysis.noise import analyze_drift
        >>> walk = np.cumsum(np.random.default_rng(2).normal(0, 200, 300))
        >>> spectrum = analyze_drift(np.arange(300.0), walk).spectrum
        >>> spectrum.walk.low < 200 < spectrum.walk.high, spectrum.flicker.low, spectrum.fluctuators
        (True, 0.0, ())
    """

    flicker: Estimate
    walk: Estimate
    fluctuators: tuple[Fluctuator, ...] = ()
    other_fluctuators: float
    parity_splitting: Estimate | None = None
    scatter: Estimate | None = None
    resolution: float
    span: float
    record: FrequencyRecord = field(repr=False, compare=False)
    _white: float = field(repr=False, compare=False)
    """The variance of a typical point's white noise, in Hz²."""
    _extremes: Floats = field(repr=False, compare=False)
    """Rows of scatter², flicker² and walk² on the edge of their joint confidence region."""
    _window: float = field(repr=False, compare=False)
    """A point shows as much of the flicker as a mean over this time does, in s."""

    def to_dict(self) -> dict[str, Any]:
        """The parameters, ready for JSON. Each has a `value`, null if it is not seen, and an `interval`."""
        single = ("flicker", "walk", "parity_splitting", "scatter")
        return {name: estimate_dict(getattr(self, name)) for name in single} | {
            "fluctuators": [
                {name: estimate_dict(value) for name, value in vars(each).items()}
                for each in self.fluctuators
            ],
            "other_fluctuators": self.other_fluctuators,
            "resolution": self.resolution,
            "span": self.span,
        }

    def _quantities(self) -> Iterator[tuple[str, str, str, Estimate]]:
        """The name, label, unit and estimate of each parameter."""
        yield "flicker", "1/f amplitude", "Hz", self.flicker
        yield "walk", "Walk", "Hz/√s", self.walk
        for number, each in enumerate(self.fluctuators, 1):
            yield f"fluctuator_{number}_size", f"Fluctuator {number} size", "Hz", each.size
            yield f"fluctuator_{number}_rate", f"Fluctuator {number} rate", "1/s", each.rate
        label = "Other fluctuators" if self.fluctuators else "Fluctuators"
        yield "other_fluctuators", label, "Hz", Estimate(0.0, 0.0, self.other_fluctuators)
        if self.parity_splitting:
            yield "parity_splitting", "Fast parity splitting", "Hz", self.parity_splitting
        if self.scatter:
            yield "scatter", "White scatter", "Hz", self.scatter

    def _time_within(self, tolerance: float, probability: float) -> Estimate:
        """See `NoiseResult.time_within`. The interval puts each fluctuator at one end of its own."""

        def time_at(end: End) -> float:
            def excess(lag: float) -> float:
                return probability - self._chance_within(tolerance, lag, end)

            if excess(self.resolution) > 0:
                return 0.0
            if excess(self.span) <= 0:
                return math.inf
            return float(scipy.optimize.brentq(excess, self.resolution, self.span, rtol=1e-6))

        value, low, high = time_at("value"), time_at("high"), time_at("low")
        return Estimate(value, min(low, value, self.span), max(high, value, self.resolution))

    def _tolerance_after(self, lag: float, probability: float, end: End = "value") -> float:
        """The change in Hz that the frequency stays within after `lag`, with this probability."""
        most = 10 * math.sqrt(self._variance(lag, end)) + 2 * sum(each.size.high for each in self.fluctuators)
        return float(scipy.optimize.brentq(lambda x: self._chance_within(x, lag, end) - probability, 0, most))

    def _chance_within(self, tolerance: float, lag: float, end: End) -> float:
        """The change is Gaussian, on top of a step up, a step down or none from each fluctuator."""
        outcomes = []
        for each in self.fluctuators:
            size = getattr(each.size, end)
            switched = -each._switched(end) * math.expm1(-2 * getattr(each.rate, end) * lag)
            outcomes.append([(0.0, 1 - switched), (size, switched / 2), (-size, switched / 2)])
        spread, total = math.sqrt(2 * self._variance(lag, end)), 0.0
        for steps in product(*outcomes):
            shift = sum(size for size, _ in steps)
            inside = math.erf((tolerance - shift) / spread) + math.erf((tolerance + shift) / spread)
            total += math.prod(chance for _, chance in steps) * inside / 2
        return total

    def _variance(self, lag: float, end: End) -> float:
        """Of the change over `lag` that the Gaussian noises cause, in Hz²."""
        weights = variance_weights(lag, self._window)
        best = weights @ np.square(
            [self.scatter.value if self.scatter else 0, self.flicker.value, self.walk.value]
        )
        edge = self._extremes @ weights
        return float({"value": best, "low": min(best, *edge), "high": max(best, *edge)}[end]) + 1e-60

    def _densities(self, frequencies: Floats, end: End = "value") -> dict[str, Floats]:
        """The one-sided spectrum of each noise, in Hz²/Hz. `end` applies to the flicker and the walk."""
        omega, gaps = math.tau * frequencies, np.diff(self.record.times)
        flicker, walk = getattr(self.flicker, end), getattr(self.walk, end)
        parts = {"1/f": flicker**2 / frequencies, "walk": 2 * (walk / omega) ** 2}
        for number, each in enumerate(self.fluctuators, 1):
            variance, decay = each.size.value**2 * each._switched("value") / 2, 2 * each.rate.value
            parts[f"fluctuator {number}"] = 4 * variance * decay / (decay**2 + omega**2)
        white = "shot noise" if self.record.origin == "counts" else "white scatter"
        return parts | {
            white: np.full(omega.size, 2 * self._white * np.mean(gaps[gaps < 20 * self.resolution]))
        }


def variance_weights(lag: float, window: float) -> Floats:
    """What scatter², flicker² and walk² each add to the variance of the change over `lag`."""
    # For 1/f noise between two means over the window. It is 4·ln 2 for adjacent ones, twice Allan's variance.
    u = min(max(lag / window, 1 + 1e-9), 1e12)
    flicker = (u * u + 1) * math.log1p(-1 / u**2) + 4 * u * math.atanh(1 / u) + 2 * math.log(u)
    return np.array([2, flicker, lag])


def estimate_dict(each: Estimate | None) -> dict[str, Any] | None:
    if each is None:
        return None
    return {"value": each.measured, "interval": [finite(each.low), finite(each.high)]}


def checked_tolerance(given: float | str) -> float:
    return checked("within", given, "Hz", low=1e-9, high=1e15)
