"""Chooses the tracker's next round: shots that follow the detuning, test the lock or measure the phase."""

import cmath
import math
from collections.abc import Iterator

import numpy as np

from sehlab.base.arrays import Floats
from sehlab.core import QubitSequence, Request
from sehlab.core.flexible_round import FlexibleRamsey, spread_sample
from sehlab.inference.tracking.contrast import MOST_HEADROOM
from sehlab.inference.tracking.filter import SETTLED, TrackingFilter
from sehlab.inference.tracking.qubit import PHASE_SPREAD
from sehlab.protocols.overheads import Overheads

_TWO_QUADRATURE_SPREAD = 0.5  # in place of PHASE_SPREAD, at a delay whose phase is not known yet
_CHECKS = 1 / 12  # the share of the blocks that sit on the crest, while the lock is firm
_BEYOND_T2 = 0.15  # the share of those that try twice the working delay
_GAIN_PER_ROUND = 0.07  # the least information to ask of a round, as a fraction of the posterior's
_LONGEST_ROUND = 0.25  # s of shots, unless the latency is longer
_USUAL_BLOCKS, _MOST_BLOCKS = 16, 100  # in one round
_BLOCKS_ON_A_CHIP = 6  # each costs the host the same time, and a chip's host has many qubits to follow
_SHARE_ON_A_CHIP = 0.5  # of its shots, since its neighbours wait for it unseen
_SMALLEST_BLOCK = 8  # shots, where rounds are cheap and the qubit is slow
_TIMED_SHOTS = (12, 48)  # first rounds of unequal size tell an undeclared latency from the time of a shot
_MOST_REQUESTS, _FEWEST_FIXED_REQUESTS = 2000, 8
_MOST_SHOTS = 5_000  # of one request
_ROUGH_PHASE_SHOTS = 40
_MOST_PHASE_SHARE = 0.35  # of the blocks
_GOLDEN = (math.sqrt(5) - 1) / 2

Block = tuple[float, list[float]]
"""A delay in s, and the phases in rad that are played at it, each also with its opposite."""


class TrackingPolicy(FlexibleRamsey):
    """Chooses one round from the state of the filter. All its requests have the same number of shots."""

    def __init__(
        self,
        tracked: TrackingFilter,
        overheads: Overheads,
        rounds: int,
        most_shots: float,
        rng: np.random.Generator,
    ) -> None:
        self.tracked, self.overheads, self.rounds, self.rng = tracked, overheads, rounds, rng
        qubit, contrast = tracked.qubit, tracked.contrast_estimator
        is_dear = overheads.latency > overheads.shot_time(qubit.best_delay) / 2
        self.latency = overheads.latency if is_dear else 0.0
        self.posterior = tracked.ahead(self.latency)
        if is_dear and not tracked.locked and contrast.headroom == MOST_HEADROOM:
            # To save rounds, this one also tries delays at which no fringe has been seen yet.
            qubit = qubit.revised(t2=qubit.t2 * MOST_HEADROOM**2)
        self.qubit = qubit
        self.contrast_unsure = contrast.is_unsure_at(qubit.delay_for(self.posterior.spread))
        device = qubit.device
        self._most_requests = min(device.max_round_requests or _MOST_REQUESTS, _MOST_REQUESTS)
        total = max(round(min(self._shots_of_round(), most_shots)), 1)
        if not device.shot_overhead and rounds < len(_TIMED_SHOTS):
            total = _TIMED_SHOTS[rounds]
        if not device.takes_any_shots:  # a round has whole blocks, and enough of them to be worth their order
            total = max(total, _FEWEST_FIXED_REQUESTS * device.shots_at_least(1))
        self.most_shots = self._total = total
        self.shots = _SHARE_ON_A_CHIP * total if tracked.acquired else total
        self.shots_each, self.is_searching = self._shots_of_request(_BLOCKS_ON_A_CHIP), not tracked.acquired

    def next_round(self) -> list[QubitSequence]:
        """The round as it is played on one qubit alone."""
        overheads, shots = self.overheads, self._shots_of_request(_USUAL_BLOCKS)
        # A device that takes its requests in turn would smear each over the round, unless it has one shot.
        is_cheap = self._total < self._most_requests and overheads.per_request <= 0.25 * overheads.per_shot
        if self.qubit.device.shot_order == "interleaved" and is_cheap and self.qubit.device.takes_any_shots:
            return self._laid_out(self._total, 1, shots)
        return self._laid_out(self._total, shots, 1)

    def requests(self, count: int, shots_each: int) -> list[QubitSequence]:
        return self._laid_out(count * shots_each, shots_each, 1)

    def sample_delays(self, count: int) -> Floats:
        delays = np.array([each.delay for each in self.next_round()])
        return np.asarray(delays[spread_sample(delays, np.ones(len(delays)), count, self.rng)])

    def crests(self, delays: Floats) -> Floats:
        return np.array(
            [self._crest(delay) + math.tau * self.tracked.fine_shift * delay for delay in delays.tolist()]
        )

    def _laid_out(self, total: int, shots: int, repeats: int) -> list[QubitSequence]:
        """Blocks of opposite phases, which cancel unequal readout errors, or else a single shot."""
        most = self._most_requests
        requests: list[QubitSequence] = []
        pulse_phase, shift = self.tracked.phase, self.tracked.fine_shift
        for delay, phases in self._blocks(shots * repeats, total):
            turn = pulse_phase + math.tau * shift * delay + math.pi * int(self.rng.integers(2))
            played = [(phase + turn + flip) % math.tau for phase in phases for flip in (0, math.pi)[:total]]
            if requests and len(requests) + len(played) * repeats > most:
                break
            requests += [Request(delay, phase, shots) for phase in played] * repeats
        return requests[:most]

    def _shots_of_round(self) -> float:
        """Enough to be worth the latency, and to add something to what is known."""
        qubit, latency, spread = self.qubit, self.latency, self.posterior.spread
        delay, seconds = qubit.delay_for(spread), latency
        if self.tracked.acquired and latency:  # near the steady state, a round is worth this long
            seconds = min(max(math.sqrt(latency * qubit.correlation_time), latency / 2), 4 * latency)
        gain = qubit.information(delay) * spread**2 + 1e-300  # of one shot
        shot_time, longest = self.overheads.shot_time(delay), max(_LONGEST_ROUND, 2 * latency)
        return min(max(_GAIN_PER_ROUND / gain, seconds / shot_time), longest / shot_time)

    def _shots_of_request(self, blocks_if_calm: int) -> int:
        """A search and a hopping qubit need many delays. A block should end before the qubit moves."""
        qubit, tracked, total = self.qubit, self.tracked, self._total
        shot_time = self.overheads.shot_time(qubit.delay_for(self.posterior.spread))
        usual = blocks_if_calm if tracked.locked and not tracked.history.return_rate else 2 * _USUAL_BLOCKS
        blocks = max(
            min(total / (2 if self.latency else _SMALLEST_BLOCK), usual),
            total * shot_time / qubit.correlation_time,
            1,
        )
        worth_loading = min(3 * self.overheads.per_request / shot_time, total / 8)
        shots = max(total / min(2 * blocks, 2 * _MOST_BLOCKS, self._most_requests), worth_loading)
        return qubit.device.shots_at_least(min(math.ceil(shots - 0.3), _MOST_SHOTS))

    def _blocks(self, shots: int, total: int) -> Iterator[Block]:
        """Delays that grow as the spread is expected to shrink, with checks and the phase's shots between."""
        qubit, posterior, rough = self.qubit, self.posterior, self.tracked.rough_phase
        rate, spread, seconds = qubit.diffusion**2, posterior.spread, 0.0
        per_phase, checks, of_phase = shots * min(total, 2), self._check_share, self._phase_share
        is_rough = not (rough.is_stated or self.tracked.was_ever_locked)
        rough_left = max(_ROUGH_PHASE_SHOTS, min(total // 8, 200)) - rough.shots if is_rough else 0
        for index in range(2 * _MOST_BLOCKS):
            # Steps of the golden ratio space each kind of block evenly, also from round to round.
            place = (index + self.rounds) * _GOLDEN % 1
            gain = 0.0
            if rough_left > 0:
                # The slope gives the phase, and the crest tells it from its mirror image.
                delay, phases = rough.delay, [math.pi / 2 if (index + self.rounds) % 4 else 0.0]
                rough_left -= per_phase
            elif place < checks:
                delay = self._check_delay(spread)
                phases = [self._crest(delay, peak=True)]
            elif place > 1 - of_phase:
                delay, phases = rough.delay, [self._crest(rough.delay) + math.pi / 2]
            else:
                delay, phases = self._on_the_slope(spread, rate * seconds if seconds else None)
                gain = per_phase * qubit.information(delay) * spread**2
            yield delay, phases
            if (total := total - per_phase * len(phases)) < per_phase / 2:
                return
            took = per_phase * len(phases) * self.overheads.shot_time(delay)
            seconds += took
            spread = math.sqrt(spread**2 / (1 + min(gain, 2.0)) + rate * took)

    @property
    def _check_share(self) -> float:
        """More shots go to the crest if the lock or the contrast is in doubt."""
        if self.tracked.is_in_doubt:
            # Once the peak itself has widened, it takes shots on the slope to narrow it again.
            if self.latency or self.posterior.p_outside_peak <= SETTLED:
                return 0.3 if self.latency else _CHECKS
            return 0.9 if self.tracked.acquired else 0.5
        return 0.35 if self.contrast_unsure else 0.25 if self.tracked.history.return_rate else _CHECKS

    @property
    def _phase_share(self) -> float:
        """Shots at the shortest delay measure the pulses' phase, for as long as it widens the interval."""
        tracked = self.tracked
        if not tracked.acquired or (tracked.is_in_doubt and not self.latency):
            return 0.0
        return min(_MOST_PHASE_SHARE, 1.5 * tracked.phase_share)

    def _crest(self, delay: float, peak: bool = False) -> float:
        """The phase of the fringe's crest at this delay, without that of the pulses."""
        return cmath.phase(self.posterior.phasor(delay - self.tracked.origin, peak))

    def _playable(self, ideal: float) -> float:
        """A delay near this one. If delays count from an origin, it lies beyond that."""
        origin = self.tracked.origin
        return self.qubit.playable(
            origin + max(ideal, self.qubit.device.delay_step or 0.0) if origin else ideal
        )

    def _delay_for(self, spread: float, phase_spread: float) -> float:
        # Random factors keep the delays from having a common alias.
        ideal = self.qubit.delay_for(spread, phase_spread) * self.rng.uniform(0.75, 1.1)
        return self._playable(ideal)

    def _on_the_slope(self, spread: float, wander: float | None) -> Block:
        """For this spread, after the round's earlier blocks have let the variance `wander` build up."""
        delay, quadratures = self._delay_for(spread, PHASE_SPREAD), 1
        unknown = 0.0 if wander is None else math.sqrt(self.posterior.spread**2 + wander)
        if math.tau * delay * unknown > 1.3 * PHASE_SPREAD:  # the phase at this delay is not known yet
            delay, quadratures = self._delay_for(spread, _TWO_QUADRATURE_SPREAD), 2
        steepest = self._crest(delay) + math.pi / 2
        return delay, [steepest, steepest + math.pi / 2][:quadratures]

    def _check_delay(self, spread: float) -> float:
        """A delay at which the crest best tells a right lock from a wrong one, by the relative entropy."""
        if self.tracked.locked and not self.tracked.is_in_doubt and self.rng.random() < _BEYOND_T2:
            # A jump may have passed for a short T2, which only a longer delay can correct.
            return self._playable(min(2 * self.qubit.best_delay, PHASE_SPREAD / (math.tau * spread)))
        qubit, spread = self.qubit, max(spread, self.posterior.spread)
        longest = self._delay_for(spread, PHASE_SPREAD)
        if self.posterior.p_outside_peak >= SETTLED:
            chance = 0.3 if self.contrast_unsure else 0.0
        else:
            chance = 0.9 if self.contrast_unsure else 0.15 if self.tracked.acquired else 0.0
        if self.rng.random() < chance:
            return longest  # shows how long the fringe lasts
        delays = np.array([self._playable(each) for each in longest * self.rng.uniform(0.05, 0.8, 6)])
        contrasts = np.array([qubit.contrast_at(delay) for delay in delays])
        held = contrasts * np.exp(-((math.tau * spread * delays) ** 2) / 2)
        lost = contrasts * self.posterior.phasor_outside_peak(delays - self.tracked.origin).real
        ones, zeros = ((1 + sign * lost) * np.log((1 + sign * lost) / (1 + sign * held)) for sign in (1, -1))
        return float(delays[np.argmax(ones + zeros)])
