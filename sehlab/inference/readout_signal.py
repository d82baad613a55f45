"""The scale and the noise of an averaged readout signal, from pairs of measurements at opposite phases.

Half of a pair's difference is the fringe, free of the signal's offset and its slow drift. Half of the sum has
the same noise and no fringe, so the pairs measure their own noise, whatever its source.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from sehlab.base.arrays import Complexes, Floats, Mask

_REMEMBERED, _REMEMBERED_IF_RESIZED = 300, 20  # degrees of freedom. Noise may not average down with the shots


class Pairs(NamedTuple):
    """Half of each pair's difference and of its sum, and the shots of both of its measurements together."""

    differences: Complexes
    sums: Complexes
    shots: Floats

    def __add__(self, later: Self) -> Self:  # type: ignore[override]
        return type(self)(*(np.concatenate(both) for both in zip(self, later, strict=True)))

    def scatter(self, axis: complex) -> Floats:
        """Estimates of one shot's variance along an axis. Neighbours are compared, so drift hardly counts."""
        steps = np.diff((self.sums * axis.conjugate()).real)
        return np.asarray(steps**2 / (1 / self.shots[1:] + 1 / self.shots[:-1]))


@dataclass(frozen=True)
class SignalNoise:
    """The variance of one shot, on the fringe's slope, and how well that is known."""

    variance: float
    degrees: float
    shots: float
    """Those of a pair, at which it was measured."""

    @classmethod
    def of(cls, pairs: Pairs, axis: complex) -> Self:
        scatter = pairs.scatter(axis)
        variance = float(scatter.mean())
        # Away from the slope a qubit's own shot noise is lower, by the square of the fringe.
        fringe = float(np.mean((pairs.differences * axis.conjugate()).real ** 2 - variance / pairs.shots))
        # Neighbouring steps share a sum, which leaves two thirds of them independent.
        return cls(variance + max(fringe, 0.0), max(2 / 3 * len(scatter), 1), float(np.median(pairs.shots)))

    def pooled(self, later: "SignalNoise") -> "SignalNoise":
        is_resized = not 0.5 < later.shots / self.shots < 2
        kept = min(self.degrees, _REMEMBERED_IF_RESIZED if is_resized else _REMEMBERED)
        variance = (kept * self.variance + later.degrees * later.variance) / (kept + later.degrees)
        return SignalNoise(variance, kept + later.degrees, later.shots)

    @property
    def safe_variance(self) -> float:
        """Raised as Student's t is beyond a Gaussian at 99 %."""
        return self.variance * (1 + 4 / self.degrees)

    @property
    def low_variance(self) -> float:
        """Lowered by about half of its standard error."""
        return self.variance / (1 + 0.7 / math.sqrt(self.degrees))


@dataclass(frozen=True)
class SignalScale:
    """The fringe at the shortest delay, in the signal's own unit."""

    axis: complex
    """The direction in which the signal moves from state 0 to state 1, of length one."""
    centre: complex
    amplitude: float
    error: float
    """The standard error of the amplitude."""
    has_sure_polarity: bool
    """Whether the fringe's crest is within 45° of the phase at which the qubit should end in 1."""
    noise: SignalNoise

    @classmethod
    def of(cls, pairs: Pairs, is_in_quadrature: Mask) -> Self:
        """From pairs at the phase 0, and others at π/2."""
        groups = ~is_in_quadrature, is_in_quadrature
        x, y = (complex(np.average(pairs.differences[each], weights=pairs.shots[each])) for each in groups)
        # The squares add up along the axis, whatever the signs.
        axis = complex(np.exp(0.5j * np.angle(x * x + y * y)))
        axis *= math.copysign(1, (x * axis.conjugate()).real)
        along_x, along_y = (x * axis.conjugate()).real, (y * axis.conjugate()).real
        noise = SignalNoise.of(pairs, axis)
        variance = float(pairs.scatter(axis).mean()) * (1 + 4 / noise.degrees) / (pairs.shots.sum() / 2)
        return cls(
            axis=axis,
            centre=complex(np.average(pairs.sums, weights=pairs.shots)),
            amplitude=math.sqrt(max(along_x**2 + along_y**2 - variance, 0.0)),
            error=math.sqrt(variance),
            has_sure_polarity=along_x > abs(along_y),
            noise=noise,
        )
