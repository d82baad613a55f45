"""Compiles schedules to Q1ASM and waveforms: one sequence for the drive, one for the readout."""

import cmath
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

from sehlab.core import Request
from sehlab.hardware.pulses import Schedule, Timing

SAMPLE_PERIOD = 1e-9
CYCLE = 4
"""The sequencers' clock period in ns, which is also the shortest instruction."""
WAVEFORM_SAMPLES = 16384
WAVEFORMS = 1024
DRIVE_INSTRUCTIONS = 16384
READOUT_INSTRUCTIONS = 12288
BINS = 131072
ACQUISITION = "shots"

_LOOP_WAIT = 65000  # ns in one turn of a waiting loop; an instruction lasts 65,535 at most
# R0 counts shots down, R1 is the next bin, and R2 counts the turns of a wait.
_OPENING = "move 0,R1", "wait_sync 100"
_CLOSING = ("stop",)


@dataclass(frozen=True, kw_only=True)
class Shot:
    """What all shots share. Times are in ns, and levels are fractions of full scale."""

    timing: Timing
    mirrored: bool
    drive_level: float
    readout_level: float
    flight: int
    integration: int

    def length(self, schedule: Schedule) -> int:
        """The length of a shot, padded after the readout so that each resets the NCO on a clock edge."""
        samples = self.timing.samples(schedule)
        return samples + -samples % CYCLE


def fits(shot: Shot, schedules: Sequence[Schedule]) -> bool:
    """Whether the bins, the waveform memory and both instruction memories hold these at once."""
    waveforms, count = 2 * len(_phases(schedules)), _instruction_counter(shot)
    sizes = [count(each.rotations, each.gap) for each in schedules]
    frame = len(_OPENING) + len(_CLOSING)
    return (
        sum(each.shots for each in schedules) <= BINS
        and waveforms <= WAVEFORMS
        and waveforms * shot.timing.pulse.samples <= WAVEFORM_SAMPLES
        and frame + sum(drive for drive, _ in sizes) <= DRIVE_INSTRUCTIONS
        and frame + sum(readout for _, readout in sizes) <= READOUT_INSTRUCTIONS
    )


def requests_per_load(shot: Shot, max_delay: float) -> int:
    """How many Ramsey requests fit at once, if each has a phase of its own and a wait that needs a loop."""
    longest = shot.timing.schedule(Request(max_delay, 1.0, 1), max_delay)
    drive, readout = _instruction_counter(shot)(longest.rotations, longest.gap)
    frame = len(_OPENING) + len(_CLOSING)
    # Each phase takes an I and a Q waveform, and all first pulses share one phase.
    phases = min(WAVEFORMS, WAVEFORM_SAMPLES // shot.timing.pulse.samples) // 2 - 1
    return max(
        min(phases, (DRIVE_INSTRUCTIONS - frame) // drive, (READOUT_INSTRUCTIONS - frame) // readout), 1
    )


def drive_sequence(shot: Shot, schedules: Sequence[Schedule]) -> dict[str, Any]:
    """The program and the waveforms of the drive's sequencer."""
    # Each phase has its own samples. A step of the NCO's phase would have to fall on a clock edge.
    phases, envelope = _phases(schedules), shot.drive_level * shot.timing.pulse.envelope()
    waveforms = []
    for phase in phases:
        samples = envelope * cmath.exp(1j * phase)
        waveforms += [samples.real.tolist(), (-samples.imag if shot.mirrored else samples.imag).tolist()]
    loops = [_drive_loop(shot, each, phases, f"shot{index}") for index, each in enumerate(schedules)]
    return _sequence(loops, waveforms, {})


def readout_sequence(shot: Shot, schedules: Sequence[Schedule]) -> dict[str, Any]:
    """The program, the tone and the bins of the readout's sequencer."""
    loops = [_readout_loop(shot, each, f"shot{index}") for index, each in enumerate(schedules)]
    bins = {ACQUISITION: {"index": 0, "num_bins": sum(each.shots for each in schedules)}}
    return _sequence(loops, [[shot.readout_level] * shot.integration, [0.0] * CYCLE], bins)


def _sequence(loops: list[list[str]], waveforms: list[list[float]], bins: dict[str, Any]) -> dict[str, Any]:
    return {
        "program": "\n".join([*_OPENING, *(line for loop in loops for line in loop), *_CLOSING]),
        "waveforms": {f"wave{index}": {"index": index, "data": data} for index, data in enumerate(waveforms)},
        "weights": {},
        "acquisitions": bins,
    }


def _phases(schedules: Sequence[Schedule]) -> dict[float, int]:
    """For each phase, the index of its I waveform. Q has the next one."""
    distinct = dict.fromkeys(phase for each in schedules for _, phase in each.rotations)
    return {phase: 2 * index for index, phase in enumerate(distinct)}


@lru_cache(maxsize=4)
def _instruction_counter(shot: Shot) -> Callable[..., tuple[int, int]]:
    """Counts both sequencers' instructions, with a cache: splitting a batch asks again and again."""
    return lru_cache(maxsize=2**14)(partial(_instructions, shot))


def _instructions(shot: Shot, rotations: tuple[tuple[int, float], ...], gap: int) -> tuple[int, int]:
    schedule = Schedule(rotations, gap, 1)
    return len(_drive_loop(shot, schedule, _phases([schedule]), "")), len(_readout_loop(shot, schedule, ""))


def _drive_loop(shot: Shot, schedule: Schedule, phases: dict[float, int], label: str) -> list[str]:
    events = [
        (shot.timing.reset + start, f"play {phases[phase]},{phases[phase] + 1},")
        for start, phase in shot.timing.pulses(schedule)
    ]
    return _loop(events, shot.length(schedule), schedule.shots, label)


def _readout_loop(shot: Shot, schedule: Schedule, label: str) -> list[str]:
    tone = shot.timing.samples(schedule) - shot.integration - shot.flight
    events = [(tone, "play 0,1,"), (tone + shot.flight, "acquire 0,R1,")]
    return _loop(events, shot.length(schedule), schedule.shots, label, "add R1,1,R1")


def _loop(events: list[tuple[int, str]], length: int, shots: int, label: str, *last: str) -> list[str]:
    """Repeat a shot in which each instruction starts at its time, and lasts until the next one."""
    events = [(0, "upd_param "), *events]
    ends = [*(start for start, _ in events[1:]), length]
    lines = [f"move {shots},R0", f"{label}: reset_ph"]
    for index, ((start, instruction), end) in enumerate(zip(events, ends, strict=True)):
        lines += _timed_instruction(instruction, end - start, f"{label}_wait{index}")
    return [*lines, *last, f"loop R0,@{label}"]


def _timed_instruction(instruction: str, duration: int, label: str) -> Iterator[str]:
    """An instruction that lasts `duration` ns, with a waiting loop after it if that is too long for one."""
    loops = (duration - CYCLE) // _LOOP_WAIT
    yield f"{instruction}{duration - loops * _LOOP_WAIT}"
    if loops:
        yield from (f"move {loops},R2", f"{label}: wait {_LOOP_WAIT}", f"loop R2,@{label}")
