"""Ramsey estimation: many shots at one delay, short enough that the phase does not wrap."""

import itertools
import math
from dataclasses import dataclass
from typing import ClassVar

from sehlab.core import Status, StopShort
from sehlab.inference.phase import bounds
from sehlab.inference.phase.estimator import MIN_SHOTS, QuadratureMeasurement
from sehlab.inference.pulse_bias import pulse_limited
from sehlab.protocols.quadrature import CONTRAST_TOLERANCE, QuadratureProtocol, QuadratureRun, whole_shots
from sehlab.protocols.scripted import Script
from sehlab.protocols.settings import DecaySettings
from sehlab.protocols.stops import drift_limited

# The golden ratio keeps the aliases of the two delays apart for longest.
_CHECK_DELAY_RATIO = 0.382
_CHECK_ALPHA_SHARE = 0.05  # the share of alpha that is spent on the checks at a second delay
# The bound is tuned for this part of the expected contrast, so that an unstated loss costs little.
_TUNED_CONTRAST = 0.85
_FULL_ROUNDS = 16  # the planned shots are split into about this many rounds
_SMALLEST_BATCH = 50  # shots
_LONGEST_OVERRUN = 16  # a measurement gives up at this many times its planned shots


@dataclass(frozen=True, eq=False, kw_only=True)
class Ramsey(QuadratureProtocol):
    """Estimate a detuning from many shots at one delay, at which the phase turns by an eighth at most.

    The phase is arcsin(Y/C), with the contrast C = |X + iY| measured at the same delay. The shots grow as
    1/precision².

    Args:
        max_detuning: The detuning is known to lie within ± this, in Hz.
        precision: The half-width wanted of the interval, in Hz. The other arguments are those of `RFE`.

    Example:
        >>> with sehlab.open_station("sim-qubit") as qubit:
        ...     sehlab.run(sehlab.Ramsey(max_detuning=1e6, precision=1e5), qubit, db=None, seed=1).status
        'converged'
    """

    name: ClassVar[str] = "ramsey"
    # Turns of the phase at max_detuning: the aim, and the most that a delay grid may stretch it to.
    _turns: ClassVar[tuple[float, float]] = (0.125, 0.2)

    def _script(self, run: QuadratureRun) -> Script[None]:
        delay = self._delay(run)
        for attempt in itertools.count(1):
            check = self._check(run, delay, attempt)
            if check is None or (yield from run.measure(check)).visible:
                break

        measurement, planned = self._main_measurement(run, delay, self.precision)
        run.estimator.begin(measurement)
        taken = 0
        while taken < _LONGEST_OVERRUN * measurement.shots:
            # Rounds start small, so that a fault shows before it has cost much.
            batch = min(3 * taken, _full_batch(planned)) or _first_batch(run, delay)
            batch = int(min(batch, run.limits.shots_left(delay), run.budget_left))
            fringe = yield from run.add_shots(batch)
            taken += batch
            if fringe.visible and run.estimator.half_width <= self.precision:
                return
            if fringe.systematic >= self.precision:
                raise drift_limited(fringe.systematic, delay)
        raise StopShort(Status.LOW_CONTRAST, "The interval stopped shrinking: state t2 and readout_error.")

    def _plan(self, run: QuadratureRun, precision: float) -> float:
        delay = self._delay(run)
        if stop := pulse_limited(run.estimator.phase_error, delay, precision):
            raise stop
        check = self._check(run, delay, 1)
        return 2 * (self._main_measurement(run, delay, precision)[1] + (check.shots if check else 0))

    def _assumptions(self, run: QuadratureRun) -> tuple[str, ...]:
        # At one short delay a phase cannot be told from a detuning.
        shift = 0.01 * self.max_detuning / (math.tau * self._turns[0])
        note = f"The pulses add no undeclared phase: 0.01 rad shifts the detuning by some {shift:,.0f} Hz."
        first, *rest = super()._assumptions(run)
        return first, note, *rest

    def _delay(self, run: QuadratureRun) -> float:
        """The playable delay that tells most about the detuning per second."""

        def information_rate(delay: float) -> float:
            return (delay * run.estimator.contrast(delay)) ** 2 / (delay + run.device.shot_overhead)

        aim, longest = (turns / self.max_detuning for turns in self._turns)
        ideal = max((aim * 0.9**step for step in range(100)), key=information_rate)
        return max(run.delays_around(ideal, longest), key=information_rate)

    def _check(self, run: QuadratureRun, main_delay: float, attempt: int) -> QuadratureMeasurement | None:
        """A few shots at a shorter delay, which expose a qubit outside the range."""
        delays = run.limits.delays_around(_CHECK_DELAY_RATIO * main_delay, longest=0.8 * main_delay)
        if not delays:
            return None
        delay = delays[0]
        return QuadratureMeasurement(
            delay=delay,
            shots=int(min(_first_batch(run, delay) * 4 ** (attempt - 1), run.limits.shots_left(delay))),
            alpha=(1 - self.confidence) * _CHECK_ALPHA_SHARE * bounds.share(attempt),
            least_contrast=CONTRAST_TOLERANCE * run.estimator.contrast(delay),
        )

    def _main_measurement(
        self, run: QuadratureRun, delay: float, precision: float
    ) -> tuple[QuadratureMeasurement, int]:
        """The measurement that reaches `precision`, and the shots that it should take."""
        contrast, alpha = run.estimator.contrast(delay), (1 - self.confidence) * (1 - _CHECK_ALPHA_SHARE)
        radius = contrast * math.sin(min(math.tau * delay * precision, math.pi / 6))
        shots = max(whole_shots(bounds.shots_for(radius, alpha)), _first_batch(run, delay))
        left = run.limits.shots_left(delay)
        while True:
            tuned_for: float = shots / _TUNED_CONTRAST**2
            if math.isfinite(left):
                tuned_for = min(tuned_for, left, run.budget_left or 2)
            rounds = 1 + min(shots / _SMALLEST_BATCH, _FULL_ROUNDS + math.log(shots / MIN_SHOTS, 4))
            measurement = QuadratureMeasurement(
                delay=delay,
                shots=whole_shots(tuned_for),
                alpha=alpha,
                least_contrast=CONTRAST_TOLERANCE * contrast,
                horizon=run.device.duration(delay, 2 * (shots + _full_batch(shots)), rounds),
            )
            statistical, systematic = run.estimator.forecast(measurement, shots)
            if statistical + systematic <= precision or math.isfinite(left):  # then no more can be had
                return measurement, shots
            if systematic >= precision:
                raise drift_limited(systematic, delay)
            shots = whole_shots(1.02 * shots)


def _first_batch(run: QuadratureRun, delay: float) -> int:
    return whole_shots(MIN_SHOTS / run.estimator.contrast(delay) ** 2)


def _full_batch(planned: int) -> int:
    return whole_shots(max(planned / _FULL_ROUNDS, _SMALLEST_BATCH))


@dataclass(frozen=True, eq=False, kw_only=True)
class ExtendedRamsey(Ramsey, DecaySettings):
    """Estimate a detuning from many shots at one delay, which is chosen to suit the stated noise.

    The phase is atan2(Y, X), which no loss of contrast biases, so it may turn by nearly a half.

    Args:
        max_detuning: The detuning is known to lie within ± this, in Hz.
        precision: The half-width wanted, in Hz. The other arguments are those of `ExtendedRFE`.

    Example:
        >>> sehlab.ExtendedRamsey(1e6, 1e4).planned_shots < sehlab.Ramsey(1e6, 1e4).planned_shots
        True
    """

    name: ClassVar[str] = "extended-ramsey"
    _turns: ClassVar[tuple[float, float]] = (0.4, 0.46)
