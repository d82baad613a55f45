"""A run's plan on one device: its colours, how the precision and the risk are shared, and the cost."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from sehlab.device import Clock, readout_pair
from sehlab.errors import InputError
from sehlab.model.pauli import Pauli
from sehlab.protocols import bounds
from sehlab.protocols.learning.adaptive_gaps import AdaptiveGaps
from sehlab.protocols.learning.gaps import GapGoal, Gaps
from sehlab.protocols.learning.pacing import SPACING_ROOM, Pacing
from sehlab.protocols.learning.patches import Patch, Terms, coloured, cover
from sehlab.protocols.learning.residue import Commutators, random_factor
from sehlab.protocols.learning.rfe_gaps import ExtendedGaps, StrongGaps
from sehlab.protocols.learning.settings import LearningSettings
from sehlab.protocols.learning.subgroup import Subgroup, subgroup_for
from sehlab.protocols.result import Status, StopShort
from sehlab.protocols.stops import refusal, too_many_shots
from sehlab.register import RegisterCapabilities

_ESTIMATORS: dict[str, type[Gaps]] = {
    "adaptive": AdaptiveGaps,
    "extended-rfe": ExtendedGaps,
    "strong-rfe": StrongGaps,
}
# Parts of a gap's precision: for reshaping, for reshaping on a slow device, and for wander between shots.
_RESHAPING_SHARE, _MOST_RESHAPING_SHARE, _WANDER_SHARE = 0.1, 0.25, 0.3
_WANDER_RISK = 0.1
_SMEARING = 1.4  # X and Y see different gaps, which widens the error: see bounds.smeared
_UNLISTED_FACTOR = {"cycle": 0.5, "qdrift": 2.0}  # K for one more term as large as max_coefficient
_LONGEST_PERIOD = 1.5  # rad of the terms that clash with any one; beyond it the leading order is no bound
_END_DOUBT = 0.07  # of pulse_duration: the first and last pulses add from 1/2 to 2/π of it to a delay


@dataclass(frozen=True)
class Colour:
    """Patches that share their shots, and the group that decouples them."""

    patches: Sequence[Patch]
    group: Subgroup
    factor: float
    """K of residue.py."""

    @property
    def states(self) -> int:
        return max(patch.states for patch in self.patches)


@dataclass(frozen=True)
class Allotment:
    """What one colour gets."""

    goal: GapGoal
    pacing: Pacing
    shift: float
    """The most that finite layers move a gap."""
    guarded: bool
    """Whether the layers are fast enough to remove an unlisted term too."""


@dataclass(frozen=True)
class Cost:
    shots: float
    pulses: float
    rounds: int
    longest_delay: float
    evolution_time: float
    wall_time: float


class Design:
    def __init__(self, settings: LearningSettings, device: RegisterCapabilities) -> None:
        self.settings, self.device = settings, device
        self.terms = Terms([Pauli.parse(text) for text in settings.terms])
        if (widest := max(self.terms.listed, key=lambda term: term.reach)).reach > device.qubits:
            raise InputError(
                f"terms: {widest} names qubit {widest.reach - 1}, but the register's last is {device.qubits - 1}"
            )
        self.colours = [self._colour(patches) for patches in coloured(cover(self.terms), self.terms)]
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
    def _commutators(self) -> Commutators:
        return Commutators(self.terms.listed)

    def _colour(self, patches: list[Patch]) -> Colour:
        group = subgroup_for(patches, self.terms.listed, self.device.qubits, wary=self.settings.verify)
        if self.device.ideal_reshaping:
            return Colour(patches, group, 0.0)
        if self.settings.reshaping == "cycle":
            return Colour(patches, group, self._commutators.cycle_factor(patches, group))
        return Colour(patches, group, random_factor(patches, self.terms, group))

    @cached_property
    def _gap_diffusions(self) -> list[float]:
        """For each colour, 2·|S|·√χ·g: the two levels of a gap share their noise."""
        return [
            2
            * self.settings._term_diffusion
            * max(sum(map(self.terms.__contains__, p.parts)) for p in c.patches)
            for c in self.colours
        ]

    @property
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
        settings = self.settings
        pacing, shift, guarded = self._pace(colour, room)
        readout = settings.readout_error or self.device.readout_error
        goal = GapGoal(
            largest=2 * colour.states * settings.max_coefficient + shift,
            precision=(room * (1 - _WANDER_SHARE * self.wanders) - shift) * (1 - 1e-6),
            risk=self._risk * (1 - _WANDER_RISK * self.wanders),
            diffusion=diffusion,
            t2=settings.t2,
            verify=settings.verify,
            device=pacing.as_qubit(
                readout and readout_pair(readout), self._pulse_error(colour, pacing, room)
            ),
        )
        return Allotment(goal, pacing, shift, guarded)

    def _pace(self, colour: Colour, room: float) -> tuple[Pacing, float, bool]:
        settings, device = self.settings, self.device
        period, order = (len(colour.group.order), 2) if settings.reshaping == "cycle" else (1, 1)
        shortest = Pacing.shortest_wait(device)
        if period * shortest > (device.max_delay or math.inf):
            raise StopShort(Status.DELAY_LIMITED, f"One cycle of {period} steps does not fit max_delay.")
        if device.ideal_reshaping:
            return Pacing(device, period, math.inf), 0.0, True
        # The coefficients grow within a shot, too.
        size = math.hypot(settings.max_coefficient, settings._term_diffusion / math.sqrt(room))
        angle_per_wait = math.tau * size * period
        least = max(SPACING_ROOM * shortest, shortest + (device.delay_step or 0.0))
        for guarded in (True, False) if settings.verify else (False,):
            factor = colour.factor + guarded * _UNLISTED_FACTOR[settings.reshaping]
            if not factor:
                return Pacing(device, period, math.inf), 0.0, False
            longest = _LONGEST_PERIOD / (self._commutators.most_clashes + 2) / angle_per_wait
            wanted, tolerable = (
                min((share * room / (factor * size)) ** (1 / order) / angle_per_wait, longest)
                for share in (_RESHAPING_SHARE, _MOST_RESHAPING_SHARE)
            )
            if tolerable >= least:
                wait = max(wanted, least)
                return Pacing(device, period, wait), factor * size * (angle_per_wait * wait) ** order, guarded
        raise StopShort(
            Status.PULSE_LIMITED,
            f"Reshaping needs layers at most {tolerable / SPACING_ROOM:.3g} s apart, and the device needs "
            f"{shortest or device.delay_step:.3g} s between them. A smaller max_coefficient allows slower ones.",
        )

    def _pulse_error(self, colour: Colour, pacing: Pacing, room: float) -> float:
        """The phase, in rad, that pulses of finite length can add."""
        if not (duration := self.device.pulse_duration):
            return 0.0
        layers, worst = pacing.period * pacing.cut(0.5 / room)[1], 0.0
        for patch in colour.patches:
            inside = patch.term.factors
            near = [self.terms.listed[index].factors for index in self.terms.touching(inside)]
            # Z takes no time, and what a term does while one of its qubits turns cancels on the way back.
            cancels = not patch.term.x and pacing.period > 1 and all(len(f.keys() - inside) < 2 for f in near)
            if cancels:
                doubt = _END_DOUBT * duration + (self.device.delay_step or 0.0)
                worst = max(worst, doubt * sum(patch.probe in factors for factors in near))
            else:
                worst = max(worst, 2 * (layers + 1) * duration * len(near))
        return 2 * math.tau * self.settings.max_coefficient * worst

    def cost(self, precision: float, *, drifting: bool) -> Cost:
        """About what a run takes: with no drift, or with the most that is allowed. May raise StopShort."""
        shots = pulses = evolution = longest = 0.0
        rounds = 0
        for colour, each in zip(self.colours, self._allotments(precision), strict=True):
            forecast = _forecast(self.estimator, each.goal, each.goal.diffusion * drifting)
            rounds = max(rounds, len(forecast))
            for wish, count in (rung for rungs in forecast for rung in rungs):
                delay, cycles = each.pacing.cut(wish)
                shots += colour.states * count
                pulses += colour.states * count * (cycles * each.pacing.period + 1)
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
                f"The run would take {cost.wall_time:.3g} s, and the coefficients may wander too far for this "
                f"precision within {horizon:.3g} s.",
            )
        return None


@lru_cache(maxsize=256)
def _forecast(estimator: type[Gaps], goal: GapGoal, diffusion: float) -> list[list[tuple[float, float]]]:
    return estimator.forecast(goal, diffusion)
