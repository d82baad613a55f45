"""Evolves a state along noise paths, with a time step that is chosen from a tolerance.

Paths are handled as *turns*, the integrals of the coefficients over the constant *pieces* into which each
step is cut. magnus.py describes both.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sehlab.base import InputError
from sehlab.base.arrays import Complexes, Floats, Integers
from sehlab.model.batches import check_cancelled, spans, stream
from sehlab.model.coefficients import Coefficients, Diverged
from sehlab.model.gaussian import GaussianPaths
from sehlab.model.magnus import merged
from sehlab.model.pauli import anticommuting_pairs
from sehlab.model.propagator import Propagator, packed
from sehlab.model.simd import LANES, whole_lanes
from sehlab.model.telegraph import TelegraphPaths

Control = Callable[[Floats], Floats]
"""Changes the turns of successive steps, as pulses do."""

MOST_STEPS = 1 << 22
ROUNDING = 1e-13
# A tolerance is shared between the time step, cutting Taylor series short, and single precision.
_STEP_SHARE, _SERIES_SHARE, _ROUNDING_SHARE = 0.65, 0.25, 0.1
_JUMP_MARGIN = 8  # the step's share is divided by this where a user's function may jump
_MOST_PIECES = 6
_PIECE_ANGLE = 8.0  # rad; a longer piece is no cheaper, and could hide noise at the qubits' own frequencies
_FEWEST_FOR_FUNCTIONS, _MOST_IN_PYTHON = 128, 1 << 17
_NUMBERS_AT_ONCE = 1 << 17  # keeps a batch in the processor's cache
_BATCH_COST, _CHUNK_COST = 1 << 23, 1 << 27  # vector operations: milliseconds, and a tenth of a second


class CoefficientPaths:
    """A batch of paths of the coefficients, drawn step after step."""

    def __init__(self, coefficients: Coefficients, paths: int, rng: np.random.Generator) -> None:
        self.driver = GaussianPaths(coefficients.driver, paths, rng)
        self._hops = [(TelegraphPaths(each, paths, rng), sizes) for each, sizes in coefficients.fluctuators]
        self._is_gaussian = coefficients.is_gaussian
        self._follower = coefficients.follower() if coefficients.follower else None
        self._shape, self._time = (len(coefficients.terms), paths), 0.0

    def first_values(self) -> Floats:
        """Those of the driver and the fluctuators, as (terms, paths), before any step."""
        return sum((np.outer(sizes, each.values) for each, sizes in self._hops), self.driver.first_values())

    def advance(self, step: float, steps: int, pieces: int, with_values: bool = False) -> Floats:
        """Draw the turns of the next `steps` steps, each `step` seconds long."""
        if not step:  # followers divide by it
            return np.zeros((steps, pieces, *self._shape))
        drawn = self.driver.advance(step, steps, pieces, with_values or not self._is_gaussian)
        for each, sizes in self._hops:
            drawn += each.advance(step, steps, pieces)[:, : drawn.shape[1], None] * sizes[:, None]
        return self.follow(drawn, pieces, step, with_values)

    def follow(self, drawn: Floats, pieces: int, step: float, with_values: bool = False) -> Floats:
        """Map the turns that were `drawn` of the Gaussian driver to those of the coefficients."""
        time, self._time = self._time, self._time + step * len(drawn)
        turns = self._follower(drawn, pieces, time, step) if self._follower else drawn
        return np.ascontiguousarray(turns[:, : pieces + with_values])


def typical_state(amplitudes: int) -> Complexes:
    """A state with no symmetry that could hide an error."""
    vector = stream(0).standard_normal(2 * amplitudes).view(np.complex128)
    return vector / float(np.linalg.norm(vector))


@dataclass(frozen=True)
class Grid:
    """A time grid: equal `steps` of so many Magnus `pieces`.

    `step_error` is the error allowed in each step's Taylor series, and `may_round` allows single precision.
    """

    steps: int
    pieces: int
    step_error: float = ROUNDING
    may_round: bool = False

    def exactly(self) -> "Grid":
        """The same grid in double precision, with series that run to rounding error."""
        return Grid(self.steps, self.pieces)


@dataclass(frozen=True)
class Evolution:
    """Joins the law of the coefficients to the propagator of their terms, to evolve batches of paths."""

    coefficients: Coefficients
    propagator: Propagator
    mixes_terms: bool = False
    """Whether controls may do more to the coefficients than shrink or negate them."""

    def batch_size(self, grid: Grid) -> int:
        """Paths to evolve together. It depends on the work alone, and never on the count of threads."""
        if self.coefficients.is_gaussian:
            path_cost = grid.steps * grid.pieces * self._piece_cost + self.propagator.cost
            by_cost = LANES * _BATCH_COST // path_cost
        else:
            by_cost = 1 << 10  # each step runs Python, whose cost many paths must share
        by_size = _NUMBERS_AT_ONCE // (2 * self.propagator.amplitudes + 2 * grid.pieces * self._rows)
        unit = LANES * (1 + grid.may_round)
        return max(1, min(by_cost, by_size, 1 << 11) // unit) * unit

    @cached_property
    def _rows(self) -> int:
        return max(self.coefficients.width, len(self.propagator.terms))

    @cached_property
    def _piece_cost(self) -> int:
        return 64 * self._rows + (0 if self.propagator.commuting else 8 * self.propagator.cost)

    def chunks(self, grid: Grid, paths: int) -> Iterator[int]:
        """Splits the steps into runs that are small in memory, and short enough for Ctrl-C to be felt."""
        pieces = min(_NUMBERS_AT_ONCE // self._rows, _CHUNK_COST * LANES // self._piece_cost) // paths
        for run in spans(grid.steps, max(1, pieces // grid.pieces)):
            check_cancelled()
            yield len(run)

    def begin(
        self, state: Complexes, count: int, rng: np.random.Generator
    ) -> tuple[Floats, CoefficientPaths]:
        """The states and the noise at the start of `count` paths, rounded up to fill the SIMD lanes."""
        paths = whole_lanes(count)
        return packed(state, paths), CoefficientPaths(self.coefficients, paths, rng)

    def advance(
        self, states: Floats, noise: CoefficientPaths, time: float, grid: Grid, control: Control | None = None
    ) -> None:
        """Evolve the states in place for `time` seconds, along the next stretch of their noise."""
        for steps in self.chunks(grid, len(states) * LANES):
            turns = noise.advance(time / grid.steps, steps, grid.pieces)
            turns = control(turns) if control else turns
            self.propagator.apply(states, turns, grid.step_error, grid.may_round)

    def choose_grid(
        self,
        start: Complexes,
        time: float,
        tolerance: float,
        intervals: int = 1,
        control: Callable[[int, int], Control] | None = None,
        most_pieces: int = _MOST_PIECES,
    ) -> Grid:
        """Steps that keep the final state within `tolerance`, as a root mean square over paths.

        Their count is a multiple of `intervals`. `control` makes the pulses for counts of steps and paths.
        """
        coefficients, commuting = self.coefficients, self.propagator.commuting
        if coefficients.fluctuators:
            # A few trial paths could miss a rare hop, and to first order the spectrum sets the error.
            smooth = replace(self, coefficients=coefficients.without_hops())
            return smooth.choose_grid(start, time, tolerance, intervals, control, most_pieces)
        if not time or (commuting and coefficients.follower is None):
            return Grid(intervals, 1)
        angle = math.tau * time * float(coefficients.sizes(time).sum())
        if not commuting and angle > _PIECE_ANGLE * MOST_STEPS:
            raise InputError(
                f"{time:g} s is {angle / math.tau:.2g} turns of this model, too many to follow. "
                "A bare number is in seconds or hertz."
            )

        def grid_of(each: int, most: int) -> Grid:
            """With about `each` pieces in an interval."""
            steps = math.ceil(each / most)
            steps, pieces = steps * intervals, math.ceil(each / steps) if coefficients.is_gaussian else 2
            # Rounding is not always random: a run of tiny, equal steps errs the same way each time.
            rounding = 2e-8 * (steps * pieces + angle) + 1e-7 * math.sqrt(steps * pieces)
            may_round = rounding <= _ROUNDING_SHARE * tolerance and not self.mixes_terms
            return Grid(steps, pieces, _SERIES_SHARE * tolerance / steps, may_round)

        each = 1 if commuting else max(1, math.ceil(angle / _PIECE_ANGLE / intervals))
        if coefficients.is_constant or self._plain_error(time, each * intervals) <= _STEP_SHARE * tolerance:
            return grid_of(each, 1)
        if coefficients.follower:  # too coarse a trial could miss a function's features on both of its grids
            each = max(each, math.ceil(_FEWEST_FOR_FUNCTIONS / intervals))

        # At a function's jump the error depends on where in its step it falls, so one trial may be lucky.
        share = _STEP_SHARE / (_JUMP_MARGIN if coefficients.follower and coefficients.is_gaussian else 1)
        most = most_pieces if coefficients.is_gaussian else 2
        return self._refined(
            lambda count: grid_of(math.ceil(count / intervals), most),
            max(each, 2) * intervals,
            lambda grid: self._change_on_halving(start, time, grid, control) / share,
            tolerance,
        )

    def _refined(
        self, grid_of: Callable[[float], Grid], fewest: int, change: Callable[[Grid], float], tolerance: float
    ) -> Grid:
        """Add pieces, at the rate of convergence seen so far, until halving the steps changes little."""
        # Halving the step leaves at most a quarter of the error, or half of it if the noise is not Gaussian.
        is_gaussian = self.coefficients.is_gaussian
        margin, order, fastest = (4 / 3, 8.0, 2) if is_gaussian else (2.0, 1.5, 8)
        limit = max(MOST_STEPS if is_gaussian else _MOST_IN_PYTHON, 64 * fewest)
        grid, last = grid_of(fewest), None
        while (error := margin * change(grid)) > tolerance:
            count = grid.steps * grid.pieces
            if last and error < last[1] < 0.1:
                order = min(max(math.log(last[1] / error) / math.log(count / last[0]), 0.5), 12)
            growth = 1.02 * (error / tolerance) ** (1 / order)
            if count > limit or (last and count * growth > limit and count * 64 > limit):
                raise InputError(
                    f"a tolerance of {tolerance:g} is out of reach for this noise: "
                    f"{grid.steps:,} steps meet only {error:.2g}. Give a larger tolerance."
                )
            grid, last = grid_of(count * min(growth, fastest)), (count, error)
        return grid

    def _change_on_halving(
        self, start: Complexes, time: float, grid: Grid, control: Callable[[int, int], Control] | None
    ) -> float:
        """Evolve trial paths with these steps and with halved ones, and compare the final states."""
        is_cheap = self.coefficients.is_random and self.propagator.cost < 1 << 10
        paths, step, rng = LANES * (4 if is_cheap else 1 + grid.may_round), time / grid.steps, stream(0)
        states, noises = zip(*(self.begin(start, paths, rng) for _ in range(2)), strict=True)
        pulses = [control(split * grid.steps, paths) if control else np.asarray for split in (1, 2)]
        with_values = not self.coefficients.is_gaussian
        for steps in self.chunks(grid, 2 * paths):
            fine = noises[0].driver.advance(step / 2, 2 * steps, grid.pieces, with_values)
            for run, drawn in enumerate((merged(fine, grid.pieces), fine)):
                try:
                    turns = pulses[run](noises[run].follow(drawn, grid.pieces, step / (1 + run)))
                    self.propagator.apply(states[run], turns, grid.step_error / 2, grid.may_round)
                except Diverged:
                    if grid.steps > 1 << 12:
                        raise
                    return 2.0
        change = np.subtract(states[0], states[1], out=states[0])
        return math.sqrt(np.square(change, out=change).sum() / paths)

    def _plain_error(self, time: float, steps: int) -> float:
        """Bounds the error of using each step's integral alone, to first order, under any Pauli pulses.

        A step errs by at most ∫‖[H, D(s)]‖ds, where D is the integral so far of H less its mean over the
        step. The errors from drift add up, and those from diffusion add in quadrature.
        """
        if self.mixes_terms or self.coefficients.follower:
            return math.inf
        size, slope, diffusion = self.coefficients.driver.scales(time)
        step = time / steps
        wobble = steps * slope * step**3 / 12 + diffusion * math.sqrt(steps * step**5 / 108)
        i, j = self._anticommuting
        return 2 * math.tau**2 * float((size[i] * wobble[j] + size[j] * wobble[i]).sum())

    @cached_property
    def _anticommuting(self) -> Integers:
        return np.array(list(anticommuting_pairs(self.propagator.terms)), dtype=np.int64).reshape(-1, 2).T
