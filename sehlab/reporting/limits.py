"""The qubit that a run's settings describe, and the least that measuring it can cost."""

import math
from dataclasses import dataclass, fields
from statistics import NormalDist
from typing import Self

from sehlab.core import Round, readout_pair
from sehlab.engine.logged_run import RunSummary
from sehlab.model.limits import least_time, least_time_with_decay
from sehlab.model.noise import Noise


@dataclass(frozen=True)
class StatedQubit:
    """What the settings and the calibration say of the qubit. What they leave open is perfect."""

    contrast: float
    offset: float
    """What unequal readout errors add to 2·P(1) - 1."""
    noise: Noise
    confidence: float

    @classmethod
    def of(cls, run: RunSummary) -> Self:
        """Read the qubit from a run's settings and capabilities."""
        settings = run.settings
        readout_error = settings.get("readout_error") or run.capabilities.readout_error or 0.0
        false_one, false_zero = readout_pair(readout_error)
        noise = {spec.name: float(settings[spec.name]) for spec in fields(Noise) if settings.get(spec.name)}
        # On a register, max_diffusion bounds the entries of a matrix, and not a detuning's diffusion.
        if settings.get("diffusion") is None and run.capabilities.readout != "bits":
            noise["diffusion"] = settings.get("max_diffusion") or 0.0
        contrast = settings.get("contrast") or 1 - false_one - false_zero
        return cls(contrast, false_one - false_zero, Noise(**noise), settings.get("confidence", 0.99))

    def fringe(self, delay: float) -> float:
        """The contrast at this delay, in s."""
        return self.contrast * self.noise.contrast(delay)

    def least_times(self, half_width: float) -> tuple[float, float]:
        """The least evolution time in s, for a perfect qubit and for this one, as `sehlab plan` gives
        them.
        """
        goal = half_width, self.confidence
        return least_time(*goal), least_time_with_decay(*goal, self.contrast, self.noise)


class IdealFilter:
    """A Kalman filter that gets a tracker's own shots, each at the steepest point of the stated fringe."""

    def __init__(self, stated: StatedQubit, max_detuning: float) -> None:
        self._stated, self._z = stated, NormalDist().inv_cdf((1 + stated.confidence) / 2)
        self._variance = (max_detuning / self._z) ** 2

    def half_width_after(self, played: Round) -> float:
        """Update the filter with a round's Fisher information, and return its half-width in Hz."""
        information = sum(
            request.shots * (math.tau * outcome.delay * self._stated.fringe(outcome.delay)) ** 2
            for request, outcome in played.pairs
        )
        information += 1 / (self._variance + self._stated.noise.diffusion**2 * played.elapsed)
        self._variance = 1 / information
        return self._z * math.sqrt(self._variance)
