"""Ramsey estimation: many shots at one delay, short enough that the phase does not wrap."""

import itertools
import math
from dataclasses import dataclass
from typing import ClassVar

from sehlab.core import Status, StopShort
from sehlab.protocols import bounds
from sehlab.protocols.fringe import Look
from sehlab.protocols.menu import whole_shots
from sehlab.protocols.probe import MIN_SHOTS, Probe, Rounds
from sehlab.protocols.scripted import CONTRAST_TOLERANCE, ScriptedProtocol, drift_limited, require_unbiased
from sehlab.protocols.settings import DecaySettings

# The golden ratio keeps the aliases of the two delays apart for longest.
_CHECK_DELAY_RATIO = 0.382
_CHECK_RISK_SHARE = 0.05
# The bound is tuned for this part of the expected contrast, so that an unstated loss costs little.
_TUNED_CONTRAST = 0.85
_FULL_ROUNDS = 16
_SMALLEST_BATCH = 50
_LONGEST_OVERRUN = 16


@dataclass(frozen=True, eq=False, kw_only=True)
class Ramsey(ScriptedProtocol):
    """The phase as arcsin(Y/C), with the contrast C = |X + iY| measured at the same short delay."""

    name: ClassVar[str] = "ramsey"
    # Turns of the phase at max_detuning: the aim, and the most that a delay grid may stretch it to.
    _turns: ClassVar[tuple[float, float]] = (0.125, 0.2)

    def _script(self, probe: Probe) -> Rounds[None]:
        delay = self._delay(probe)
        for attempt in itertools.count(1):
            check = self._check(probe, delay, attempt)
            if check is None or (yield from probe.measure(check)).visible:
                break

        look, planned = self._main_look(probe, delay, self.precision)
        probe.begin(look)
        taken = 0
        while taken < _LONGEST_OVERRUN * look.shots:
            # Rounds start small, so that a fault shows before it has cost much.
            batch = min(3 * taken, _full_batch(planned)) or _first_batch(probe, delay)
            batch = int(min(batch, probe.menu.in_stock(delay), probe.menu.in_budget()))
            fringe = yield from probe.sample(batch)
            taken += batch
            if fringe.visible and probe.half_width <= self.precision:
                return
            if fringe.slack >= self.precision:
                raise drift_limited(fringe.slack, delay)
        raise StopShort(Status.LOW_CONTRAST, "The interval stopped shrinking: state t2 and readout_error.")

    def _plan(self, probe: Probe, precision: float) -> float:
        delay = self._delay(probe)
        require_unbiased(probe, delay, precision)
        check = self._check(probe, delay, 1)
        return 2 * (self._main_look(probe, delay, precision)[1] + (check.shots if check else 0))

    def _assumptions(self, probe: Probe) -> tuple[str, ...]:
        # At one short delay a phase cannot be told from a detuning.
        shift = 0.01 * self.max_detuning / (math.tau * self._turns[0])
        note = f"The pulses add no undeclared phase: 0.01 rad shifts the detuning by some {shift:,.0f} Hz."
        first, *rest = super()._assumptions(probe)
        return first, note, *rest

    def _delay(self, probe: Probe) -> float:
        """The playable delay that tells most about the detuning per second."""

        def information_rate(delay: float) -> float:
            return (delay * probe.contrast(delay)) ** 2 / (delay + probe.menu.device.shot_overhead)

        aim, longest = (turns / self.max_detuning for turns in self._turns)
        ideal = max((aim * 0.9**step for step in range(100)), key=information_rate)
        delays = probe.menu.delays_around(ideal, longest)
        if not delays:
            raise probe.menu.no_delay(longest)
        return max(delays, key=information_rate)

    def _check(self, probe: Probe, main_delay: float, attempt: int) -> Look | None:
        """A few shots at a shorter delay, which expose a qubit outside the range."""
        delays = probe.menu.delays_around(_CHECK_DELAY_RATIO * main_delay, longest=0.8 * main_delay)
        if not delays:
            return None
        delay = delays[0]
        return Look(
            delay=delay,
            shots=int(min(_first_batch(probe, delay) * 4 ** (attempt - 1), probe.menu.in_stock(delay))),
            risk=(1 - self.confidence) * _CHECK_RISK_SHARE * bounds.share(attempt),
            least_contrast=CONTRAST_TOLERANCE * probe.contrast(delay),
        )

    def _main_look(self, probe: Probe, delay: float, precision: float) -> tuple[Look, int]:
        """The look that reaches `precision`, and the shots that it should take."""
        contrast, risk = probe.contrast(delay), (1 - self.confidence) * (1 - _CHECK_RISK_SHARE)
        radius = contrast * math.sin(min(math.tau * delay * precision, math.pi / 6))
        shots = max(whole_shots(bounds.shots_for(radius, risk)), _first_batch(probe, delay))
        while True:
            tuned_for: float = shots / _TUNED_CONTRAST**2
            if probe.menu.is_record:
                tuned_for = min(tuned_for, probe.menu.in_stock(delay), probe.menu.in_budget() or 2)
            rounds = 1 + min(shots / _SMALLEST_BATCH, _FULL_ROUNDS + math.log(shots / MIN_SHOTS, 4))
            look = Look(
                delay=delay,
                shots=whole_shots(tuned_for),
                risk=risk,
                least_contrast=CONTRAST_TOLERANCE * contrast,
                horizon=probe.menu.device.duration(delay, 2 * (shots + _full_batch(shots)), rounds),
            )
            noise, slack = probe.forecast(look, shots)
            if noise + slack <= precision or probe.menu.is_record:
                return look, shots
            if slack >= precision:
                raise drift_limited(slack, delay)
            shots = whole_shots(1.02 * shots)


def _first_batch(probe: Probe, delay: float) -> int:
    return whole_shots(MIN_SHOTS / probe.contrast(delay) ** 2)


def _full_batch(planned: int) -> int:
    return whole_shots(max(planned / _FULL_ROUNDS, _SMALLEST_BATCH))


@dataclass(frozen=True, eq=False, kw_only=True)
class ExtendedRamsey(Ramsey, DecaySettings):
    """The phase as atan2(Y, X), which no loss of contrast biases, at a delay suited to the stated noise."""

    name: ClassVar[str] = "extended-ramsey"
    _turns: ClassVar[tuple[float, float]] = (0.4, 0.46)
