"""Plans a learning run on one device: its colours, their shares of the precision, and its cost."""

import copy
import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from sehlab.base import InputError
from sehlab.core import Capabilities, Clock, Status, StopShort, readout_pair
from sehlab.inference.caching import Caching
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
_WANDER_SHARE, _WANDER_ALPHA = 0.3, 0.1  # of a gap's precision and of its alpha, on a free-running device
_LEAST_KEPT = 0.05  # a floor on the share of shots in which no spectator qubit is misread
_ROUNDING = 1e-6  # a margin on the precision, for rounding errors
_SMEARING = 1.4  # X and Y see different gaps, which widens the error: see bounds.smeared


@dataclass(frozen=True)
class ColourPlan:
    """What is asked of the gaps of one colour, and the pulses that isolate them."""

    colour: Colour
    goal: GapGoal
    reshaping: Reshaping


@dataclass(frozen=True)
class Cost:
    """The forecast cost of a run. `pulses` counts layers over all shots, and times are in s."""

    shots: float
    pulses: float
    rounds: int
    longest_delay: float
    evolution_time: float
    wall_time: float


class Design(Caching):
    """The plan of a run, which follows from the settings and the device alone.

    `gaps` counts the frequencies to measure, and `experiments` the states of the spectators over all colours.
    """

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
        self._alpha = (1 - settings.confidence) / self.gaps

    @property
    def estimator(self) -> type[Gaps]:
        return _ESTIMATORS[self.settings.protocol]

    def with_protocol(self, protocol: str) -> "Design":
        """The same layout, with another estimator."""
        other = copy.copy(self)
        other.settings = replace(self.settings, protocol=protocol)
        other.forget_cached()
        return other

    @cached_property
    def _gap_diffusions(self) -> list[float]:
        """For each colour, 2·|S|·√χ·g: the two levels of a gap share their noise."""
        listed = (
            [sum(term in self.terms for term in patch.parts) for patch in c.patches] for c in self.colours
        )
        return [2 * self.settings._term_diffusion * max(counts) for counts in listed]

    @cached_property
    def gap_diffusion(self) -> float:
        """The most that any gap can diffuse, in Hz/√s."""
        return max(self._gap_diffusions)

    def wander(self, seconds: float) -> float:
        """How far a gap that was measured during this time can be from its value at the end."""
        diffusion = self.gap_diffusion if self.wanders else 0.0
        return _SMEARING * bounds.wander(diffusion, seconds, _WANDER_ALPHA * self._alpha)

    def horizon(self, precision: float) -> float:
        """The longest run whose wander fits into its share of the precision."""
        return (2 * precision * _WANDER_SHARE / self.wander(1.0)) ** 2 if self.wanders else math.inf

    @cached_property
    def colour_plans(self) -> list[ColourPlan]:
        return self._colour_plans(self.settings.precision)

    def _colour_plans(self, precision: float) -> list[ColourPlan]:
        """The goal of gaps that may err by `tolerance` Hz, less what reshaping and wander take of that."""
        # A coefficient is half of a signed mean of gaps, so each gap may err by twice the precision.
        return [
            self._colour_plan(colour, diffusion, 2 * precision)
            for colour, diffusion in zip(self.colours, self._gap_diffusions, strict=True)
        ]

    def _colour_plan(self, colour: Colour, diffusion: float, tolerance: float) -> ColourPlan:
        settings, reshaping = self.settings, self._reshaper.choose(colour, tolerance)
        false_one, false_zero = readout_pair(settings.readout_error or self.device.readout_error or 0.0)
        # A shot with a misread spectator counts as 0.
        kept = max((1 - max(false_one, false_zero)) ** math.log2(colour.states), _LEAST_KEPT)
        readout = kept * false_one, 1 - kept * (1 - false_zero)
        pulse_error = self._reshaper.pulse_error(colour, reshaping.pacing, 0.5 / tolerance)
        wander_share, wander_alpha = (_WANDER_SHARE, _WANDER_ALPHA) if self.wanders else (0, 0)
        goal = GapGoal(
            largest=2 * colour.states * settings.max_coefficient + reshaping.shift,
            precision=(tolerance * (1 - wander_share) - reshaping.shift) * (1 - _ROUNDING),
            alpha=self._alpha * (1 - wander_alpha),
            diffusion=diffusion,
            t2=settings.t2,
            verify=settings.verify,
            device=reshaping.pacing.as_qubit(readout, pulse_error),
        )
        return ColourPlan(colour, goal, reshaping)

    def cost(self, precision: float, *, drifting: bool) -> Cost:
        """About what a run takes: with no drift, or with the most that is allowed. May raise StopShort."""
        shots = pulses = evolution = longest = 0.0
        rounds = 0
        for each in self._colour_plans(precision):
            colour, pacing = each.colour, each.reshaping.pacing
            forecast = _forecast(self.estimator, each.goal, each.goal.diffusion if drifting else 0.0)
            rounds = max(rounds, len(forecast))
            for ideal, count in (step for steps in forecast for step in steps):
                delay, cycles = pacing.cut(ideal)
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
        """Why this precision cannot be reached, if it cannot."""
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
