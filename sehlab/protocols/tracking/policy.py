"""Chooses the tracker's next round: shots that follow the detuning, and shots that test the lock."""

import cmath
import math

import numpy as np

from sehlab.core import Request
from sehlab.inference.tracking.filter import SETTLED, TrackingFilter
from sehlab.inference.tracking.qubit import PHASE_SPREAD
from sehlab.protocols.limits import split_requests

_TWO_QUADRATURE_SPREAD = 0.5  # in place of PHASE_SPREAD, at a delay whose phase is not known yet
_SHOTS_PER_CHECK = 12  # shots on the slope for each one on the crest, which checks the lock
_GAIN_PER_ROUND = 0.07  # the least information to ask of a step, as a fraction of the posterior's
_GAIN_PER_STEP = 1.5  # the most, before the delay is chosen anew
_LONGEST_ROUND = 0.25  # s of shots, unless the latency is longer
_MOST_CHECKS = 240  # shots on the crest, in one round
_MOST_STEPS = 60  # delays in one round's ladder
_MOST_SHOTS = 20_000  # at one of those delays


class TrackingPolicy:
    """Chooses one round from the state of the filter."""

    def __init__(self, tracked: TrackingFilter, rounds: int, rng: np.random.Generator) -> None:
        self.qubit, self.posterior, self.latency = tracked.qubit, tracked.posterior, tracked.latency
        working_delay = self.qubit.delay_for(self.posterior.spread)
        self.contrast_unsure = tracked.contrast_estimator.is_unsure_at(working_delay)
        self.locked, self.rounds, self.rng = tracked.acquired, rounds, rng

    def next_round(self) -> list[Request]:
        """Shots on the fringe's slope, and some on its crest: more if the lock or contrast is in doubt."""
        shots = self._ladder()
        count = sum(request.shots for request in shots)
        checks = (self.rounds + 1) * count // _SHOTS_PER_CHECK - self.rounds * count // _SHOTS_PER_CHECK
        if self.posterior.p_outside_peak > SETTLED and (self.locked or self.rounds % 2 or count > 1):
            checks = max(checks, 1, count // 4)
        elif self.contrast_unsure and (self.rounds % 2 or count > 1):
            checks = max(checks, 1, count // 2)
        if count == 1 and checks:
            return self._checks(1)
        return shots + self._checks(min(checks, _MOST_CHECKS))

    @property
    def _spread(self) -> float:
        """The standard deviation of the detuning, as it will be when the shots begin."""
        return math.sqrt(self.posterior.spread**2 + self.qubit.diffusion**2 * self.latency)

    def _delay_for(self, spread: float, phase_spread: float) -> float:
        # Random factors keep the delays from having a common alias.
        ideal = self.qubit.delay_for(spread, phase_spread) * self.rng.uniform(0.85, 1.1)
        return self.qubit.playable(ideal)

    def _ladder(self) -> list[Request]:
        """Delays that grow as the spread is expected to shrink, for as long as the latency makes it pay."""
        qubit, latency, start = self.qubit, self.latency, self._spread
        rate, spread, seconds, requests = qubit.diffusion**2, start, 0.0, []
        longest = max(_LONGEST_ROUND, 2 * latency)
        # The seconds of shots that a round is worth: near the steady state, and while still searching.
        holding = min(math.sqrt(latency * qubit.correlation_time), 4 * latency, longest) if latency else 0.0
        searching = max(holding, latency)
        for _ in range(_MOST_STEPS):
            delay = self._delay_for(spread, PHASE_SPREAD)
            quadratures = 1
            if seconds and math.tau * delay * math.sqrt(start**2 + rate * seconds) > 1.3 * PHASE_SPREAD:
                quadratures = 2  # the phase at this delay is not known yet
                delay = self._delay_for(spread, _TWO_QUADRATURE_SPREAD)
            gain = qubit.information(delay) * spread**2 / quadratures + 1e-300  # of one shot
            shot_time = qubit.shot_time(delay)
            left = (searching if spread > 1.5 * qubit.steady_spread else holding) - seconds
            wanted = max(_GAIN_PER_ROUND / gain, left / shot_time)
            wanted = min(wanted, _GAIN_PER_STEP / gain, longest / shot_time)
            # Shots before wander outgrows the spread.
            while_still = spread**2 / (2 * rate * shot_time) if rate else math.inf
            shots = max(quadratures, round(min(wanted, while_still, _MOST_SHOTS)))
            steepest = cmath.phase(self.posterior.phasor(delay)) + math.pi / 2
            requests += self._paired(delay, [steepest, steepest + math.pi / 2][:quadratures], shots)
            seconds += shots * shot_time
            spread = math.sqrt(spread**2 / (1 + shots * gain) + rate * shots * shot_time / 2)
            if seconds >= (searching if spread > 1.5 * qubit.steady_spread else holding):
                break
        return requests

    def _checks(self, shots: int) -> list[Request]:
        """Shots on a crest of the fringe, where a wrong lock shows."""
        requests = []
        for share in np.diff(np.linspace(0, shots, min(shots, 6) + 1).round()).astype(int).tolist():
            delay = self._check_delay()
            requests += self._paired(delay, [cmath.phase(self.posterior.phasor(delay, peak=True))], share)
        return requests

    def _check_delay(self) -> float:
        """A delay at which the crest best tells a right lock from a wrong one, by the relative entropy."""
        qubit, spread = self.qubit, self._spread
        longest = self._delay_for(spread, PHASE_SPREAD)
        if self.posterior.p_outside_peak >= SETTLED:
            chance = 0.3 if self.contrast_unsure else 0.0
        else:
            chance = 0.9 if self.contrast_unsure else 0.25 if self.locked else 0.0
        if self.rng.random() < chance:
            return longest  # shows how long the fringe lasts
        delays = np.array([qubit.playable(each) for each in longest * self.rng.uniform(0.05, 0.8, 6)])
        contrasts = np.array([qubit.contrast_at(delay) for delay in delays])
        held = contrasts * np.exp(-((math.tau * spread * delays) ** 2) / 2)
        lost = contrasts * self.posterior.phasor_outside_peak(delays).real
        ones, zeros = ((1 + sign * lost) * np.log((1 + sign * lost) / (1 + sign * held)) for sign in (1, -1))
        return float(delays[np.argmax(ones + zeros)])

    def _paired(self, delay: float, phases: list[float], shots: int) -> list[Request]:
        """Shots shared among the phases and their opposites, which cancels unequal readout errors."""
        turn = math.pi * int(self.rng.integers(2))
        all_phases = [(phase + turn + flip) % math.tau for flip in (0, math.pi) for phase in phases]
        count, device, requests = len(all_phases), self.qubit.device, []
        for index, phase in enumerate(all_phases):
            requests += split_requests(device, delay, [phase], (shots + count - 1 - index) // count)
        return requests
