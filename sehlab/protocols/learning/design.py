"""A run's plan on one device: its colours, how the precision and the risk are shared, and the cost."""

import copy
import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from sehlab.base import InputError
from sehlab.core import Capabilities, Clock, Status, StopShort, readout_pair
from sehlab.inference.phase import bounds
from sehlab.model.pauli import Pauli
from sehlab.protocols.learning.adaptive_gaps import AdaptiveGaps
from sehlab.protocols.learning.gaps import GapGoal, Gaps, reworded
from sehlab.protocols.learning.patches import Colour, Terms, coloured, cover
from sehlab.protocols.learning.reshaping import Reshaper, Reshaping
from sehlab.protocols.learning.rfe_gaps import ExtendedGaps, StrongGaps
from sehlab.protocols.learning.settings import LearningSettings
from sehlab.protocols.stops import refusal, too_many_shots

_ESTIMATORS: dict[str, type[Gaps]] = {
    "adaptive": AdaptiveGaps,
    "extended-rfe": ExtendedGaps,
    "strong-rfe": StrongGaps,
}
_WANDER_SHARE, _WANDER_RISK = 0.3, 0.1  # of a gap's precision and of its risk, on a free-running device
_LEAST_KEPT = 0.05
_ROUNDING = 1e-6
_SMEARING = 1.4  # X and Y see different gaps, which widens the error: see bounds.smeared


@dataclass(frozen=True)
class Allotment:
    """What one colour gets."""

    colour: Colour
    goal: GapGoal
    reshaping: Reshaping


@dataclass(frozen=True)
class Cost:
    shots: float
    pulses: float
    rounds: int
    longest_delay: float
    evolution_time: float
    wall_time: float


class Design:
    def __init__(self, settings: LearningSettings, device: Capabilities) -> None:
        self.settings, self.device = settings, device
        self.terms = Terms([Pauli.parse(text) for text in settings.terms])
        if (widest := max(self.terms.listed, key=lambda term: term.min_qubits)).min_qubits > device.qubits:
            raise InputError(
                f"terms: {widest} names qubit {widest.min_qubits - 1}, but the device's last is "
                f"{device.qubits - 1}. A simulator's model can add idle qubits with `qubits:`."
            )
        self.colours = coloured(cover(self.terms), self.terms)
        self._reshaper = Reshaper(settings, self.terms, device)
        self.gaps = sum(patch.states for colour in self.colours for patch in colour.patches)
        self.experiments = sum(colour.states for colour in self.colours)
        self.wanders = device.clock == Clock.FREE_RUNNING and bool(settings.max_diffusion)
        self._risk = (1 - settings.confidence) / self.gaps

    @property
    def estimator(self) -> type[Gaps]:
        return _ESTIMATORS[self.settings.protocol]

    def with_protocol(self, protocol: str) -> "Design":
        """The same layout, with another estimator."""
        other = copy.copy(self)
        other.settings = replace(self.settings, protocol=protocol)
        vars(other).pop("refusal", None)
        return other

    @cached_property
    def _gap_diffusions(self) -> list[float]:
        """For each colour, 2·|S|·√χ·g: the two levels of a gap share their noise."""
        return [
            2
            * self.settings._term_diffusion
            * max(sum(map(self.terms.__contains__, p.parts)) for p in c.patches)
            for c in self.colours
        ]

    @cached_property
    def gap_diffusion(self) -> float:
        return max(self._gap_diffusions)

    def wander(self, seconds: float) -> float:
        """How far a gap that was measured during this time can be from its value at the end."""
        diffusion = self.gap_diffusion if self.wanders else 0.0
        return _SMEARING * bounds.wander(diffusion, seconds, _WANDER_RISK * self._risk)

    def horizon(self, precision: float) -> float:
        """The longest run whose wander fits into its share of the precision."""
        return (2 * precision * _WANDER_SHARE / self.wander(1.0)) ** 2 if self.wanders else math.inf

    @cached_property
    def allotments(self) -> list[Allotment]:
        return self._allotments(self.settings.precision)

    def _allotments(self, precision: float) -> list[Allotment]:
        # A coefficient is half of a signed mean of gaps, so each gap may err by twice the precision.
        return [
            self._allot(colour, diffusion, 2 * precision)
            for colour, diffusion in zip(self.colours, self._gap_diffusions, strict=True)
        ]

    def _allot(self, colour: Colour, diffusion: float, room: float) -> Allotment:
        settings, reshaping = self.settings, self._reshaper.choose(colour, room)
        false_one, false_zero = readout_pair(settings.readout_error or self.device.readout_error or 0.0)
        # A shot with a misread spectator counts as 0.
        kept = max((1 - max(false_one, false_zero)) ** math.log2(colour.states), _LEAST_KEPT)
        readout = kept * false_one, 1 - kept * (1 - false_zero)
        pulse_error = self._reshaper.pulse_error(colour, reshaping.pacing, 0.5 / room)
        goal = GapGoal(
            largest=2 * colour.states * settings.max_coefficient + reshaping.shift,
            precision=(room * (1 - _WANDER_SHARE * self.wanders) - reshaping.shift) * (1 - _ROUNDING),
            risk=self._risk * (1 - _WANDER_RISK * self.wanders),
            diffusion=diffusion,
            t2=settings.t2,
            verify=settings.verify,
            device=reshaping.pacing.as_qubit(readout, pulse_error),
        )
        return Allotment(colour, goal, reshaping)

    def cost(self, precision: float, *, drifting: bool) -> Cost:
        """About what a run takes: with no drift, or with the most that is allowed. May raise StopShort."""
        shots = pulses = evolution = longest = 0.0
        rounds = 0
        for each in self._allotments(precision):
            colour, pacing = each.colour, each.reshaping.pacing
            forecast = _forecast(self.estimator, each.goal, each.goal.diffusion * drifting)
            rounds = max(rounds, len(forecast))
            for wish, count in (rung for rungs in forecast for rung in rungs):
                delay, cycles = pacing.cut(wish)
                shots += colour.states * count
                pulses += colour.states * count * (cycles * pacing.period + 1)
                evolution += colour.states * count * delay
                longest = max(longest, delay)
        wall = evolution + shots * self.device.shot_overhead + rounds * self.device.round_latency
        return Cost(shots, 0.0 if self.device.ideal_reshaping else pulses, rounds, longest, evolution, wall)

    @cached_property
    def refusal(self) -> StopShort | None:
        """Why the run is not worth starting, with the best precision that would be."""
        return refusal(self.obstacle, self.settings.precision, self.settings.max_coefficient)

    def obstacle(self, precision: float, *, drifting: bool = False) -> StopShort | None:
        try:
            cost = self.cost(precision, drifting=drifting)
        except StopShort as stop:
            return stop
        if cost.shots > self.settings.max_shots:
            return too_many_shots(cost.shots, self.settings.max_shots)
        if cost.wall_time > (horizon := self.horizon(precision)):
            return StopShort(
                Status.DRIFT_LIMITED,
                f"The run would take {cost.wall_time:.3g} s, and the coefficients may wander too far "
                f"for this precision within {horizon:.3g} s.",
            )
        return None


@lru_cache(maxsize=256)
def _forecast(estimator: type[Gaps], goal: GapGoal, diffusion: float) -> list[list[tuple[float, float]]]:
    try:
        return estimator.forecast(goal, diffusion)
    except StopShort as stop:
        raise reworded(stop) from None
