"""The tracker's next round: shots that follow the detuning, and shots that test the lock."""

import cmath
import math

import numpy as np

from sehlab.core import Request
from sehlab.protocols.limits import split_requests
from sehlab.protocols.tracking.lock import SETTLED, Lock
from sehlab.protocols.tracking.qubit import BLUR

_BLIND_BLUR = 0.5  # the same where the round's own shots have yet to tell the phase
_SHOTS_PER_CHECK = 12
_GAIN_PER_ROUND = 0.07  # in information, where rounds cost nothing
_GAIN_PER_RUNG = 1.5
_LONGEST_ROUND = 0.25  # s of shots, unless the latency is longer
_MOST_CHECKS = 240
_MOST_RUNGS = 60
_MOST_SHOTS = 20_000


class Situation:
    def __init__(self, lock: Lock, rounds: int, rng: np.random.Generator) -> None:
        self.qubit, self.belief, self.latency = lock.qubit, lock.belief, lock.latency
        self.unsure = lock.envelope.is_unsure_at(lock.qubit.delay_for(lock.belief.spread))
        self.locked, self.rounds, self.rng = lock.acquired, rounds, rng

    def next_round(self) -> list[Request]:
        shots = self._ladder()
        count = sum(request.shots for request in shots)
        checks = (self.rounds + 1) * count // _SHOTS_PER_CHECK - self.rounds * count // _SHOTS_PER_CHECK
        if self.belief.stray > SETTLED and (self.locked or self.rounds % 2 or count > 1):
            checks = max(checks, 1, count // 4)
        elif self.unsure and (self.rounds % 2 or count > 1):
            checks = max(checks, 1, count // 2)
        if count == 1 and checks:
            return self._checks(1)
        return shots + self._checks(min(checks, _MOST_CHECKS))

    @property
    def _spread(self) -> float:
        """As it will be when the shots begin."""
        return math.sqrt(self.belief.spread**2 + self.qubit.diffusion**2 * self.latency)

    def _delay_for(self, spread: float, blur: float) -> float:
        # Lots keep the delays from having a common alias.
        ideal = self.qubit.delay_for(spread, blur) * self.rng.uniform(0.85, 1.1)
        return self.qubit.playable(ideal)

    def _ladder(self) -> list[Request]:
        """Delays that grow as the spread is expected to shrink, for as long as the latency makes it pay."""
        qubit, latency, start = self.qubit, self.latency, self._spread
        rate, spread, seconds, requests = qubit.diffusion**2, start, 0.0, []
        longest = max(_LONGEST_ROUND, 2 * latency)
        worth = min(math.sqrt(latency * qubit.memory), 4 * latency, longest) if latency else 0.0
        for _ in range(_MOST_RUNGS):
            delay = self._delay_for(spread, BLUR)
            if blind := math.tau * delay * math.sqrt(start**2 + rate * seconds) > 1.3 * BLUR and seconds > 0:
                delay = self._delay_for(spread, _BLIND_BLUR)
            each, period = qubit.information(delay) * spread**2 / (1 + blind) + 1e-300, qubit.period(delay)
            left = max(worth, latency * (spread > 1.5 * qubit.steady_spread)) - seconds
            wanted = min(max(_GAIN_PER_ROUND / each, left / period), _GAIN_PER_RUNG / each, longest / period)
            while_still = spread**2 / (2 * rate * period) if rate else math.inf
            shots = max(1 + blind, round(min(wanted, while_still, _MOST_SHOTS)))
            steepest = cmath.phase(self.belief.mean_turn(delay)) + math.pi / 2
            requests += self._shared(delay, [steepest, steepest + math.pi / 2][: 1 + blind], shots)
            seconds += shots * period
            spread = math.sqrt(spread**2 / (1 + shots * each) + rate * shots * period / 2)
            if seconds >= max(worth, latency * (spread > 1.5 * qubit.steady_spread)):
                break
        return requests

    def _checks(self, shots: int) -> list[Request]:
        """Shots on a crest of the fringe, where a wrong lock shows."""
        requests = []
        for share in np.diff(np.linspace(0, shots, min(shots, 6) + 1).round()).astype(int).tolist():
            delay = self._telling_delay()
            requests += self._shared(delay, [cmath.phase(self.belief.mean_turn(delay, core=True))], share)
        return requests

    def _telling_delay(self) -> float:
        qubit, spread = self.qubit, self._spread
        longest = self._delay_for(spread, BLUR)
        settled = self.belief.stray < SETTLED
        if self.rng.random() < (0.3 + 0.6 * settled if self.unsure else 0.25 * (self.locked and settled)):
            return longest  # shows how long the fringe lasts
        delays = np.array([qubit.playable(each) for each in longest * self.rng.uniform(0.05, 0.8, 6)])
        contrasts = np.array([qubit.contrast_at(delay) for delay in delays])
        held = contrasts * np.exp(-((math.tau * spread * delays) ** 2) / 2)
        lost = contrasts * self.belief.strays(delays).real
        divergence = (1 + lost) * np.log((1 + lost) / (1 + held)) + (1 - lost) * np.log(
            (1 - lost) / (1 - held)
        )
        return float(delays[divergence.argmax()])

    def _shared(self, delay: float, phases: list[float], shots: int) -> list[Request]:
        """Shots shared among the phases and their opposites, which cancels unequal readout errors."""
        turn = math.pi * int(self.rng.integers(2))
        everyone = [(phase + turn + flip) % math.tau for flip in (0, math.pi) for phase in phases]
        shares = ((shots + len(everyone) - 1 - index) // len(everyone) for index in range(len(everyone)))
        return [
            request
            for phase, share in zip(everyone, shares, strict=True)
            for request in split_requests(self.qubit.device, delay, [phase], share)
        ]
