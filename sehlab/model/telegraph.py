"""Random telegraph noise: a process that hops between -½ and +½, with its closed-form decay and its paths."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from sehlab.base.arrays import Complexes, Floats
from sehlab.model.magnus import of_step


class Switching(NamedTuple):
    """The rates, in 1/s, at which the process leaves its lower state and its upper one."""

    up: float
    down: float

    @property
    def upper_weight(self) -> float:
        """The share of the time that is spent in the upper state."""
        return self.up / (self.up + self.down)

    def mean_phasor(self, stretches: Iterable[tuple[Any, Any]]) -> Complexes:
        """The mean of exp(2πi·∫size·x dt) in the steady state, over stretches of (size in Hz, seconds).

        Each stretch multiplies the states' amplitudes by the exponential of a 2 by 2 matrix (Anderson, 1954).
        """
        up, down = self
        lower: Any = 1 - self.upper_weight
        upper: Any = self.upper_weight
        for size, seconds in stretches:
            tilt = (up - down) / 2 + 1j * math.pi * np.asarray(size)
            root = np.sqrt(tilt**2 + up * down)
            slow, gap = np.exp((root - (up + down) / 2) * seconds), 2 * root * seconds
            gap = np.where(gap == 0, 1e-100, gap)
            even, odd = slow * (1 + np.exp(-gap)) / 2, -slow * seconds * np.expm1(-gap) / gap
            lower, upper = (
                even * lower + odd * (down * upper - tilt * lower),
                even * upper + odd * (up * lower + tilt * upper),
            )
        return np.asarray(lower + upper, dtype=np.complex128)


class TelegraphPaths:
    """Paths of the process from its steady state on, drawn exactly, hop by hop."""

    def __init__(self, switching: Switching, paths: int, rng: np.random.Generator) -> None:
        self._switching, self._rng = switching, rng
        self.values = (rng.random(paths) < switching.upper_weight) - 0.5

    def advance(self, step: float, steps: int, pieces: int) -> Floats:
        """Draw the turns (steps, pieces + 1, paths) of the next steps, as magnus.py describes them."""
        within = np.zeros((steps, pieces, len(self.values)))
        changes = np.zeros((steps + 1, len(self.values)))
        changes[0] = self.values
        moving, places = np.arange(len(self.values)), np.zeros(len(self.values))
        while len(moving):
            rates = np.where(self.values[moving] > 0, self._switching.down, self._switching.up)
            places = places + self._rng.standard_exponential(len(moving)) / (rates * step)
            moving, places = moving[places < steps], places[places < steps]
            hops, index = -2 * self.values[moving], places.astype(int)
            within[index, :, moving] += hops[:, None] * of_step(places - index, pieces)
            changes[index + 1, moving] += hops
            self.values[moving] += hops
        levels = changes.cumsum(axis=0)[:, None]
        areas = step * (within + levels[:-1] * of_step(np.zeros(1), pieces).T)
        return np.concatenate([areas, levels[1:]], axis=1)
