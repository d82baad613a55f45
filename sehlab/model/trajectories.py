"""Evolves a state along noise paths, with a time step that is chosen from a tolerance."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sehlab.errors import InputError
from sehlab.model.arrays import Complexes, Integers, Reals
from sehlab.model.batches import check_cancelled, stream
from sehlab.model.coefficients import Coefficients, Diverged
from sehlab.model.gaussian import GaussianPaths, merged
from sehlab.model.lanes import LANES
from sehlab.model.pauli import anticommuting_pairs
from sehlab.model.propagator import Propagator, packed

Control = Callable[[Reals], Reals]
"""Changes the moments of successive steps, as pulses do."""

MOST_STEPS = 1 << 21
SERIES_SHARE = 0.2
"""The part of a tolerance that goes to cutting Taylor series short."""
ROUNDING = 1e-13
_STEP_ANGLE = 16.0  # rad; a longer step is no cheaper, and could hide noise at the qubits' own frequencies
_FEWEST_FOR_FUNCTIONS = 64
_NUMBERS_AT_ONCE = 1 << 17  # keeps a batch in the processor's cache
_BATCH_COST, _CHUNK_COST = 1 << 22, 1 << 25  # milliseconds, and a tenth of a second


class CoefficientPaths:
    """A batch of paths of the coefficients, drawn step after step."""

    def __init__(self, coefficients: Coefficients, paths: int, rng: np.random.Generator) -> None:
        self.driver = GaussianPaths(coefficients.driver, paths, rng)
        self._is_gaussian = coefficients.is_gaussian
        self._follower = coefficients.follower() if coefficients.follower else None
        self._time = 0.0

    def advance(self, step: float, steps: int, parts: int) -> Reals:
        drawn = self.driver.advance(step, steps, parts if self._is_gaussian else 3)
        return self.follow(drawn, step)[:, :parts]

    def follow(self, drawn: Reals, step: float) -> Reals:
        time, self._time = self._time, self._time + step * len(drawn)
        return self._follower(drawn, time, step) if self._follower else drawn


def typical_state(amplitudes: int) -> Complexes:
    """A state with no symmetry that could hide an error."""
    vector = stream(0).standard_normal(2 * amplitudes).view(np.complex128)
    return vector / float(np.linalg.norm(vector))


@dataclass(frozen=True)
class Grid:
    """Equal steps, and how many of their moments are used: 1 for the integral alone, or 2."""

    steps: int
    parts: int
    is_exact: bool = False


@dataclass(frozen=True)
class Evolution:
    coefficients: Coefficients
    propagator: Propagator
    mixes_terms: bool = False
    """Whether controls may do more to the coefficients than shrink or negate them."""

    def batch_size(self, steps: int) -> int:
        """Paths to evolve together. It depends on the work alone, so that results do not depend on threads."""
        if self.coefficients.is_gaussian:
            by_cost = LANES * _BATCH_COST // (8 * steps * self._step_cost + self.propagator.cost)
        else:
            by_cost = 1 << 10  # each step runs Python, whose cost many paths must share
        by_size = _NUMBERS_AT_ONCE // (2 * self.propagator.amplitudes + 3 * self._rows)
        return max(1, min(by_cost, by_size, 1 << 12) // LANES) * LANES

    @cached_property
    def _rows(self) -> int:
        return max(self.coefficients.width, len(self.propagator.terms))

    @cached_property
    def _step_cost(self) -> int:
        return 8 * self._rows + (0 if self.propagator.commuting else self.propagator.cost)

    def chunks(self, steps: int, paths: int) -> Iterator[int]:
        """Splits steps into runs that are small in memory, and short enough for Ctrl-C to be felt."""
        by_cost = _CHUNK_COST * LANES // (16 * paths * self._step_cost)
        most = max(1, min(_NUMBERS_AT_ONCE // (3 * self._rows * paths), by_cost))
        for done in range(0, steps, most):
            check_cancelled()
            yield min(most, steps - done)

    def advance(
        self,
        states: Reals,
        noise: CoefficientPaths,
        time: float,
        grid: Grid,
        error: float,
        control: Control | None = None,
    ) -> None:
        """Evolve `states` through `time`, with at most `error` from series."""
        for steps in self.chunks(grid.steps, len(states) * LANES):
            moments = noise.advance(time / grid.steps, steps, grid.parts)
            self.propagator.apply(states, control(moments) if control else moments, error / grid.steps)

    def choose_grid(
        self,
        start: Complexes,
        time: float,
        tolerance: float,
        intervals: int = 1,
        control: Callable[[int], Control] | None = None,
    ) -> Grid:
        """Steps that keep the final state within `tolerance`, as a root mean square over paths.

        Their count is a multiple of `intervals`. `control` makes the pulses for a given count of steps.
        """
        coefficients, commuting = self.coefficients, self.propagator.commuting
        if not time or (commuting and coefficients.follower is None):
            return Grid(intervals, 1, is_exact=True)
        fewest = 0.0 if commuting else math.tau * time * float(coefficients.sizes(time).sum()) / _STEP_ANGLE
        if fewest > MOST_STEPS:
            raise InputError(
                f"{time:g} s is {fewest * _STEP_ANGLE / math.tau:.2g} turns of this model, too many to follow. "
                "A bare number is in seconds or hertz."
            )
        each = max(1, math.ceil(fewest / intervals))
        if coefficients.is_constant:
            return Grid(each * intervals, 1, is_exact=True)
        allowed = (1 - SERIES_SHARE) * tolerance
        if coefficients.follower is None and self._plain_error(time, each * intervals) <= allowed:
            return Grid(each * intervals, 1)
        if coefficients.follower and (coefficients.is_gaussian or not coefficients.driver.links):
            each = max(each, math.ceil(_FEWEST_FOR_FUNCTIONS / intervals))
        return self._refined(start, time, allowed, each, intervals, control)

    def _refined(
        self,
        start: Complexes,
        time: float,
        allowed: float,
        each: int,
        intervals: int,
        control: Callable[[int], Control] | None,
    ) -> Grid:
        # Halving the step removes at least half of the error, and at least 7/8 for a Gaussian process.
        margin, order = (1.4, 3.0) if self.coefficients.is_gaussian else (2.0, 1.5)
        while True:
            grid = Grid(each * intervals, 1 if self.propagator.commuting else 2)
            try:
                error = margin * self._change_on_halving(start, time, grid, allowed / 20, control)
            except Diverged:
                if grid.steps > 1 << 12:
                    raise
                each *= 8
                continue
            if error <= allowed:
                return grid
            each = math.ceil(each * min(1.05 * (error / allowed) ** (1 / order), 8))
            if each * intervals > max(MOST_STEPS, 16 * intervals):
                raise InputError(
                    f"the tolerance is out of reach: {grid.steps:,} steps leave an error of {error:.2g}"
                )

    def _change_on_halving(
        self, start: Complexes, time: float, grid: Grid, error: float, control: Callable[[int], Control] | None
    ) -> float:
        """Evolve trial paths with these steps and with halved ones, and compare the final states."""
        paths = LANES * (4 if self.coefficients.is_random and self.propagator.cost < 1 << 10 else 1)
        step, rng = time / grid.steps, stream(0)
        runs = [
            (CoefficientPaths(self.coefficients, paths, rng), packed(start, paths), split, pulses)
            for split in (1, 2)
            for pulses in [control(split * grid.steps) if control else None]
        ]
        for steps in self.chunks(grid.steps, 2 * paths):
            fine = runs[0][0].driver.advance(step / 2, 2 * steps, 3)
            for noise, states, split, pulses in runs:
                moments = noise.follow(fine if split == 2 else merged(fine), step / split)[:, : grid.parts]
                moments = np.ascontiguousarray(moments)
                self.propagator.apply(states, pulses(moments) if pulses else moments, error / grid.steps)
        change = np.subtract(runs[0][1], runs[1][1], out=runs[0][1])
        return math.sqrt(np.square(change, out=change).sum() / paths)

    def _plain_error(self, time: float, steps: int) -> float:
        """Bounds the error of using each step's integral alone, to first order, under any Pauli pulses.

        A step errs by at most ∫‖[H, D(s)]‖ds, where D is the integral so far of H less its mean over the
        step. The errors from drift add up, and those from diffusion add in quadrature.
        """
        if self.mixes_terms:
            return math.inf
        size, slope, diffusion = self.coefficients.driver.scales(time)
        step = time / steps
        wobble = steps * slope * step**3 / 12 + diffusion * math.sqrt(steps * step**5 / 108)
        i, j = self._clashes
        return 2 * math.tau**2 * float((size[i] * wobble[j] + size[j] * wobble[i]).sum())

    @cached_property
    def _clashes(self) -> Integers:
        return np.array(list(anticommuting_pairs(self.propagator.terms)), dtype=np.int64).reshape(-1, 2).T
