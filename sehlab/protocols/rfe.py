"""Robust frequency estimation: a ladder of delays, each keeping two thirds of the interval."""

import cmath
import itertools
import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

from sehlab.core import Interval, Status, StopShort
from sehlab.model.noise import Noise
from sehlab.protocols import bounds
from sehlab.protocols.fringe import Fringe, Look
from sehlab.protocols.menu import whole_shots
from sehlab.protocols.probe import MIN_SHOTS, Probe, Rounds
from sehlab.protocols.scripted import CONTRAST_TOLERANCE, ScriptedProtocol, drift_limited, require_unbiased
from sehlab.protocols.settings import DecaySettings

_LONGEST_STRETCH = 5 / 3  # any delay from the ideal one to this multiple of it keeps the full margin
_BLOCKS = 5
_DEAD_CONTRAST = 0.1


@dataclass(frozen=True)
class _Stage:
    number: int
    stages: int
    delay: float
    kept: float
    """Half-width of the interval after this stage."""
    margin: float
    """The sine of the phase error that the cut forgives: 1/2 unless the device forces a short delay."""


class _Ladder(ScriptedProtocol):
    """The stages and the cut. Subclasses say how many shots an attempt takes, and when it is enough."""

    @abstractmethod
    def _look(self, probe: Probe, stage: _Stage, attempt: int) -> Look: ...

    @abstractmethod
    def _is_enough(self, probe: Probe, stage: _Stage, look: Look, fringe: Fringe) -> bool: ...

    def _script(self, probe: Probe) -> Rounds[None]:
        stages = self._stage_count(self.precision)
        for number in range(1, stages + 1):
            stage = self._stage(probe, number, stages)
            interval = probe.interval
            for attempt in itertools.count(1):
                look = self._look(probe, stage, attempt)
                look = replace(look, shots=int(min(look.shots, probe.menu.in_stock(look.delay, look.blocks))))
                fringe = yield from probe.measure(look)
                if fringe.slack >= max(stage.kept, self.precision):
                    raise drift_limited(fringe.slack, look.delay)
                if self._is_enough(probe, stage, look, fringe):
                    break
            # On a moving qubit the rest of the ladder would only add wander.
            if probe.motion and probe.half_width <= self.precision:
                return
            if probe.half_width > stage.kept:
                raise _undecided(probe, fringe, look)
            probe.interval = _covering(_cut(interval, stage, fringe.value), probe.interval)

    def _plan(self, probe: Probe, precision: float) -> float:
        stages, shots = self._stage_count(precision), 0
        for number in range(1, stages + 1):
            stage = self._stage(probe, number, stages)
            look = self._look(probe, stage, 1)
            shots += 2 * look.shots
            if probe.motion:
                noise, slack = probe.forecast(look, look.shots)
                # The interval before the stage, widened, and the new arc must fit into one period together.
                aliases = 3 * stage.kept + 4 * slack + 1.5 * noise > 1 / stage.delay
                if aliases or noise + slack > max(stage.kept, precision):
                    raise drift_limited(slack, look.delay)
                if noise + slack <= precision:
                    break
        require_unbiased(probe, stage.delay, precision)
        return shots

    def _stage_count(self, precision: float) -> int:
        rounding = 4 * math.ulp(self.max_detuning)
        return math.ceil(math.log(self.max_detuning / (precision - rounding), 1.5))

    def _stage(self, probe: Probe, number: int, stages: int) -> _Stage:
        kept = self.max_detuning * (2 / 3) ** number
        ideal = 1 / (6 * kept)  # 1/(2(b - a)), for the interval [a, b] before the stage
        delays = probe.menu.delays_around(ideal, _LONGEST_STRETCH * ideal)
        if not delays:
            raise probe.menu.no_delay(_LONGEST_STRETCH * ideal)
        margin = 0.5 if delays[0] >= ideal else math.sin(math.pi / 6 * delays[0] / ideal)
        return _Stage(number, stages, delays[0], kept, margin)

    def _risk(self, stage: _Stage, attempt: int) -> float:
        return (1 - self.confidence) / stage.stages * bounds.share(attempt)


def _undecided(probe: Probe, fringe: Fringe, look: Look) -> StopShort:
    if probe.motion:
        return drift_limited(fringe.slack, look.delay)
    return StopShort(Status.DELAY_LIMITED, "The delays that the device played cannot tell the aliases apart.")


def _cut(interval: Interval, stage: _Stage, fringe: complex) -> Interval:
    """The paper's rule: keep the upper or the lower two thirds."""
    low, high = interval
    if (cmath.exp(-1j * math.pi * (low + high) * stage.delay) * fringe).imag > 0:
        return high - 2 * stage.kept, high
    return low, low + 2 * stage.kept


def _covering(window: Interval, supported: Interval) -> Interval:
    """Slide the window, if need be, until it covers every detuning that the data allow."""
    shift = min(supported[0] - window[0], 0.0) + max(supported[1] - window[1], 0.0)
    return min(window[0] + shift, supported[0]), max(window[1] + shift, supported[1])


@dataclass(frozen=True, eq=False, kw_only=True)
class RFE(_Ladder):
    """Robust frequency estimation. Evolution time grows as 1/precision."""

    name: ClassVar[str] = "rfe"
    median_of_means: bool = False

    def _look(self, probe: Probe, stage: _Stage, attempt: int) -> Look:
        contrast = probe.contrast(stage.delay)
        radius = stage.margin * contrast
        if self.median_of_means:
            blocks, shots = _BLOCKS, bounds.shots_for(0.9 * radius, self._risk(stage, 1) / 2, _BLOCKS)
            shots = max(shots, 3 * MIN_SHOTS / contrast**2)
        else:
            blocks, shots = 1, 4 / radius**2 * math.log(4 * stage.stages / (1 - self.confidence))
            shots = max(shots, MIN_SHOTS / contrast**2)
        return Look(
            delay=stage.delay,
            shots=whole_shots(shots, blocks) * 4 ** (attempt - 1),
            risk=self._risk(stage, attempt),
            least_contrast=CONTRAST_TOLERANCE * contrast,
            blocks=blocks,
        )

    def _is_enough(self, probe: Probe, stage: _Stage, look: Look, fringe: Fringe) -> bool:
        within_margin = fringe.visible and fringe.radius <= stage.margin * abs(fringe.value)
        return within_margin or probe.half_width <= stage.kept


@dataclass(frozen=True, eq=False, kw_only=True)
class ExtendedRFE(RFE, DecaySettings):
    """RFE with more shots at each stage, as the stated noise eats the contrast."""

    name: ClassVar[str] = "extended-rfe"


@dataclass(frozen=True, eq=False, kw_only=True)
class StrongExtendedRFE(_Ladder, DecaySettings):
    """RFE for unknown noise: each stage halves its error radius R until |X + iY| > 3R."""

    name: ClassVar[str] = "strong-rfe"

    @property
    def _noise(self) -> Noise:
        # Finding the real loss of contrast is cheaper than paying for a bound on it.
        return replace(super()._noise, diffusion=0.0)

    def _look(self, probe: Probe, stage: _Stage, attempt: int) -> Look:
        contrast, risk = probe.contrast(stage.delay), self._risk(stage, attempt)
        radius = stage.margin * contrast / 2**attempt
        shots = bounds.shots_for(radius, risk / 2 if probe.motion.diffusion else risk)
        return Look(
            delay=stage.delay,
            shots=whole_shots(max(shots, MIN_SHOTS / contrast**2)),
            risk=risk,
            # Drift takes the contrast at long delays only, so its absence at the first means a dead qubit.
            least_contrast=_DEAD_CONTRAST * contrast if stage.number == 1 else 0.0,
        )

    def _is_enough(self, probe: Probe, stage: _Stage, look: Look, fringe: Fringe) -> bool:
        radius_to_beat = 3 * fringe.radius / (2 * stage.margin)
        if fringe.visible and abs(fringe.value) > radius_to_beat:
            return True
        if look.shots * (radius_to_beat / fringe.contrast_bound) ** 2 > probe.menu.in_budget():
            raise probe.menu.over_budget()
        return False
