"""One adaptive run on a free-running device, round by round."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from sehlab.base import render
from sehlab.core import QubitSequence, Round, RunState, Status, StopShort, half_width_of
from sehlab.inference.bayesian.contrast import no_contrast
from sehlab.inference.free_running.estimator import FRINGE_FOUND, MeanEstimator, compile_loops
from sehlab.inference.free_running.finding import Finding
from sehlab.inference.free_running.model import Problem
from sehlab.inference.free_running.search import scatters_widely
from sehlab.protocols.adaptive.free_running.outcome import result_fields
from sehlab.protocols.adaptive.free_running.policy import Choice, Policy
from sehlab.protocols.adaptive.free_running.requests import DesignedRound
from sehlab.protocols.adaptive.plan import RunPlan
from sehlab.protocols.adaptive.warm_start import WarmStart
from sehlab.protocols.limits import limits_of
from sehlab.protocols.overheads import Overheads

_STREAM = 0xF2EE  # keeps the random draws apart from those of a simulator with the same seed
# A run gives up when this many times the shots have not made the interval narrower. The short rounds that
# follow a walk to its end are counted instead.
_STALLED, _STALLED_IF_AVERAGED, _STALLED_ROUNDS = 10, 4, 60
_SEARCHES = 3
_MOST_SHOTS_WITH_JUMPS = 60_000  # the filter takes too long to time the jumps in more


class FreeRunningRun(RunState):
    """Its result depends on the shots alone, and not on how they were chosen."""

    def __init__(
        self,
        plan: RunPlan,
        max_diffusion: float | None,
        start: WarmStart | None,
        min_contrast: float,
        seed: int,
    ) -> None:
        super().__init__(plan.device, plan.refusal())
        self.plan, self._limits, self._seed = plan, plan.limits, seed
        self._min_contrast = min(min_contrast, plan.contrast)
        self._start = start if start and abs(start.detuning) < plan.max_detuning else None
        problem = Problem(
            max_detuning=plan.max_detuning,
            search_range=plan.search_range,
            precision=plan.precision,
            alpha=plan.alpha,
            stated_phase=plan.device.phase_prior(plan.max_detuning),
            max_diffusion=max_diffusion,
        )
        self.estimator = MeanEstimator(problem, interleaved=plan.device.shot_order == "interleaved")
        self.overheads = Overheads(plan.device)
        self._chosen: tuple[int, Policy, Choice] | None = None
        self._narrowest = (math.inf, 0, 0)  # a half-width, and the shots and rounds that it took

    @property
    def finished(self) -> bool:
        return self.estimator.converged and not self.stop

    def result_fields(self) -> dict[str, Any]:
        """The keywords of a `Result` besides its status and its cost."""
        return result_fields(self.estimator, self._limits)

    def infer(self, played: Round) -> None:
        self.overheads = self.overheads.after(played)
        self._notice_limits(played)
        # Of a device that does not say how long a shot takes, it is only known that it lies in its round.
        most_latency = self.overheads.most_latencies[-1] if self.device.shot_overhead else played.elapsed
        self.estimator.take(played, max(self.overheads.busy(played), 1e-12), most_latency)
        self._require_no_aliases(played)
        if finding := self.estimator.finding:
            self._require_few_tones(finding)
            self._require_in_range(finding)
        if self.estimator.problem.is_for_the_mean != self.estimator.stated.is_for_the_mean:
            raise StopShort(
                Status.DRIFT_LIMITED,
                "The qubit jumps or wanders faster than max_diffusion allows, so the interval is for its "
                "mean and not for the run's end. Leave max_diffusion out to measure the mean more finely.",
            )
        if self.estimator.converged:
            return
        if self.cost.shots >= self.plan.max_shots:
            raise StopShort(Status.OVER_BUDGET, f"All of max_shots ({self.plan.max_shots:,}) is spent.")
        if finding:
            self._require_progress(finding)
            self._require_budget()
        elif self._has_searched_enough:
            raise no_contrast(
                f"{self.cost.shots:,} shots show no detuning within ±{self._searched}, at a contrast above "
                f"min_contrast ({self._min_contrast:g})."
            )

    def choose(self) -> list[QubitSequence]:
        designed = self.flexible_round()
        return designed.requests(designed.count, designed.shots_each)

    def flexible_round(self) -> DesignedRound:
        compile_loops()
        policy, choice = self._next_round()
        return DesignedRound(choice, self.overheads, self.plan.max_shots - self.cost.shots, policy.rng)

    def start_at(self, seconds: float) -> None:
        self.estimator.round_ends[0] = seconds

    def _next_round(self) -> tuple[Policy, Choice]:
        """Chosen once for each round, since the check of the budget needs it too."""
        if self._chosen is None or self._chosen[0] != self.cost.rounds:
            rng = np.random.default_rng([_STREAM, self._seed, self.cost.rounds])
            policy = Policy(
                problem=self.estimator.problem, limits=self._limits, overheads=self.overheads, rng=rng
            )
            self._chosen = self.cost.rounds, policy, self._choice(policy)
        return self._chosen[1:]

    def _require_budget(self) -> None:
        """The forecast is rough at first, so only a clear excess stops the run."""
        if self.cost.rounds > 1 and (needed := self._next_round()[1].needed) > 3 * self.plan.max_shots:
            raise StopShort(
                Status.OVER_BUDGET,
                f"With the contrast and decay that the qubit shows, this needs about {needed:.2g} shots, "
                f"and max_shots is {self.plan.max_shots:,}.",
            )

    def _choice(self, policy: Policy) -> Choice:
        if finding := self.estimator.finding:
            return policy.measure(finding)
        if self._start and not self.cost.rounds:
            return policy.warm(self._start)
        t2, searches = self.plan.expected.t2, self.cost.rounds - bool(self._start)
        return policy.search(self.plan.contrast, t2 if t2 < math.inf else None, self.cost.shots, searches)

    @property
    def _has_searched_enough(self) -> bool:
        """Whether a fringe would have shown by now. Among few large requests it can be hard to make out."""
        assert self.estimator.shots
        needs_more_delays = scatters_widely(self.estimator.shots) and self.cost.rounds < _SEARCHES
        return self.cost.shots * self._min_contrast**2 > 4 * FRINGE_FOUND and not needs_more_delays

    @property
    def _searched(self) -> str:
        return render(self.estimator.problem.search_range, "Hz")

    def _notice_limits(self, played: Round) -> None:
        """Keep to a shortest or a longest delay that the device has and did not declare."""
        device, asked = self._limits.device, [request.delay for request in played.requests]
        if min(played.delays) > min(asked) + (device.delay_step or 0.0) + 0.1 / self.plan.search_range:
            device = replace(device, min_delay=min(min(played.delays), device.max_delay or math.inf))
        if device.min_delay < max(played.delays) < 0.8 * max(asked):
            device = replace(device, max_delay=max(played.delays))
        self._limits = limits_of(device)

    def _require_no_aliases(self, played: Round) -> None:
        problem, asked = self.estimator.problem, [request.delay for request in played.requests]
        is_stuck = not np.ptp(played.delays) and np.ptp(asked) * problem.max_detuning > 0.2
        if problem.search_range < problem.max_detuning or is_stuck:
            self.estimator.finding = None
            raise StopShort(
                Status.DELAY_LIMITED,
                "The delays that the device played cannot tell all detunings in the range apart. "
                "Declare its min_delay, max_delay and delay_step, or narrow max_detuning.",
            )

    def _require_few_tones(self, finding: Finding) -> None:
        """An interval for two of three tones would be sharp, and far from their centre."""
        if finding.contrast_is_sure and (tones := finding.three_tones(self.plan.max_detuning)):
            self.estimator.finding = None
            listed = ", ".join(render(each, "Hz", 3) for each in tones)
            raise StopShort(
                Status.INCONSISTENT,
                f"The fringe has at least three tones, near {listed}, as from hyperfine structure or from "
                "neighbours that are excited. sense fits two at the most. "
                "Drive one line alone with longer pulses, or polarise the other spins.",
            )

    def _require_in_range(self, finding: Finding) -> None:
        low, high = finding.interval
        if finding.contrast_is_sure and max(low, -high) > self.plan.max_detuning + self.plan.precision:
            raise StopShort(
                Status.OUT_OF_RANGE,
                f"The detuning is near {render((low + high) / 2, 'Hz')}, which is outside max_detuning "
                f"({render(self.plan.max_detuning, 'Hz')}). Widen it, or move the drive.",
            )

    def _require_progress(self, finding: Finding) -> None:
        """Raise StopShort if many more shots have not made the interval narrower."""
        if self.cost.shots > _MOST_SHOTS_WITH_JUMPS and finding.has_slow_states:
            raise StopShort(
                Status.IMPRECISE,
                "The qubit jumps between states, at times that are too uncertain for this precision.",
            )
        width = half_width_of(finding.interval)
        if width < 0.85 * self._narrowest[0] or self.cost.rounds <= 3:
            self._narrowest = width, self.cost.shots, self.cost.rounds
        problem, (_, shots, rounds) = self.estimator.problem, self._narrowest
        # Each averaged round doubles the shots, so two of them show as much as many others.
        is_stalled = (
            self.cost.shots >= (_STALLED_IF_AVERAGED if finding.run.is_averaged else _STALLED) * shots
        )
        if diffusion := problem.max_diffusion:
            is_too_slow = (
                self.cost.rounds > 1 and diffusion**2 * min(self.overheads.most_latencies) > problem.variance
            )
            is_stalled = is_stalled or is_too_slow or self.cost.rounds > rounds + _STALLED_ROUNDS
        if not is_stalled:
            return
        if finding.is_fading_out:
            raise StopShort(
                Status.INCONSISTENT,
                f"For {finding.lost_share:.0%} of the shots the qubit showed no fringe, and the interval is "
                "for the others. Check the readout and the pulses.",
            )
        if not self.estimator.problem.is_for_the_mean:
            raise StopShort(
                Status.DRIFT_LIMITED,
                "The detuning wanders faster than the shots can follow it, at the contrast that the qubit "
                f"shows and up to {min(self.overheads.most_latencies):.2g} s of latency a round.",
            )
        raise StopShort(Status.IMPRECISE, "More shots no longer make the interval narrower or surer.")
