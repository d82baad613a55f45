"""A base for devices that play schedules of π/2 pulses and return each shot."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sehlab.base import InstrumentError, TransientError
from sehlab.core import ONE_QUBIT_SEQUENCES, Capabilities, Outcome, off_on_error
from sehlab.hardware.instrument import InstrumentDevice
from sehlab.hardware.pulsed_settings import PulsedSettings
from sehlab.hardware.pulses import Schedule, Timing, split_batch
from sehlab.hardware.readout import Discriminator, held_out_errors

_LEAST_VISIBILITY = 0.2
S = TypeVar("S", bound=PulsedSettings)


class PulsedDevice(InstrumentDevice[S]):
    """Turns requests into schedules, and shots into counts. A subclass gives `timing`, `fits`, `acquire`."""

    _may_play_again = False
    """Whether shots that came back spoilt cost nothing but time to take again."""

    def __init__(self, name: str, **settings: Any) -> None:
        super().__init__(name, **settings)
        self._fitted: Discriminator | None = None
        self._readout_error: tuple[float, float] | None = None

    @property
    @abstractmethod
    def timing(self) -> Timing:
        """The instrument's clock, and the pulse on it."""

    @abstractmethod
    def fits(self, schedules: Sequence[Schedule]) -> bool:
        """Whether these fit the instrument's memory, steps and bins at once."""

    @abstractmethod
    def acquire(self, schedules: Sequence[Schedule]) -> Sequence[ArrayLike]:
        """Play schedules that fit, and return I + iQ of each one's shots, or raise NoTriggerError."""

    @property
    def capabilities(self) -> Capabilities:
        timing, settings = self.timing, self._settings
        constant, *higher = timing.pulse.phase_error
        return Capabilities(
            sequences=ONE_QUBIT_SEQUENCES,
            clock=settings.clock,
            min_delay=timing.delay(timing.train(2, 1)),
            max_delay=settings.max_delay,
            delay_step=timing.gap_step * timing.sample_period,
            shot_overhead=timing.samples(timing.train(1, 1)) * timing.sample_period,
            round_latency=settings.round_latency,
            readout_error=self._readout_error,
            phase_error=(constant + settings.further_phase_error(timing.pulse), *higher),
        )

    @property
    def stated_discriminator(self) -> Discriminator | None:
        """The one in the settings, which calibration then leaves alone."""
        rotation, threshold = self._settings.readout_rotation, self._settings.readout_threshold
        return None if rotation is None or threshold is None else Discriminator(rotation, threshold)

    def calibrate(self) -> list[Outcome]:
        trains = [self.timing.train(pulses, self._settings.calibration_shots) for pulses in (0, 2)]
        clouds = self.measure(trains)
        stated, self._fitted = self.stated_discriminator, Discriminator.fit(*clouds)
        errors = stated.errors(*clouds) if stated else held_out_errors(*clouds)
        # Rates that leave no contrast would price the run as endless. The protocol names the fault sooner.
        self._readout_error = errors if 1 - sum(errors) >= _LEAST_VISIBILITY else None
        return [self._outcome(cloud, 0.0) for cloud in clouds]

    def play(self, requests: Sequence[Any]) -> list[Outcome]:
        schedules, timing = self._schedules(requests), self.timing
        if self.stated_discriminator is None and self._fitted is None:
            self.calibrate()
        clouds = self.measure(schedules)
        return [self._outcome(iq, timing.delay(each)) for each, iq in zip(schedules, clouds, strict=True)]

    def measure(self, schedules: Sequence[Schedule]) -> list[NDArray[np.complex128]]:
        """I + iQ of every shot of each schedule, in as many loads as the instrument needs."""
        parts: list[list[NDArray[np.complex128]]] = [[] for _ in schedules]
        loads = split_batch(schedules, self.fits)
        spoilt = TransientError if self._may_play_again else InstrumentError
        with off_on_error(self):
            for load in loads:
                acquired = self.acquire([schedule for _, schedule in load])
                if len(acquired) != len(load):
                    raise spoilt(f"{self.name}: got {len(acquired)} results for {len(load)} schedules")
                for (index, schedule), shots in zip(load, acquired, strict=True):
                    iq = np.asarray(shots, dtype=complex)
                    if iq.shape != (schedule.shots,) or not np.isfinite(iq).all():
                        good = np.count_nonzero(np.isfinite(iq))
                        raise spoilt(f"{self.name}: got {good} valid shots of {schedule.shots}")
                    parts[index].append(iq)
        return [np.concatenate(each) for each in parts]

    def snapshot_base(self, update: Any = False, params_to_skip_update: Sequence[str] | None = None) -> Any:
        discriminator = self.stated_discriminator or self._fitted
        used = {"discriminator": discriminator and vars(discriminator)}
        return super().snapshot_base(update, params_to_skip_update) | used

    def _change_setting(self, key: str, value: Any) -> None:
        super()._change_setting(key, value)
        self._fitted = self._readout_error = None

    def _schedules(self, requests: Sequence[Any]) -> list[Schedule]:
        capabilities, timing = self.capabilities, self.timing
        on_grid = [replace(request, delay=capabilities.delay_to_play(request)) for request in requests]
        return [timing.schedule(request, self._settings.max_delay) for request in on_grid]

    def _outcome(self, iq: NDArray[np.complex128], delay: float) -> Outcome:
        discriminator = self.stated_discriminator or self._fitted
        assert discriminator is not None
        bits = discriminator.classify(iq)
        return Outcome(int(bits.sum()), delay, bits.tobytes(), iq if self._settings.keep_iq else None)
