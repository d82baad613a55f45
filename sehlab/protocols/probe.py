"""Turns looks at the fringe into an interval for the detuning, whatever the true contrast is."""

import cmath
import math
from collections.abc import Generator
from typing import TypeVar

from sehlab.core import Clock, Interval, Request, Status, StopShort, half_width_of
from sehlab.model.noise import Noise
from sehlab.protocols import bounds
from sehlab.protocols.fringe import Fringe, Look, Tally
from sehlab.protocols.menu import Menu
from sehlab.protocols.motion import Allowance, Motion
from sehlab.protocols.reply import Reply
from sehlab.protocols.stops import require_played_as_asked

T = TypeVar("T")
Rounds = Generator[list[Request], Reply, T]

# A dead qubit passes for a live one this rarely, however low a confidence was asked for.
_FALSE_FRINGE_RISK = 1e-8
# Shots per quadrature that show a full-contrast fringe at that risk, with room to spare.
MIN_SHOTS = 100
_FAINT_CONTRAST = 0.2
_FORECAST_SIGMAS = 3


class Probe:
    """The running state of a protocol: what may be asked, and where the detuning is known to be."""

    def __init__(
        self,
        max_detuning: float,
        menu: Menu,
        noise: Noise,
        readout_error: tuple[float, float],
        diffusion: float,
    ) -> None:
        self.menu = menu
        self.interval = self._whole_range = (-max_detuning, max_detuning)
        self.estimate = 0.0
        self.offset_taken_on_trust = False
        self.phase_error = menu.device.phase_error_at(max_detuning)
        self._noise = noise
        self._readout_error = readout_error
        self._restarts = menu.device.clock == Clock.RESTART
        # A record carries no times, so its wander cannot be bounded.
        self.motion = Motion() if self._restarts or menu.is_record else Motion(diffusion, noise.drift_rate)
        self._fringe_seen = False

    @property
    def half_width(self) -> float:
        return half_width_of(self.interval)

    def contrast(self, delay: float) -> float:
        """The contrast to expect, readout included."""
        return (1 - sum(self._readout_error)) * self._noise.contrast(delay)

    def forecast(self, look: Look, shots: int) -> tuple[float, float]:
        """The half-widths, in Hz, that shot noise and motion should leave after `shots` of a look."""
        seconds = look.horizon or self.menu.device.duration(look.delay, 2 * shots)
        allowance = self.motion.allowance(seconds, look.risk, look.horizon)
        unlucky_amplitude = self.contrast(look.delay) - _FORECAST_SIGMAS / math.sqrt(shots)
        angle = bounds.half_angle(unlucky_amplitude, self._radius(look, shots, allowance))
        return angle / (math.tau * look.delay), self._slack(allowance.spread, look.delay)

    def measure(self, look: Look) -> Rounds[Fringe]:
        """Play a look in one round."""
        self.begin(look)
        return (yield from self.sample(look.shots))

    def begin(self, look: Look) -> None:
        """Start a look, to be played by one or more calls of `sample`."""
        self._look, self._tally = look, self.new_tally(look.delay, look.blocks)
        self._before = self.interval, self._whole_range

    def new_tally(self, delay: float, blocks: int = 1) -> Tally:
        self.offset_taken_on_trust |= len(self.menu.phases(delay)) == 2
        return Tally(blocks, readout_offset=self._readout_error[0] - self._readout_error[1])

    def sample(self, shots: int) -> Rounds[Fringe]:
        """Add a round to the look, narrow the interval, and stop if the data contradict the assumptions."""
        tally, look, device = self._tally, self._look, self.menu.device
        requests = self.menu.requests(look.delay, shots, look.blocks)
        reply = yield requests
        self.menu.spend(requests)
        tally.add(requests, reply.counts, reply.delays)
        tally.elapsed += device.duration(tally.delay, 2 * shots) if reply.elapsed is None else reply.elapsed

        allowance = self.motion.allowance(tally.elapsed, look.risk, look.horizon)
        self.interval, self._whole_range = (_moved(interval, allowance) for interval in self._before)
        self.estimate = sum(self.interval) / 2
        fringe = self._fringe(allowance)
        self._check_contrast(fringe)
        if fringe.visible and tally.delay:
            self._narrow(fringe, allowance)
        require_played_as_asked(look.delay, tally.delay)
        return fringe

    def _slack(self, spread: float, delay: float) -> float:
        angle = bounds.smeared(math.tau * delay * spread) + self.phase_error
        return angle / (math.tau * delay) if delay else math.inf

    def _radius(self, look: Look, shots: int, allowance: Allowance) -> float:
        if look.horizon is None:
            return bounds.radius(shots, allowance.shot_risk, look.blocks)
        planned_risk = self.motion.allowance(look.horizon, look.risk, look.horizon).shot_risk
        return bounds.running_radius(shots, allowance.shot_risk, bounds.radius(look.shots, planned_risk))

    def _fringe(self, allowance: Allowance) -> Fringe:
        tally, look, value = self._tally, self._look, self._tally.value
        # Requests played at slightly different delays spread the phase as a spread of detunings would.
        uneven = tally.longest / tally.delay - 1 if tally.delay else 0.0
        spread = allowance.spread * (1 + uneven) + uneven * max(map(abs, self.interval))
        return Fringe(
            value=value,
            radius=self._radius(look, tally.shots, allowance),
            contrast_bound=abs(value) + bounds.radius(tally.shots, min(look.risk, 1e-3), look.blocks),
            visible=abs(value) > bounds.radius(tally.shots, _FALSE_FRINGE_RISK, look.blocks),
            slack=self._slack(spread, tally.delay),
        )

    def _narrow(self, fringe: Fringe, allowance: Allowance) -> None:
        delay = self._tally.delay
        shift = -self._noise.mean_shift(delay) if self._restarts else allowance.lead
        centre = cmath.phase(fringe.value) / (math.tau * delay) + shift
        half_width = bounds.half_angle(abs(fringe.value), fringe.radius) / (math.tau * delay) + fringe.slack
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
        look = self._look
        self._fringe_seen |= fringe.visible
        if abs(fringe.value) - 1 > 2 * (fringe.contrast_bound - abs(fringe.value)):
            raise self._inconsistent(
                f"X and Y give a contrast of {abs(fringe.value):.2f}, which no qubit has. Check the readout."
            )
        if fringe.contrast_bound >= look.least_contrast:
            return
        expected = self.contrast(look.delay)
        finding = (
            f"The contrast at a delay of {look.delay:.3g} s is at most {fringe.contrast_bound:.2g}, "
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


def _moved(interval: Interval, allowance: Allowance) -> Interval:
    return interval[0] + allowance.drift - allowance.wander, interval[1] + allowance.drift + allowance.wander
