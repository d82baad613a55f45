"""The device that makes a source, a waveform generator and a digitizer play shots together."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator

from sehlab.base import InputError, instrument_errors
from sehlab.base.settings import setting
from sehlab.hardware.instrument import find_instrument
from sehlab.hardware.pulsed import PulsedDevice
from sehlab.hardware.pulsed_settings import WaveformSettings
from sehlab.hardware.pulses import Schedule, Timing
from sehlab_drivers.bench.roles import ControlRole, ReadoutRole, Shot, TimingRole
from sehlab_drivers.recovery import switch_off


class BenchSettings(WaveformSettings):
    """The station keys of a `BenchDevice`."""

    source: str = setting(..., "Instrument in the control role")
    sequencer: str = setting(..., "Instrument in the timing role")
    digitizer: str = setting(..., "Instrument in the readout role")
    drive_power: float = setting(..., "Power of the oscillator", "dBm", ge=-200, le=50)
    max_power: float = setting(..., "Safety limit on that power", "dBm", ge=-200, le=50)
    readout_if: float = setting(..., "Frequency of the readout tone before its mixer", "Hz", gt=0, le=1e10)
    # As measured against the twins. Real instruments take longer.
    request_overhead: float = setting(8e-3, "Time to load one request", "s", ge=0, le=1e9)

    @model_validator(mode="after")
    def _check_power(self) -> Self:
        if self.drive_power > self.max_power:
            raise ValueError(
                f"drive_power ({self.drive_power:g} dBm) is above max_power ({self.max_power:g} dBm)"
            )
        return self


class BenchDevice(PulsedDevice[BenchSettings]):
    """A qubit on a bench of three instruments, which must already be open.

    Args:
        name: The instrument's name in QCoDeS.
        source: The name of the microwave source, a `ControlRole`.
        sequencer: The name of the waveform generator, a `TimingRole`.
        digitizer: The name of the digitizer, a `ReadoutRole`.
        drive_power: The source's power, up to `max_power`, both in dBm.
        readout_if: The frequency of the readout tone before its mixer, in Hz.
        **settings: The keys of `sehlab.hardware.WaveformSettings`; see docs/bench.md.

    Example:
        >>> with sehlab.open_station("sim-bench") as bench:  # doctest: +ELLIPSIS
        ...     print(bench.play([sehlab.Relaxation(delay=1e-6, shots=20)])[0].ones > 15)
        Connected to...
        True
    """

    settings_model = BenchSettings
    retry_bad_shots = True
    _shift, _is_on = 0.0, False

    def __init__(self, name: str, **settings: Any) -> None:
        super().__init__(name, **settings)
        self._check(self._shift)

    @property
    def timing(self) -> Timing:
        timing = self.settings.timing(self._sequencer.sample_period)
        return replace(timing, silence=timing.pulse.samples)  # a timing role never gets an empty waveform

    @property
    def requests_per_load(self) -> int | None:
        return self._sequencer.ramsey_shots_per_load

    def fits(self, schedules: Sequence[Schedule]) -> bool:
        room = self._digitizer.max_shots(self.settings.readout_length)
        shots = sum(each.shots for each in schedules)
        return shots <= room and self._sequencer.fits([self._shot(each) for each in schedules])

    def acquire(self, schedules: Sequence[Schedule]) -> Sequence[ArrayLike]:
        bench, timing = self.settings, self.timing
        self._check(self._shift)
        shots = [schedule.shots for schedule in schedules]
        self._is_on = True
        duration = sum(each.shots * timing.samples(each) for each in schedules) * timing.sample_period
        with instrument_errors(f"{bench.sequencer}: loading the sequence"):
            self._sequencer.load([self._shot(schedule) for schedule in schedules])
        with instrument_errors(f"{bench.source}: switching the drive on"):
            self._source.drive_on(self._oscillator(self._shift), bench.drive_power)
        with instrument_errors(f"{bench.digitizer}: arming"):
            self._digitizer.arm(sum(shots), bench.readout_length)
        with instrument_errors(f"{bench.sequencer}: starting the sequence"):
            self._sequencer.start()
        with instrument_errors(f"{bench.digitizer}: fetching the shots"):
            iq = self._digitizer.fetch(bench.readout_if, duration)
        # A source that lost its lock gives shots that look normal.
        for name, instrument in self._by_name.items():
            with instrument_errors(f"{name}: confirming the shots"):
                instrument.confirm_shots()
        return np.split(iq, np.cumsum(shots)[:-1])

    def recover(self) -> None:
        for name, instrument in self._by_name.items():
            with instrument_errors(f"{name}: recovering"):
                instrument.recover()

    def shift_drive(self, shift: float) -> bool:
        self._check(shift)
        self._shift = shift
        return True

    def shutdown(self) -> None:
        if not self._is_on:
            return
        drive, outputs = f"The drive of {self.settings.source}", f"An output of {self.settings.sequencer}"
        switch_off({drive: self._source.drive_off, outputs: self._sequencer.outputs_off})
        self._is_on = False

    def _before_close(self) -> None:
        self.shutdown()

    def _instruments(self) -> list[object]:
        return [self, *self._by_name.values()]

    def _before_change(self, key: str, changed: BenchSettings) -> None:
        if key in ("source", "sequencer"):
            self.shutdown()  # no later shutdown would reach the instrument that is replaced
        super()._before_change(key, changed)

    def _check(self, shift: float) -> None:
        """Find the instruments, and refuse what they or the safety limits do not allow. Nothing is sent."""
        bench = self.settings
        self._source = find_instrument(bench.source, ControlRole, "source")  # type: ignore[type-abstract]
        self._sequencer = find_instrument(bench.sequencer, TimingRole, "sequencer")  # type: ignore[type-abstract]
        self._digitizer = find_instrument(bench.digitizer, ReadoutRole, "digitizer")  # type: ignore[type-abstract]
        names = bench.source, bench.sequencer, bench.digitizer
        self._by_name = dict(zip(names, (self._source, self._sequencer, self._digitizer), strict=True))
        bench.check_frequency(bench.drive_frequency + shift)
        timing = bench.timing(self._sequencer.sample_period)
        if max(abs(bench.intermediate_frequency), bench.readout_if) >= 0.5 / timing.sample_period:
            raise InputError(
                f"{bench.sequencer} has too few samples a second for these intermediate frequencies"
            )
        offset = bench.intermediate_frequency
        low, high = bench.min_frequency - offset, bench.max_frequency - offset
        try:
            self._source.restrict((low, high), bench.max_power)
            self._source.check_drive(self._oscillator(shift), bench.drive_power)
            peak = bench.pulse_amplitude * float(np.abs(timing.pulse.envelope()).max())
            self._sequencer.check_peak(max(peak, bench.readout_amplitude))
        except ValueError as error:
            raise InputError("; ".join(map(str, error.args))) from None

    def _oscillator(self, shift: float) -> float:
        return self.settings.drive_frequency + shift - self.settings.intermediate_frequency

    def _shot(self, schedule: Schedule) -> Shot:
        """The waveforms of a schedule, at the intermediate frequency."""
        bench, timing = self.settings, self.timing
        envelope = bench.pulse_amplitude * timing.pulse.envelope()
        halves = []
        for start, phase in timing.pulses(schedule):
            # The intermediate frequency keeps turning through the gap.
            turns = bench.intermediate_frequency * timing.sample_period * (start + np.arange(envelope.size))
            pulse = envelope * np.exp(1j * (math.tau * turns + phase))
            halves.append(pulse.imag + 1j * pulse.real if bench.swap_iq else pulse)
        # A π pulse is one waveform that holds both of its halves.
        remaining, silence = iter(halves), np.zeros(timing.silence, dtype=complex)
        pulses = [np.concatenate([*islice(remaining, count)] or [silence]) for count, _ in schedule.rotations]
        tone = np.cos(math.tau * bench.readout_if * timing.sample_period * np.arange(timing.readout))
        return Shot(timing.reset, tuple(pulses), schedule.gap, bench.readout_amplitude * tone, schedule.shots)
