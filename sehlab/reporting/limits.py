"""The qubit that a run's settings describe, and the least that measuring it can cost."""

import math
from dataclasses import dataclass, fields
from functools import reduce
from typing import Self

from sehlab.core import Round, readout_pair
from sehlab.engine.logged_run import LoggedRun, RunSummary
from sehlab.inference.confidence import z_score
from sehlab.model.limits import least_time, least_time_with_decay, least_wall_time
from sehlab.model.noise import Noise
from sehlab.protocols.overheads import Overheads
from sehlab.protocols.settings import with_overheads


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
        """Read the qubit from the fringe that a run fitted, or else from its settings and capabilities."""
        settings = run.settings
        readout_error = settings.get("readout_error") or run.capabilities.readout_error or 0.0
        false_one, false_zero = readout_pair(readout_error)
        noise = {spec.name: float(settings[spec.name]) for spec in fields(Noise) if settings.get(spec.name)}
        # On a register, max_diffusion bounds the entries of a matrix, and not a detuning's diffusion.
        if settings.get("diffusion") is None and run.capabilities.readout != "bits":
            noise["diffusion"] = settings.get("max_diffusion") or 0.0
        contrast = settings.get("contrast") or 1 - false_one - false_zero
        if fitted := getattr(run.result, "fringe", None):
            contrast, noise["t2"] = fitted["contrast"], fitted["t2"] or math.inf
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

    def least_wall_time(self, half_width: float, overheads: Overheads) -> float:
        """The least wall time in s for this qubit, with the pulses' phase known."""
        costs = overheads.per_shot, overheads.latency
        return least_wall_time(half_width, self.confidence, self.contrast, self.noise, *costs)[0]


def overheads_of(run: LoggedRun) -> Overheads:
    """What the run's device declared, and what its rounds showed."""
    stated = (run.settings.get(key) or 0.0 for key in ("shot_overhead", "round_latency"))
    return reduce(Overheads.after, run.rounds, Overheads(with_overheads(run.capabilities, *stated)))


class IdealFilter:
    """A Kalman filter that gets a tracker's own shots, each at the steepest point of the stated fringe."""

    def __init__(self, stated: StatedQubit, max_detuning: float) -> None:
        self._stated, self._z = stated, z_score(1 - stated.confidence)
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
