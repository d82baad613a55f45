"""Chooses the window of a fitted model, and gives the interval for it with the checks that it has passed."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sehlab.base.arrays import Floats
from sehlab.core import Interval, half_width_of
from sehlab.inference.confidence import z_score
from sehlab.inference.free_running.fringe import relative_errors
from sehlab.inference.free_running.mean import MeanPosterior, Mixture
from sehlab.inference.free_running.model import Model, Problem
from sehlab.inference.free_running.search import Found
from sehlab.inference.free_running.second_tone import Reported, third_tone
from sehlab.inference.free_running.states import states_of

_MOST_WINDOWS = 4
_MOST_LOST = 0.05  # the share of a window in which the qubit may show no fringe
_UNSURE_CONTRAST = 0.8  # the relative half-width of the contrast beyond which a fit is not trusted alone


class RunSoFar(NamedTuple):
    """What a finding needs to know of the run besides the shots that were fitted."""

    shots: int
    is_averaged: bool
    """Whether each count of the last round is an average over that round, so that it was fitted alone."""
    since_last_shot: float
    """The most that may have passed since, in s. A round's latency can fall after its shots."""
    found: Found | None


@dataclass(frozen=True, kw_only=True)
class Finding:
    """What the shots so far say."""

    model: Model
    run: RunSoFar
    reported: Reported
    posterior: MeanPosterior
    mixture: Mixture
    interval: Interval
    first_round: int
    last_round: int
    shares: Floats
    """The weight of each block in the mean."""
    contrast_error: float
    """The relative standard error of the contrast, at the delays that the interval's width rests on."""
    contrast_is_sure: bool

    @property
    def shots(self) -> int:
        """How many shots the window holds."""
        shots = self.model.paths.shots
        return int(shots.shots[shots.rounds >= self.first_round].sum())

    @property
    def lost_share(self) -> float:
        return float(self.shares @ self.model.paths.occupancy[:, -1] / self.shares.sum())

    @cached_property
    def has_slow_states(self) -> bool:
        """Whether the qubit has jumped between states that are resolved."""
        tones = 2 if self.model.fit.fringe.weight else 1
        return len(states_of(self.model, self.model.paths.shots.blocks.shots)) > tones

    def three_tones(self, max_detuning: float) -> list[float]:
        """Their detunings in Hz, if the shots show a tone besides the two that the model can have."""
        paths, fringe = self.model.paths, self.model.fit.fringe
        if not fringe.weight or not (
            third := third_tone(fringe, paths.shots, paths.visits(0.02)[0], max_detuning)
        ):
            return []
        on_the_path = float(np.median(self.mixture.centres)) - self.reported.above_path(fringe) + fringe.shift
        return sorted(on_the_path + each for each in (0.0, fringe.splitting, third))

    @property
    def is_fading_out(self) -> bool:
        return self.lost_share >= _MOST_LOST

    @property
    def is_trusted(self) -> bool:
        """Whether the checks are passed, so that only the interval's width is left to decide."""
        is_too_short = self.run.is_averaged and 2 * self.shots < self.run.shots
        suspects_a_tone = self.model.tone_log_odds > 0
        return self.contrast_is_sure and not (self.is_fading_out or suspects_a_tone or is_too_short)


def narrowest_finding(model: Model, problem: Problem, run: RunSoFar) -> Finding | None:
    """The best of a few windows, or None if the qubit may have been off the grid throughout each of them."""
    reported = Reported.choice(model.fit, problem.precision, run.is_averaged)
    posterior = MeanPosterior(model.paths, model.fit, reported, problem.precision)
    contrast_error = _contrast_error(model)
    is_sure = z_score(problem.alpha) * contrast_error < _UNSURE_CONTRAST
    shots, findings = model.paths.shots, []
    unseen = (problem.max_diffusion or 0.0) ** 2 * (
        run.since_last_shot + shots.times[-1] - shots.blocks.times[-1]
    )
    for first, shares in _windows(model, problem):
        if not (mixture := posterior.over(shares, unseen)):
            continue
        low, high = mixture.interval(problem.alpha)
        if not is_sure and run.found:  # the search allows for every decay time
            ends = run.found.interval(problem.alpha)
            low, high = min(low, ends[0]), max(high, ends[1])
        finding = Finding(
            model=model,
            run=run,
            reported=reported,
            posterior=posterior,
            mixture=mixture,
            interval=(low, high),
            first_round=first,
            last_round=int(shots.rounds[-1]),
            shares=shares,
            contrast_error=contrast_error,
            contrast_is_sure=is_sure,
        )
        findings.append(finding)
    return min(findings, key=lambda each: (each.is_fading_out, half_width_of(each.interval)), default=None)


def widened(finding: Finding, cautious: Model, problem: Problem) -> Interval:
    """The finding's interval, and all that this other fit of the same shots allows for the same window."""
    reported = Reported.choice(cautious.fit, problem.precision, finding.run.is_averaged)
    mixture = MeanPosterior(cautious.paths, cautious.fit, reported, problem.precision).over(finding.shares)
    low, high = mixture.interval(problem.alpha) if mixture else finding.interval
    return min(low, finding.interval[0]), max(high, finding.interval[1])


def _windows(model: Model, problem: Problem) -> list[tuple[int, Floats]]:
    """The first round of each window, and the weights of the blocks in it."""
    blocks = model.paths.shots.blocks
    if not problem.is_for_the_mean:
        return [(int(blocks.rounds[-1]), (blocks.ends == blocks.ends[-1]).astype(float))]
    later = [
        first
        for first in np.unique(blocks.rounds).tolist()
        if 2 * blocks.shots[blocks.rounds >= first].sum() >= blocks.shots.sum()
    ]
    # The first round searches, and a brief jump in it goes unseen. It is in the window only if it must be.
    later = later[1:] or later
    firsts = sorted({later[round(at)] for at in np.linspace(0, len(later) - 1, _MOST_WINDOWS)})
    return [(first, blocks.shots * (blocks.rounds >= first)) for first in firsts]


def _contrast_error(model: Model) -> float:
    shots = model.paths.shots
    gains = shots.shots * np.abs(shots.delays * model.fit.fringe.single_tone(shots.delays)) ** 2 + 1e-300
    working = np.average(shots.delays, weights=gains, keepdims=True)
    return float(relative_errors(model.fit.fringe, model.fit.information, working)[0])
