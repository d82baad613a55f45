"""The settings that devices share: their delays, pulses and readout, and the safety limits on them.

Each field is a key of the device's entry in a station file. A driver derives its own settings from these.
"""

import math
from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from sehlab.base import InputError
from sehlab.base.settings import Checked as Checked
from sehlab.base.settings import setting as setting
from sehlab.core import Clock
from sehlab.hardware.pulses import Pulse, Timing
from sehlab.hardware.pulses.schedule import whole_samples

# `Checked` and `setting` are here for `sehlab.hardware`, which can publish only names from its own modules.
__all__ = ["Checked", "PulsedSettings", "WaveformSettings", "setting"]

# The anharmonicity in Hz to allow for when none is stated. A weak one gives a large phase error.
_WEAK_ANHARMONICITY = -150e6


def check_drive(frequency: float, low: float, high: float) -> None:
    """Raise InputError if a drive frequency is outside its safety limits. All three are in Hz."""
    if not low <= frequency <= high:
        raise InputError(
            f"a drive at {frequency:.12g} Hz is outside min_frequency to max_frequency "
            f"({low:.12g} to {high:.12g} Hz)"
        )


class DelayGridSettings(Checked):
    """The keys of a device that is told which delays it can play, having no pulses to derive them from."""

    min_delay: float = setting(0.0, "Shortest delay", "s", ge=0, le=1e9)
    max_delay: float | None = setting(None, "Longest delay", "s", gt=0, le=1e9)
    delay_step: float | None = setting(None, "Delay grid", "s", gt=0, le=1e9)
    shot_overhead: float = setting(0.0, "Time per shot besides the delay", "s", ge=0, le=1e9)


class RoundSettings(Checked):
    """The keys that say how time passes on a device. A round is one batch of shots, played in one go."""

    clock: Clock = setting(Clock.FREE_RUNNING, "Whether the frequencies keep wandering between shots")
    round_latency: float = setting(0.0, "Time per round besides the shots", "s", ge=0, le=1e9)


class PulsedSettings(RoundSettings):
    """The station keys of every `PulsedDevice`. A driver derives its own settings from these.

    docs/hardware.md lists all the keys.

    Args:
        max_delay: The longest delay, in s.
        round_latency: The time of a round besides its shots, in s.
        anharmonicity: f12 - f01 of the qubit, in Hz.
        phase_error: A phase error to allow for besides that of the pulse's shape, in rad.
        swap_iq: Whether the driver is to mirror every phase, to make up for swapped I and Q.
        calibration_shots: The shots of each state that calibrate the readout.
        readout_rotation: The rotation of the I/Q plane for a fixed discriminator, in rad.
        readout_threshold: That discriminator's threshold, in V. Give both of these, or neither.

    Example:
        >>> from sehlab.hardware import PulsedSettings, setting
        >>> class MySettings(PulsedSettings):
        ...     channel: int = setting(1, "Output of the drive", ge=1, le=4)
        >>> MySettings(channel=2, max_delay="1 ms").max_delay
        0.001
    """

    max_delay: float = setting(0.1, "Longest delay", "s", gt=0, le=1e3)
    anharmonicity: float | None = setting(None, "f12 - f01", "Hz", ge=-1e11, le=1e11)
    phase_error: float = setting(0.0, "Further phase error", "rad", ge=0, le=1)
    swap_iq: bool = setting(False, "Make up for swapped I and Q")
    calibration_shots: int = setting(500, "Shots of each state", ge=50, le=10**6)
    readout_rotation: float | None = setting(None, "Discriminator's rotation", "rad", ge=-7, le=7)
    readout_threshold: float | None = setting(None, "Discriminator's threshold", "V", ge=-1e12, le=1e12)
    keep_iq: bool = setting(False, "Log raw I/Q in a linked run")
    timer: str | None = setting(None, "INSTRUMENT.PARAMETER that gives a twin's time, in s")

    @model_validator(mode="after")
    def _check_discriminator(self) -> Self:
        if (self.readout_rotation is None) != (self.readout_threshold is None):
            raise ValueError("give both readout_rotation and readout_threshold, or neither")
        return self

    def further_phase_error(self, pulse: Pulse) -> float:
        """The error of the Ramsey phase to allow for besides `pulse.phase_error`, in rad."""
        return self.phase_error


class WaveformSettings(PulsedSettings):
    """The station keys of a `PulsedDevice` that makes its own waveforms and sets the drive's frequency.

    Values beyond the safety limits are refused. docs/hardware.md lists all the keys.

    Args:
        drive_frequency: The drive's frequency, from `min_frequency` to `max_frequency`, all in Hz.
        pulse_length: The length of the π/2 pulse, in s.
        pulse_amplitude: Its peak, up to `max_amplitude`, both in V.
        reset_time: The wait before each shot, in s.
        readout_length: The length of the readout pulse, in s.
        readout_amplitude: Its peak, in V.

    Example:
        >>> from sehlab.hardware import WaveformSettings
        >>> settings = WaveformSettings(
        ...     drive_frequency="5 GHz", min_frequency="4 GHz", max_frequency="6 GHz", max_amplitude=0.5,
        ...     pulse_length="40 ns", pulse_amplitude=0.2, reset_time="200 us",
        ...     readout_length="1 us", readout_amplitude=0.1,
        ... )
        >>> settings.timing(sample_period=0.5e-9).pulse.samples
        80
    """

    drive_frequency: float = setting(..., "Drive frequency", "Hz", gt=0, le=1e12)
    min_frequency: float = setting(..., "Safety limit on the drive frequency", "Hz", ge=0, le=1e12)
    max_frequency: float = setting(..., "Safety limit on the drive frequency", "Hz", gt=0, le=1e12)
    intermediate_frequency: float = setting(0.0, "Drive minus local oscillator", "Hz", ge=-1e9, le=1e9)
    pulse_shape: Literal["square", "gaussian", "drag"] = setting("gaussian", "Shape of the π/2 pulse")
    pulse_length: float = setting(..., "Length of the π/2 pulse", "s", gt=0, le=1e-4)
    pulse_amplitude: float = setting(..., "Peak of the π/2 pulse", "V", gt=0, le=10)
    max_amplitude: float = setting(..., "Safety limit on any pulse", "V", gt=0, le=10)
    two_level: bool = setting(False, "The qubit has no third level nearby")
    drag: float = setting(0.5, "DRAG coefficient", ge=-5, le=5)
    reset_time: float = setting(..., "Wait before each shot", "s", gt=0, le=100)
    readout_length: float = setting(..., "Length of the readout pulse", "s", gt=0, le=1e-3)
    readout_amplitude: float = setting(..., "Peak of the readout", "V", gt=0, le=10)

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        if self.pulse_shape == "drag" and not self.anharmonicity:
            raise ValueError("a drag pulse needs the qubit's anharmonicity")
        self.check_frequency(self.drive_frequency)
        # DRAG's Q component adds to the peak. The instrument's sample rate is not known here, so the
        # envelope is sampled finely, with an odd count that puts one sample on its centre.
        envelope = self.pulse(self.pulse_length / 1001).envelope()
        pulse_peak, limit = self.pulse_amplitude * np.abs(envelope).max(), self.max_amplitude
        for name, peak in (("pulse_amplitude", pulse_peak), ("readout_amplitude", self.readout_amplitude)):
            if peak > limit * (1 + 1e-12):
                raise ValueError(f"{name} peaks at {peak:.4g} V, above max_amplitude ({limit:g} V)")
        return self

    def further_phase_error(self, pulse: Pulse) -> float:
        """The stated error, that of holding each sample, and that of an unstated third level, in rad."""
        # While a sample is held, the ideal carrier's phase advances by `slip`. To second order, a sample
        # that rotates the qubit by `angle` then also rotates it about z by angle²·slip/12, in both pulses.
        envelope = pulse.envelope().real
        angles = math.pi / 2 * envelope / envelope.sum()
        slip = math.tau * abs(self.intermediate_frequency) * pulse.sample_period
        error = self.phase_error + 2 * float(angles @ angles) * slip / 12
        if self.anharmonicity or self.two_level:
            return error
        return error + replace(pulse, anharmonicity=_WEAK_ANHARMONICITY).phase_error[0]

    def check_frequency(self, frequency: float) -> None:
        """Raise InputError if a drive at this frequency, in Hz, is outside the safety limits."""
        check_drive(frequency, self.min_frequency, self.max_frequency)

    def pulse(self, sample_period: float) -> Pulse:
        """The π/2 pulse, on a clock with this sample period in s."""
        return Pulse(
            shape=self.pulse_shape,
            samples=whole_samples("pulse_length", self.pulse_length, sample_period),
            sample_period=sample_period,
            anharmonicity=self.anharmonicity,
            drag=self.drag,
        )

    def timing(self, sample_period: float) -> Timing:
        """The pulse, reset and readout in samples of this period in s. Each must be a whole number."""
        return Timing(
            pulse=self.pulse(sample_period),
            reset=whole_samples("reset_time", self.reset_time, sample_period),
            readout=whole_samples("readout_length", self.readout_length, sample_period),
        )
