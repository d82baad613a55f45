"""One learning run: each round plays every unfinished colour, and the gaps give the coefficients."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np

from sehlab.base.arrays import Floats
from sehlab.core import (
    Clock,
    ColourRequest,
    Interval,
    LearningResult,
    PulseSequence,
    Round,
    RunState,
    Status,
    StopShort,
    all_pairs,
    half_width_of,
)
from sehlab.model.pauli import Pauli
from sehlab.protocols.learning.design import ColourPlan, Design
from sehlab.protocols.learning.experiments import Experiments
from sehlab.protocols.learning.gaps import EXCESS_DECAY, Gaps, GapStop, radians, reworded
from sehlab.protocols.learning.patches import Patch

_SYMPTOMS = {
    Status.INCONSISTENT: "fits no single frequency",
    Status.NO_CONTRAST: "does not show",
    Status.LOW_CONTRAST: "fades sooner than the settings allow",
    Status.OUT_OF_RANGE: "turns faster than max_coefficient allows",
    Status.TWO_TONES: "beats between two tones",
}
"""The stops that mean that the model does not fit."""

Estimates = dict[Pauli, tuple[float, Interval]]
GapShots = tuple[float, float, float, int, int]
"""The predicted gap in Hz, the delay in s, the phase in rad, the count of ones, and the shots."""


class _ColourRun:
    """One colour's experiments, the estimator of its gaps, and the coefficients that they give so far."""

    def __init__(self, index: int, plan: ColourPlan, estimator: type[Gaps]) -> None:
        self.colour, self.reshaping, self.experiments = plan.colour, plan.reshaping, Experiments(index, plan)
        self.gaps = estimator(plan.goal, self.experiments.gaps)
        self.estimates: Estimates = {}

    def patch_of(self, gap: int) -> Patch:
        return self.colour.patches[int(np.searchsorted(self.experiments.first_gaps, gap, side="right")) - 1]

    def invert(self) -> None:
        """The Walsh-Hadamard transform of each patch's gaps. Every gap has the same weight in every term."""
        for patch, first in zip(self.colour.patches, self.experiments.first_gaps, strict=True):
            gaps = [self.gaps.estimate(first + state) for state in range(patch.states)]
            known = [(value, sum(interval) / 2) for value, interval in gaps]
            half_widths = math.fsum(half_width_of(interval) for _, interval in gaps)
            spread = (half_widths / patch.states + self.reshaping.shift) / 2
            coefficients = (_transform(patch.states) @ known).tolist()
            for term, (value, centre) in zip(patch.parts, coefficients, strict=True):
                self.estimates[term] = value, (centre - spread, centre + spread)


@cache
def _transform(states: int) -> Floats:
    from scipy.linalg import hadamard

    return np.asarray(hadamard(states) / (2 * states), dtype=np.float64)


class LearningRun(RunState):
    """Joins the estimators of all colours, and turns their gaps into a result."""

    def __init__(self, design: Design, seed: int) -> None:
        super().__init__(design.device, design.refusal)
        self.design, self._seed, self._pulses = design, seed, 0
        plans = [] if self.stop else design.colour_plans
        self._colours = [_ColourRun(index, plan, design.estimator) for index, plan in enumerate(plans)]

    @property
    def finished(self) -> bool:
        return all(run.gaps.finished for run in self._colours)

    def choose(self) -> list[ColourRequest]:
        rng, budget = np.random.default_rng([self._seed, self.cost.rounds]), self.design.settings.max_shots
        unfinished = [run for run in self._colours if not run.gaps.finished]
        steps = [(run, step) for run in unfinished for step in run.gaps.next_steps(rng)]
        # The first test keeps a hopeless round from being built at all.
        if self.cost.shots + sum(4 * run.colour.states * step.shots for run, step in steps) <= budget:
            requests = [each for run, step in steps for each in run.experiments.requests(step, rng)]
            if self.cost.shots + sum(request.shots for request in requests) <= budget:
                return requests
        raise StopShort(Status.OVER_BUDGET, f"Going on would exceed max_shots ({budget:,}). {EXCESS_DECAY}")

    def follow(self, requests: Sequence[PulseSequence]) -> bool:
        """Take a logged round as the next. The result depends on the shots, not on how they were chosen."""
        self._pending = list(requests)
        return not self.stop and all(
            isinstance(request, ColourRequest)
            and request.colour in range(len(self._colours))
            and self._colours[request.colour].experiments.fits(request)
            for request in requests
        )

    def infer(self, played: Round) -> None:
        if not self.device.ideal_reshaping:
            self._pulses += sum(each.shots * (each.steps + 1) for each in played.requests if each.layers)
        for colour, outcomes in _by_colour([played]).items():
            run = self._colours[colour]
            try:
                if not run.gaps.finished:
                    run.gaps.take(run.experiments.shots(outcomes))
            except GapStop as ending:
                raise _explained(ending.stop, run.patch_of(ending.gap)) from None
            run.invert()
        self.stop = self._out_of_range() or self._overdue()

    def _out_of_range(self) -> StopShort | None:
        """The stop for a coefficient beyond max_coefficient, for which the pulses were too few."""
        if not self.finished:
            return None
        bound = self.design.settings.max_coefficient
        for term, (value, (low, high)) in self._estimates().items():
            if low > bound or high < -bound:
                listed = "" if term in self.design.terms else ", which is not listed,"
                return StopShort(
                    Status.OUT_OF_RANGE,
                    f"The model does not fit: {term}{listed} is near {value:.3g} Hz, beyond max_coefficient.",
                )
        return None

    def _overdue(self) -> StopShort | None:
        """The stop for a run that has outlasted the time for which its wander was planned."""
        if self.cost.elapsed <= (horizon := self.design.horizon(self.design.settings.precision)):
            return None
        return StopShort(
            Status.DRIFT_LIMITED,
            f"The run has taken {self.cost.elapsed:.3g} s, and the coefficients may wander too far for this "
            f"precision within {horizon:.3g} s.",
        )

    def _estimates(self) -> Estimates:
        """A term that several patches measure takes its narrowest interval, as they all hold at once."""
        design, best = self.design, Estimates()
        horizon = design.horizon(design.settings.precision)
        wander = design.wander(max(horizon, self.cost.elapsed)) / 2 if design.wanders else 0.0
        for run in self._colours:
            for term, (value, (low, high)) in run.estimates.items():
                if term not in best or (high - low) / 2 + wander < half_width_of(best[term][1]):
                    best[term] = value, (low - wander, high + wander)
        return best

    def result(self, common: dict[str, Any]) -> LearningResult:
        stop, design = self.stop, self.design
        bound = design.settings.max_coefficient
        # Data that contradict the model in one place cannot be trusted in another.
        found = {} if stop and stop.status in _SYMPTOMS else self._estimates()
        found = {term: each for term, each in found.items() if half_width_of(each[1]) < bound}
        as_typed = zip(design.settings.terms, design.terms.listed, strict=True)
        listed = {text: found.get(term, (0.0, (-bound, bound))) for text, term in as_typed}
        unlisted = {
            str(term): value
            for term, (value, (low, high)) in found.items()
            if term not in design.terms and not low <= 0 <= high
        }
        note = (
            f"The model does not fit: the device also has {', '.join(unlisted)}. The gaps tell that "
            "apart from the listed terms, whose intervals hold."
        )
        common.setdefault("message", note if unlisted else "")
        return LearningResult(
            **common,
            coefficients={term: value for term, (value, _) in listed.items()},
            intervals={term: interval for term, (_, interval) in listed.items()},
            pulses=self._pulses,
            unlisted=unlisted,
            assumptions=tuple(self._assumptions()),
        )

    def gap_shots(self, rounds: Iterable[Round], result: LearningResult) -> Iterator[GapShots]:
        """Sort the shots by gap, delay and phase. Patches with a coefficient still unknown are left out."""
        values = {Pauli.parse(text): value for text, value in (result.coefficients | result.unlisted).items()}
        bound = self.design.settings.max_coefficient
        unknown = {Pauli.parse(key) for key, ends in result.intervals.items() if half_width_of(ends) >= bound}
        for colour, outcomes in sorted(_by_colour(rounds).items()):
            run = self._colours[colour]
            gaps = [(patch, state) for patch in run.colour.patches for state in range(patch.states)]
            for (patch, state), shots in zip(gaps, run.experiments.shots(outcomes), strict=True):
                if unknown.isdisjoint(patch.parts):
                    gap = patch.gap(state, values)
                    for (delay, phase), bits in shots.items():
                        yield gap, delay, radians(phase), bits.count(1), len(bits)

    def _assumptions(self) -> Iterator[str]:
        design, settings = self.design, self.design.settings
        if design.device.clock == Clock.RESTART:
            yield "Every shot starts from the same coefficients (the restart clock)."
        elif settings.max_diffusion is None:
            yield "The device is steady: no max_diffusion was given, so the intervals allow for no wander."
        else:
            yield f"Gaps diffuse at {design.gap_diffusion:.3g} Hz/sqrt(s) at most."
            yield "The intervals are for the run's end."
        if design.device.ideal_reshaping:
            yield "Reshaping is ideal: the simulator averages the layers, and plays none."
        if not settings.verify:
            yield "The device has no terms but those listed."
        elif not all(run.reshaping.remove_unlisted for run in self._colours):
            yield (
                "No unlisted term flips a qubit: the device pulses too slowly to be sure of removing one, "
                "so its level shifts would be part of the coefficients."
            )
        else:
            yield "No unlisted term flips three qubits, or two that are far apart in links and in number."


def _by_colour(rounds: Iterable[Round]) -> dict[int, list[Any]]:
    """Each colour's requests, with their bits and the delays played."""
    by_colour = defaultdict(list)
    for request, outcome in all_pairs(rounds):
        by_colour[request.colour].append((request, outcome.bits, outcome.delay))
    return by_colour


def _explained(stop: StopShort, patch: Patch) -> StopShort:
    """A gap's stop, in terms of its patch."""
    where = f"qubit {patch.probe}, in the patch of {patch.term},"
    if stop.status not in _SYMPTOMS:
        return StopShort(stop.status, f"On {where[:-1]}: {reworded(stop).message}")
    return StopShort(
        stop.status,
        f"The model does not fit: the fringe of {where} {_SYMPTOMS[stop.status]}. The device may have a term "
        "there that is not listed or exceeds max_coefficient, more noise than stated, or faulty gates.",
    )
