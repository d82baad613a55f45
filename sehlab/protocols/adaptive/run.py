"""One run of the adaptive Ramsey protocol on the restart clock, round by round.

`choose` asks the policy for the next shots, and `infer` gives their counts to the Bayesian estimator. The run
is finished once the estimator has converged. If the precision is out of reach, StopShort ends it sooner.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from sehlab.core import Request, Round, RunState, Status, StopShort
from sehlab.inference.batch import batches_of, merge_opposite_phases
from sehlab.inference.bayesian.contrast import no_contrast
from sehlab.inference.bayesian.estimator import BayesianEstimator
from sehlab.inference.bayesian.posterior import Posterior
from sehlab.protocols.adaptive.plan import RunPlan
from sehlab.protocols.adaptive.policy import Policy, contrast_requests, opening_ladder
from sehlab.protocols.adaptive.verify import beat_test_requests, jump_test_requests
from sehlab.protocols.limits import limits_of, split_requests
from sehlab.protocols.stops import OFFSET_ON_TRUST, require_played_as_asked

# An arbitrary tag, which keeps the random draws apart from those of a simulator with the same seed.
_STREAM = 0xADA
_STALLED_ROUNDS = 100  # a run gives up after this many rounds with no fringe
_UNVERIFIED = "The qubit has one tone, did not jump, and fades no faster than stated: verify is off."


class AdaptiveRun(RunState):
    """One adaptive run on a live device whose every shot starts from the same detuning.

    Its result depends on the shots alone, and not on how they were chosen. So a logged run gives the same
    result again, even where another computer's rounding or a later policy would have chosen other shots.
    """

    _readout_offset = 0.0
    """P(read 1 | 0) - P(read 0 | 1). On a live device it cancels, by `_with_opposite_phases`."""

    def __init__(self, plan: RunPlan, seed: int) -> None:
        super().__init__(plan.device, plan.refusal())
        self.plan, self.estimator, self._seed = plan, BayesianEstimator(plan.problem), seed
        self._shot_seconds = 0.0

    @property
    def finished(self) -> bool:
        return self.estimator.converged

    def infer(self, played: Round) -> None:
        if self.cost.rounds == 1:
            self._notice_shortest_delay(min(played.delays))
        self._shot_seconds += played.evolution_time + played.shots * self.device.shot_overhead
        batches = sorted(merge_opposite_phases(batches_of(played), self._readout_offset))
        try:
            self.estimator.take(batches)
            if not self.estimator.converged:
                self._require_reachable(played)
        except StopShort as stop:
            if tones := self.estimator.two_tones:
                raise StopShort(Status.TWO_TONES, f"{tones} {stop.message}") from None
            raise

    def _notice_shortest_delay(self, played: float) -> None:
        """Plan again if the first round shows a longer shortest delay than the device declared."""
        plan, device = self.plan, self.plan.device
        if 1.001 * plan.shortest < played < min(1 / plan.max_detuning, device.max_delay or 1e9):
            self.plan = replace(self.plan, limits=limits_of(replace(device, min_delay=played)))
            self.estimator = BayesianEstimator(self.plan.problem)

    def result_fields(self) -> dict[str, Any]:
        """The keywords of a `Result` besides its status and its cost."""
        estimator = self.estimator
        return {
            "detuning": estimator.estimate,
            "interval": estimator.interval,
            "assumptions": self._assumptions(),
        }

    def _assumptions(self) -> tuple[str, ...]:
        plan, notes = self.plan, [self.plan.limits.clock_assumption(None)]
        if not plan.limits.has_opposites():
            notes.append(OFFSET_ON_TRUST)
        if not plan.verify:
            notes.append(_UNVERIFIED)
        elif not self.stop and (tones := self.estimator.two_tones):
            notes.append(tones)
        return tuple(notes)

    def choose(self) -> list[Request]:
        """The policy's round, cut to the budget and split to the device's largest request."""
        plan, rng = self.plan, np.random.default_rng([_STREAM, self._seed, self.cost.rounds])
        requests = self._requests(rng)
        left, wanted = plan.max_shots - self.cost.shots, sum(request.shots for request in requests)
        if wanted > left:
            # Rounding the running total shrinks the requests in proportion, to exactly the shots left.
            ends = np.round(np.cumsum([0, *(request.shots for request in requests)]) * (left / wanted))
            sizes = np.diff(ends).astype(int).tolist()
            requests = [replace(each, shots=size) for each, size in zip(requests, sizes, strict=True) if size]
        return [part for r in requests for part in split_requests(self.device, r.delay, [r.phase], r.shots)]

    def _requests(self, rng: np.random.Generator) -> list[Request]:
        """The next round, before it is cut to the budget.

        A run first measures the contrast, beside a ladder of doubling delays. The policy then narrows the
        interval. Last, with `verify` on, fresh shots test the estimate for a jump and for two tones.
        """
        plan, estimator = self.plan, self.estimator
        if (policy := self._policy(rng)) is None:
            requests = contrast_requests(plan, estimator.contrast_shots, rng)
            if not self.cost.rounds:
                requests += opening_ladder(plan, rng)
        elif estimator.jump_test:
            for_a_beat = [] if estimator.jump_test.rounds else beat_test_requests(policy)
            requests = jump_test_requests(plan, estimator.jump_test, rng) + for_a_beat
        else:
            requests = policy.next_round()
        return _with_opposite_phases(requests, rng)

    def _policy(self, rng: np.random.Generator) -> Policy | None:
        """The policy for the next round, or None until a fringe has been seen."""
        estimator = self.estimator
        if estimator.posterior is None or estimator.window is None:
            return None
        return Policy(
            plan=self.plan,
            posterior=estimator.posterior,
            window=estimator.window,
            rng=rng,
            seconds=self._shot_seconds,
            shots=self.cost.shots - estimator.contrast_shots,
            rounds=self.cost.rounds,
            latency=self.plan.device.round_latency,
        )

    def _require_reachable(self, played: Round) -> None:
        """Raise StopShort if the device or the budget leaves no way to the precision."""
        plan, estimator = self.plan, self.estimator
        for request, delay in zip(played.requests, played.delays, strict=True):
            asked = max(request.delay, plan.shortest)
            # A delay that came out too long is tolerated up to 0.4 turns of phase at max_detuning.
            if delay < asked or delay * plan.max_detuning > 0.4:
                require_played_as_asked(asked or 0.1 / plan.search_range, delay)
            elif delay > asked + 0.25 / plan.search_range:
                # The device has an undeclared grid, whose step is at most this delay. Detunings beyond
                # that step's Nyquist frequency may be aliases, so they are no longer searched.
                estimator.restrict(0.5 / delay)
        if estimator.posterior is None and self.cost.rounds > _STALLED_ROUNDS:
            raise no_contrast("The shortest delay was never played in two quadratures.")
        if self.cost.shots >= plan.max_shots:
            unverified = " The estimate was reached, but not verified." if estimator.verifying else ""
            message = f"All of max_shots ({plan.max_shots:,}) is spent.{unverified}"
            raise StopShort(Status.OVER_BUDGET, message)
        if estimator.posterior and not estimator.verifying:
            self._require_budget(estimator.posterior)

    def _require_budget(self, posterior: Posterior) -> None:
        """Raise StopShort if even the best contrast that is still plausible would exceed the budget."""
        needed = self.plan.forecast(posterior.optimistic_contrasts()).shots
        # The forecast is rough, so only a clear excess stops the run.
        if needed > 1.5 * self.plan.max_shots:
            raise StopShort(
                Status.OVER_BUDGET,
                f"With the contrast and decay that the qubit shows, this needs {needed:.2g} shots or more, "
                f"and max_shots is {self.plan.max_shots:,}.",
            )


def _with_opposite_phases(wanted: list[Request], rng: np.random.Generator) -> list[Request]:
    """Move half of each request's shots to the opposite phase, which cancels unequal readout errors.

    Of an odd number, the spare shot goes to either phase at random.
    """
    requests = []
    for each in wanted:
        here = (each.shots + int(rng.random() < 0.5)) // 2
        for phase, shots in ((each.phase, here), (each.phase + math.pi, each.shots - here)):
            if shots:
                requests.append(Request(each.delay, phase % math.tau, shots))
    return requests
