"""Fits the fringe and the detuning's path together, drawing paths and refitting in turn (stochastic EM)."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sehlab.base.arrays import Floats
from sehlab.inference.confidence import z_score
from sehlab.inference.free_running.fringe import Fringe, FringeFit, Visits, with_fitted_offset, within_bounds
from sehlab.inference.free_running.paths import Grid, Landing, Motion, Paths, draw_paths
from sehlab.inference.free_running.scoring import SHIFT, WEIGHT
from sehlab.inference.free_running.search import scatters_widely, search
from sehlab.inference.free_running.second_tone import best_second_tone, stronger_first
from sehlab.inference.free_running.shots import Shots

_PHASE_PER_CELL = 0.35  # rad, at the longest delay that still shows the fringe
_MARGIN = 128  # cells on either side of all that the qubit has visited
_MOST_CELLS = 5000
_PATHS_TO_FIT, _PATHS = 64, 1000
_MOST_PASSES = 6
_SETTLED = 2.0  # once a pass gains less log-likelihood than this, the unlikely motions are dropped
_MOST_CELLS_PER_STEP = 8
_FASTEST_STEP = 0.9  # rad in one block; faster motion cannot be told from dephasing
_CALM = 2.0  # rad in the whole run
_DIFFUSIONS = 6
_RARE_JUMPS, _MOST_JUMPS = 0.005, 0.25  # in the whole run, and in one block
_JUMP_PRIORS = (0.935, 0.035, 0.02, 0.01)  # from rare jumps, by one or two in the run, to the most
_JUMP_PRIORS_IF_EXPECTED = (0.1, 0.55, 0.3, 0.05)
_WITHIN_BOUND = ((1.0, 0.9), (0.2, 0.05), (0.01, 0.05))  # shares of a stated variance, and their priors
_BOUND_IS_WRONG = 1e-3  # the prior chance of each motion that a stated bound rules out
_TONE_FOUND = 2.0  # the log odds at which a second tone enters the model
_NEW_STATE = 20  # cells from all that the qubit has visited
_FAR_STATE = 8.0  # the log odds at which a fringe off the grid counts as found


@dataclass(frozen=True, kw_only=True)
class Problem:
    """What is asked, and what is stated. Frequencies are in Hz."""

    max_detuning: float
    search_range: float
    precision: float
    alpha: float
    stated_phase: tuple[float, float] | None
    """The mean and the standard deviation of the prior of the pulses' phase, in rad."""
    max_diffusion: float | None
    """In Hz/√s. If it is given, the interval is for the detuning at the end, and not for the mean."""

    @property
    def is_for_the_mean(self) -> bool:
        return self.max_diffusion is None

    @property
    def variance(self) -> float:
        """That of a Gaussian posterior which just reaches the precision, in Hz²."""
        return (self.precision / z_score(self.alpha)) ** 2


@dataclass(frozen=True)
class Guess:
    """Where a fit starts: a fringe, and the detunings at which the qubit has been, with their weights."""

    fringe: Fringe
    detunings: Floats
    weights: Floats

    @classmethod
    def at(cls, detuning: float, fringe: Fringe) -> "Guess":
        return cls(fringe._replace(shift=0.0), np.array([detuning + fringe.shift]), np.ones(1))


@dataclass(frozen=True)
class Model:
    """Paths, and the fringe that fits them."""

    paths: Paths
    fit: FringeFit
    tone_log_odds: float = -math.inf
    """Of a second tone that the fringe does not have."""

    @property
    def log_evidence(self) -> float:
        """That of the paths' fringe, and what the fit then gained."""
        return self.paths.log_evidence + self.fit.gain

    def guess(self, fringe: Fringe | None = None) -> Guess:
        fringe = stronger_first(fringe or self.fit.fringe)
        # The median path has only what the shots demand. More would let a chance excursion confirm itself.
        paths, cells = self.paths, self.paths.grid.cells
        weights = np.bincount(paths.median, paths.shots.blocks.shots, cells + 1)[:cells]
        weights[cells // 2] += not weights.any()
        kept = weights > 0
        detunings = paths.grid.detunings[kept] + fringe.shift
        return Guess(fringe._replace(shift=0.0), detunings, weights[kept] / weights.sum())


class ModelFitter:
    """Fits a model to one set of shots, which took `seconds` without the pauses between rounds."""

    def __init__(self, problem: Problem, shots: Shots, seconds: float, expects_jumps: bool = False) -> None:
        self.problem, self.shots, self.seconds = problem, shots, seconds
        self._jump_priors = _JUMP_PRIORS_IF_EXPECTED if expects_jumps else _JUMP_PRIORS

    def steady(self, starts: list[tuple[float, Fringe]]) -> Guess:
        """The best steady fringe near one of these detunings and fringes."""
        fits = [
            (at, FringeFit.of(fringe, self.shots, Visits.steady(self.shots, at), self.problem.stated_phase))
            for at, fringe in starts
        ]
        detuning, best = max(fits, key=lambda each: each[1].log_likelihood)
        visits = Visits.steady(self.shots, detuning)
        return Guess.at(detuning, with_fitted_offset(best.fringe, self.shots, visits))

    def fitted(self, guess: Guess) -> Model:
        """The better of one tone and two, with enough paths for the tails of an interval."""
        model = self._with_far_states(self._without_alias(self._converged(guess), guess))
        if model.fit.fringe.weight and not _has_sure_weight(model.fit):
            guess = model.guess()
            model = self._converged(replace(guess, fringe=guess.fringe.without_second_tone()))
        if not model.fit.fringe.weight:
            model = self._with_second_tone(model)
        if not model.fit.fringe.weight and model.paths.has_moved and scatters_widely(self.shots):
            model = self._or_two_steady_tones(model)
        final = self._one_pass(model.guess(), model, _PATHS)
        return replace(final, tone_log_odds=model.tone_log_odds)

    def redrawn(self, model: Model) -> Model:
        """The paths of another fitter's model, drawn again under this one's priors."""
        return self._one_pass(model.guess(), None, _PATHS // 2)

    def _converged(self, guess: Guess) -> Model:
        model = self._one_pass(guess, None, _PATHS_TO_FIT)
        for _ in range(_MOST_PASSES):
            if model.fit.gain < 0.5:
                break
            model = self._one_pass(model.guess(), model, _PATHS_TO_FIT)
        return model

    def _without_alias(self, model: Model, start: Guess) -> Model:
        """A far jump can pass for fast motion among its aliases, so the last round is searched by itself."""
        shots, problem, paths = self.shots, self.problem, model.paths
        is_last = shots.rounds == shots.rounds[-1]
        if is_last.all() or not paths.has_moved or not np.ptp(shots.delays[is_last]):
            return model
        found = search(shots[is_last], start.fringe.offset, problem.max_detuning, problem.search_range)
        visited = model.guess().detunings
        is_new = np.abs(visited - found.detuning).min() > _NEW_STATE * paths.grid.step
        if found.evidence < _FAR_STATE or not is_new:
            return model
        share = shots.shots[is_last].sum() / shots.total
        weights = np.append((1 - share) * start.weights, share)
        jumped = self._converged(Guess(start.fringe, np.append(start.detunings, found.detuning), weights))
        return max(model, jumped, key=lambda each: each.log_evidence)

    def _with_far_states(self, model: Model) -> Model:
        """Search the whole range in the blocks in which the qubit was off the grid, and widen the grid."""
        shots, problem = self.shots, self.problem
        for _ in range(3):
            lost = (model.paths.occupancy[:, -1] > 0.5)[shots.blocks.of_request]
            if shots.shots[lost].sum() < 30:
                break
            found = search(shots[lost], model.fit.fringe.offset, problem.max_detuning, problem.search_range)
            if found.evidence < _FAR_STATE:
                break
            guess, share = model.guess(), shots.shots[lost].sum() / shots.total
            detunings, weights = np.append(guess.detunings, found.detuning), np.append(guess.weights, share)
            model = self._converged(Guess(guess.fringe, detunings, weights))
        return model

    def _with_second_tone(self, single: Model) -> Model:
        visits, problem = single.paths.visits(0.02)[0], self.problem
        tone = best_second_tone(
            single.fit.fringe, self.shots, visits, problem.max_detuning, problem.stated_phase
        )
        # A path that was drawn for one tone has taken up part of the beat, so the odds so far are too low.
        if tone.log_odds < -tone.occam / 2:
            return replace(single, tone_log_odds=tone.log_odds)
        guess = single.guess(tone.fringe)
        double = self._converged(Guess.at(float(guess.detunings[np.argmax(guess.weights)]), guess.fringe))
        log_odds = double.log_evidence - single.log_evidence - tone.occam
        if log_odds > _TONE_FOUND and _has_sure_weight(double.fit):
            return double
        return replace(single, tone_log_odds=min(log_odds, tone.log_odds + _TONE_FOUND))

    def _or_two_steady_tones(self, moving: Model) -> Model:
        """A path that hops between large requests can take up a whole beat, and leave no residuals of it."""
        shots, problem = self.shots, self.problem
        found = search(shots, moving.fit.fringe.offset, problem.max_detuning, problem.search_range)
        steady = self.steady([(found.detuning, found.fringe)])
        centre = float(steady.detunings[0])
        visits = Visits.steady(shots, centre)
        tone = best_second_tone(steady.fringe, shots, visits, problem.max_detuning, problem.stated_phase)
        if tone.log_odds < 0:
            return moving
        double = self._converged(Guess.at(centre, tone.fringe))
        is_likelier = double.log_evidence - moving.log_evidence - tone.occam > _TONE_FOUND
        return double if is_likelier and _has_sure_weight(double.fit) else moving

    def _one_pass(self, guess: Guess, before: Model | None, count: int) -> Model:
        """Draw paths for the guess, and fit the fringe to them. `before` is the last pass on these shots."""
        shots, fringe, problem = self.shots, within_bounds(guess.fringe), self.problem
        centre = float(guess.detunings[np.argmax(guess.weights)])
        fit = (
            before.fit if before else FringeFit.of(fringe, shots, Visits.steady(shots, centre), None, steps=0)
        )
        sigma = float(fit.information[SHIFT, SHIFT]) ** -0.5  # the error of a steady detuning
        longest = max(min(float(shots.delays.max()), 1.5 * fringe.decay_time), 1 / problem.search_range)
        grid = self._grid(guess, centre, longest, sigma)
        motions = self._motions(longest, sigma, grid.step)
        if before and before.fit.gain < _SETTLED:
            motions = [
                each
                for each, weight in zip(before.paths.motions, before.paths.weights, strict=True)
                if weight > 1e-4
            ]
        cells = np.round((guess.detunings - grid.first) / grid.step).astype(int)
        on_grid = (cells >= 0) & (cells < grid.cells)
        seen = np.bincount(cells[on_grid], guess.weights[on_grid], grid.cells).astype(float)
        landing = Landing.of(grid, centre, 1 / longest, seen)
        paths = draw_paths(shots, fringe, grid, motions, landing, problem.max_detuning, count)
        visits = paths.visits()[0]
        fringe = with_fitted_offset(fringe, shots, visits)
        return Model(paths, FringeFit.of(fringe, shots, visits, problem.stated_phase, steps=3))

    def _grid(self, guess: Guess, centre: float, longest: float, sigma: float) -> Grid:
        """Fine enough for the fringe and for what one block can resolve, with a cell at the centre."""
        step = min(
            _PHASE_PER_CELL / (math.tau * longest), 1.5 * sigma * math.sqrt(len(self.shots.blocks.ends))
        )
        if diffusion := self.problem.max_diffusion:  # the detuning at the end needs its own error resolved
            step = min(step, 0.7 * max(sigma, math.sqrt(sigma * diffusion * math.sqrt(self.seconds))))
        below, above = (math.ceil(abs(end(guess.detunings) - centre) / step) + _MARGIN for end in (min, max))
        below, above = (min(side, _MOST_CELLS // 2) for side in (below, above))
        return Grid(centre - below * step, step, below + above + 1)

    def _motions(self, longest: float, sigma: float, step: float) -> list[Motion]:
        """From a walk that the run could hardly show, to one that the blocks can hardly follow."""
        in_one_block = min(_FASTEST_STEP / (math.tau * longest), _MOST_CELLS_PER_STEP * step)
        fastest = in_one_block**2 * len(self.shots.blocks.ends) / self.seconds
        slowest = min(0.5 * sigma**2 / self.seconds, fastest / 100)
        rates = np.geomspace(slowest, fastest, _DIFFUSIONS).tolist()
        counts = np.geomspace(1.5, max(_MOST_JUMPS * len(self.shots.blocks.ends), 6), len(_JUMP_PRIORS) - 1)
        jumps = list(zip([_RARE_JUMPS, *counts.tolist()], self._jump_priors, strict=True))
        if (bound := self.problem.max_diffusion) is None:
            calm = (_CALM / (math.tau * longest)) ** 2 / self.seconds
            return [
                Motion(rate, n / self.seconds, p, rate < calm and n < 1) for rate in rates for n, p in jumps
            ]
        stated = [
            Motion(share * bound**2, _BOUND_IS_WRONG / self.seconds, prior, True)
            for share, prior in _WITHIN_BOUND
        ]
        rates = [bound**2, *(rate for rate in rates if rate > 4 * bound**2)]
        others = (Motion(rate, n / self.seconds, _BOUND_IS_WRONG * p) for rate in rates for n, p in jumps)
        return [*stated, *others]


def _has_sure_weight(fit: FringeFit) -> bool:
    """Whether the weaker of two tones is still three standard errors above nothing."""
    return min(fit.fringe.weight, 1 - fit.fringe.weight) > 3 * math.sqrt(fit.covariance[WEIGHT, WEIGHT])
