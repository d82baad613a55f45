"""A twin of the Tektronix AWG5208: files, waveforms, sequences and outputs."""

import re
from collections.abc import Callable, Sized
from dataclasses import dataclass, field
from pathlib import PureWindowsPath
from typing import ClassVar, TypeVar

import numpy as np
from numpy.typing import NDArray

from sehlab.base.arrays import Floats, Mask
from sehlab.base.settings import Checked, setting
from sehlab_sim.bench.scpi import ScpiError, ScpiTwin, Settings, choice, command, conflict, number, switch

T = TypeVar("T")
SHORTEST_WAVEFORM = 2400
_WFMX_HEADER = re.compile(rb'(?s)<DataFile offset="(\d+)".*?<NumberSamples>(\d+)<.*?<MarkersIncluded>(\w+)<')


class AwgLimits(Checked):
    """The station keys that say what the generator's twin can hold."""

    awg_memory: int = setting(2 * 10**9, "The AWG's samples per channel", ge=1)
    awg_steps: int = setting(16383, "The AWG's sequence steps", ge=1)
    awg_repeats: int = setting(2**20, "The AWG's repeats of a step", ge=1)
    awg_granularity: int = setting(1, "Waveform lengths are multiples of this", ge=1)


@dataclass(frozen=True, eq=False)
class Waveform:
    """The content of a waveform file."""

    samples: NDArray[np.float32]
    """From -1 to 1 of the channel's amplitude."""
    markers: NDArray[np.uint8]


@dataclass
class _Step:
    """One step of a sequence: a waveform for each track, or a subsequence."""

    waveforms: list[str | None]
    subsequence: str | None = None
    repeats: int = 1
    go_to: str = "NEXT"


@dataclass(frozen=True, eq=False)
class StepOutput:
    """What the connectors carry during one step, by channel. A channel that is off is left out."""

    length: int
    repeats: int
    volts: dict[int, Floats] = field(default_factory=dict)
    marker_1: dict[int, Mask] = field(default_factory=dict)


Playback = list[tuple[list[StepOutput], int]]
"""The subsequences in order, each with the number of times that it plays."""


def read_wfmx(file: bytes) -> Waveform:
    """An XML header, then float32 samples, then a byte of markers for each if there are any."""
    header = _WFMX_HEADER.match(file)
    if header is None:
        raise ScpiError(-232, "Invalid format")
    offset, length, marked = int(header[1]), int(header[2]), header[3] == b"true"
    if len(file) != offset + length * (5 if marked else 4):
        raise ScpiError(-232, "Invalid format")
    markers = np.frombuffer(file[offset + 4 * length :] if marked else bytes(length), np.uint8)
    return Waveform(np.frombuffer(file, "<f4", length, offset), markers)


class AwgTwin(ScpiTwin):
    """A waveform generator that, when it is started, hands all that its outputs play to `on_run`."""

    identity = "TEKTRONIX,AWG5208,sehlab twin,0"
    channels = 8
    settings: ClassVar[Settings] = {
        "mode": ("INSTrument:MODE", choice("AWG", "FGEN"), "AWG"),
        "folder": ("MMEMory:CDIRectory", str, "\\"),
        "clock": ("CLOCk:SOURce", choice("INTernal", "EFIXed", "EVARiable", "EXTernal"), "INT"),
        "rate": ("CLOCk:SRATe", number(1.49e3, 2.5e9), 2.5e9),
        "all_off": ("OUTPut:OFF", switch, 0),
        "output": ("OUTPut#[:STATe]", switch, 0),
        "amplitude": ("[SOURce#:]VOLTage[:LEVel][:IMMediate][:AMPLitude]", number(0.025, 0.75), 0.5),
        "resolution": ("[SOURce#:]DAC:RESolution", number(12, 16, int), 16),
    }

    def __init__(self, limits: AwgLimits, on_run: Callable[[Playback], None]) -> None:
        self.limits, self._on_run = limits, on_run
        self.waveforms: dict[str, Waveform] = {}
        self.sequences: dict[str, list[_Step]] = {}
        self.files: dict[PureWindowsPath, bytes] = {}
        self.running = False
        self._tracks: dict[int, tuple[str, int]] = {}
        super().__init__()

    def restart(self) -> None:
        super().restart()
        self.waveforms, self.sequences, self._tracks, self.running = {}, {}, {}, False

    def queries(self) -> dict[str, Callable[[], object]]:
        return super().queries() | {
            "AWGControl:RSTATe?": lambda: 2 if self.running else 0,
            "WLISt:LIST?": lambda: f'"{",".join(self.waveforms)}"',
            "WLISt:WAVeform:LMINimum?": lambda: SHORTEST_WAVEFORM,
            "WLISt:WAVeform:LMAXimum?": lambda: self.limits.awg_memory,
            "WLISt:WAVeform:GRANularity?": lambda: self.limits.awg_granularity,
            "SLISt:SEQuence:STEP:MAX?": lambda: self.limits.awg_steps,
            "SLISt:SEQuence:STEP:RCOunt:MAX?": lambda: self.limits.awg_repeats,
            "SLISt:SIZE?": lambda: len(self.sequences),
        }

    @command("SYSTem:ERRor:CODE[:NEXT]?")
    def _next_error_code(self) -> str:
        return self.errors.pop(0).partition(",")[0] if self.errors else "0"

    @command("MMEMory:DATA")
    def _store_file(self, name: str, content: bytes) -> None:
        if not isinstance(content, bytes):
            raise ScpiError(-161, "Invalid block data")
        self.files[self._path(name)] = content

    @command("MMEMory:DELete")
    def _delete_file(self, name: str) -> None:
        del self.files[self._existing(name)]

    @command("MMEMory:OPEN")
    def _open_file(self, name: str) -> None:
        waveform = read_wfmx(self.files[self._existing(name)])
        length = waveform.samples.size
        fits = length >= SHORTEST_WAVEFORM and length % self.limits.awg_granularity == 0
        if not fits or np.abs(waveform.samples).max() > 1:
            raise ScpiError(-222, "Data out of range")
        self.waveforms[self._path(name).stem] = waveform

    @command("WLISt:WAVeform:DELete")
    def _delete_waveform(self, name: str) -> None:
        _find(self.waveforms, name)
        del self.waveforms[name]

    @command("SLISt:NAME?")
    def _sequence_name(self, index: str) -> str:
        return f'"{list(self.sequences)[_index(index, self.sequences)]}"'

    @command("SLISt:SEQuence:NEW")
    def _new_sequence(self, name: str, steps: str, tracks: str) -> None:
        if name in self.sequences:
            raise conflict("that sequence exists")
        width, length = number(1, self.channels, int)(tracks), number(1, self.limits.awg_steps, int)(steps)
        self.sequences[name] = [_Step([None] * width) for _ in range(length)]

    @command("SLISt:SEQuence:DELete")
    def _delete_sequence(self, name: str) -> None:
        _find(self.sequences, name)
        del self.sequences[name]

    @command("SLISt:SEQuence:STEP#:TASSet#:WAVeform")
    def _assign_waveform(self, step: int, track: int, sequence: str, waveform: str) -> None:
        _find(self.waveforms, waveform)
        tracks = self._step(sequence, step).waveforms
        tracks[_index(track, tracks)] = waveform

    @command("SLISt:SEQuence:STEP#:TASSet:SEQuence")
    def _assign_subsequence(self, step: int, sequence: str, subsequence: str) -> None:
        if any(each.subsequence for each in _find(self.sequences, subsequence)) or sequence == subsequence:
            raise conflict("a subsequence cannot hold another")
        self._step(sequence, step).subsequence = subsequence

    @command("SLISt:SEQuence:STEP#:RCOunt")
    def _set_repeats(self, step: int, sequence: str, count: str) -> None:
        self._step(sequence, step).repeats = number(1, self.limits.awg_repeats, int)(count)

    @command("SLISt:SEQuence:STEP#:GOTO")
    def _set_go_to(self, step: int, sequence: str, target: str) -> None:
        self._step(sequence, step).go_to = choice("NEXT", "END")(target)

    @command("[SOURce#:]CASSet:SEQuence")
    def _assign_track(self, channel: int, sequence: str, track: str) -> None:
        tracks = _find(self.sequences, sequence)[0].waveforms
        self._tracks[self.checked_channel(channel)] = sequence, _index(track, tracks)

    @command("[SOURce#:]CASSet:CLEar")
    def _clear_track(self, channel: int) -> None:
        self._tracks.pop(self.checked_channel(channel), None)

    @command("AWGControl:STOP[:IMMediate]")
    def _stop(self) -> None:
        self.running = False

    @command("AWGControl:RUN[:IMMediate]")
    def _run(self) -> None:
        names = {sequence for sequence, _ in self._tracks.values()}
        if len(names) != 1 or self.value("mode") != "AWG":
            raise conflict("the channels need tracks of one sequence")
        subsequences = [
            (self._until_end(step.subsequence), step.repeats) if step.subsequence else ([step], 1)
            for step in self._until_end(names.pop())
        ]
        steps = [step for part, _ in subsequences for step in part]
        playback = [([self._output_of(step) for step in part], repeats) for part, repeats in subsequences]
        for _, track in self._tracks.values():
            used = {step.waveforms[track] or "" for step in steps}
            if sum(self.waveforms[name].samples.size for name in used) > self.limits.awg_memory:
                raise ScpiError(-225, "Out of memory")
        if len(subsequences) + len(steps) > self.limits.awg_steps:
            raise conflict("too many steps")
        self.running = True
        self._on_run(playback)

    def _output_of(self, step: _Step) -> StepOutput:
        if any(track >= len(step.waveforms) for _, track in self._tracks.values()):
            raise conflict("a subsequence lacks a track")
        names = {channel: step.waveforms[track] for channel, (_, track) in self._tracks.items()}
        played = {channel: _find(self.waveforms, name) for channel, name in names.items()}
        lengths = {waveform.samples.size for waveform in played.values()}
        if len(lengths) != 1:
            raise conflict("the tracks of a step differ in length")
        output = StepOutput(lengths.pop(), step.repeats)
        for channel, waveform in played.items():
            if self.value("output", channel) and not self.value("all_off"):
                levels = 2 ** (self.value("resolution", channel) - 1)
                quantised = np.round(waveform.samples.astype(float) * levels) / levels
                output.volts[channel] = quantised * self.value("amplitude", channel) / 2
                if self.value("resolution", channel) < 16:
                    output.marker_1[channel] = (waveform.markers & 1).astype(bool)
        return output

    def _until_end(self, sequence: str) -> list[_Step]:
        steps = _find(self.sequences, sequence)
        ends = [index for index, step in enumerate(steps) if step.go_to == "END"]
        if not ends:
            raise conflict("the sequence never ends")
        return steps[: ends[0] + 1]

    def _step(self, sequence: str, step: int) -> _Step:
        steps = _find(self.sequences, sequence)
        return steps[_index(step, steps)]

    def _path(self, name: str) -> PureWindowsPath:
        return PureWindowsPath("C:", self.value("folder"), name)

    def _existing(self, name: str) -> PureWindowsPath:
        if self._path(name) not in self.files:
            raise ScpiError(-256, "File name not found")
        return self._path(name)


def _index(given: int | str, among: Sized) -> int:
    """The index, from 0, of what a command numbers from 1."""
    return int(number(1, len(among))(str(given))) - 1


def _find(assets: dict[str, T], name: str | None) -> T:
    if name is None or name not in assets:
        raise ScpiError(-224, "Illegal parameter value; no such waveform or sequence")
    return assets[name]
