"""Draws paths of the detuning from its posterior, averaged over several rates of diffusion and of jumps."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sehlab.base.arrays import Floats, Integers
from sehlab.inference import hmm
from sehlab.inference.free_running import path_sums
from sehlab.inference.free_running.fringe import Fringe, Visits
from sehlab.inference.free_running.shots import Shots

_FOUND_PER_BLOCK = 0.1  # the chance that a lost qubit comes back
_JUMPS_OFF_THE_GRID = 0.2
_NEW_STATES = 0.5  # how many of a run's jumps are expected to reach a state that was not seen
_SMOOTHING = 2.5  # in cells²


class Grid(NamedTuple):
    """Evenly spaced detunings, in Hz."""

    first: float
    step: float
    cells: int

    @property
    def detunings(self) -> Floats:
        return np.arange(self.cells, dtype=np.float64) * self.step + self.first


class Motion(NamedTuple):
    """One hypothesis of how the detuning moves, with its prior chance."""

    variance_rate: float
    """The square of the diffusion, in Hz²/s."""
    jump_rate: float
    """In 1/s."""
    prior: float
    is_calm: bool = False


@dataclass(frozen=True)
class Paths:
    """Draws from the posterior. `states` has a row for each block and a column for each path."""

    shots: Shots
    grid: Grid
    states: hmm.States
    motions: list[Motion]
    weights: Floats
    """The posterior chance of each motion."""
    log_evidence: float

    @cached_property
    def _counted(self) -> tuple[Floats, Integers]:
        return path_sums.occupancy(self.states, self.grid.cells + 1)

    @property
    def occupancy(self) -> Floats:
        """The share of the paths in each state, with a row for each block. The last state is the lost one."""
        return self._counted[0]

    @property
    def median(self) -> Integers:
        """The median state of each block."""
        return self._counted[1]

    def visits(self, least: float = 0.0) -> tuple[Visits, Integers]:
        """Each request in each cell that more than this share of the paths visit, and those cells."""
        shots, grid = self.shots, self.grid
        requests, chances, carriers, cells = path_sums.visits(
            self.occupancy, least, shots.blocks.ends, shots.delays, shots.phases, grid.first, grid.step
        )
        return Visits(requests, chances, carriers), cells

    def histogram(self, shares: Floats) -> Floats:
        """The share of the shots in each cell, if the blocks have these weights."""
        return np.asarray(np.einsum("b,bc->c", shares / shares.sum(), self.occupancy[:, :-1]))

    @cached_property
    def tracking_variance(self) -> float:
        """How far a path's shape is typically in doubt in one block, in Hz². Rare slips do not count."""
        states = self.states[:, :: max(self.states.shape[1] // 64, 1)]
        errors = states - self.median[:, None]
        squares = np.minimum((errors - np.median(errors, axis=0)) ** 2, 25)
        return float(np.median(squares.mean(axis=0))) * self.grid.step**2

    @property
    def chance_of_calm(self) -> float:
        """The weight of the motions that hardly move the fringe, or that keep to a stated bound."""
        return float(self.weights @ [each.is_calm for each in self.motions])

    @property
    def has_moved(self) -> bool:
        return self.chance_of_calm < 0.25

    @property
    def chance_of_jumps(self) -> float:
        """The weight of the motions in which the run should hold a jump or more."""
        times = self.shots.blocks.times
        return float(self.weights @ [each.jump_rate * (times[-1] - times[0]) > 0.5 for each in self.motions])

    @property
    def variance_rate(self) -> float:
        """The posterior's geometric mean, in Hz²/s."""
        return float(np.exp(self.weights @ np.log([each.variance_rate + 1e-300 for each in self.motions])))

    @property
    def jump_rate(self) -> float:
        """The posterior's geometric mean, in 1/s."""
        return float(np.exp(self.weights @ np.log([each.jump_rate for each in self.motions])))


class Landing(NamedTuple):
    """Where a jump ends, as chances of the states: somewhere `new`, or where the qubit was `seen` before."""

    new: Floats
    seen: Floats

    @classmethod
    def of(cls, grid: Grid, centre: float, scale: float, seen: Floats) -> "Landing":
        """The size of a jump to a new state is log-uniform beyond `scale`, and may lead off the grid."""
        broad = 1 / (scale + np.abs(grid.detunings - centre))
        new = np.append((1 - _JUMPS_OFF_THE_GRID) * broad / broad.sum(), _JUMPS_OFF_THE_GRID)
        smooth = np.convolve(seen, hmm.diffusion_kernel(_SMOOTHING, grid.cells), "same")
        return cls(new, np.append(smooth / smooth.sum(), 0.0))

    def after(self, jumps: float) -> Floats:
        """For a run with this many jumps. Fluctuators and flicker both come back to where they have been."""
        return self.seen + (self.new - self.seen) * _NEW_STATES / (_NEW_STATES + max(jumps, 1.0) ** 2)


def draw_paths(
    shots: Shots,
    fringe: Fringe,
    grid: Grid,
    motions: list[Motion],
    landing: Landing,
    max_detuning: float,
    count: int,
) -> Paths:
    """Filter forwards under each motion, and draw `count` paths backwards, shared out by the evidence."""
    delays, blocks = shots.delays, shots.blocks
    at_zero = fringe.envelope(delays) * np.exp(-1j * shots.phases)
    phasors, turns = at_zero * np.exp(1j * math.tau * grid.first * delays), math.tau * grid.step * delays
    lost = at_zero.real * np.sinc(2 * max_detuning * delays)  # the fringe's mean over the whole range
    table, scale = hmm.likelihoods(
        phasors, turns, lost, fringe.offset, shots.shots, shots.ones, blocks.ends, grid.cells
    )
    seconds = np.diff(blocks.times, prepend=blocks.times[0])
    passes, scores = [], np.empty(len(motions))
    for index, motion in enumerate(motions):
        jumps = np.clip(-np.expm1(-motion.jump_rate * seconds), 1e-12, 0.9)
        variances = motion.variance_rate * seconds / grid.step**2
        steps = variances, jumps, np.maximum(jumps, _FOUND_PER_BLOCK), landing.after(float(jumps.sum()))
        filtered, evidence = hmm.forward(table, *steps)
        passes.append((filtered, *steps))
        scores[index] = evidence + math.log(motion.prior)
    total = float(np.logaddexp.reduce(scores))
    weights = np.exp(scores - total)
    counts = np.diff(np.round(np.cumsum(weights) * count), prepend=0).astype(int)
    rng = np.random.default_rng(0)  # the same shots must give the same interval
    drawn = [
        hmm.backward(*each, rng.random((len(table), n))) for each, n in zip(passes, counts, strict=True) if n
    ]
    return Paths(shots, grid, np.hstack(drawn), motions, weights, total + scale)
