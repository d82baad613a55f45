"""Robust frequency estimation: a ladder of delays, each keeping two thirds of the interval."""

import cmath
import itertools
import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

from sehlab.core import Interval, Status, StopShort
from sehlab.inference.phase import bounds
from sehlab.inference.phase.estimator import MIN_SHOTS, Fringe, QuadratureMeasurement
from sehlab.inference.pulse_bias import pulse_limited
from sehlab.model.noise import Noise
from sehlab.protocols.quadrature import CONTRAST_TOLERANCE, QuadratureProtocol, QuadratureRun, whole_shots
from sehlab.protocols.scripted import Script
from sehlab.protocols.settings import DecaySettings
from sehlab.protocols.stops import drift_limited

_LONGEST_STRETCH = 5 / 3  # any delay from the ideal one to this multiple of it keeps the full margin
_BLOCKS = 5  # of shots, for the median of means
_DEAD_CONTRAST = 0.1  # below this share of the expected contrast at the first delay, there is no fringe
_ALIASED = "The delays that the device played cannot tell the aliases apart."


@dataclass(frozen=True)
class _Stage:
    """One step of the ladder, which cuts the interval to two thirds."""

    number: int
    stages: int
    delay: float
    kept: float
    """The half-width of the interval after this stage, in Hz."""
    margin: float
    """The sine of the phase error that the cut forgives: 1/2 unless the device forces a short delay."""


class _Ladder(QuadratureProtocol):
    """The stages and the cut. Subclasses say how many shots an attempt takes, and when it is enough."""

    @abstractmethod
    def _measurement(self, run: QuadratureRun, stage: _Stage, attempt: int) -> QuadratureMeasurement:
        """The shots of one attempt at a stage."""

    @abstractmethod
    def _is_enough(self, run: QuadratureRun, stage: _Stage, fringe: Fringe) -> bool:
        """Whether the attempt decides the cut."""

    def _script(self, run: QuadratureRun) -> Script[None]:
        stages = self._stage_count(self.precision)
        for number in range(1, stages + 1):
            stage = self._stage(run, number, stages)
            interval = run.estimator.interval
            for attempt in itertools.count(1):
                measurement = self._measurement(run, stage, attempt)
                left = run.limits.shots_left(measurement.delay, measurement.blocks)
                measurement = replace(measurement, shots=int(min(measurement.shots, left)))
                fringe = yield from run.measure(measurement)
                if fringe.systematic >= max(stage.kept, self.precision):
                    raise drift_limited(fringe.systematic, measurement.delay)
                if self._is_enough(run, stage, fringe):
                    break
            # On a moving qubit the rest of the ladder would only add wander.
            if run.estimator.motion and run.estimator.half_width <= self.precision:
                return
            if run.estimator.half_width > stage.kept:
                if run.estimator.motion:
                    raise drift_limited(fringe.systematic, stage.delay)
                raise StopShort(Status.DELAY_LIMITED, _ALIASED)
            run.estimator.interval = _covering(_cut(interval, stage, fringe.value), run.estimator.interval)

    def _plan(self, run: QuadratureRun, precision: float) -> float:
        stages, shots = self._stage_count(precision), 0
        for number in range(1, stages + 1):
            stage = self._stage(run, number, stages)
            measurement = self._measurement(run, stage, 1)
            shots += 2 * measurement.shots
            if run.estimator.motion:
                statistical, systematic = run.estimator.forecast(measurement, measurement.shots)
                # The interval before the stage, widened, and the new arc must fit into one period together.
                aliases = 3 * stage.kept + 4 * systematic + 1.5 * statistical > 1 / stage.delay
                if aliases or statistical + systematic > max(stage.kept, precision):
                    raise drift_limited(systematic, measurement.delay)
                if statistical + systematic <= precision:
                    break
        if stop := pulse_limited(run.estimator.phase_error, stage.delay, precision):
            raise stop
        return shots

    def _stage_count(self, precision: float) -> int:
        """How many cuts to two thirds take the range down to this precision."""
        rounding = 4 * math.ulp(self.max_detuning)
        return math.ceil(math.log(self.max_detuning / (precision - rounding), 1.5))

    def _stage(self, run: QuadratureRun, number: int, stages: int) -> _Stage:
        kept = self.max_detuning * (2 / 3) ** number
        ideal = 1 / (6 * kept)  # 1/(2(b - a)), for the interval [a, b] before the stage
        delay = run.delays_around(ideal, _LONGEST_STRETCH * ideal)[0]
        margin = 0.5 if delay >= ideal else math.sin(math.pi / 6 * delay / ideal)
        return _Stage(number, stages, delay, kept, margin)

    def _alpha(self, stage: _Stage, attempt: int) -> float:
        return (1 - self.confidence) / stage.stages * bounds.share(attempt)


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
    """Estimate a detuning by robust frequency estimation, in an evolution time that grows as 1/precision.

    Each stage measures X and Y at a delay 1.5 times that of the last, and keeps two thirds of the interval.
    Any number may be given as text, such as "1 MHz".

    Args:
        max_detuning: The detuning is known to lie within ± this, in Hz.
        precision: The half-width wanted of the interval, in Hz. The run ends when it is reached.
        confidence: How often the interval must hold the detuning.
        max_shots: The budget. A run that would need more is refused, or stops.
        max_diffusion: The detuning wanders no faster than this, in Hz/√s. If None, it is taken as steady.
        t2: The dephasing time in s, for which the shots are sized. If None, no dephasing is expected.
        readout_error: One rate, or P(read 1 | 0) and P(read 0 | 1). By default, the device's.
        median_of_means: Whether X and Y are medians of five blocks, which withstands a burst of bad shots.

    Example:
        >>> with sehlab.open_station("sim-qubit") as qubit:
        ...     result = sehlab.run(sehlab.RFE("1 MHz", "1 kHz"), qubit, db=None, seed=1)
        >>> result.status, result.rounds
        ('converged', 18)
    """

    name: ClassVar[str] = "rfe"
    median_of_means: bool = False

    def _measurement(self, run: QuadratureRun, stage: _Stage, attempt: int) -> QuadratureMeasurement:
        contrast = run.estimator.contrast(stage.delay)
        radius = stage.margin * contrast
        if self.median_of_means:
            blocks, shots = _BLOCKS, bounds.shots_for(0.9 * radius, self._alpha(stage, 1) / 2, _BLOCKS)
            shots = max(shots, 3 * MIN_SHOTS / contrast**2)
        else:
            blocks, shots = 1, 4 / radius**2 * math.log(4 * stage.stages / (1 - self.confidence))
            shots = max(shots, MIN_SHOTS / contrast**2)
        return QuadratureMeasurement(
            delay=stage.delay,
            shots=whole_shots(shots, blocks) * 4 ** (attempt - 1),
            alpha=self._alpha(stage, attempt),
            least_contrast=CONTRAST_TOLERANCE * contrast,
            blocks=blocks,
        )

    def _is_enough(self, run: QuadratureRun, stage: _Stage, fringe: Fringe) -> bool:
        within_margin = fringe.visible and fringe.radius <= stage.margin * abs(fringe.value)
        return within_margin or run.estimator.half_width <= stage.kept


@dataclass(frozen=True, eq=False, kw_only=True)
class ExtendedRFE(RFE, DecaySettings):
    """Run `RFE` with more shots at each stage, to make up for the contrast that the stated noise takes.

    Args:
        max_diffusion: As for `RFE`, in Hz/√s. Here it also counts as a decay within each shot.
        drift_rate: A known, steady drift of the detuning, in Hz/s.
        ou_diffusion: The strength of Ornstein-Uhlenbeck noise, in Hz/√s.
        ou_rate: The rate at which that noise relaxes, in 1/s.
        static_disorder: The standard deviation of the detuning from shot to shot, in Hz.
        phase_jitter: The standard deviation of each shot's phase, in rad. The rest are those of `RFE`.

    Example:
        >>> noisy = sehlab.ExtendedRFE(1e6, 1e3, static_disorder="1 kHz")
        >>> noisy.planned_shots > sehlab.ExtendedRFE(1e6, 1e3).planned_shots
        True
    """

    name: ClassVar[str] = "extended-rfe"


@dataclass(frozen=True, eq=False, kw_only=True)
class StrongExtendedRFE(_Ladder, DecaySettings):
    """Run `RFE` under noise of unknown strength: each stage halves its error radius R until |X + iY| > 3R.

    Args:
        max_detuning: The detuning is known to lie within ± this, in Hz.
        precision: The half-width wanted, in Hz. The other arguments are those of `ExtendedRFE`, without
            `median_of_means`.

    Example:
        >>> with sehlab.open_station("sim-qubit") as qubit:
        ...     sehlab.run(sehlab.StrongExtendedRFE(1e6, 1e4), qubit, db=None, seed=1).status
        'converged'
    """

    name: ClassVar[str] = "strong-rfe"

    @property
    def _noise(self) -> Noise:
        # Finding the real loss of contrast is cheaper than paying for a bound on it.
        return replace(super()._noise, diffusion=0.0)

    def _measurement(self, run: QuadratureRun, stage: _Stage, attempt: int) -> QuadratureMeasurement:
        contrast, alpha = run.estimator.contrast(stage.delay), self._alpha(stage, attempt)
        radius = stage.margin * contrast / 2**attempt
        shots = bounds.shots_for(radius, alpha / 2 if run.estimator.motion.diffusion else alpha)
        return QuadratureMeasurement(
            delay=stage.delay,
            shots=whole_shots(max(shots, MIN_SHOTS / contrast**2)),
            alpha=alpha,
            # Drift takes the contrast at long delays only, so its absence at the first means a dead qubit.
            least_contrast=_DEAD_CONTRAST * contrast if stage.number == 1 else 0.0,
        )

    def _is_enough(self, run: QuadratureRun, stage: _Stage, fringe: Fringe) -> bool:
        radius_to_beat = 3 * fringe.radius / (2 * stage.margin)
        if fringe.visible and abs(fringe.value) > radius_to_beat:
            return True
        if run.estimator.sums.shots * (radius_to_beat / fringe.contrast_bound) ** 2 > run.budget_left:
            raise run.over_budget()
        return False
