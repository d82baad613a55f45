"""Turns the shots on a free-running qubit, whoever chose them, into an interval for its mean detuning.

The mean is over the shots of a *window*: the last few rounds, which hold at least half of all shots.
"""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from sehlab.core import Interval, Outcome, Request, Round, half_width_of
from sehlab.inference.free_running.finding import Finding, RunSoFar, narrowest_finding, widened
from sehlab.inference.free_running.fringe import MOST_OFFSET, OFFSET_PRIOR
from sehlab.inference.free_running.model import Guess, Model, ModelFitter, Problem
from sehlab.inference.free_running.scoring import PHASE
from sehlab.inference.free_running.search import Found, search
from sehlab.inference.free_running.shots import SHOTS_PER_BLOCK, Shots

FRINGE_FOUND = 10.0  # the log odds at which the search has found the qubit
_ALWAYS_FITTED, _GROWTH = 12, 1.08  # after this many rounds, a fit waits for this many times the shots
_CONTRADICTED = 3.0  # in standard errors, for a stated phase


class MeanEstimator:
    """Takes the rounds one by one. `finding` is None until a fringe has been found.

    A stated phase or bound on diffusion that the shots contradict is dropped from `problem`.
    """

    def __init__(self, problem: Problem, interleaved: bool) -> None:
        self.stated = self.problem = problem
        self.shots: Shots | None = None
        self.finding: Finding | None = None
        self.round_ends = [0.0]
        """In s since the run began."""
        self._interleaved, self._fitted_shots = interleaved, 0
        self._found: Found | None = None
        self._cautious: tuple[Finding, Interval] | None = None
        # A round lasts at least as long as its shots, even by a clock that says otherwise.
        self._time = self._seconds_of_shots = 0.0

    def take(self, played: Round, seconds: float, most_latency: float) -> None:
        """Learn from a round whose shots took about `seconds`, with a latency of at most `most_latency`."""
        index, latency = len(self.round_ends) - 1, max(played.elapsed - seconds, 0.0)
        self.round_ends.append(self.round_ends[-1] + played.elapsed)
        self._time, self._seconds_of_shots = self._time + latency + seconds, self._seconds_of_shots + seconds
        new = Shots.of(played, index, self._time, seconds, self._interleaved)
        self.shots = shots = self.shots + new if self.shots else new
        was_rounded = played.delays != [request.delay for request in played.requests]
        if was_rounded and (step := shots.delay_step):  # a grid that was not declared has aliases beyond this
            self.problem = replace(self.problem, search_range=min(self.problem.search_range, 0.5 / step))
        can_wait = self.problem.is_for_the_mean and shots.total < _GROWTH * self._fitted_shots
        if index >= _ALWAYS_FITTED and can_wait:
            return
        self._fitted_shots = shots.total
        # Jumps within an averaged round look like tones, whose weights differ from one round to the next.
        is_averaged = len(new.times) > 1 and not np.ptp(new.times)
        model = self._model(new if is_averaged else self._in_blocks(shots), is_averaged)
        run = RunSoFar(
            shots.total, is_averaged, most_latency + self._time - float(new.times[-1]), self._found
        )
        finding = narrowest_finding(model, self.problem, run) if model else None
        if finding or not model or not self.problem.is_for_the_mean:  # or else the earlier window stays true
            self.finding = finding

    @property
    def converged(self) -> bool:
        finding = self.finding
        return bool(
            finding and finding.is_trusted and half_width_of(finding.interval) <= self.problem.precision
        )

    @property
    def interval(self) -> Interval | None:
        """In a converged run, what is left of the precision is spent on a miss rate ten times as low.

        Until then a few shots may hide a jump, so the interval also allows for a qubit that jumps often.
        """
        if not (finding := self.finding):
            return None
        if not self.converged:
            return self._cautious_interval(finding)
        middle, safer = sum(finding.interval) / 2, finding.mixture.interval(self.problem.alpha / 10)
        half_width = min(max(middle - safer[0], safer[1] - middle), self.problem.precision * (1 - 1e-9))
        return middle - half_width, middle + half_width

    def _cautious_interval(self, finding: Finding) -> Interval:
        if self._cautious is None or self._cautious[0] is not finding:
            shots = finding.model.paths.shots
            fitter = ModelFitter(
                self.problem, shots, self._seconds_per_shot * shots.total, expects_jumps=True
            )
            self._cautious = finding, widened(finding, fitter.redrawn(finding.model), self.problem)
        return self._cautious[1]

    @property
    def _seconds_per_shot(self) -> float:
        assert self.shots
        return self._seconds_of_shots / self.shots.total

    def _in_blocks(self, shots: Shots) -> Shots:
        """Blocks must be short beside the time between jumps, and beside a stated walk."""
        if not (diffusion := self.problem.max_diffusion):
            short = shots.in_short_blocks()
            is_long = short.most_blocks > shots.most_blocks  # only then are the states worth listing
            return short if is_long and self.finding and self.finding.has_slow_states else shots
        size = self.problem.variance / diffusion**2 / self._seconds_per_shot / 4
        return shots if size > shots.total / 100 + SHOTS_PER_BLOCK else shots.latest(max(int(size), 1))

    def _model(self, shots: Shots, alone: bool) -> Model | None:
        seconds = self._seconds_per_shot * shots.total
        if not np.ptp(shots.delays) or not (guess := self._guess(shots, seconds, alone)):
            return None
        model = ModelFitter(self.problem, shots, seconds).fitted(guess)
        if (problem := self._without_what_is_contradicted(model)) != self.problem:
            self.problem = problem
            return self._model(shots, alone)
        return model

    def _guess(self, shots: Shots, seconds: float, alone: bool) -> Guess | None:
        """The last fit if it is sound, or else what a search of the whole range finds."""
        problem, before, offset = self.problem, self.finding, _readout_offset(shots)
        fitter, starts = ModelFitter(problem, shots, seconds), []
        if before and before.contrast_is_sure and before.lost_share < 0.5:
            fringe, longest = before.model.fit.fringe, float(before.model.paths.shots.delays.max())
            guess = before.model.guess()
            if alone:
                starts.append((float(np.median(before.mixture.centres)), guess.fringe.without_second_tone()))
            # Much longer delays may resolve more than the last fit's grid could.
            elif fringe.decay_time < longest or shots.delays.max() < 2.5 * longest:
                return guess
        self._found = found = search(shots, offset, problem.max_detuning, problem.search_range)
        starts += [(found.detuning, found.fringe)] if found.evidence >= FRINGE_FOUND else []
        return fitter.steady(starts) if starts else None

    def _without_what_is_contradicted(self, model: Model) -> Problem:
        problem = self.problem
        if problem.stated_phase:
            # The shots draw the phase from the stated one by an amount that has this variance.
            phase, sigma = problem.stated_phase
            variance = max(sigma**2 - float(model.fit.covariance[PHASE, PHASE]), 1e-4 * sigma**2)
            if math.remainder(model.fit.fringe.phase - phase, math.tau) ** 2 > _CONTRADICTED**2 * variance:
                problem = replace(problem, stated_phase=None)
        if not problem.is_for_the_mean and model.paths.chance_of_calm < 0.02:
            problem = replace(problem, max_diffusion=None)
        return problem


@cache
def compile_loops() -> None:
    """Have numba compile or load the hot loops now, so that no device waits for it between rounds."""
    delays, phases = np.geomspace(0.01, 1, 64), np.arange(64.0)
    ones = np.round(4 + 3.5 * np.cos(math.tau * delays - phases)).astype(int).tolist()
    requests = tuple(map(Request, delays.tolist(), phases.tolist(), [8] * 64))
    problem = Problem(
        max_detuning=2, search_range=2, precision=0.1, alpha=0.01, stated_phase=None, max_diffusion=None
    )
    estimator = MeanEstimator(problem, interleaved=False)
    estimator.take(Round(requests, tuple(map(Outcome, ones, delays.tolist())), 1.0), 1.0, 0.0)
    assert estimator.finding


def _readout_offset(shots: Shots) -> float:
    """The mean outcome, shrunk towards zero by how much the fringe and the shot noise scatter it."""
    prior = OFFSET_PRIOR**2
    noise = (shots.total + float(np.sum(shots.shots**2.0)) / 4) / shots.total**2
    return max(-MOST_OFFSET, min(shots.mean_reading * prior / (prior + noise), MOST_OFFSET))
