"""The tracker's Bayesian filter. It takes rounds, and knows whether it is locked to the qubit.

It allows for diffusion, for rare jumps of any size, and for the chance that the shots show no fringe at all.
If that becomes nearly certain, it starts its search again. A *spread* is a standard deviation of the
detuning, in Hz.
"""

import math
from collections import deque
from collections.abc import Iterator
from itertools import groupby
from statistics import median

from sehlab.core import Interval, Round
from sehlab.inference.batch import Batch, batches_of, merge_opposite_phases
from sehlab.inference.confidence import z_score
from sehlab.inference.tracking.contrast import ContrastEstimator
from sehlab.inference.tracking.diffusion_cusum import DiffusionCusum
from sehlab.inference.tracking.posterior import MovingGrid
from sehlab.inference.tracking.qubit import PHASE_SPREAD, TrackedQubit

# The prior chance of a jump: for each shot at full contrast, and at most in one round. Higher values respond
# to a jump sooner, and give more false alarms.
_JUMPS_PER_SHOT, _MOST_JUMPS_PER_ROUND = 6e-5, 5e-4
_MISSTEP = 0.02  # the chance that a search follows an alias, for each halving of the spread
_SPREADS_OF_A_JUMP = 4.0  # a lock that moves by more standard deviations than this has jumped
SETTLED = 0.004  # a lock is firm once the probability outside its peak is below this
_LOST = 0.98  # the probability of being unlocked at which the search starts again


class TrackingFilter:
    """Keeps the posterior of the detuning, and revises the contrast, T2 and diffusion that it assumes.

    `acquired` says that a lock was found since the last search began, and `locked` that it holds now.
    """

    def __init__(self, qubit: TrackedQubit, contrast_estimator: ContrastEstimator, confidence: float) -> None:
        self.qubit, self._alpha = qubit, 1 - confidence
        self._z = z_score(self._alpha)
        self.jumps = 0
        self.contrast_estimator, self._cusum = contrast_estimator, DiffusionCusum()
        self._latencies: deque[float] = deque([0.0] * 5, maxlen=5)
        # The variance of wander that is not yet in the posterior: after the last shot, and in the latency.
        self._carried = self._unseen = 0.0
        self._last_lock: float | None = None
        self._last_lock_variance = self._narrowest = 0.0
        self._search()

    @property
    def latency(self) -> float:
        """The seconds that a round has lately taken besides its shots."""
        return max(self.qubit.device.round_latency, median(self._latencies))

    @property
    def locked(self) -> bool:
        return self.acquired and self.posterior.p_outside_peak < self._alpha and self._is_narrow

    @property
    def estimate(self) -> float:
        """The detuning. It stays near the last lock until another is firm, as most alarms are false."""
        if self._last_lock is None or self.locked:
            return self.posterior.estimate
        if not self.acquired:
            return self._last_lock
        return self.posterior.mean_near(self._last_lock, 4 * math.sqrt(self._last_lock_variance))

    @property
    def interval(self) -> Interval:
        """The interval of the detuning now, in Hz. With no lock it is the whole search range."""
        posterior = self.posterior
        if not self.acquired or posterior.p_unlocked > 0.8 * self._alpha:
            return self._search_range
        tail, middle = (self._alpha - posterior.p_unlocked) / 2, self.estimate
        since = self._z * math.sqrt(self._carried + self._unseen)
        bias = self.qubit.device.phase_error_at(middle) / (math.tau * self.qubit.delay_for(posterior.spread))
        below = math.hypot(max(middle - posterior.quantile(tail), 0.0), since)
        above = math.hypot(max(posterior.quantile(1 - tail) - middle, 0.0), since)
        return middle - below - bias, middle + above + bias

    def take(self, played: Round) -> None:
        """Learn from a round, and let the detuning diffuse for as long as it took."""
        qubit, posterior, rate, elapsed = self.qubit, self.posterior, self.qubit.diffusion**2, played.elapsed
        batches = list(_in_order_of_play(played))
        durations = [batch.shots * qubit.shot_time(batch.delay) for batch in batches]
        latency, usual = max(0.0, elapsed - math.fsum(durations)), self.latency
        jump = min(_JUMPS_PER_SHOT * played.shots * qubit.contrast**2, _MOST_JUMPS_PER_ROUND)
        variance = self._carried + rate * latency
        for batch, seconds in zip(batches, durations, strict=True):
            posterior.wander(variance + rate * seconds / 2, jump)
            self._update(batch)
            variance, jump = rate * seconds / 2, 0.0
        # The time besides the shots may have passed before them or after them, so it counts as both.
        self._carried, self._unseen = variance, rate * min(latency, usual)
        if latency > 1.01 * usual + 1e-9 * elapsed:
            posterior.wander(rate * (latency - usual))
        self._latencies.append(latency)
        self._add_wander(rate * elapsed)
        if not self.acquired and posterior.spread < self._narrowest:
            posterior.doubt(min(_MISSTEP * math.log2(self._narrowest / posterior.spread), 0.2))
            self._narrowest = posterior.spread
        self._check_lock()

    def idle(self, seconds: float) -> None:
        """Let the detuning diffuse with no shots."""
        self.posterior.wander(self.qubit.diffusion**2 * seconds)
        self._add_wander(self.qubit.diffusion**2 * seconds)

    def _add_wander(self, variance: float) -> None:
        self._last_lock_variance += variance
        self._cusum.wait(variance)

    def _update(self, batch: Batch) -> None:
        """Give a batch to the contrast's estimator, and then to the posterior at the expected contrast."""
        posterior = self.posterior
        fringe, held = posterior.fringe(batch.delay, batch.phase), 1 - posterior.p_unlocked
        moments = held * float(posterior.weights @ fringe), held * float(posterior.weights @ fringe**2)
        contrast, weight = self.contrast_estimator.learn(batch, self.qubit.diffusion, moments)
        posterior.update(contrast * fringe, weight * batch.ones, weight * (batch.shots - batch.ones))

    def _check_lock(self) -> None:
        """Revise the model of the qubit, and then start a new search or note a firm lock."""
        posterior, diffusion = self.posterior, self.qubit.diffusion
        if excess := self._cusum.excess:
            diffusion, self._cusum = excess * diffusion, DiffusionCusum()
        self.qubit = self.qubit.revised(diffusion, *self.contrast_estimator.likeliest)
        if posterior.p_unlocked > _LOST:
            self._search()
        elif posterior.p_outside_peak < SETTLED and self._is_narrow:
            self.acquired = True
            self._note_lock()

    @property
    def _is_narrow(self) -> bool:
        """Whether the spread is within twice what steady tracking can be expected to reach."""
        qubit = self.qubit
        resolved = PHASE_SPREAD / (math.tau * qubit.best_delay)
        usual = max(qubit.steady_spread, resolved, qubit.diffusion * math.sqrt(self.latency))
        return self.posterior.spread < 2 * usual

    def _note_lock(self) -> None:
        """Note where the lock last held for sure. A new place that diffusion cannot explain is a jump."""
        estimate, variance = self.posterior.estimate, self.posterior.spread**2
        moved = 0.0 if self._last_lock is None else estimate - self._last_lock
        if jumped := moved**2 > _SPREADS_OF_A_JUMP**2 * (self._last_lock_variance + variance):
            self.jumps += 1
        self._cusum.observe(estimate, self.posterior.spread, jumped)
        self._last_lock, self._last_lock_variance = estimate, variance

    def _search(self) -> None:
        """Start again from a flat prior over the search range."""
        self.posterior, self.acquired = MovingGrid(self._search_range, p_unlocked=0.1), False
        self._narrowest = self.posterior.spread

    @property
    def _search_range(self) -> Interval:
        """The stated range, and as much again around the last lock, both widened by the wander since."""
        around = self._last_lock or 0.0
        half_width = self.qubit.max_detuning + self._z * math.sqrt(self._last_lock_variance)
        return min(around, 0.0) - half_width, max(around, 0.0) + half_width


def _in_order_of_play(played: Round) -> Iterator[Batch]:
    """A round's batches. Only neighbours are merged, since the detuning moves between the others."""
    for _, neighbours in groupby(batches_of(played), key=lambda batch: batch.delay):
        yield from merge_opposite_phases(neighbours, digits=9)
