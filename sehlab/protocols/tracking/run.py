"""One tracking run, which joins the policy to the filter. Importing it loads numba."""

import math

import numpy as np

from sehlab.core import Capabilities, QubitSequence, Round, RunState
from sehlab.inference.tracking.contrast import ContrastEstimator
from sehlab.inference.tracking.filter import TrackingFilter
from sehlab.inference.tracking.qubit import TrackedQubit
from sehlab.protocols.limits import require_live
from sehlab.protocols.overheads import Overheads
from sehlab.protocols.tracking.policy import TrackingPolicy

_STREAM = 0x7AC  # keeps the random draws apart from those of a simulator with the same seed
_ROUNDS_TO_TIME = 8  # later ones are timed only if they take longer or shorter than expected
_GROWTH = 4
_SHOTS_OF_GRACE = 10_000  # after `duration`, to settle a doubt about the lock


class TrackingRun(RunState):
    """Its estimate depends on the shots alone, and not on how they were chosen.

    The keywords are those of `DriftTracker`.
    """

    def __init__(
        self,
        device: Capabilities,
        *,
        max_detuning: float,
        diffusion: float | None,
        contrast: float | None,
        t2: float | None,
        confidence: float,
        duration: float | None,
        seed: int,
    ) -> None:
        super().__init__(device)
        require_live(device, "a record cannot be tracked: its shots have no order in time")
        errors = device.readout_error
        contrast = contrast or (1 - sum(errors) if errors else None)
        contrast_estimator = ContrastEstimator(contrast, t2, shortest=1 / max_detuning)
        qubit = TrackedQubit(
            max_detuning, diffusion or 0.0, *contrast_estimator.likeliest, device, device.shot_overhead
        )
        qubit.require_trackable()
        self.filter = TrackingFilter(qubit, contrast_estimator, diffusion, confidence)
        self._overheads, self._largest_round = Overheads(device), 16
        self._duration, self._seed, self._overtime_shots = duration, seed, 0

    @property
    def finished(self) -> bool:
        return self._is_due and (self.filter.locked or self._overtime_shots >= _SHOTS_OF_GRACE)

    def choose(self) -> list[QubitSequence]:
        return self.flexible_round().next_round()

    def flexible_round(self) -> TrackingPolicy:
        rng = np.random.default_rng([_STREAM, self._seed, self.cost.rounds])
        # A shot's time that is not declared is known only roughly, so rounds grow step by step.
        most_shots = math.inf if self.device.shot_overhead else _GROWTH * self._largest_round
        return TrackingPolicy(self.filter, self._overheads, self.cost.rounds, most_shots, rng)

    def take(self, played: Round) -> None:
        if self._is_due:
            self._overtime_shots += played.shots
        super().take(played)

    def infer(self, played: Round) -> None:
        before = self._overheads
        expected = before.latency + before.busy(played)
        # Fitting the overheads anew would take longer than all else in a round of one shot.
        if self.cost.rounds <= _ROUNDS_TO_TIME or not math.isclose(played.elapsed, expected, rel_tol=0.02):
            self._overheads = before.after(played)
            qubit, per_shot = self.filter.qubit, self._overheads.per_shot
            if abs(per_shot - qubit.shot_overhead) > 0.25 * qubit.shot_time(qubit.best_delay):
                self.filter.qubit = qubit.revised(shot_overhead=per_shot)
        self._largest_round = max(self._largest_round, played.shots)
        # One long round may be a pause, so the usual latency is that of the rounds before it.
        usual = (before if before.rounds else self._overheads).latency
        self.filter.take(played, self._overheads.busy(played), usual)

    def idle(self, seconds: float) -> None:
        if not seconds:
            return
        self.filter.idle(seconds)
        self.cost.elapsed += seconds
        self._pending = None

    @property
    def _is_due(self) -> bool:
        return self._duration is not None and self.cost.elapsed >= self._duration
