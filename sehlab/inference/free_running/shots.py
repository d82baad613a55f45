"""The shots of a run as arrays in the order of play, and their division into blocks of time."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from sehlab.base.arrays import Floats, Integers, Mask
from sehlab.core import Round

SHOTS_PER_BLOCK = 16  # at the least
_MOST_PARTS = 6000  # into which the single shots of a round are joined
_MOST_BLOCKS = 700
_SHOTS_TO_TIME_A_JUMP = 32  # in one block, at the most


@dataclass(frozen=True)
class Shots:
    """One entry for each request. Delays and times are in s, and phases in rad."""

    delays: Floats
    phases: Floats
    shots: Integers
    ones: Integers
    rounds: Integers
    times: Floats
    """The middle of the request's shots, since the run began."""
    shots_per_block: int = SHOTS_PER_BLOCK
    most_blocks: int = _MOST_BLOCKS

    @classmethod
    def of(cls, played: Round, index: int, end: float, seconds: float, interleaved: bool) -> Self:
        """Round number `index`, whose shots took `seconds` up to the time `end`."""
        shots = np.array([request.shots for request in played.requests], dtype=np.int64)
        requests, ones = np.arange(len(shots)), np.array(played.readings, dtype=np.int64)
        in_order = not interleaved or shots.max() == 1
        if not in_order and all(outcome.single_shots for outcome in played.outcomes):
            requests, shots, ones = _by_repetition(played)
            in_order = True
        # With counts alone, each is an average over the whole of an interleaved round.
        shares = (np.cumsum(shots) - shots / 2) / shots.sum() if in_order else np.full(len(shots), 0.5)
        return cls(
            delays=np.array(played.delays, dtype=float)[requests],
            phases=np.array([request.phase for request in played.requests], dtype=float)[requests],
            shots=shots,
            ones=ones,
            rounds=np.full(len(shots), index),
            times=end - seconds * (1 - shares),
        )

    def __add__(self, later: Self) -> Self:
        pairs = self._arrays.items()
        joined: dict[str, Any] = {name: np.concatenate([array, later._arrays[name]]) for name, array in pairs}
        return type(self)(**joined)

    def __getitem__(self, chosen: Mask) -> Self:
        return type(self)(**{name: array[chosen] for name, array in self._arrays.items()})

    def in_short_blocks(self) -> Self:
        """For timing jumps: the blocks of a long run are kept short, which takes the computer longer."""
        return replace(self, most_blocks=max(_MOST_BLOCKS, math.ceil(self.total / _SHOTS_TO_TIME_A_JUMP)))

    def latest(self, shots_per_block: int) -> Self:
        """As many of the last shots as fit into blocks this small."""
        recent = np.cumsum(self.shots[::-1])[::-1] <= max(
            shots_per_block * _MOST_BLOCKS, self.shots[-48:].sum()
        )
        return replace(self[recent], shots_per_block=shots_per_block)

    @property
    def _arrays(self) -> dict[str, Any]:
        return {spec.name: getattr(self, spec.name) for spec in fields(self) if spec.type is not int}

    @cached_property
    def total(self) -> int:
        return int(self.shots.sum())

    @cached_property
    def mean_reading(self) -> float:
        """The mean of the outcomes as ±1. With phases that are reversed at random, this is the offset."""
        return 2 * int(self.ones.sum()) / self.total - 1

    @cached_property
    def delay_step(self) -> float:
        """The step of a grid on which all the delays lie, or zero if they show none."""
        gaps = np.diff(np.unique(self.delays))
        gaps = gaps[gaps > 1e-9 * self.delays.max()]
        for parts in range(1, 9) if len(gaps) >= 8 else ():
            steps = gaps / (gaps.min() / parts)
            if np.abs(steps - steps.round()).max() < 1e-3:
                return float(gaps.min() / parts)
        return 0.0

    @cached_property
    def blocks(self) -> "Blocks":
        """Neighbouring requests of one round, joined until they hold enough shots."""
        size = max(self.shots_per_block, math.ceil(self.total / self.most_blocks))
        starts = (np.diff((np.cumsum(self.shots) - self.shots) // size) > 0) & (np.diff(self.times) > 0)
        of_request = np.cumsum(np.append(False, starts | (np.diff(self.rounds) > 0)))
        shots = np.bincount(of_request, self.shots)
        ends = np.cumsum(np.bincount(of_request))
        times = np.bincount(of_request, self.shots * self.times) / shots
        return Blocks(of_request, ends, shots.astype(float), times, self.rounds[ends - 1])


@dataclass(frozen=True)
class Blocks:
    """Spans of time in which the detuning is taken as constant. Faster noise counts as dephasing."""

    of_request: Integers
    ends: Integers
    """The index of the request after each block's last."""
    shots: Floats
    times: Floats
    rounds: Integers


def _by_repetition(played: Round) -> tuple[Integers, Integers, Integers]:
    """The request, the shots and the ones of each part of an interleaved round, in the order of play."""
    joined = math.ceil(played.shots / _MOST_PARTS)  # repetitions in one part
    parts = []
    for request, outcome in enumerate(played.outcomes):
        bits = np.frombuffer(outcome.single_shots, np.uint8).astype(np.int64)
        starts = np.arange(0, len(bits), joined)
        sizes = np.diff(starts, append=len(bits))
        parts.append([starts, np.full(len(starts), request), sizes, np.add.reduceat(bits, starts)])
    table = np.hstack(parts)
    _, requests, shots, ones = table[:, np.argsort(table[0], kind="stable")]
    return requests, shots, ones
