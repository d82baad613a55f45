"""Loads shots into a Tektronix AWG5208 as sequences, and plays them."""

import hashlib
import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from qcodes.instrument_drivers.tektronix.AWG5208 import TektronixAWG5208

from sehlab.base import InputError, InstrumentError, checked, checked_count
from sehlab.base.arrays import Floats
from sehlab_drivers.bench import replies
from sehlab_drivers.bench.roles import Shot, TimingRole
from sehlab_drivers.bench.scpi import ScpiInstrument
from sehlab_drivers.bench.steps import TRACK_ROWS, SequencerLimits, Step, steps_of

_PREFIX = "sehlab_"  # only waveforms and sequences of this name are ever deleted
_MAIN = f"{_PREFIX}main"
_OWN_NAME = re.compile(rf"{_PREFIX}\w+", re.ASCII)
_QCODES_SHORTEST = 2400  # makeWFMXFile refuses less, whatever the instrument says


class Awg5208(ScpiInstrument, TektronixAWG5208, TimingRole):
    """A Tektronix AWG5208 as the bench's waveform generator.

    Args:
        name: The instrument's name in QCoDeS.
        address: Its VISA address.
        channels: The outputs for I, Q and the readout tone. Marker 1 of the last one is the trigger.
        rate: The sample rate, in Hz.
        full_scale: The outputs' range from peak to peak, in V.
        **options: The keywords of a QCoDeS `VisaInstrument`.

    Example:
        >>> from sehlab_drivers.bench import Awg5208
        >>> from sehlab_sim import TwinQubit
        >>> from sehlab_sim.bench import BenchTwins
        >>> with TwinQubit("qubit"), BenchTwins() as twins:  # doctest: +ELLIPSIS
        ...     awg = Awg5208("awg", twins.awg_address(), visalib="@py", rate="2 GHz")
        ...     print(awg.sample_period)
        ...     awg.close()
        Connected to...
        5e-10
    """

    # Of its 16,383 steps, each takes one in the main sequence, one for each pulse and one for each wait.
    ramsey_shots_per_load = 16383 // 5

    def __init__(
        self,
        name: str,
        address: str,
        *,
        channels: Sequence[int] = (1, 2, 3),
        rate: float | str = 1e9,
        full_scale: float | str = 0.75,
        **options: Any,
    ) -> None:
        if not isinstance(channels, list | tuple) or len({*map(str, channels)}) != 3 or len(channels) != 3:
            raise InputError(f"channels must be three different ones, for I, Q and readout; got {channels!r}")
        numbers = [checked_count("channels", number, low=1, high=8) for number in channels]
        self._rate = checked("rate", rate, "Hz", low=1.49e3, high=2.5e9)
        self._full_scale = checked("full_scale", full_scale, "V", low=0.25, high=1.5)
        super().__init__(name, address, **options)
        self._used: list[Any] = [self.submodules[f"ch{number}"] for number in numbers]

    @property
    def sample_period(self) -> float:
        return 1 / self._rate

    def check_peak(self, volts: float) -> None:
        if volts > self._full_scale / 2:
            raise ValueError(
                f"a peak of {volts:.4g} V needs a full_scale of {2 * volts:.4g} V on {self.name}"
            )

    def fits(self, shots: Sequence[Shot]) -> bool:
        limits = self._limits
        if any(shot.repeats > limits.repeats for shot in shots):
            return False
        steps = [step for shot in shots for step in steps_of(shot, limits)]
        lengths = {step.samples.tobytes(): step.samples.shape[1] for step in steps}
        return len(shots) + len(steps) <= limits.steps and sum(lengths.values()) <= limits.memory

    def load(self, shots: Sequence[Shot]) -> None:
        self.stop()
        self._configure()
        programs = [steps_of(shot, self._limits) for shot in shots]
        self._replace_waveforms([step for steps in programs for step in steps])
        for index, steps in enumerate(programs):
            self._write_shot(f"{_PREFIX}{index}", steps)
        self.write(f'SLISt:SEQuence:NEW "{_MAIN}",{len(shots)},{len(TRACK_ROWS)}')
        for index, shot in enumerate(shots):
            self.write(f'SLISt:SEQuence:STEP{index + 1}:TASSet:SEQuence "{_MAIN}","{_PREFIX}{index}"')
            self._write_repeats(_MAIN, index + 1, shot.repeats, is_last=index + 1 == len(shots))
        for track, channel in enumerate(self._used, 1):
            channel.setSequenceTrack(_MAIN, track)
        self.wait_for_operation_to_complete()
        self.raise_on_errors("loading the sequence")

    def start(self) -> None:
        if self._read(self.all_output_off):
            raise InstrumentError(f"{self.name}: All Outputs Off is active. Release it when that is safe.")
        for channel in self._used:
            channel.state(1)
        self.play(wait_for_running=False)  # the QCoDeS driver's wait has a timeout that never fires
        self.wait_for_operation_to_complete()
        self.raise_on_errors("starting the sequence")

    def outputs_off(self) -> None:
        for channel in self._used:
            channel.state(0)
        self.stop()
        if any(self._read(channel.state) for channel in self._used):
            raise InstrumentError(f"{self.name}: an output stayed on after OUTPut:STATe 0")
        if self._ask_for(replies.count, "AWGControl:RSTATe?"):
            raise InstrumentError(f"{self.name} still runs after AWGControl:STOP")

    @cached_property
    def _limits(self) -> SequencerLimits:
        def ask(query: str) -> int:
            return self._ask_for(replies.positive_count, query)

        return SequencerLimits(
            shortest_waveform=max(ask("WLISt:WAVeform:LMINimum?"), _QCODES_SHORTEST),
            granularity=ask("WLISt:WAVeform:GRANularity?"),
            repeats=ask("SLISt:SEQuence:STEP:RCOunt:MAX?"),
            steps=ask("SLISt:SEQuence:STEP:MAX?"),
            memory=ask("WLISt:WAVeform:LMAXimum?"),
        )

    def _configure(self) -> None:
        self.mode("AWG")
        if self._read(self.sample_rate) != self._rate:
            self.sample_rate(self._rate)
            self.wait_for_operation_to_complete()
            self.raise_on_errors("setting the sample rate")
            if not abs((actual := self._read(self.sample_rate)) / self._rate - 1) <= 1e-9:
                raise InstrumentError(f"{self.name} runs at {actual!r} samples a second, not {self._rate!r}")
        for channel in self._used:
            channel.clear_asset()
            channel.awg_amplitude(self._full_scale)
        self._used[-1].resolution(15)  # the marker takes the last bit
        self.raise_on_errors("setting up the channels")

    def _replace_waveforms(self, steps: Sequence[Step]) -> None:
        # The main sequence goes first, since it holds the others.
        for sequence in sorted(self._read(lambda: self.sequenceList), key=lambda each: each != _MAIN):
            if _OWN_NAME.fullmatch(sequence):
                self.delete_sequence_from_list(sequence)
        tracks = [step.samples[rows] for step in steps for rows in TRACK_ROWS]
        wanted = {self._name(samples): samples for samples in tracks}
        present = [name for name in self.waveformList if _OWN_NAME.fullmatch(name)]
        for name in present:
            if name not in wanted:
                self.write(f'WLISt:WAVeform:DELete "{name}"')
        for name, samples in wanted.items():
            if name not in present:
                # The QCoDeS driver's upload drops an entry of the error queue, so that must be empty.
                self.raise_on_errors("replacing the waveforms")
                file = f"{name}.wfmx"
                content = self.makeWFMXFile(samples.squeeze(), self._full_scale)
                with self._exchange(f'MMEMory:DATA "{file}"'):  # QCoDeS uses the VISA handle itself
                    self.sendWFMXFile(content, file)
                self.loadWFMXFile(file)
                self.write(f'MMEMory:DELete "{file}"')

    def _name(self, samples: Floats) -> str:
        """Named for its content, a waveform that is already there need not be sent again."""
        content = (samples / self._full_scale).tobytes() + bytes([len(samples)])
        return _PREFIX + hashlib.sha256(content).hexdigest()[:16]

    def _write_shot(self, sequence: str, steps: Sequence[Step]) -> None:
        self.write(f'SLISt:SEQuence:NEW "{sequence}",{len(steps)},{len(TRACK_ROWS)}')
        for number, step in enumerate(steps, 1):
            for track, rows in enumerate(TRACK_ROWS, 1):
                waveform = self._name(step.samples[rows])
                self.write(f'SLISt:SEQuence:STEP{number}:TASSet{track}:WAVeform "{sequence}","{waveform}"')
            self._write_repeats(sequence, number, step.repeats, is_last=number == len(steps))

    def _write_repeats(self, sequence: str, step: int, repeats: int, *, is_last: bool) -> None:
        self.write(f'SLISt:SEQuence:STEP{step}:RCOunt "{sequence}",{repeats}')
        self.write(f'SLISt:SEQuence:STEP{step}:GOTO "{sequence}",{"END" if is_last else "NEXT"}')
