"""The device that makes three boxes play Ramsey shots."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator
from qcodes.instrument import Instrument

from sehlab.base import InputError, instrument_errors
from sehlab.base.settings import Hertz, in_units, setting
from sehlab.hardware.instrument import find_instrument
from sehlab.hardware.pulsed import PulsedDevice
from sehlab.hardware.pulsed_settings import WaveformSettings
from sehlab.hardware.pulses import Schedule, Timing
from sehlab_drivers.bench.roles import ControlRole, ReadoutRole, Shot, TimingRole
from sehlab_drivers.recovery import switch_off

_Power = Annotated[float, in_units("dBm")]


class BenchSettings(WaveformSettings):
    source: str = setting(..., "Instrument in the control role")
    sequencer: str = setting(..., "Instrument in the timing role")
    digitizer: str = setting(..., "Instrument in the readout role")
    drive_power: _Power = setting(..., "Power of the oscillator", "dBm", ge=-200, le=50)
    max_power: _Power = setting(..., "Safety limit on that power", "dBm", ge=-200, le=50)
    readout_if: Hertz = setting(..., "Frequency of the readout tone before its mixer", "Hz", gt=0, le=1e10)

    @model_validator(mode="after")
    def _check_power(self) -> Self:
        if self.drive_power > self.max_power:
            raise ValueError(
                f"drive_power ({self.drive_power:g} dBm) is above max_power ({self.max_power:g} dBm)"
            )
        return self


class BenchDevice(PulsedDevice[BenchSettings]):
    """Names one instrument for each role; see docs/bench.md."""

    settings_model = BenchSettings
    _may_play_again = True

    def __init__(self, name: str, **settings: Any) -> None:
        self._shift, self._is_on = 0.0, False
        self._check(BenchSettings.parse(settings, name))
        super().__init__(name, **settings)

    @property
    def timing(self) -> Timing:
        timing = self._settings.timing(self._sequencer.sample_period)
        return replace(timing, silence=timing.pulse.samples)  # a timing role never gets an empty waveform

    def fits(self, schedules: Sequence[Schedule]) -> bool:
        if sum(schedule.shots for schedule in schedules) > self._digitizer.max_shots(
            self._settings.readout_length
        ):
            return False
        return self._sequencer.fits([self._shot(schedule) for schedule in schedules])

    def acquire(self, schedules: Sequence[Schedule]) -> Sequence[ArrayLike]:
        bench, timing = self._settings, self.timing
        self._check(bench)
        shots = [schedule.shots for schedule in schedules]
        self._is_on = True
        duration = sum(each.shots * timing.samples(each) for each in schedules) * timing.sample_period
        with instrument_errors(f"{bench.sequencer}: loading the sequence"):
            self._sequencer.load([self._shot(schedule) for schedule in schedules])
        with instrument_errors(f"{bench.source}: switching the drive on"):
            self._source.drive_on(self._oscillator(bench, self._shift), bench.drive_power)
        with instrument_errors(f"{bench.digitizer}: arming"):
            self._digitizer.arm(sum(shots), bench.readout_length)
        with instrument_errors(f"{bench.sequencer}: starting the sequence"):
            self._sequencer.start()
        with instrument_errors(f"{bench.digitizer}: fetching the shots"):
            iq = self._digitizer.fetch(bench.readout_if, duration)
        for name, box in self._boxes.items():  # a source that lost its lock gives shots that look sound
            with instrument_errors(f"{name}: confirming the shots"):
                box.confirm_shots()
        return np.split(iq, np.cumsum(shots)[:-1])

    def recover(self) -> None:
        for name, box in self._boxes.items():
            with instrument_errors(f"{name}: recovering"):
                box.recover()

    def shift_drive(self, shift: float) -> bool:
        self._check(self._settings, shift)
        self._shift = shift
        return True

    def shutdown(self) -> None:
        if not self._is_on:
            return
        bench = self._settings
        # The labels differ even if one box has both roles.
        switch_off(
            {
                f"The drive of {bench.source}": self._source.drive_off,
                f"An output of {bench.sequencer}": self._sequencer.outputs_off,
            }
        )
        self._is_on = False

    def close(self) -> None:
        try:
            if Instrument.is_valid(self):
                self.shutdown()
        finally:
            super().close()

    @property
    def _boxes(self) -> dict[str, ControlRole | TimingRole | ReadoutRole]:
        bench = self._settings
        return {
            bench.source: self._source,
            bench.sequencer: self._sequencer,
            bench.digitizer: self._digitizer,
        }

    def _instruments(self) -> list[object]:
        return [self, *self._boxes.values()]

    def _change_setting(self, key: str, value: Any) -> None:
        if key in ("source", "sequencer"):
            self.shutdown()  # no later shutdown would reach the box that is replaced
        super()._change_setting(key, value)

    def _check(self, bench: BenchSettings, shift: float | None = None) -> None:
        """Find the boxes, and refuse whatever they or the safety limits do not allow. Nothing is sent."""
        shift = self._shift if shift is None else shift
        self._source = find_instrument(bench.source, ControlRole, "source")  # type: ignore[type-abstract]
        self._sequencer = find_instrument(bench.sequencer, TimingRole, "sequencer")  # type: ignore[type-abstract]
        self._digitizer = find_instrument(bench.digitizer, ReadoutRole, "digitizer")  # type: ignore[type-abstract]
        bench.check_frequency(bench.drive_frequency + shift)
        timing = bench.timing(self._sequencer.sample_period)
        if max(abs(bench.intermediate_frequency), bench.readout_if) >= 0.5 / timing.sample_period:
            raise InputError(
                f"{bench.sequencer} has too few samples a second for these intermediate frequencies"
            )
        offset = bench.intermediate_frequency
        try:
            self._source.restrict(
                (bench.min_frequency - offset, bench.max_frequency - offset), bench.max_power
            )
            self._source.check_drive(self._oscillator(bench, shift), bench.drive_power)
            peak = bench.pulse_amplitude * float(np.abs(timing.pulse.envelope()).max())
            self._sequencer.check_peak(max(peak, bench.readout_amplitude))
        except ValueError as error:
            raise InputError("; ".join(map(str, error.args))) from None

    @staticmethod
    def _oscillator(bench: BenchSettings, shift: float) -> float:
        return bench.drive_frequency + shift - bench.intermediate_frequency

    def _shot(self, schedule: Schedule) -> Shot:
        bench, timing = self._settings, self.timing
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
