"""Narrows the interval of a detuning with each measurement of X + iY, whatever the true contrast is.

The phase at one delay confines the detuning to a comb of arcs, one in each period 1/delay. The new interval
spans the arcs that meet the old one.
"""

import cmath
import math
from dataclasses import dataclass

from sehlab.core import Capabilities, Clock, Round, Status, StopShort, half_width_of
from sehlab.inference.phase import bounds
from sehlab.inference.phase.motion import Motion, MotionBound
from sehlab.inference.phase.quadratures import QuadratureSums
from sehlab.model.noise import Noise

# A dead qubit passes for a live one this rarely, however low a confidence was asked for.
_FALSE_FRINGE_ALPHA = 1e-8
# Shots per quadrature that show a full-contrast fringe at that level, with room to spare.
MIN_SHOTS = 100
_FAINT_CONTRAST = 0.2  # of the expected contrast; a qubit that is shown to have less counts as dead
_FORECAST_SIGMAS = 3  # a forecast allows for a measured contrast this many standard errors too low


@dataclass(frozen=True, kw_only=True)
class QuadratureMeasurement:
    """A planned measurement of X + iY at one delay."""

    delay: float
    shots: int
    """For each quadrature. A measurement of several rounds may take fewer or more, at a looser bound."""
    alpha: float
    """The probability with which its arc may miss the detuning."""
    least_contrast: float
    """A contrast that is shown to be below this contradicts the protocol's assumptions."""
    blocks: int = 1
    horizon: float | None = None
    """The planned seconds, for a measurement of several rounds that ends when its data say so."""


@dataclass(frozen=True, kw_only=True)
class Fringe:
    """What a measurement of X + iY has shown so far."""

    value: complex
    radius: float
    """How far shot noise can have pushed the value."""
    contrast_bound: float
    """The most that the true contrast can be."""
    visible: bool
    """Whether a qubit with no contrast is ruled out."""
    systematic: float
    """The part of the interval's half-width, in Hz, that more shots do not shrink."""


class PhaseEstimator:
    """Holds the interval in which the detuning is known to lie. Call `begin`, and then `add` for each round.

    Args:
        max_detuning: The detuning starts within ± this, in Hz.
        device: What the shots are played on.
        noise: The decay of the fringe that is expected.
        readout_error: P(read 1 | 0) and P(read 0 | 1).
        motion: How the detuning can move between shots.
    """

    def __init__(
        self,
        max_detuning: float,
        device: Capabilities,
        noise: Noise,
        readout_error: tuple[float, float],
        motion: Motion,
    ) -> None:
        self.interval = self._whole_range = (-max_detuning, max_detuning)
        self.estimate = 0.0
        self.phase_error = device.phase_bound(max_detuning)
        self.readout_offset = readout_error[0] - readout_error[1]
        self.motion = motion
        self._device, self._noise, self._readout_contrast = device, noise, 1 - sum(readout_error)
        self._fringe_seen = False

    @property
    def half_width(self) -> float:
        return half_width_of(self.interval)

    def contrast(self, delay: float) -> float:
        """The contrast to expect, readout included."""
        return self._readout_contrast * self._noise.contrast(delay)

    def forecast(self, measurement: QuadratureMeasurement, shots: int) -> tuple[float, float]:
        """The statistical and the systematic half-width, in Hz, to expect after `shots` of a measurement."""
        delay, horizon = measurement.delay, measurement.horizon
        moved = self.motion.bound(
            horizon or self._device.duration(delay, 2 * shots), measurement.alpha, horizon
        )
        unlucky_amplitude = self.contrast(delay) - _FORECAST_SIGMAS / math.sqrt(shots)
        angle = bounds.half_angle(unlucky_amplitude, self._radius(measurement, shots, moved))
        return angle / (math.tau * delay), self._systematic(moved.half_band, delay)

    def begin(self, measurement: QuadratureMeasurement) -> None:
        """Start a measurement, which may take several rounds."""
        self.measurement, self.sums = measurement, QuadratureSums(self.readout_offset, measurement.blocks)
        self._before, self._elapsed = (self.interval, self._whole_range), 0.0

    def add(self, played: Round) -> Fringe:
        """Add a round to the measurement and narrow the interval. Raises StopShort on impossible data."""
        self.sums.add(played.pairs)
        self._elapsed += played.elapsed
        moved = self.motion.bound(self._elapsed, self.measurement.alpha, self.measurement.horizon)
        self.interval, self._whole_range = map(moved.moved, self._before)
        self.estimate = sum(self.interval) / 2
        fringe = self._fringe(moved)
        self._check_contrast(fringe)
        if fringe.visible and self.sums.delay:
            self._narrow(fringe, moved)
        return fringe

    def _systematic(self, spread: float, delay: float) -> float:
        angle = bounds.smeared(math.tau * delay * spread) + self.phase_error
        return angle / (math.tau * delay) if delay else math.inf

    def _radius(self, measurement: QuadratureMeasurement, shots: float, moved: MotionBound) -> float:
        if (horizon := measurement.horizon) is None:
            return bounds.radius(shots, moved.shot_alpha, measurement.blocks)
        planned_alpha = self.motion.bound(horizon, measurement.alpha, horizon).shot_alpha
        return bounds.running_radius(shots, moved.shot_alpha, bounds.radius(measurement.shots, planned_alpha))

    def _fringe(self, moved: MotionBound) -> Fringe:
        sums, planned, value = self.sums, self.measurement, self.sums.value
        # Requests played at slightly different delays spread the phase as a spread of detunings would.
        uneven = sums.longest / sums.delay - 1 if sums.delay else 0.0
        spread = moved.half_band * (1 + uneven) + uneven * max(map(abs, self.interval))
        return Fringe(
            value=value,
            radius=self._radius(planned, sums.shots, moved),
            contrast_bound=abs(value) + bounds.radius(sums.shots, min(planned.alpha, 1e-3), planned.blocks),
            visible=abs(value) > bounds.radius(sums.shots, _FALSE_FRINGE_ALPHA, planned.blocks),
            systematic=self._systematic(spread, sums.delay),
        )

    def _narrow(self, fringe: Fringe, moved: MotionBound) -> None:
        delay = self.sums.delay
        shift = -self._noise.mean_shift(delay) if self._device.clock == Clock.RESTART else moved.lead
        centre = cmath.phase(fringe.value) / (math.tau * delay) + shift
        half_width = (
            bounds.half_angle(abs(fringe.value), fringe.radius) / (math.tau * delay) + fringe.systematic
        )
        if math.isinf(half_width):
            return
        aliases = bounds.aliases_in(self.interval, centre, half_width, period=1 / delay)
        if aliases is None:
            raise self._inconsistent(
                f"The phase at a delay of {delay:.3g} s fits no detuning that was still possible. The qubit "
                "may be outside max_detuning, may have jumped or drifted faster than stated, or the readout "
                "may be inverted."
            )
        # The arc is taken whole. Cut down to the old interval, it would leave a qubit that sits just
        # outside with a narrow and wrong sliver.
        first, last = aliases
        if (last - first) / 2 + half_width < self.half_width:
            self.interval, self.estimate = (first - half_width, last + half_width), (first + last) / 2

    def _check_contrast(self, fringe: Fringe) -> None:
        delay = self.measurement.delay
        self._fringe_seen |= fringe.visible
        if abs(fringe.value) - 1 > 2 * (fringe.contrast_bound - abs(fringe.value)):
            raise self._inconsistent(
                f"X and Y give a contrast of {abs(fringe.value):.2f}, which no qubit has. Check the readout."
            )
        if fringe.contrast_bound >= self.measurement.least_contrast:
            return
        expected = self.contrast(delay)
        finding = (
            f"The contrast at a delay of {delay:.3g} s is at most {fringe.contrast_bound:.2g}, "
            f"where the settings lead to expect {expected:.2g}."
        )
        if self._fringe_seen:
            advice = "The qubit is noisier than stated: check t2, max_diffusion and readout_error."
            raise StopShort(Status.LOW_CONTRAST, f"{finding} {advice}")
        # Until the bound is this low, more shots may yet tell a faint qubit from a dead one.
        if fringe.contrast_bound < _FAINT_CONTRAST * expected:
            advice = "No fringe shows: check the pulses and the readout, or state t2 and readout_error."
            raise StopShort(Status.NO_CONTRAST, f"{finding} {advice}")

    def _inconsistent(self, message: str) -> StopShort:
        # Either the earlier data or the latest are wrong, so nothing is known.
        self.interval = self._whole_range
        self.estimate = sum(self.interval) / 2
        return StopShort(Status.INCONSISTENT, message)
