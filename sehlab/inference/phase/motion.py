"""Bounds how far a free-running detuning can move while it is being measured.

A bound covers a span of time that is fixed beforehand, the horizon. Until then, the detuning of every shot
lies in one band of frequencies.
"""

import math
from dataclasses import dataclass

from sehlab.inference.phase import bounds

_HORIZON_GROWTH = 1.25  # each time that a measurement outlasts its horizon
_PLANNED_HORIZON_SHARE = 0.9  # of alpha; the rest is kept for the longer horizons


@dataclass(frozen=True)
class MotionBound:
    """How the detuning can have moved during one measurement, in Hz."""

    shot_alpha: float
    """The miss probability that is left for shot noise."""
    drift: float = 0.0
    """The known change since the measurement began."""
    wander: float = 0.0
    """The bound on the unknown change."""
    lead: float = 0.0
    """How far the detuning is now ahead of the middle of the band in which the shots lie."""
    half_band: float = 0.0
    """The half-width of that band."""

    def moved(self, interval: tuple[float, float]) -> tuple[float, float]:
        """Where a detuning that began in this interval can be now."""
        return interval[0] + self.drift - self.wander, interval[1] + self.drift + self.wander


@dataclass(frozen=True)
class Motion:
    """The bound on diffusion, in Hz/√s, and the drift rate, in Hz/s, between shots. False if both are 0."""

    diffusion: float = 0.0
    drift_rate: float = 0.0

    def __bool__(self) -> bool:
        return bool(self.diffusion or self.drift_rate)

    def bound(self, elapsed: float, alpha: float, horizon: float | None) -> MotionBound:
        """Bound the motion after `elapsed` seconds of a measurement that was planned to last `horizon`."""
        if not self:
            return MotionBound(alpha)
        if horizon is None:
            horizon = elapsed
        elif elapsed <= horizon:
            alpha *= _PLANNED_HORIZON_SHARE
        else:
            # The data decide when such a measurement ends, so the bound covers horizons fixed beforehand.
            overruns = max(1, math.ceil(math.log(elapsed / horizon, _HORIZON_GROWTH)))
            horizon *= _HORIZON_GROWTH**overruns
            alpha *= (1 - _PLANNED_HORIZON_SHARE) * bounds.share(overruns)
        wander = bounds.wander(self.diffusion, horizon, alpha / 2)
        return MotionBound(
            shot_alpha=alpha / 2 if self.diffusion else alpha,
            drift=self.drift_rate * elapsed,
            wander=wander,
            lead=self.drift_rate * (elapsed - horizon / 2),
            half_band=wander + abs(self.drift_rate) * horizon / 2,
        )
