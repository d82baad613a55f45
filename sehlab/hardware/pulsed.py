"""The base of devices that play sequences as π/2 pulses, and return the I + iQ of each shot."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from sehlab.base import InstrumentError, TransientError
from sehlab.base.arrays import Complexes
from sehlab.core import ONE_QUBIT_SEQUENCES, Capabilities, Outcome, off_on_error
from sehlab.hardware.instrument import InstrumentDevice, capabilities_from, named_parameter, tightest
from sehlab.hardware.pulsed_settings import PulsedSettings
from sehlab.hardware.pulses import Schedule, Timing, split_batch
from sehlab.hardware.readout import Discriminator, held_out_errors

_MIN_CONTRAST = 0.2
S = TypeVar("S", bound=PulsedSettings)


class PulsedDevice(InstrumentDevice[S]):
    """A device that plays Ramsey, echo and relaxation sequences, given a way to play π/2 pulses.

    A subclass gives `settings_model`, `timing`, `fits` and `acquire`, and `shutdown` if it has outputs. This
    base rounds delays to the grid, splits a batch that is too large, calibrates the readout and counts the
    shots. docs/pulsed-drivers.md has a complete driver.

    Args:
        name: The instrument's name in QCoDeS.
        **settings: Values for the fields of `settings_model`, which derives from `PulsedSettings`.

    Example:
        >>> from sehlab.hardware import Pulse, PulsedDevice, PulsedSettings, Timing
        >>> class OnResonance(PulsedDevice):
        ...     settings_model = PulsedSettings
        ...     pulse = Pulse(shape="square", samples=20, sample_period=1e-9)
        ...     timing = Timing(pulse=pulse, reset=200_000, readout=500)
        ...
        ...     def fits(self, schedules):
        ...         return True
        ...
        ...     def acquire(self, schedules):  # two π/2 pulses give 1 V, and none give 0 V
        ...         return [np.full(each.shots, len(self.timing.pulses(each)) / 2) for each in schedules]
        >>> with OnResonance("on_resonance") as device:
        ...     device.play([sehlab.Relaxation(delay=1e-6, shots=100)])[0].ones
        100
    """

    retry_bad_shots = False
    """Whether a round is played again if `acquire` returns NaN, or the wrong number of shots."""
    _fitted: Discriminator | None = None
    _readout_error: tuple[float, float] | None = None

    @property
    @abstractmethod
    def timing(self) -> Timing:
        """The π/2 pulse, and the lengths of a shot's other parts, on the instrument's clock."""

    @property
    def requests_per_load(self) -> int | None:
        """How many Ramsey requests of a few shots fit the instrument at once, if that is known."""
        return None

    @abstractmethod
    def fits(self, schedules: Sequence[Schedule]) -> bool:
        """Whether the instrument's memory holds all these schedules and their shots at once."""

    @abstractmethod
    def acquire(self, schedules: Sequence[Schedule]) -> Sequence[ArrayLike]:
        """Play schedules that fit, and return for each the I + iQ of its shots.

        Raise `sehlab.NoTriggerError` if the readout records nothing.
        """

    @property
    def capabilities(self) -> Capabilities:
        return pulsed_capabilities(self.timing, self.settings, self.requests_per_load, self._readout_error)

    @property
    def stated_discriminator(self) -> Discriminator | None:
        """The discriminator that the settings give, if any. It is used in place of a fitted one."""
        rotation, threshold = self.settings.readout_rotation, self.settings.readout_threshold
        return None if rotation is None or threshold is None else Discriminator(rotation, threshold)

    def now(self) -> float:
        timer = self.settings.timer
        return super().now() if timer is None else float(named_parameter(timer, "timer").get())

    def calibrate(self) -> list[Outcome]:
        """Prepare 0 and 1, fit a discriminator to their shots, and measure its error rates."""
        trains = [self.timing.train(pulses, self.settings.calibration_shots) for pulses in (0, 2)]
        clouds = self.measure(trains)
        stated, self._fitted = self.stated_discriminator, Discriminator.fit(*clouds)
        errors = stated.errors(*clouds) if stated else held_out_errors(*clouds)
        self._readout_error = errors_to_declare(errors)
        return [self._outcome(cloud, 0.0) for cloud in clouds]

    def play(self, requests: Sequence[Any]) -> list[Outcome]:
        schedules, timing = self._schedules(requests), self.timing
        if self.stated_discriminator is None and self._fitted is None:
            self.calibrate()
        clouds = self.measure(schedules)
        return [self._outcome(iq, timing.delay(each)) for each, iq in zip(schedules, clouds, strict=True)]

    def measure(self, schedules: Sequence[Schedule]) -> list[Complexes]:
        """I + iQ of every shot of each schedule, in as many loads as the instrument needs."""
        parts: list[list[Complexes]] = [[] for _ in schedules]
        loads = split_batch(schedules, self.fits)
        error_type = TransientError if self.retry_bad_shots else InstrumentError
        with off_on_error(self):
            for load in loads:
                acquired = self.acquire([schedule for _, schedule in load])
                if len(acquired) != len(load):
                    raise error_type(f"{self.name}: got {len(acquired)} results for {len(load)} schedules")
                for (index, schedule), shots in zip(load, acquired, strict=True):
                    iq = np.asarray(shots, dtype=complex)
                    if iq.shape != (schedule.shots,) or not np.isfinite(iq).all():
                        good = np.count_nonzero(np.isfinite(iq))
                        raise error_type(f"{self.name}: got {good} valid shots of {schedule.shots}")
                    parts[index].append(iq)
        return [np.concatenate(each) for each in parts]

    def snapshot_base(self, update: Any = False, params_to_skip_update: Sequence[str] | None = None) -> Any:
        discriminator = self.stated_discriminator or self._fitted
        used = {"discriminator": discriminator and vars(discriminator)}
        return super().snapshot_base(update, params_to_skip_update) | used

    def _before_change(self, key: str, changed: S) -> None:
        self._fitted = self._readout_error = None  # the readout must be calibrated again

    def _schedules(self, requests: Sequence[Any]) -> list[Schedule]:
        capabilities, timing = self.capabilities, self.timing
        on_grid = [replace(request, delay=capabilities.delay_to_play(request)) for request in requests]
        return [timing.schedule(request, self.settings.max_delay) for request in on_grid]

    def _outcome(self, iq: Complexes, delay: float) -> Outcome:
        discriminator = self.stated_discriminator or self._fitted
        assert discriminator is not None
        bits = discriminator.classify(iq)
        return Outcome(int(bits.sum()), delay, bits.tobytes(), iq if self.settings.keep_iq else None)


def pulsed_capabilities(
    timing: Timing,
    settings: PulsedSettings,
    requests_per_load: int | None,
    readout_error: tuple[float, float] | None,
) -> Capabilities:
    """What a qubit with these pulses can play, as a device of its own or on a chip."""
    constant, *higher = timing.pulse.phase_error
    return capabilities_from(
        Capabilities,
        settings,
        sequences=ONE_QUBIT_SEQUENCES,
        min_delay=timing.delay(timing.train(2, 1)),
        delay_step=timing.gap_step * timing.sample_period,
        shot_overhead=timing.samples(timing.train(1, 1)) * timing.sample_period,
        max_round_requests=tightest(settings.max_round_requests, requests_per_load),
        readout_error=readout_error,
        phase_error=(constant + settings.further_phase_error(timing.pulse), *higher),
    )


def errors_to_declare(errors: tuple[float, float]) -> tuple[float, float] | None:
    """With rates that leave no contrast a protocol would plan endless shots. Without, it finds the fault."""
    return errors if 1 - sum(errors) >= _MIN_CONTRAST else None
