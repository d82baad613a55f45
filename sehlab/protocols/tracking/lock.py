"""The tracker's filter: it takes rounds, and knows whether it holds the qubit."""

import math
from collections import deque
from collections.abc import Iterator
from itertools import groupby
from statistics import NormalDist, median

from sehlab.core import Interval, Request, Round
from sehlab.protocols.tracking.belief import Belief
from sehlab.protocols.tracking.envelope import Envelope
from sehlab.protocols.tracking.qubit import BLUR, TrackedQubit
from sehlab.protocols.tracking.strides import Strides

# At full contrast. These weigh a quick response to a jump against false alarms.
_JUMPS_PER_SHOT, _MOST_JUMPS_PER_ROUND = 6e-5, 5e-4
_MISSTEP = 0.02  # the chance that a search follows an alias, for each halving of the spread
_SPREADS_OF_A_JUMP = 4.0
SETTLED, _LOST = 0.004, 0.98


class Lock:
    def __init__(self, qubit: TrackedQubit, envelope: Envelope, confidence: float) -> None:
        self.qubit, self._risk = qubit, 1 - confidence
        self._z = NormalDist().inv_cdf(1 - self._risk / 2)
        self.jumps = 0
        self.envelope, self._strides = envelope, Strides()
        self._latencies: deque[float] = deque([0.0] * 5, maxlen=5)
        self._carried = self._unseen = 0.0
        self._anchor: float | None = None
        self._anchor_variance = self._narrowest = 0.0
        self._search()

    @property
    def latency(self) -> float:
        """What a round has lately taken besides its shots."""
        return max(self.qubit.device.round_latency, median(self._latencies))

    @property
    def holds(self) -> bool:
        return self.acquired and self.belief.stray < self._risk and self._is_narrow

    @property
    def estimate(self) -> float:
        """It stays with the last lock until another place is settled, since most doubts come to nothing."""
        if self._anchor is None or self.holds:
            return self.belief.estimate
        return (
            self.belief.mean_near(self._anchor, 4 * math.sqrt(self._anchor_variance))
            if self.acquired
            else self._anchor
        )

    @property
    def interval(self) -> Interval:
        belief = self.belief
        if not self.acquired or belief.adrift > 0.8 * self._risk:
            return self._reach
        tail, middle = (self._risk - belief.adrift) / 2, self.estimate
        since = self._z * math.sqrt(self._carried + self._unseen)
        bias = self.qubit.device.phase_error_at(middle) / (math.tau * self.qubit.delay_for(belief.spread))
        below = math.hypot(max(middle - belief.quantile(tail), 0.0), since)
        above = math.hypot(max(belief.quantile(1 - tail) - middle, 0.0), since)
        return middle - below - bias, middle + above + bias

    def take(self, played: Round) -> None:
        elapsed = played.elapsed
        qubit, belief, rate = self.qubit, self.belief, self.qubit.diffusion**2
        groups = list(_with_opposites_joined(played))
        durations = [request.shots * qubit.period(request.delay) for request, _ in groups]
        slack, usual = max(0.0, elapsed - math.fsum(durations)), self.latency
        shots = played.shots
        jump = min(_JUMPS_PER_SHOT * shots * qubit.contrast**2, _MOST_JUMPS_PER_ROUND)
        variance = self._carried + rate * slack
        for (request, ones), seconds in zip(groups, durations, strict=True):
            belief.wander(variance + rate * seconds / 2, jump)
            self._update(request, ones)
            variance, jump = rate * seconds / 2, 0.0
        # The time besides the shots may have passed before them or after them, so it counts as both.
        self._carried, self._unseen = variance, rate * min(slack, usual)
        if slack > 1.01 * usual + 1e-9 * elapsed:
            belief.wander(rate * (slack - usual))
        self._latencies.append(slack)
        self._age(rate * elapsed)
        if not self.acquired and belief.spread < self._narrowest:
            belief.doubt(min(_MISSTEP * math.log2(self._narrowest / belief.spread), 0.2))
            self._narrowest = belief.spread
        self._judge()

    def idle(self, seconds: float) -> None:
        self.belief.wander(self.qubit.diffusion**2 * seconds)
        self._age(self.qubit.diffusion**2 * seconds)

    def _age(self, variance: float) -> None:
        self._anchor_variance += variance
        self._strides.wait(variance)

    def _update(self, request: Request, ones: int) -> None:
        belief = self.belief
        fringe, held = belief.fringe(request.delay, request.phase), 1 - belief.adrift
        moments = held * float(belief.weights @ fringe), held * float(belief.weights @ fringe**2)
        contrast, worth = self.envelope.learn(
            request.delay, self.qubit.diffusion, moments, ones, request.shots
        )
        belief.update(contrast * fringe, worth * ones, worth * (request.shots - ones))

    def _judge(self) -> None:
        belief, diffusion = self.belief, self.qubit.diffusion
        if excess := self._strides.excess:
            diffusion, self._strides = excess * diffusion, Strides()
        self.qubit = self.qubit.revised(diffusion, *self.envelope.likeliest)
        if belief.adrift > _LOST:
            self._search()
        elif belief.stray < SETTLED and self._is_narrow:
            self.acquired = True
            self._drop_anchor()

    @property
    def _is_narrow(self) -> bool:
        qubit = self.qubit
        unblurred = BLUR / (math.tau * qubit.best_delay)
        usual = max(qubit.steady_spread, unblurred, qubit.diffusion * math.sqrt(self.latency))
        return self.belief.spread < 2 * usual

    def _drop_anchor(self) -> None:
        """Note where the lock last held for sure. A new place that diffusion cannot explain is a jump."""
        estimate, variance = self.belief.estimate, self.belief.spread**2
        moved = 0.0 if self._anchor is None else estimate - self._anchor
        if jumped := moved**2 > _SPREADS_OF_A_JUMP**2 * (self._anchor_variance + variance):
            self.jumps += 1
        self._strides.reach(estimate, self.belief.spread, jumped)
        self._anchor, self._anchor_variance = estimate, variance

    def _search(self) -> None:
        self.belief, self.acquired = Belief(self._reach, adrift=0.1), False
        self._narrowest = self.belief.spread

    @property
    def _reach(self) -> Interval:
        """The stated range, and as much again around the last lock, both widened by the wander since."""
        around = self._anchor or 0.0
        reach = self.qubit.max_detuning + self._z * math.sqrt(self._anchor_variance)
        return min(around, 0.0) - reach, max(around, 0.0) + reach


def _with_opposites_joined(each: Round) -> Iterator[tuple[Request, int]]:
    """A zero at the opposite phase counts as a one. In the sum, unequal readout errors cancel."""
    played = zip(each.requests, each.delays, each.readings, strict=True)
    for delay, run in groupby(played, key=lambda each: each[1]):
        joined: dict[float, list[int]] = {}
        for request, _, ones in run:
            alike = (phase for phase in joined if abs(math.sin(phase - request.phase)) < 1e-9)
            phase = next(alike, request.phase)
            totals = joined.setdefault(phase, [0, 0])
            totals[0] += request.shots
            totals[1] += ones if math.cos(phase - request.phase) > 0 else request.shots - ones
        yield from ((Request(delay, phase, shots), ones) for phase, (shots, ones) in joined.items())
