"""Chooses the tracker's next round: shots that follow the detuning, test the lock or measure the phase."""

import cmath
import math
from collections.abc import Iterator

import numpy as np

from sehlab.core import Request
from sehlab.inference.tracking.contrast import MOST_HEADROOM
from sehlab.inference.tracking.filter import SETTLED, TrackingFilter
from sehlab.inference.tracking.qubit import PHASE_SPREAD
from sehlab.protocols.overheads import Overheads

_TWO_QUADRATURE_SPREAD = 0.5  # in place of PHASE_SPREAD, at a delay whose phase is not known yet
_CHECKS = 1 / 12  # the share of the blocks that sit on the crest, while the lock is firm
_GAIN_PER_ROUND = 0.07  # the least information to ask of a round, as a fraction of the posterior's
_LONGEST_ROUND = 0.25  # s of shots, unless the latency is longer
_USUAL_BLOCKS, _MOST_BLOCKS = 16, 100  # in one round
_MOST_REQUESTS = 2000
_MOST_SHOTS = 5_000  # of one request
_ROUGH_PHASE_SHOTS = 24
_MOST_PHASE_SHARE = 0.35  # of the blocks
_GOLDEN = (math.sqrt(5) - 1) / 2

Block = tuple[float, list[float]]
"""A delay in s, and the phases in rad that are played at it, each also with its opposite."""


class TrackingPolicy:
    """Chooses one round from the state of the filter. All its requests have the same number of shots."""

    def __init__(
        self, tracked: TrackingFilter, overheads: Overheads, rounds: int, rng: np.random.Generator
    ) -> None:
        self.tracked, self.qubit, self.overheads = tracked, tracked.qubit, overheads
        self.posterior, self.phase = tracked.ahead(overheads.latency), tracked.phase
        if overheads.latency and not tracked.locked and tracked.contrast_estimator.headroom == MOST_HEADROOM:
            # A round is dear, so it also tries delays at which no fringe has been seen yet.
            qubit = self.qubit
            self.qubit = qubit.revised(qubit.diffusion, qubit.contrast, qubit.t2 * MOST_HEADROOM**2)
        working_delay = self.qubit.delay_for(self.posterior.spread)
        self.contrast_unsure = tracked.contrast_estimator.is_unsure_at(working_delay)
        self.rounds, self.rng = rounds, rng

    def next_round(self) -> list[Request]:
        device, overheads = self.qubit.device, self.overheads
        most = min(device.max_round_requests or _MOST_REQUESTS, _MOST_REQUESTS)
        shots, total = self._sizes(most)
        # A device that takes its requests in turn would smear each over the round, unless it has one shot.
        in_turn = device.shot_order == "interleaved"
        repeats = 1
        if in_turn and total < most and overheads.per_request < 0.25 * overheads.per_shot:
            shots, repeats = 1, shots
        requests: list[Request] = []
        shift = self.tracked.fine_shift
        for delay, phases in self._blocks(shots * repeats, total):
            turn = math.pi * int(self.rng.integers(2))  # opposite phases cancel unequal readout errors
            flips = (turn, turn + math.pi) if total > 1 else (turn,)
            known = self.phase + math.tau * shift * delay
            played = [(phase + known + flip) % math.tau for phase in phases for flip in flips]
            if requests and len(requests) + len(played) * repeats > most:
                break
            requests += [Request(delay, phase, shots) for phase in played] * repeats
        return requests[:most]

    def _sizes(self, most_requests: int) -> tuple[int, int]:
        """The shots of each request, and about those of the round."""
        qubit, overheads, spread = self.qubit, self.overheads, self.posterior.spread
        latency, delay = overheads.latency, qubit.delay_for(spread)
        shot_time, longest = delay + overheads.per_shot, max(_LONGEST_ROUND, 2 * latency)
        seconds = latency
        if self.tracked.acquired and latency:  # near the steady state, a round is worth this long
            seconds = min(max(math.sqrt(latency * qubit.correlation_time), latency / 2), 4 * latency)
        gain = qubit.information(delay) * spread**2 + 1e-300  # of one shot
        total = min(max(_GAIN_PER_ROUND / gain, seconds / shot_time), longest / shot_time)
        if total < 1.5:
            return 1, 1
        # A block should end before the detuning has moved by the spread that tracking reaches.
        still = qubit.correlation_time / shot_time
        blocks = min(
            max(
                min(
                    total / 12,
                    _USUAL_BLOCKS if self.tracked.acquired and not self.tracked.history.return_rate else 32,
                ),
                total / still,
                1,
            ),
            _MOST_BLOCKS,
        )
        shots = max(
            total / min(2 * blocks, most_requests), min(3 * overheads.per_request / shot_time, total / 8)
        )
        shots = min(math.ceil(shots - 0.3), _MOST_SHOTS, qubit.device.max_request_shots or _MOST_SHOTS)
        return max(shots, 1), round(total)

    def _blocks(self, shots: int, total: int) -> Iterator[Block]:
        """Delays that grow as the spread is expected to shrink, with checks and the phase's shots between."""
        qubit, posterior, rough = self.qubit, self.posterior, self.tracked.rough_phase
        rate, spread, seconds = qubit.diffusion**2, posterior.spread, 0.0
        per_phase, checks, of_phase = shots * min(total, 2), self._check_share, self._phase_share
        rough_left = (
            0
            if rough.is_stated or self.tracked.was_ever_locked
            else max(_ROUGH_PHASE_SHOTS, min(total // 8, 200)) - rough.shots
        )
        for index in range(2 * _MOST_BLOCKS):
            # Steps of the golden ratio space each kind of block evenly, also from round to round.
            place = (index + self.rounds) * _GOLDEN % 1
            gain = 0.0
            if rough_left > 0:
                delay, phases = rough.delay, [self.rounds * math.pi / 2, (self.rounds + 1) * math.pi / 2]
                rough_left -= 2 * per_phase
            elif place < checks:
                delay = self._check_delay(spread)
                phases = [cmath.phase(posterior.phasor(delay, peak=True))]
            elif place > 1 - of_phase:
                delay, phases = rough.delay, [cmath.phase(posterior.phasor(rough.delay)) + math.pi / 2]
            else:
                delay, phases = self._on_the_slope(spread, rate * seconds if seconds else None)
                gain = per_phase * qubit.information(delay) * spread**2
            yield delay, phases
            if (total := total - per_phase * len(phases)) < per_phase / 2:
                return
            took = per_phase * len(phases) * (delay + self.overheads.per_shot)
            seconds += took
            spread = math.sqrt(spread**2 / (1 + min(gain, 2.0)) + rate * took)

    @property
    def _check_share(self) -> float:
        """More shots go to the crest if the lock or the contrast is in doubt."""
        if self.tracked.posterior.p_outside_peak > SETTLED:
            return 0.25 if self.overheads.latency else 0.9 if self.tracked.acquired else 0.5
        return 0.35 if self.contrast_unsure else 0.25 if self.tracked.history.return_rate else _CHECKS

    @property
    def _phase_share(self) -> float:
        """Shots at the shortest delay measure the pulses' phase, for as long as it widens the interval."""
        tracked = self.tracked
        if not tracked.acquired or tracked.posterior.p_outside_peak > 10 * SETTLED:
            return 0.0
        return min(_MOST_PHASE_SHARE, 1.5 * tracked.phase_share)

    def _delay_for(self, spread: float, phase_spread: float) -> float:
        # Random factors keep the delays from having a common alias.
        ideal = self.qubit.delay_for(spread, phase_spread) * self.rng.uniform(0.75, 1.1)
        return self.qubit.playable(ideal)

    def _on_the_slope(self, spread: float, wander: float | None) -> Block:
        """For this spread, after the round's earlier blocks have let the variance `wander` build up."""
        delay, quadratures = self._delay_for(spread, PHASE_SPREAD), 1
        unknown = 0.0 if wander is None else math.sqrt(self.posterior.spread**2 + wander)
        if math.tau * delay * unknown > 1.3 * PHASE_SPREAD:  # the phase at this delay is not known yet
            delay, quadratures = self._delay_for(spread, _TWO_QUADRATURE_SPREAD), 2
        steepest = cmath.phase(self.posterior.phasor(delay)) + math.pi / 2
        return delay, [steepest, steepest + math.pi / 2][:quadratures]

    def _check_delay(self, spread: float) -> float:
        """A delay at which the crest best tells a right lock from a wrong one, by the relative entropy."""
        qubit, spread = self.qubit, max(spread, self.posterior.spread)
        longest = self._delay_for(spread, PHASE_SPREAD)
        if self.posterior.p_outside_peak >= SETTLED:
            chance = 0.3 if self.contrast_unsure else 0.0
        else:
            chance = 0.9 if self.contrast_unsure else 0.25 if self.tracked.acquired else 0.0
        if self.rng.random() < chance:
            return longest  # shows how long the fringe lasts
        delays = np.array([qubit.playable(each) for each in longest * self.rng.uniform(0.05, 0.8, 6)])
        contrasts = np.array([qubit.contrast_at(delay) for delay in delays])
        held = contrasts * np.exp(-((math.tau * spread * delays) ** 2) / 2)
        lost = contrasts * self.posterior.phasor_outside_peak(delays).real
        ones, zeros = ((1 + sign * lost) * np.log((1 + sign * lost) / (1 + sign * held)) for sign in (1, -1))
        return float(delays[np.argmax(ones + zeros)])
