"""The shots of a run as arrays in the order of play, and their division into blocks of time."""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np

from sehlab.base.arrays import Floats, Integers, Mask
from sehlab.core import Round

_SHOTS_PER_BLOCK = 16  # at the least
_MOST_BLOCKS = 700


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

    @classmethod
    def of(cls, played: Round, index: int, end: float, seconds: float, interleaved: bool) -> Self:
        """Round number `index`, whose shots took `seconds` up to the time `end`."""
        shots = np.array([request.shots for request in played.requests], dtype=np.int64)
        # Where the device takes the requests in turn, each count is an average over the whole round.
        averaged = interleaved and shots.max() > 1
        shares = np.full(len(shots), 0.5) if averaged else (np.cumsum(shots) - shots / 2) / shots.sum()
        return cls(
            delays=np.array(played.delays, dtype=float),
            phases=np.array([request.phase for request in played.requests], dtype=float),
            shots=shots,
            ones=np.array(played.readings, dtype=np.int64),
            rounds=np.full(len(shots), index),
            times=end - seconds * (1 - shares),
        )

    def __add__(self, later: Self) -> Self:
        return type(self)(*map(np.concatenate, zip(self._arrays, later._arrays, strict=True)))

    def __getitem__(self, chosen: Mask) -> Self:
        return type(self)(*(array[chosen] for array in self._arrays))

    @property
    def _arrays(self) -> list[np.ndarray]:
        return [getattr(self, spec.name) for spec in fields(self)]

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
        size = max(_SHOTS_PER_BLOCK, math.ceil(self.total / _MOST_BLOCKS))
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
