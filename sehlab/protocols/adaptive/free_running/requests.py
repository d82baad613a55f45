"""Lays a round out as requests that all have one number of shots, in random order."""

import math

import numpy as np

from sehlab.base.arrays import Floats
from sehlab.core import QubitSequence, Request
from sehlab.core.flexible_round import FlexibleRamsey, spread_sample
from sehlab.protocols.adaptive.free_running.policy import Choice
from sehlab.protocols.overheads import Overheads

_FEWEST_REQUESTS = 48  # fewer delays and phases would leave aliases
_FEWEST_LARGE_REQUESTS = (16, 32)  # where the device forces more shots on each: to measure, and to search
_FEWEST_SLOW_REQUESTS = (10, 32)  # where each takes as long as many shots, as when a source must settle
_REQUESTS, _REQUESTS_IF_MOVING = 500, 1500  # at the most, since each one costs the computer time
_SHOTS_PER_OVERHEAD = 8  # a request's shots should take this many times its own overhead
_ROUNDS_OF_SINGLE_SHOTS = 2  # so many are better than one round that is averaged
_SPARE = 4.0  # times the shots that were chosen, where a chip has them for free
_LONGEST_ROUND = 10.0  # in s or in latencies, whichever is longer, so that little is at stake in one round


class DesignedRound(FlexibleRamsey):
    """The round that the policy chose, which may hold at most `shots_left` shots."""

    def __init__(
        self, choice: Choice, overheads: Overheads, shots_left: int, rng: np.random.Generator
    ) -> None:
        self._choice, self._shots_left, self._rng = choice, shots_left, rng
        self.count, self.shots_each = _layout(choice, overheads, shots_left)
        self.shots, self.is_searching = self.count * self.shots_each, choice.forecast is None
        self.most_shots, self.fewest_requests = _SPARE * self.shots, min(_FEWEST_REQUESTS, self.count)

    def requests(self, count: int, shots_each: int) -> list[QubitSequence]:
        """They are shuffled, so that every moment of the round is measured alike."""
        design, rng, count = (
            self._choice.design,
            self._rng,
            max(min(count, self._shots_left // shots_each), 1),
        )
        draws = (np.arange(count) + rng.random()) / count
        chosen = np.minimum(np.searchsorted(np.cumsum(design.shares), draws), len(design.shares) - 1)
        # One of every two neighbours has its phase reversed, so that unequal readout errors cancel.
        flips = rng.permuted(np.tile([0, math.pi], (count // 2 + 1, 1)), axis=1).ravel()[:count]
        order = rng.permutation(count)
        delays, phases = design.delays[chosen][order], ((design.phases[chosen] + flips) % math.tau)[order]
        return [
            Request(delay, phase, shots_each)
            for delay, phase in zip(delays.tolist(), phases.tolist(), strict=True)
        ]

    def sample_delays(self, count: int) -> Floats:
        design = self._choice.design
        return np.asarray(design.delays[spread_sample(design.delays, design.shares, count, self._rng)])

    def crests(self, delays: Floats) -> Floats:
        forecast = self._choice.forecast
        if forecast is None:
            return np.zeros(len(delays))
        return np.asarray(np.angle(forecast.fringe.envelope(delays) * forecast.carrier(delays, 1)))

    def information(self, delays: Floats) -> float:
        """Halfway between that with the pulses' phase known and unknown, as earlier rounds show it."""
        if (forecast := self._choice.forecast) is None:
            return 1.0
        weights = (np.abs(forecast.fringe.envelope(delays)) * forecast.reliability(delays)) ** 2 + 1e-300
        return float(np.mean(weights * delays**2) - np.mean(weights * delays) ** 2 / np.mean(weights) / 2)


def _layout(choice: Choice, overheads: Overheads, shots_left: int) -> tuple[int, int]:
    """How many requests the round has, and how many shots each of them."""
    device, shot_time = overheads.device, overheads.shot_time(choice.design.mean_delay)
    longest = _LONGEST_ROUND * max(overheads.latency, 1.0) / shot_time
    # An interleaved round may have to stand alone, and must then hold half of all shots.
    longest = math.inf if device.shot_order == "interleaved" else max(longest, _FEWEST_REQUESTS)
    shots = min(choice.shots, longest, shots_left)
    fits = device.max_round_requests or 10 * _REQUESTS_IF_MOVING
    wanted = min(fits, _REQUESTS_IF_MOVING if choice.is_moving else _REQUESTS)
    # Until a round has been timed, each request may be a slow call of its own.
    worthwhile = _SHOTS_PER_OVERHEAD * overheads.per_request / shot_time if overheads.are_known else shots
    is_slow = device.shot_order == "sequential" and device.request_overhead > 10 * shot_time
    spread = (
        _FEWEST_SLOW_REQUESTS[choice.forecast is None]
        if is_slow and not choice.is_moving
        else _FEWEST_REQUESTS
    )
    each = min(max(shots / wanted, worthwhile), shots / min(spread, fits))
    if (
        device.shot_order == "interleaved"
        and device.takes_any_shots
        and 2 * overheads.per_request < shot_time
    ):
        # Only requests of one shot keep their order in time there. Single shots show it too, if returned.
        shots, each = (min(shots, fits), 1) if _ROUNDS_OF_SINGLE_SHOTS * fits >= shots else (shots, each)
    each = device.shots_at_least(each)
    fewest = 1 if device.takes_any_shots else _FEWEST_LARGE_REQUESTS[choice.forecast is None]
    return max(min(max(math.ceil(shots / each), fewest), fits, shots_left // each), 1), each
