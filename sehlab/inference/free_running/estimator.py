"""Turns the shots on a free-running qubit, whoever chose them, into an interval for its mean detuning.

The mean is over the shots of a *window*: the last few rounds, which hold at least half of all shots.
"""

from dataclasses import dataclass, replace

import numpy as np

from sehlab.base.arrays import Floats
from sehlab.core import Interval, Round, half_width_of
from sehlab.inference.confidence import z_score
from sehlab.inference.free_running.fringe import relative_errors
from sehlab.inference.free_running.mean import MeanPosterior, Mixture
from sehlab.inference.free_running.model import Model, ModelFitter, Problem
from sehlab.inference.free_running.search import Found, search
from sehlab.inference.free_running.second_tone import Reported
from sehlab.inference.free_running.shots import Shots

FRINGE_FOUND = 10.0  # the log odds at which the search has found the qubit
_MOST_WINDOWS = 4
_MOST_LOST = 0.05  # the share of a window in which the qubit may show no fringe
_UNSURE_CONTRAST = 0.8  # the relative half-width of the contrast beyond which a fit is not trusted alone
_SUSPECT_TONE = 0.0  # the log odds of a second tone at which more shots must settle it
_ALWAYS_FITTED, _GROWTH = 12, 1.08  # after this many rounds, a fit waits for this many times the shots


@dataclass(frozen=True, kw_only=True)
class Finding:
    """What the shots so far say."""

    model: Model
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

    @property
    def is_fading_out(self) -> bool:
        return self.lost_share >= _MOST_LOST

    @property
    def suspects_tone(self) -> bool:
        return self.model.tone_log_odds > _SUSPECT_TONE

    @property
    def is_trusted(self) -> bool:
        """Whether the checks are passed, so that only the interval's width is left to decide."""
        return self.contrast_is_sure and not self.is_fading_out and not self.suspects_tone


class MeanEstimator:
    """Takes the rounds one by one. `finding` is None until a fringe has been found."""

    def __init__(self, problem: Problem, interleaved: bool) -> None:
        self.problem, self._interleaved = problem, interleaved
        self.shots: Shots | None = None
        self.finding: Finding | None = None
        self.found: Found | None = None
        self.round_ends = [0.0]
        self._seconds, self._since_last_block, self._fitted_shots = 0.0, 0.0, 0

    def take(self, played: Round, seconds: float) -> None:
        """Learn from a round whose shots took `seconds`. The rest of its time is latency."""
        rounds, span = len(self.round_ends) - 1, max(played.elapsed, seconds)
        start = float(self.shots.times[-1]) + self._since_last_block if self.shots else 0.0
        shots = Shots.of(played, rounds, start + span, seconds, self._interleaved)
        self._since_last_block = start + span - float(shots.times[-1])
        self.round_ends.append(self.round_ends[-1] + played.elapsed)
        self.shots, self._seconds = self.shots + shots if self.shots else shots, self._seconds + seconds
        if rounds < _ALWAYS_FITTED or self.shots.total >= _GROWTH * self._fitted_shots:
            self._fitted_shots = self.shots.total
            self.finding = self._fit(self.shots, span - seconds)

    @property
    def converged(self) -> bool:
        finding = self.finding
        return bool(
            finding and finding.is_trusted and half_width_of(finding.interval) <= self.problem.precision
        )

    @property
    def interval(self) -> Interval | None:
        """In a converged run, what is left of the precision is spent on a miss rate ten times as low."""
        if not (finding := self.finding) or not self.converged:
            return finding.interval if finding else None
        middle, safer = sum(finding.interval) / 2, finding.mixture.interval(self.problem.alpha / 10)
        half_width = min(max(middle - safer[0], safer[1] - middle), self.problem.precision * (1 - 1e-9))
        return middle - half_width, middle + half_width

    def _fit(self, shots: Shots, latency: float) -> Finding | None:
        if step := shots.delay_step:  # a grid of delays, declared or not, has aliases beyond this
            self.problem = replace(self.problem, search_range=min(self.problem.search_range, 0.5 / step))
        problem, before = self.problem, self.finding
        fitter, offset = ModelFitter(problem, shots, self._seconds), _readout_offset(shots)
        if (
            before
            and before.contrast_is_sure
            and before.lost_share < 0.5
            and not self._has_longer_delays(shots)
        ):
            guess = before.model.guess(before.model.fit.fringe._replace(offset=offset))
            model = fitter.fitted(guess)
        else:
            self.found = search(shots, offset, problem.max_detuning, problem.search_range)
            if self.found.evidence < FRINGE_FOUND:
                return None
            model = fitter.fitted(fitter.steady(self.found.detuning, self.found.fringe))
        return self._narrowest(model, latency) or before

    def _has_longer_delays(self, shots: Shots) -> bool:
        """Whether the new shots may resolve more than the last fit's grid could."""
        assert self.finding
        model = self.finding.model
        before = float(model.paths.shots.delays.max())
        return model.fit.fringe.decay_time > before and float(shots.delays.max()) > 2.5 * before

    def _narrowest(self, model: Model, latency: float) -> Finding | None:
        """The window with the narrowest interval."""
        problem, shots, blocks = self.problem, model.paths.shots, model.paths.shots.blocks
        reported = Reported.choice(model.fit, problem.precision)
        posterior, last = (
            MeanPosterior(model.paths, model.fit, reported, problem.precision),
            int(blocks.rounds[-1]),
        )
        contrast_error = _contrast_error(model)
        is_sure = z_score(problem.alpha) * contrast_error < _UNSURE_CONTRAST
        if (diffusion := problem.max_diffusion) is None:
            later = [
                each for each in range(last + 1) if 2 * shots.shots[shots.rounds >= each].sum() >= shots.total
            ]
            firsts = sorted({later[round(at)] for at in np.linspace(0, len(later) - 1, _MOST_WINDOWS)})
            windows, unseen = [(first, blocks.shots * (blocks.rounds >= first)) for first in firsts], 0.0
        else:  # the latency may have passed after the shots
            windows = [(last, np.eye(len(blocks.ends))[-1])]
            unseen = diffusion**2 * (latency + self._since_last_block + shots.times[-1] - blocks.times[-1])
        findings = []
        for first, shares in windows:
            if mixture := posterior.over(shares, unseen):
                low, high = mixture.interval(problem.alpha)
                if not is_sure and self.found:  # the search allows for every decay time
                    ends = self.found.interval(problem.alpha)
                    low, high = min(low, ends[0]), max(high, ends[1])
                findings.append(
                    Finding(
                        model=model,
                        reported=reported,
                        posterior=posterior,
                        mixture=mixture,
                        interval=(low, high),
                        first_round=first,
                        last_round=last,
                        shares=shares,
                        contrast_error=contrast_error,
                        contrast_is_sure=is_sure,
                    )
                )
        return min(
            findings, key=lambda each: (each.is_fading_out, half_width_of(each.interval)), default=None
        )


def _contrast_error(model: Model) -> float:
    shots = model.paths.shots
    gains = shots.shots * np.abs(shots.delays * model.fit.fringe.single_tone(shots.delays)) ** 2 + 1e-300
    working = np.average(shots.delays, weights=gains, keepdims=True)
    return float(relative_errors(model.fit.fringe, model.fit.information, working)[0])


def _readout_offset(shots: Shots) -> float:
    """The mean outcome, shrunk towards zero by how much the fringe and the shot noise scatter it."""
    signal = 0.2**2  # the prior's variance
    noise = (shots.total + float(np.sum(shots.shots**2)) / 4) / shots.total**2
    return max(-0.95, min(shots.mean_reading * signal / (signal + noise), 0.95))
