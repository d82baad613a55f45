"""The shots with which a noise scan follows a free-running qubit's frequency.

They come in blocks, each of which gives one frequency. Half of a block's requests are at the delay that is
most sensitive. The others take turns at delays around it, which tell the fringes apart and show a beat.
"""

import cmath
import math
from collections.abc import Callable

import numpy as np

from sehlab.core import Capabilities, Request, Round
from sehlab.inference.noise.curve import Curve, measurements_of
from sehlab.inference.noise.timing import BLOCK_REQUESTS, BLOCK_SHOTS

_OTHER_DELAYS = 2.2 * (np.arange(1, 17) / 16) ** 1.5  # in units of the main one
_ORDER = (0, 4, 8, 12, 2, 6, 10, 14, 1, 5, 9, 13, 3, 7, 11, 15)  # so that each block has short and long ones
_ALL_AROUND = (0, 1, 2, 3, 2, 3, 0, 1)  # in quarter turns
_ON_THE_SLOPE = (1, 3, 0, 1, 3, 1, 2, 3)  # from the fringe's crest. The two others measure the contrast
_PHASE_STEP = math.tau / 32  # a phase on this grid is the same on every platform, as a replay needs
_CALM_STEP = 0.7  # rad, from one round to the next
_CALM_POWER = 0.8  # the share of the squared contrast that must outlast a round
_LATENCIES = 5  # the length of a round, where the device can resolve time within one
_FEWEST_POINTS = 64  # that the budget must give
_FEWEST_BLOCKS, _MOST_BLOCKS = 16, 512  # in such a round


class Follower:
    """Chooses each round of blocks. While the qubit is calm, most shots go on the fringe's slope.

    Args:
        playable: Gives the device's delay for an ideal one.
        curve: The contrast against the delay, in measurements that are too short for the wander to blur.
        full_contrast: That at the shortest delay.
        overheads: The time of a shot besides its delay, and of a round besides its shots, in s.
        budget: About how many shots are left.
    """

    def __init__(
        self,
        device: Capabilities,
        playable: Callable[[float], float],
        curve: Curve,
        full_contrast: float,
        overheads: tuple[float, float],
        budget: int,
    ) -> None:
        assert curve.floors is not None
        contrasts = np.sqrt(np.maximum(curve.values**2 - curve.floors**2, 0))
        # The steepest fringe, of those that keep enough contrast for a short block.
        slopes = curve.delays * np.where(contrasts > 0.42 * full_contrast, contrasts, 1e-3 * contrasts**4)
        best = np.argmax(slopes)
        delay, contrast = playable(float(curve.delays[best])), float(contrasts[best])
        self.delay, self._contrast, (per_shot, latency) = delay, contrast, overheads
        self._others = [playable(float(delay * _OTHER_DELAYS[place])) for place in _ORDER]
        # A plain decay leaves at least the contrast of an exponential at the shorter delays.
        left = min(contrast / full_contrast, 1)
        self._powers = {t: (full_contrast * left ** (t / delay)) ** 2 for t in self._others if t < delay}
        self._surplus = 0.0
        self._fringe, self._is_calm, self._blocks_played = 0j, False, 0
        shot_time, loading = device._repetitions * delay + per_shot, BLOCK_REQUESTS * device.request_overhead
        shots = max(BLOCK_SHOTS * min(max(1, (0.4 / max(contrast, 0.1)) ** 2), 16), 2 * loading / shot_time)
        shots = max(shots, 16 * device.shots_at_least(1)) if device.min_request_shots > 1 else shots
        most_blocks = max(1, (device.max_round_requests or 10**9) // BLOCK_REQUESTS)
        # A round should outlast the latency, or the device would spend most of its time between rounds.
        in_a_round = latency / shot_time
        if (
            device.shot_order == "interleaved"
        ):  # every request then spans the round, which gives one frequency
            in_a_round = min(in_a_round, budget / _FEWEST_POINTS)
            wanted = min(max(int(in_a_round / shots), 1), _FEWEST_BLOCKS)
        else:
            wanted = round(_LATENCIES * latency / (shots * shot_time + loading))
            wanted = min(max(wanted, _FEWEST_BLOCKS), _MOST_BLOCKS)
        self._blocks = min(wanted, most_blocks)
        shots = max(shots, min(in_a_round / self._blocks, budget / _FEWEST_POINTS))
        self._unit = min(math.ceil(shots / 16), max(1, (device.max_request_shots or 10**9) // 3))
        self._playable_shots = device.shots_at_least

    def next_round(self, most_shots: int) -> list[Request]:
        """As many whole blocks as fit a round and these shots. The list is empty if none does."""
        main, other = (3 * self._unit, self._unit) if self._is_calm else (2 * self._unit, 2 * self._unit)
        main, other = self._playable_shots(main), self._playable_shots(other)
        crest = round(cmath.phase(self._fringe) / _PHASE_STEP) * self._is_calm
        pattern, requests = _ON_THE_SLOPE if self._is_calm else _ALL_AROUND, []
        for _ in range(min(self._blocks, most_shots // max(16 * self._unit, 4 * (main + other)))):
            for turn in range(4 * self._blocks_played, 4 * self._blocks_played + 4):
                phase = (crest + 8 * pattern[turn % 8]) % 32 * _PHASE_STEP
                requests.append(Request(self.delay, phase, main))
                quarters = (turn + turn // len(_ORDER)) % 4
                requests.append(Request(self._others[turn % len(_ORDER)], quarters * math.pi / 2, other))
            self._blocks_played += 1
        return requests

    def learn(self, played: Round) -> None:
        """Fit the fringe at the main delay. It is calm if its phase held through the round and the last."""
        phases, signals = np.array([(r.phase, 2 * o.ones / r.shots - 1) for r, o in played.pairs[::2]]).T
        basis = np.column_stack([np.cos(phases), np.sin(phases), np.ones(phases.size)])
        fringe = complex(*np.linalg.lstsq(basis, signals, rcond=None)[0][:2])
        step = abs(cmath.phase(fringe * self._fringe.conjugate()))
        # A hop by a whole period of that fringe shows only at other delays, where it takes power.
        for delay, power in self._powers.items():
            pairs = [(r, o) for r, o in played.pairs[1::2] if r.delay == delay]
            if whole := len(pairs) // 4 * 4:
                (found,) = measurements_of(pairs[:whole])
                self._surplus += abs(found.fringe) ** 2 - 4 / found.shots - _CALM_POWER * power
        holds = min(abs(fringe), abs(self._fringe)) > 0.6 * self._contrast and step < _CALM_STEP
        self._fringe, self._is_calm = fringe, holds and self._surplus >= 0
