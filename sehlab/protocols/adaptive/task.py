"""A run's fixed terms, its goal on its device, and what they should cost."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sehlab.core import Capabilities, Status, StopShort
from sehlab.inference.confidence import z_score
from sehlab.model.noise import Noise
from sehlab.protocols.adaptive.batch import Floats
from sehlab.protocols.adaptive.contrast import VISIBLE
from sehlab.protocols.adaptive.envelopes import Unknowns, fading_time
from sehlab.protocols.limits import RequestLimits
from sehlab.protocols.stops import pulse_limited, too_many_shots

_ALIAS_REACH = 10.5  # in max_detuning
_MOST_FRINGES = 400  # across the range at the shortest delay; bounds the first grid
_LAST_DELAY = 0.35  # in 1/precision: about where a run ends on a qubit that does not fade
_SHOTS_PER_OCTAVE = 3.0  # at full contrast, each chosen after the last


@dataclass(frozen=True)
class Forecast:
    """The rest of a run, roughly. Its cost is in seconds, without the latency."""

    delay: float
    shots: float
    cost: float


@dataclass(frozen=True)
class Tracking:
    precision: float
    delay: float
    seconds: float
    """Of shots in each round."""


@dataclass(frozen=True, kw_only=True)
class Task:
    max_detuning: float
    precision: float
    risk: float
    max_shots: int
    limits: RequestLimits
    contrast: float
    """Expected, at the shortest delay."""
    expected: Noise
    unknowns: Unknowns
    wander: float
    """Diffusion between shots, in Hz/√s."""
    verify: bool = False

    @property
    def device(self) -> Capabilities:
        return self.limits.device

    @property
    def shortest(self) -> float:
        return self.limits.shortest_delay

    @cached_property
    def sigmas(self) -> float:
        return z_score(self.risk)

    @property
    def information(self) -> float:
        """The Fisher information at which a Gaussian posterior is narrow enough."""
        return (self.sigmas / self.precision) ** 2

    @cached_property
    def reach(self) -> float:
        """Detunings within ± this are searched: far beyond the range, if the delays can tell them apart."""
        reach, step = _ALIAS_REACH * self.max_detuning, self.limits.delay_step
        if self.shortest:
            reach = min(
                reach, max(0.25 * _MOST_FRINGES / self.shortest, 1.05 * self.max_detuning + self.precision)
            )
        return min(reach, 0.5 / step) if step else reach

    @cached_property
    def delays(self) -> Floats:
        """Playable delays, from the shortest that is of use to beyond the longest."""
        first = min(1 / self.reach, fading_time(self.expected)) / 8 if self.reach else math.inf
        return self.limits.delays_to_consider(first, 4 / self.precision)

    @property
    def shots_to_see_a_fringe(self) -> float:
        return (5 if self.shortest else 2) * VISIBLE / self.contrast**2

    def with_latency(self, latency: float) -> "Task":
        """The same run on a device whose rounds take this long, if that is longer than declared."""
        if latency <= 1.01 * self.device.round_latency:
            return self
        return replace(self, limits=RequestLimits(replace(self.device, round_latency=latency)))

    def shot_cost(self, delay: Floats) -> Floats:
        return delay + self.device.shot_overhead

    @cached_property
    def expected_contrasts(self) -> Floats:
        decay = np.array([self.expected.contrast(delay) for delay in self.delays])
        return np.asarray(self.contrast * decay / self.expected.contrast(self.shortest))

    def best_delay(self, contrasts: Floats) -> int:
        """Which of `delays` gives the most information for its cost, once the phase there is known."""
        return max(
            int(np.argmax((self.delays * contrasts) ** 2 / self.shot_cost(self.delays))), self._unbiased
        )

    @cached_property
    def _unbiased(self) -> int:
        """The first of `delays` that the pulses bias by well under a tenth of the precision."""
        least = 13 * self.device.phase_error_at(self.max_detuning) / (math.tau * self.precision)
        return min(int(np.searchsorted(self.delays, least)), len(self.delays) - 1)

    def forecast(self, contrasts: Floats) -> Forecast:
        """A climb to the best delay, and as many shots there as the precision needs."""
        last = int(np.searchsorted(self.delays, _LAST_DELAY / self.precision))
        best = min(self.best_delay(contrasts), max(last, self._unbiased))
        delay, overhead = float(self.delays[best]), self.device.shot_overhead
        per_shot = max(float(contrasts[best]) ** 2, 1e-200)
        staying = self.information / (math.tau * delay) ** 2 / per_shot
        per_octave = _SHOTS_PER_OCTAVE / max(float(contrasts[0]) ** 2, 1e-200)
        climbing = per_octave * max(math.log2(4 * self.reach * delay), 1)
        return Forecast(
            delay, staying + climbing, (staying + per_octave) * delay + (staying + climbing) * overhead
        )

    def tracking(self, contrasts: Floats) -> Tracking:
        """The steady state in which a wandering qubit is held best."""
        shots = 1.6 ** np.arange(40)[:, None]
        seconds, phase_per_hertz = shots * self.shot_cost(self.delays), math.tau * self.delays
        gained = shots * np.maximum(phase_per_hertz * contrasts, 1e-100) ** 2
        lost = self.wander**2 * (seconds + self.device.round_latency)
        variance = lost / 2 + np.sqrt(lost**2 / 4 + lost / gained)  # the steady state of Kalman's filter
        variance[phase_per_hertz**2 * variance > 0.4**2] = math.inf  # the phase would slip
        best = np.unravel_index(np.argmin(variance), variance.shape)
        return Tracking(
            self.sigmas * math.sqrt(variance[best]), float(self.delays[best[1]]), float(seconds[best])
        )

    def obstacle(self) -> StopShort | None:
        """Why the run is not worth starting, if that can be told before any shot."""
        device = self.device
        if self.reach < self.max_detuning + self.precision or not len(self.delays) or not self.delays[0]:
            return StopShort(
                Status.DELAY_LIMITED,
                f"The delays on offer can tell detunings apart only within ±{self.reach:.3g} Hz. "
                "That must exceed max_detuning by the precision.",
            )
        too_few = len(self.delays) < self.limits.fewest_delays and self.reach * self.delays[0] > 0.5
        if too_few or 2 * self.max_detuning * self.shortest > _MOST_FRINGES:
            return StopShort(
                Status.DELAY_LIMITED,
                f"The shortest delay, {self.shortest:.3g} s, leaves aliases that the others cannot resolve. "
                "Narrow max_detuning.",
            )
        if not self.limits.needs_plan:
            return None
        forecast = self.forecast(self.expected_contrasts)
        room = 1.45 if self.unknowns.powers else 1.15  # for the tails of the posterior, and for learning
        if self.wander and self.tracking(self.expected_contrasts).precision > self.precision / room:
            return StopShort(
                Status.DRIFT_LIMITED, "The detuning wanders faster than the shots can follow it."
            )
        if (shots := 1.2 * forecast.shots + self.shots_to_see_a_fringe) > self.max_shots:
            return too_many_shots(shots, self.max_shots)
        return pulse_limited(device.phase_error_at(self.max_detuning), forecast.delay / 1.25, self.precision)
