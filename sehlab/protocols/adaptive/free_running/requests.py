"""Lays a round out as requests that all have one number of shots, in random order."""

import math

import numpy as np

from sehlab.core import Request
from sehlab.protocols.adaptive.free_running.policy import Choice
from sehlab.protocols.overheads import Overheads

_FEWEST_REQUESTS = 48  # fewer delays and phases would leave aliases
_REQUESTS, _REQUESTS_IF_MOVING = 500, 1500  # at the most, since each one costs the computer time
_SHOTS_PER_OVERHEAD = 8  # a request's shots should take this many times its own overhead
_LONGEST_ROUND = 10.0  # in s or in latencies, whichever is longer, so that little is at stake in one round


def requests_for(
    choice: Choice, overheads: Overheads, shots_left: int, rng: np.random.Generator
) -> list[Request]:
    """They are shuffled, so that every moment of the round is measured alike."""
    design, (count, each) = choice.design, _layout(choice, overheads, shots_left)
    draws = (np.arange(count) + rng.random()) / count
    chosen = np.minimum(np.searchsorted(np.cumsum(design.shares), draws), len(design.shares) - 1)
    # One of every two neighbours has its phase reversed, so that unequal readout errors cancel.
    flips = rng.permuted(np.tile([0, math.pi], (count // 2 + 1, 1)), axis=1).ravel()[:count]
    order = rng.permutation(count)
    delays, phases = design.delays[chosen][order], ((design.phases[chosen] + flips) % math.tau)[order]
    return [
        Request(delay, phase, each) for delay, phase in zip(delays.tolist(), phases.tolist(), strict=True)
    ]


def _layout(choice: Choice, overheads: Overheads, shots_left: int) -> tuple[int, int]:
    """How many requests the round has, and how many shots each of them."""
    device, shot_time = overheads.device, choice.design.mean_delay + overheads.per_shot
    longest = _LONGEST_ROUND * max(overheads.latency, 1.0) / shot_time
    shots = min(choice.shots, max(longest, _FEWEST_REQUESTS), shots_left)
    fits = device.max_round_requests or 10 * _REQUESTS_IF_MOVING
    wanted = min(fits, _REQUESTS_IF_MOVING if choice.is_moving else _REQUESTS)
    # Until a round has been timed, each request may be a slow call of its own.
    worthwhile = _SHOTS_PER_OVERHEAD * overheads.per_request / shot_time if overheads.are_known else shots
    each = min(max(shots / wanted, worthwhile), shots / min(_FEWEST_REQUESTS, fits))
    if device.shot_order == "interleaved" and 2 * overheads.per_request < shot_time:
        # Only requests of one shot keep their order in time there. That pays if enough of them fit a round.
        each = 1 if fits >= min(shots, overheads.latency / shot_time) else each
    each = math.ceil(min(each, device.max_request_shots or math.inf))
    return max(min(math.ceil(shots / each), fits, shots_left // each), 1), each
