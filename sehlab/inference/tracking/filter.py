"""The tracker's Bayesian filter. It takes rounds, and knows whether it is locked to the qubit.

The hidden Markov model finds the qubit, keeps count of the fringes and notices jumps. If the chance that the
shots show no fringe at all becomes nearly certain, it starts its search again. While it holds the qubit,
each batch is linearised about its estimate and goes to the Kalman filters, which give the interval.
A *spread* is a standard deviation of the detuning, in Hz.
"""

import cmath
import math
from collections.abc import Iterator
from functools import cached_property
from itertools import groupby

from sehlab.core import Interval, Round
from sehlab.inference.batch import Batch, batches_of, merge_opposite_phases
from sehlab.inference.caching import Caching
from sehlab.inference.confidence import z_score
from sehlab.inference.tracking.contrast import ContrastEstimator
from sehlab.inference.tracking.history import History
from sehlab.inference.tracking.kalman import KalmanBank, Reading
from sehlab.inference.tracking.motions import MotionLadder
from sehlab.inference.tracking.posterior import MovingGrid
from sehlab.inference.tracking.pulse_phase import RoughPhase
from sehlab.inference.tracking.qubit import PHASE_SPREAD, TrackedQubit

# The least prior chance of a jump: for each shot at full contrast, and at most in one round. Higher values
# respond to a jump sooner, and give more false alarms.
_JUMPS_PER_SHOT, _MOST_JUMPS_PER_ROUND = 6e-5, 5e-4
_MISSTEP = 0.02  # the chance that a search follows an alias, for each halving of the spread
_SPREADS_OF_A_JUMP = 3.3  # a lock that moves by more standard deviations than this has jumped
_SHOTS_TO_NOTICE = 20  # a jump between states that were seen before
SETTLED = 0.004  # a lock is firm once the probability outside its peak is below this
_LIKELY = 0.2  # below this probability outside the peak, a batch is linearised about the peak
_LINEAR = 1.2  # rad: and only if the spread of the fringe's phase is below this
_LOST = 0.98  # the probability of being unlocked at which the search starts again


class TrackingFilter(Caching):
    """Keeps the posterior of the detuning, and learns the fringe, the pulses' phase and the noise.

    `acquired` says that a lock was found since the last search began, and `locked` that it holds now.
    """

    def __init__(
        self,
        qubit: TrackedQubit,
        contrast_estimator: ContrastEstimator,
        diffusion: float | None,
        confidence: float,
    ) -> None:
        self.contrast_estimator, self._alpha = contrast_estimator, 1 - confidence
        self.history, self.kalman = History(), KalmanBank(qubit.max_detuning, diffusion)
        self.rough_phase = RoughPhase(qubit.device, qubit.max_detuning)
        self._motions = MotionLadder(qubit.max_detuning, diffusion)
        self.qubit = qubit.revised(diffusion=self._motions.diffusion())
        self.was_ever_locked, self._stated_diffusion = False, diffusion or 0.0
        # Seconds that have passed, and that may have passed, since the moment that the posterior is for.
        self._owed = self._unseen = 0.0
        self._narrowest = math.inf  # the least spread of the present search
        self._search()

    @cached_property
    def locked(self) -> bool:
        if self._may_be_anywhere or self._p_astray >= self._alpha:
            return False
        if not self.history.return_rate and self._has_jumped(*self._now):  # and is not yet confirmed
            return False
        return max(self.posterior.spread, math.sqrt(self._now[1]) / 2) < self._widest_lock

    @property
    def is_in_doubt(self) -> bool:
        """Whether the qubit may have jumped, or a search may be following an alias."""
        if not self.acquired:
            return self.posterior.p_outside_peak > SETTLED
        chance = self.posterior.p_outside_peak if self.history.return_rate else self._p_astray
        return chance > SETTLED or (not self._is_narrow and self.posterior.spread**2 > 9 * self._now[1])

    @property
    def estimate(self) -> float:
        """The detuning. It stays near the last lock until another is firm, as most alarms are false."""
        if self.was_ever_locked:
            return self._forecast[0]
        low, high = self._search_range
        # A posterior that is still flat has no estimate but its middle.
        return min(max(self.posterior.estimate, low), high) if self.posterior.has_data else (low + high) / 2

    @cached_property
    def interval(self) -> Interval:
        """The interval of the detuning now, in Hz. With no lock it is the whole search range."""
        posterior = self.posterior
        if self._may_be_anywhere:
            return self._search_range
        middle, (low, high) = self._forecast
        ends, half_width = [low, high], (high - low) / 2
        has_left = abs(posterior.estimate - middle) > half_width + 2 * posterior.step
        if has_left or self._p_astray > self._alpha or not self._is_narrow:
            tail = (self._alpha - posterior.p_unlocked) / 2
            ends += [posterior.quantile(tail), posterior.quantile(1 - tail)]
        blind = self._owed + self._unseen + _SHOTS_TO_NOTICE * self.qubit.shot_time(self.qubit.best_delay)
        if (hopped := self.history.return_rate * blind) > self._alpha / 2:
            below, above = self.history.extent(self._alpha / 8 / min(hopped, 1.0))
            ends += [below - half_width / 2, above + half_width / 2]
        return min(ends), max(ends)

    @property
    def phase(self) -> float:
        """The pulses' phase, in rad."""
        return self.kalman.phase[0] if self.was_ever_locked else self.rough_phase.mean

    @property
    def origin(self) -> float:
        """The delay in s at which the fringe has that phase, whatever the detuning."""
        return 0.0 if self.was_ever_locked else self.rough_phase.origin

    @property
    def fine_shift(self) -> float:
        """What to add to the grid's estimate for one that is finer than its cells, in Hz."""
        return self._place(*self._now) - self.posterior.estimate if self.acquired else 0.0

    @property
    def phase_share(self) -> float:
        """The share of the detuning's variance that is due to the pulses' phase."""
        per_rad = 1 / (math.tau * self.qubit.delay_for(self.posterior.spread))
        return self._phase_variance * per_rad**2 / self._now[1]

    @property
    def noise(self) -> tuple[Interval, Interval] | tuple[None, None]:
        """Bounds on the flicker in Hz and on the diffusion in Hz/√s, once the qubit has been found."""
        return self.kalman.noise(self._alpha) if self.was_ever_locked else (None, None)

    def ahead(self, latency: float) -> MovingGrid:
        """The posterior as it will be when the next round's shots begin."""
        return self.posterior.after(latency, self.qubit.best_delay)

    def take(self, played: Round, busy: float, usual_latency: float) -> None:
        """Learn from a round whose shots took `busy` seconds, on a device that has this usual latency."""
        qubit, busy = self.qubit, min(busy, played.elapsed)
        latency = played.elapsed - busy
        jump = min(_JUMPS_PER_SHOT * played.shots * qubit.contrast**2, _MOST_JUMPS_PER_ROUND)
        self._wait(latency)
        for batches, seconds in _blocks(played, qubit, busy):
            self._wait(seconds / 2)
            self._wander(jump * sum(batch.shots for batch in batches) / played.shots)
            for batch in batches:
                self._update(batch, seconds)
            self._wait(seconds / 2)
        # The time besides the shots may have passed before them or after them, so it counts as both.
        self._unseen = min(latency, usual_latency)
        if latency > 1.5 * usual_latency + busy:
            self.idle(latency - usual_latency)
        self._revise()
        used = max(qubit.best_delay, *played.delays)
        if self.qubit.best_delay > 1.5 * used:
            # An error in the pulses' phase has shifted the peak, by more than it will at the longer delay.
            shift = (1 / used - 1 / self.qubit.best_delay) / math.tau
            self.posterior.blur(self._phase_variance * shift**2)
        self.forget_cached()
        low, high = (-math.inf, math.inf) if self.acquired else self._search_range
        if self.posterior.p_unlocked > _LOST or self.posterior.spread > high - low:
            self.kalman.retract()
            self._search()
        elif not self.acquired and self.posterior.spread < self._narrowest:
            self.posterior.doubt(min(_MISSTEP * math.log2(self._narrowest / self.posterior.spread), 0.2))
            self._narrowest = self.posterior.spread

    def idle(self, seconds: float) -> None:
        """Let the detuning move with no shots."""
        self._wait(seconds)
        self._wander(0.0)
        self.forget_cached()

    @cached_property
    def _forecast(self) -> tuple[float, Interval]:
        return self.kalman.interval(self._unseen, self._alpha)

    @cached_property
    def _now(self) -> tuple[float, float]:
        return self.kalman.expected(0.0)

    @cached_property
    def _p_astray(self) -> float:
        """The chance that the qubit is neither at the peak, nor in the interval, nor in a known state."""
        if self.posterior.p_outside_peak < min(self._alpha, SETTLED):
            return self.posterior.p_outside_peak
        low, high = self._forecast[1]
        if self.history.return_rate or self._motions.jump_rate:
            below, above = self.history.extent(0)
            margin = (high - low) / 4 + 3 * self.posterior.step
            low, high = min(low, below - margin), max(high, above + margin)
        return self.posterior.share_outside(low, high)

    @property
    def _may_be_anywhere(self) -> bool:
        return not self.acquired or self.posterior.p_unlocked > 0.8 * self._alpha

    @property
    def _phase_variance(self) -> float:
        return self.kalman.phase[1] if self.was_ever_locked else self.rough_phase.variance

    def _revise(self) -> None:
        """Describe the qubit by what has been learned. Frequent jumps count towards its diffusion."""
        diffusion = self._motions.diffusion()
        if self.was_ever_locked and (rate := self._motions.jump_rate):
            low, high = self.history.extent(0.1)
            size = min(0.6 * (high - low), 0.5 / self.qubit.best_delay)
            # In steps, so that what is worked out for one qubit can be used again.
            diffusion *= 1.25 ** round(math.log(1 + rate * (size / diffusion) ** 2, 1.25) / 2)
        contrast, t2 = self.contrast_estimator.likeliest
        self.qubit = self.qubit.revised(diffusion=diffusion, contrast=contrast, t2=t2)

    def _wait(self, seconds: float) -> None:
        self._owed += seconds
        self.kalman.wait(seconds)
        self.history.wait(seconds)

    def _wander(self, jump: float) -> None:
        self.posterior.wander(self._owed, self.qubit.best_delay, jump)
        self._owed = 0.0

    def _update(self, played: Batch, seconds: float) -> None:
        """Give a batch to the contrast's estimator, and then to the filters at the expected contrast."""
        if not self.was_ever_locked and self.rough_phase.can_use(played):
            self.rough_phase.learn(played)
            return
        posterior, phase = self.posterior, self.phase
        batch = Batch(played.delay - self.origin, played.phase - phase, played.shots, played.ones)
        held, turn = 1 - posterior.p_unlocked, cmath.exp(-1j * batch.phase)
        first, second = posterior.phasor(batch.delay) * turn, posterior.phasor(2 * batch.delay) * turn**2
        moments = held * first.real, held * (1 + second.real) / 2
        contrast, trust = self.contrast_estimator.learn(played, self.qubit.diffusion, moments)
        posterior.update(batch, contrast, trust)
        if not self.acquired:
            if posterior.p_outside_peak < SETTLED and self._is_narrow:
                self._revise()
                if self._is_narrow:
                    self._acquire(seconds)
        elif posterior.p_outside_peak < _LIKELY and math.tau * batch.delay * posterior.spread < _LINEAR:
            expected = self.kalman.expected(seconds)
            usual = max(self.qubit.steady_spread, math.sqrt(expected[1]), posterior.step)
            if posterior.spread > 2 * usual:  # two places are in question, and the peak spans both
                return
            if not self._has_jumped(*expected):
                reading = self._linearised(batch, self._place(*expected), phase, contrast, trust)
                self.kalman.update(reading, seconds, batch.shots)
                if posterior.p_outside_peak < 10 * SETTLED:
                    self._remember(batch.shots)
            elif (
                posterior.p_outside_peak < SETTLED * (10 if self.history.return_rate else 1)
                and self._is_narrow
            ):
                self._move(seconds, jumped=True)

    def _linearised(self, batch: Batch, place: float, phase: float, contrast: float, trust: float) -> Reading:
        """The regression of the batch's mean outcome on the detuning, over the posterior's main peak."""
        posterior = self.posterior
        angle = math.tau * (place - posterior.estimate) * batch.delay - batch.phase
        carrier = posterior.phasor(batch.delay, peak=True) * cmath.exp(1j * angle)
        signal, phase_slope = contrast * carrier.real, -contrast * carrier.imag
        slope = math.tau * batch.delay * phase_slope
        residual = 2 * batch.ones / batch.shots - 1 - signal
        curvature = (contrast * (1 - abs(carrier) ** 2)) ** 2 / 2
        variance = (1 - signal**2) / (batch.shots * trust) + curvature
        return Reading(residual + slope * place + phase_slope * phase, slope, phase_slope, variance)

    def _place(self, expected: float, variance: float) -> float:
        """The peak's place, from the Kalman filters' forecast if that is finer than the grid."""
        step, estimate = self.posterior.step, self.posterior.estimate
        return expected if variance < step**2 / 4 and abs(expected - estimate) < 1.5 * step else estimate

    def _has_jumped(self, expected: float, variance: float) -> bool:
        """Whether the peak is further from the Kalman filters than flicker and the walk explain."""
        posterior = self.posterior
        if self._motions.jump_rate:  # the Kalman filters may have taken earlier jumps for a fast walk
            calm = self.qubit.revised(diffusion=self._motions.diffusion())
            variance = min(variance, 9 * (calm.steady_spread**2 + calm.diffusion**2 * self.kalman.unread))
        variance += posterior.spread**2 + posterior.step**2 / 4
        return (posterior.estimate - expected) ** 2 > _SPREADS_OF_A_JUMP**2 * variance

    def _acquire(self, seconds: float) -> None:
        self.acquired = True
        self._move(seconds, jumped=self.was_ever_locked and self._has_jumped(*self.kalman.expected(seconds)))
        self.was_ever_locked = True

    def _move(self, seconds: float, jumped: bool) -> None:
        """Put the Kalman filters on the peak. An error in the phase has shifted that, so it counts too."""
        posterior, device = self.posterior, self.qubit.device
        phase = self.phase - math.tau * posterior.estimate * self.origin
        if not self.was_ever_locked:
            self.kalman.set_phase(phase, self.rough_phase.variance)
        self.kalman.retract()
        if jumped:
            self.history.note_jump(posterior.estimate, 3 * (posterior.spread + posterior.step))
            # The pulses' phase changes with the detuning, within the bound that the device states.
            before = device.phase_error_at(self.kalman.expected(seconds)[0])
            self.kalman.doubt_phase((device.phase_error_at(posterior.estimate) - before) ** 2)
        per_rad = 1 / (math.tau * self.qubit.delay_for(posterior.spread))
        variance = posterior.spread**2 + posterior.step**2 / 4
        self.kalman.move_to(Reading(posterior.estimate + per_rad * phase, 1.0, per_rad, variance), seconds)
        self._remember(0)

    def _remember(self, shots: int) -> None:
        if self.history.note(self.posterior.estimate, shots):
            self.posterior.expect_returns_to(self.history.places.copy())

    @property
    def _is_narrow(self) -> bool:
        return self.posterior.spread < self._widest_lock

    @property
    def _widest_lock(self) -> float:
        """Twice the spread that steady tracking can be expected to reach."""
        qubit = self.qubit
        # While T2 may be far longer than the delays so far could show, the search is not over.
        resolved = PHASE_SPREAD / (math.tau * qubit.best_delay * self.contrast_estimator.headroom)
        usual = max(qubit.steady_spread, resolved, qubit.diffusion * math.sqrt(self._unseen))
        if self.acquired:
            low, high = self.history.extent(0) if self.history.return_rate else (0.0, 0.0)
            usual = max(1.5 * usual, (high - low) / 4)
        return 2 * usual

    def _search(self) -> None:
        """Start again from a flat prior over the search range."""
        self.posterior, self.acquired = MovingGrid(self._search_range, self._motions, p_unlocked=0.1), False
        self._narrowest = self.posterior.spread

    @property
    def _search_range(self) -> Interval:
        """The stated range, and as much again around the last lock, both widened by the wander since."""
        around, variance = 0.0, self._stated_diffusion**2 * self.kalman.unread
        if self.was_ever_locked:
            around, variance = self.kalman.expected(0.0)
        half_width = self.qubit.max_detuning + z_score(self._alpha) * math.sqrt(variance)
        return min(around, 0.0) - half_width, max(around, 0.0) + half_width


def _blocks(played: Round, qubit: TrackedQubit, busy: float) -> Iterator[tuple[list[Batch], float]]:
    """The batches that were played together, with their seconds, in the order of play."""
    batches = batches_of(played)
    if qubit.device.shot_order == "interleaved" and played.shots > len(batches):
        yield merge_opposite_phases(batches, digits=9), busy
        return
    # Only neighbours are merged, since the detuning moves between the others.
    groups = [merge_opposite_phases(each, digits=9) for _, each in groupby(batches, lambda each: each.delay)]
    times = [sum(batch.shots * qubit.shot_time(batch.delay) for batch in group) + 1e-300 for group in groups]
    scale = busy / math.fsum(times)
    for group, seconds in zip(groups, times, strict=True):
        yield group, seconds * scale
