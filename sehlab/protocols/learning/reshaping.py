"""Chooses the Pauli pulses that reshape the Hamiltonian for each colour, and bounds the error they leave.

Reshaping averages the Hamiltonian over a group of Pauli strings, so that only the terms that commute with all
of them are left.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from sehlab.core import Capabilities, Status, StopShort
from sehlab.protocols.learning.error_bound import Commutators, random_factor, unlisted_factor
from sehlab.protocols.learning.pacing import SPACING_ROOM, Pacing, on_grid
from sehlab.protocols.learning.patches import Colour, Terms
from sehlab.protocols.learning.settings import LearningSettings
from sehlab.protocols.learning.subgroup import Subgroup, subgroup_for

_SHARE, _MOST_SHARE = 0.1, 0.25  # of a gap's precision: as a rule, and on a slow device
_LONGEST_PERIOD = math.pi  # rad of the terms that anticommute with any one; beyond it the series may diverge
_END_ERROR = 0.07  # of pulse_duration: the first and last pulses add from 1/2 to 2/π of it to a delay
_OUTER_BITS = 2  # a subgroup's first generators, which pulse the qubits outside the patches


@dataclass(frozen=True)
class Reshaping:
    """The group that one colour's pulses run through, and how fast they do."""

    group: Subgroup
    pacing: Pacing
    shift: float
    """The most that finite layers move a gap, in Hz."""
    remove_unlisted: bool
    """Whether it also removes unlisted terms that would flip a qubit of a patch."""


class Reshaper:
    """Finds the `Reshaping` of each colour, and keeps the groups that it has searched for."""

    def __init__(self, settings: LearningSettings, terms: Terms, device: Capabilities) -> None:
        self._settings, self._terms, self._device = settings, terms, device
        self._groups: dict[tuple[Colour, bool], tuple[Subgroup, float]] = {}

    @cached_property
    def _commutators(self) -> Commutators:
        return Commutators(self._terms.listed)

    def _group(self, colour: Colour, remove_unlisted: bool) -> tuple[Subgroup, float]:
        """A colour's group, with the factor K of its error: see error_bound.py."""
        if (colour, remove_unlisted) not in self._groups:
            group = subgroup_for(
                colour.patches, self._terms, self._device.qubits, remove_unlisted=remove_unlisted
            )
            if self._device.ideal_reshaping:
                best = group, 0.0
            elif self._settings.reshaping == "qdrift":
                best = group, random_factor(colour.patches, self._terms, group)
            else:
                # Of equally good orders, the first pulses the qubits outside the patches least often.
                orders = [group.rotated((_OUTER_BITS + places) % group.rank) for places in range(group.rank)]
                rated = ((each, self._commutators.cycle_factor(colour.patches, each)) for each in orders)
                best = min(rated, key=lambda pair: pair[1])
            self._groups[colour, remove_unlisted] = best
        return self._groups[colour, remove_unlisted]

    def choose(self, colour: Colour, tolerance: float) -> Reshaping:
        """The pulses for gaps that may err by `tolerance` Hz, removing unlisted terms if possible."""
        if self._settings.verify:
            with suppress(StopShort):
                return self._paced(colour, tolerance, remove_unlisted=True)
        return self._paced(colour, tolerance, remove_unlisted=False)

    def _paced(self, colour: Colour, tolerance: float, *, remove_unlisted: bool) -> Reshaping:
        """Space the layers so that their error takes only its share of the tolerance, or raise StopShort."""
        settings, device = self._settings, self._device
        shortest = on_grid(device.min_pulse_spacing, device)
        group, factor = self._group(colour, remove_unlisted)
        period, order = (len(group.order), 2) if settings.reshaping == "cycle" else (1, 1)
        if period * max(shortest, device.delay_step or 0.0) > (device.max_delay or math.inf):
            raise StopShort(Status.DELAY_LIMITED, f"One cycle of {period} steps does not fit max_delay.")
        if remove_unlisted:
            factor += unlisted_factor(colour.states, cyclic=period > 1)
        if device.ideal_reshaping or not factor:
            return Reshaping(group, Pacing(device, period, math.inf), 0.0, remove_unlisted)
        # The coefficients grow within a shot, too.
        size = math.hypot(settings.max_coefficient, settings._term_diffusion / math.sqrt(tolerance))
        angle_per_wait = math.tau * size * period
        longest = _LONGEST_PERIOD / (self._commutators.most_anticommuting + 2) / angle_per_wait
        wanted, tolerable = (
            min((share * tolerance / (factor * size)) ** (1 / order) / angle_per_wait, longest)
            for share in (_SHARE, _MOST_SHARE)
        )
        least = on_grid(max(SPACING_ROOM * shortest, device.delay_step or 0.0), device)
        if tolerable < least:
            raise StopShort(
                Status.PULSE_LIMITED,
                f"Reshaping needs a pulse spacing of {tolerable / SPACING_ROOM:.3g} s or less, and the "
                f"device's is {shortest or least:.3g} s. A smaller max_coefficient allows a longer one.",
            )
        wait = max(wanted, least)
        return Reshaping(
            group,
            Pacing(device, period, wait),
            factor * size * (angle_per_wait * wait) ** order,
            remove_unlisted,
        )

    def pulse_error(self, colour: Colour, pacing: Pacing, longest_delay: float) -> float:
        """The phase, in rad, that pulses of finite length can add."""
        if not (duration := self._device.pulse_duration):
            return 0.0
        layers, worst = pacing.period * pacing.cut(longest_delay)[1] + 1, 0.0
        for patch in colour.patches:
            inside = patch.term.factors
            near = [self._terms.listed[index].factors for index in self._terms.touching(inside)]
            # Z takes no time, and what a term does while one of its qubits turns cancels on the way back.
            if not patch.term.x and pacing.period > 1 and all(len(each.keys() - inside) < 2 for each in near):
                error = _END_ERROR * duration + (self._device.delay_step or 0.0)
                worst = max(worst, error * sum(patch.probe in factors for factors in near))
            else:
                worst = max(worst, 2 * layers * duration * len(near))
        return 2 * math.tau * self._settings.max_coefficient * worst
