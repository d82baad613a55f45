"""The station keys of one qubit on a Cluster, checked against what its modules can do."""

from dataclasses import replace
from typing import Self

from pydantic import model_validator

from sehlab.base import InputError
from sehlab.base.settings import setting
from sehlab.hardware.pulsed_settings import WaveformSettings
from sehlab.hardware.pulses.schedule import whole_samples
from sehlab_drivers.qblox.program import CYCLE, SAMPLE_PERIOD, WAVEFORM_SAMPLES, Shot

_OSCILLATOR_RANGE = 2e9, 18e9
WIDEST_NCO = 5e8
_SHORTEST_RESET = 1000  # keeps acquisitions far enough apart, and the instruction queue full
_MIN_LEVEL = 0.01  # of full scale: below it, the converter's steps distort a pulse


class QubitSettings(WaveformSettings):
    """All that it takes to drive and read one qubit."""

    cluster: str = setting(..., "Name of the Cluster instrument")
    drive_slot: int = setting(..., "Slot of the QCM-RF", ge=1, le=20)
    drive_output: int = setting(0, "Output of the QCM-RF, counted from 0", ge=0, le=1)
    readout_slot: int = setting(..., "Slot of the QRM-RF", ge=1, le=20)
    sequencer: int = setting(0, "Sequencer to use in both modules", ge=0, le=5)
    drive_sequencer: int | None = setting(None, "Sequencer of the QCM-RF, if not `sequencer`", ge=0, le=5)
    readout_sequencer: int | None = setting(None, "Sequencer of the QRM-RF, if not `sequencer`", ge=0, le=5)
    drive_lo_frequency: float | None = setting(None, "Fixed oscillator of the drive", "Hz", gt=0, le=1e12)
    readout_lo_frequency: float | None = setting(None, "Fixed oscillator of the readout", "Hz", gt=0, le=1e12)
    drive_full_scale: float = setting(..., "Peak of a full waveform, unattenuated", "V", gt=0, le=10)
    readout_full_scale: float = setting(..., "Peak of a full waveform, unattenuated", "V", gt=0, le=10)
    input_full_scale: float = setting(1.0, "Input that reads as 1, unattenuated", "V", gt=0, le=10)
    drive_attenuation: float = setting(0.0, "Drive attenuation", "dB", ge=0, le=60)
    readout_attenuation: float = setting(0.0, "Readout attenuation", "dB", ge=0, le=60)
    input_attenuation: float = setting(0.0, "Input attenuation", "dB", ge=0, le=30)
    readout_frequency: float = setting(..., "Frequency of the readout tone", "Hz", gt=0, le=1e12)
    readout_intermediate_frequency: float = setting(
        5e7, "Readout tone minus its local oscillator", "Hz", ge=-WIDEST_NCO, le=WIDEST_NCO
    )
    readout_wait: float = setting(20e-9, "From the last pulse to the readout tone", "s", ge=0, le=1e-3)
    time_of_flight: float = setting(200e-9, "From the tone to its integration", "s", ge=4e-9, le=1e-5)
    timeout: float = setting(5.0, "Wait for shots that are overdue", "s", gt=0, le=1e4)
    # As measured on the vendor's dummy cluster, so without the network.
    request_overhead: float = setting(3e-4, "Time to compile and load one request", "s", ge=0, le=1e9)

    @model_validator(mode="after")
    def _check_frequencies(self) -> Self:
        names = "drive_frequency", "intermediate_frequency"
        for name in (*names, "readout_frequency", "readout_intermediate_frequency"):
            if abs(getattr(self, name) - round(getattr(self, name))) > 1e-4:
                raise ValueError(f"{name} must be a whole number of Hz, as the local oscillators are")
        if abs(self.intermediate_frequency) > WIDEST_NCO:
            raise ValueError(f"intermediate_frequency must be within ±{WIDEST_NCO / 1e6:g} MHz")
        self.drive_oscillator(0.0)
        self.readout_oscillator()
        return self

    @model_validator(mode="after")
    def _check_shot(self) -> Self:
        for name in ("drive_attenuation", "readout_attenuation", "input_attenuation"):
            if getattr(self, name) % 2:
                raise ValueError(f"{name} goes in steps of 2 dB, got {getattr(self, name):g} dB")
        longest = {"pulse_length": WAVEFORM_SAMPLES // 4, "readout_length": WAVEFORM_SAMPLES - CYCLE}
        for name, most in longest.items():
            if not CYCLE <= self._nanoseconds(name) <= most:
                raise ValueError(f"{name} must be {CYCLE} to {most} ns, to fit the waveform memory")
        shot = self.shot()
        if shot.integration % CYCLE:
            raise ValueError(f"readout_length must be a multiple of {CYCLE} ns, as integration lengths are")
        if shot.timing.reset < _SHORTEST_RESET:
            raise ValueError(f"reset_time must be at least {_SHORTEST_RESET} ns")
        _check_level("pulse_amplitude", shot.drive_peak, "drive")
        _check_level("readout_amplitude", shot.readout_level, "readout")
        return self

    @property
    def sequencers(self) -> tuple[int, int]:
        """That of the drive, and that of the readout."""
        drive, readout = self.drive_sequencer, self.readout_sequencer
        return self.sequencer if drive is None else drive, self.sequencer if readout is None else readout

    def drive_oscillator(self, shift: float) -> int:
        """The local oscillator for a drive `shift` Hz above its set frequency, if the limits allow it."""
        self.check_frequency(self.drive_frequency + shift)
        return _oscillator("drive", round(self.drive_frequency - self.intermediate_frequency) + shift)

    def readout_oscillator(self) -> int:
        return _oscillator("readout", self.readout_frequency - self.readout_intermediate_frequency)

    @property
    def input_volts(self) -> float:
        """Volts at the input for a reading of 1."""
        return self.input_full_scale / _gain(self.input_attenuation)

    def shot(self) -> Shot:
        """The timing and the levels that all shots share."""
        timing, flight = self.timing(SAMPLE_PERIOD), self._nanoseconds("time_of_flight")
        return Shot(
            timing=replace(timing, readout=self._nanoseconds("readout_wait") + flight + timing.readout),
            mirrored=self.swap_iq,
            drive_level=self.pulse_amplitude / self.drive_full_scale / _gain(self.drive_attenuation),
            readout_level=self.readout_amplitude / self.readout_full_scale / _gain(self.readout_attenuation),
            flight=flight,
            integration=timing.readout,
        )

    def _nanoseconds(self, name: str) -> int:
        return whole_samples(name, getattr(self, name), SAMPLE_PERIOD)


def _gain(attenuation: float) -> float:
    return float(10 ** (-attenuation / 20))


def _check_level(name: str, level: float, line: str) -> None:
    if not _MIN_LEVEL <= level <= 1:
        raise ValueError(
            f"{name} is {100 * level:.4g} % of {line}_full_scale after attenuation, and must be "
            f"{100 * _MIN_LEVEL:g} to 100 %. {'Lower' if level > 1 else 'Raise'} {line}_attenuation."
        )


def _oscillator(line: str, frequency: float) -> int:
    low, high = _OSCILLATOR_RANGE
    if not low <= frequency <= high:
        raise InputError(
            f"the {line}'s local oscillator would be at {frequency:.12g} Hz, "
            f"outside the module's {low / 1e9:g} to {high / 1e9:g} GHz"
        )
    return round(frequency)
