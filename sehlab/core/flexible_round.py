"""A round that is chosen but not yet laid out, so that the qubits of a chip can share its shots."""

from abc import ABC, abstractmethod

import numpy as np

from sehlab.base.arrays import Floats
from sehlab.core.sequences import QubitSequence


class FlexibleRound(ABC):
    """What one qubit would like to play next. The chip decides how many shots each request has."""

    shots: float
    """How many it wants in all."""
    shots_each: int
    """How many it would give each request."""
    most_shots: float
    """How many it has a use for, where they cost no time."""
    fewest_requests: int = 1

    @abstractmethod
    def requests(self, count: int, shots_each: int) -> list[QubitSequence]:
        """About this many requests, in the order of play."""


class FlexibleRamsey(FlexibleRound):
    """Ramsey shots that can also be played at the delays which other qubits want."""

    is_searching: bool
    """Whether its delays are spread to look for a fringe. They are then shared only with other searches."""

    @abstractmethod
    def sample_delays(self, count: int) -> Floats:
        """This many delays in s, spread as it wants them."""

    @abstractmethod
    def crests(self, delays: Floats) -> Floats:
        """The phase of the fringe's crest at each delay, in rad."""

    def information(self, delays: Floats) -> float:
        """What a shot at these delays teaches on average, in any unit."""
        return 1.0


def spread_sample(values: Floats, weights: Floats, count: int, rng: np.random.Generator) -> np.ndarray:
    """The indices of a systematic sample, in which each value comes as often as its weight says."""
    order = np.argsort(values, kind="stable")
    draws = (np.arange(count) + rng.random()) / count * weights.sum()
    return np.asarray(order[np.minimum(np.searchsorted(np.cumsum(weights[order]), draws), len(order) - 1)])
