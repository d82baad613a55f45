"""The goal of an adaptive run on its device: the delays that it may use, and what it should cost."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sehlab.base.arrays import Floats
from sehlab.core import Capabilities, Status, StopShort
from sehlab.inference.bayesian.contrast import VISIBLE
from sehlab.inference.bayesian.envelopes import UnknownDecay, decay_time
from sehlab.inference.bayesian.problem import Problem
from sehlab.inference.confidence import z_score
from sehlab.inference.pulse_bias import pulse_limited
from sehlab.model.noise import Noise
from sehlab.protocols.limits import RequestLimits
from sehlab.protocols.stops import refusal, too_many_shots

_SEARCH_RANGE = 10.5  # in units of max_detuning, so that a qubit out of range is found and reported
_MOST_FRINGES = 400  # across the range at the shortest delay; bounds the first grid
_LAST_DELAY = 0.35  # in units of 1/precision: about where a run ends on a qubit that does not fade
# For each doubling of the delay, at full contrast, if each shot is chosen after the last.
_SHOTS_PER_OCTAVE = 3.0


class Forecast(NamedTuple):
    """A rough forecast of a run: its last delay, its shots, and their cost in seconds without the latency."""

    delay: float
    shots: float
    cost: float


@dataclass(frozen=True, kw_only=True)
class RunPlan:
    """The fixed terms of a run. Methods that take `contrasts` want one for each of `delays`.

    Args:
        max_shots: The budget.
        limits: What the device can play.
        contrast: The contrast to expect at the shortest delay.
        wander: The bound on diffusion between shots, in Hz/√s.
        expected: The decay to expect. The other arguments are those of `Problem`.
    """

    max_detuning: float
    precision: float
    alpha: float
    max_shots: int
    limits: RequestLimits
    contrast: float
    expected: Noise
    unknowns: UnknownDecay
    wander: float = 0.0
    verify: bool = False

    @property
    def device(self) -> Capabilities:
        return self.limits.device

    @property
    def shortest(self) -> float:
        """The shortest delay that the device can play, which may be zero."""
        return self.limits.shortest_delay

    @cached_property
    def z(self) -> float:
        """The half-width of the interval in standard deviations."""
        return z_score(self.alpha)

    @property
    def information(self) -> float:
        """The Fisher information at which a Gaussian posterior is narrow enough."""
        return (self.z / self.precision) ** 2

    @cached_property
    def search_range(self) -> float:
        """Detunings within ± this are searched: far beyond the range, if the delays can tell them apart."""
        edge, step = _SEARCH_RANGE * self.max_detuning, self.limits.delay_step
        if self.shortest:
            just_beyond = 1.05 * self.max_detuning + self.precision
            edge = min(edge, max(0.25 * _MOST_FRINGES / self.shortest, just_beyond))
        return min(edge, 0.5 / step) if step else edge

    @cached_property
    def delays(self) -> Floats:
        """Playable delays, from the shortest that is of use to beyond the longest."""
        first = min(1 / self.search_range, decay_time(self.expected)) / 8 if self.search_range else math.inf
        return self.limits.delays_to_consider(first, 4 / self.precision)

    @cached_property
    def problem(self) -> Problem:
        """What the estimator needs to know of the plan."""
        return Problem(
            max_detuning=self.max_detuning,
            precision=self.precision,
            alpha=self.alpha,
            search_range=self.search_range,
            delays=self.delays,
            unknowns=self.unknowns,
            phase_error=0.0 if self.limits.free_running else self.device.phase_bound(self.max_detuning),
            verify=self.verify,
            test_jumps=self.limits.ordered_in_time,
            has_opposites=self.limits.has_opposites(self.shortest),
        )

    @property
    def shots_to_see_a_fringe(self) -> float:
        return (5 if self.shortest else 2) * VISIBLE / self.contrast**2

    def shot_cost(self, delay: Floats) -> Floats:
        """The seconds that one shot takes at each delay."""
        return self.device._repetitions * delay + self.device.shot_overhead

    @cached_property
    def expected_contrasts(self) -> Floats:
        decay = np.array([self.expected.contrast(delay) for delay in self.delays])
        return np.asarray(self.contrast * decay / self.expected.contrast(self.shortest))

    def best_delay(self, contrasts: Floats) -> float:
        """The delay that gives the most information for its cost, once the phase there is known."""
        return float(self.delays[self._best_index(contrasts)])

    def _best_index(self, contrasts: Floats) -> int:
        information_rate = (self.delays * contrasts) ** 2 / self.shot_cost(self.delays)
        return max(int(np.argmax(information_rate)), self._unbiased)

    @cached_property
    def _unbiased(self) -> int:
        """The index of the first delay that the pulses bias by well under a tenth of the precision."""
        least = 13 * self.problem.phase_error / (math.tau * self.precision)
        return min(int(np.searchsorted(self.delays, least)), len(self.delays) - 1)

    def forecast(self, contrasts: Floats) -> Forecast:
        """The cost of climbing to the best delay, and of as many shots there as the precision needs."""
        last = int(np.searchsorted(self.delays, _LAST_DELAY / self.precision))
        best = min(self._best_index(contrasts), max(last, self._unbiased))
        delay, overhead = float(self.delays[best]), self.device.shot_overhead
        per_shot = max(float(contrasts[best]) ** 2, 1e-200)
        averaging = self.information / (math.tau * delay) ** 2 / per_shot
        per_octave = _SHOTS_PER_OCTAVE / max(float(contrasts[0]) ** 2, 1e-200)
        climbing = per_octave * max(math.log2(4 * self.search_range * delay), 1)
        shots = averaging + climbing
        return Forecast(delay, shots, (averaging + per_octave) * delay + shots * overhead)

    def _steady_precision(self, contrasts: Floats) -> float:
        """The best precision at which a wandering qubit can be held."""
        shots = 1.6 ** np.arange(40)[:, None]
        seconds, phase_per_hertz = shots * self.shot_cost(self.delays), math.tau * self.delays
        gained = shots * np.maximum(phase_per_hertz * contrasts, 1e-100) ** 2
        lost = self.wander**2 * (seconds + self.device.round_latency)
        variance = lost / 2 + np.sqrt(lost**2 / 4 + lost / gained)  # the steady state of Kalman's filter
        variance[phase_per_hertz**2 * variance > 0.4**2] = math.inf  # the phase would slip
        return self.z * math.sqrt(variance.min())

    def refusal(self) -> StopShort | None:
        """The stop before the first shot, if the plan rules the precision out."""
        return refusal(
            lambda each: replace(self, precision=each).obstacle(), self.precision, self.max_detuning
        )

    def obstacle(self) -> StopShort | None:
        """Why the run is not worth starting, if that can be told before any shot."""
        has_delays = len(self.delays) and self.delays[0]
        if self.search_range < self.max_detuning + self.precision or not has_delays:
            return StopShort(
                Status.DELAY_LIMITED,
                f"The delays on offer can tell detunings apart only within ±{self.search_range:.3g} Hz. "
                "That must exceed max_detuning by the precision.",
            )
        too_few = len(self.delays) < self.limits.fewest_delays and self.search_range * self.delays[0] > 0.5
        if too_few or 2 * self.max_detuning * self.shortest > _MOST_FRINGES:
            return StopShort(
                Status.DELAY_LIMITED,
                f"The shortest delay, {self.shortest:.3g} s, leaves aliases that the others cannot resolve. "
                "Narrow max_detuning.",
            )
        if not self.limits.needs_plan:
            return None
        forecast = self.forecast(self.expected_contrasts)
        margin = 1.45 if self.unknowns.powers else 1.15  # for the tails of the posterior, and for learning
        if self.wander and self._steady_precision(self.expected_contrasts) > self.precision / margin:
            return StopShort(
                Status.DRIFT_LIMITED, "The detuning wanders faster than the shots can follow it."
            )
        if (shots := 1.2 * forecast.shots + self.shots_to_see_a_fringe) > self.max_shots:
            return too_many_shots(shots, self.max_shots)
        return pulse_limited(self.problem.phase_error, forecast.delay / 1.25, self.precision)
