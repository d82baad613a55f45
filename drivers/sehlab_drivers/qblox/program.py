"""Compiles schedules to Q1ASM and waveforms: for each qubit, one sequence to drive it and one to read it."""

import cmath
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from sehlab.core import QubitName, Request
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
    """What all shots of one qubit share. Times are in ns, and levels are fractions of full scale."""

    timing: Timing
    mirrored: bool
    drive_level: float
    readout_level: float
    flight: int
    integration: int

    @property
    def drive_peak(self) -> float:
        return float(self.drive_level * np.abs(self.timing.pulse.envelope()).max())


@dataclass(frozen=True)
class Row:
    """A shot that some qubits share, and how often it is played. The `shots` of its parts are not read."""

    parts: Mapping[QubitName, Schedule]
    shots: int

    @property
    def gap(self) -> int:
        return max(part.gap for part in self.parts.values())


class Block(NamedTuple):
    """One qubit's part in a row. With no schedule, its sequencers only let the time pass."""

    schedule: Schedule | None
    end: int
    """When the sequences of all qubits end, in ns from the start of the shot."""
    length: int
    shots: int


def laid_out(shots: Mapping[QubitName, Shot], rows: Sequence[Row]) -> dict[QubitName, list[Block]]:
    """The blocks of each qubit that has a part in any row.

    A shorter sequence starts later, so that no qubit waits for its readout, or evolves during another's.
    """
    playing = {name for row in rows for name in row.parts}
    blocks: dict[QubitName, list[Block]] = {name: [] for name in shots if name in playing}
    for row in rows:
        end, length = _frame((shots[name].timing, part) for name, part in row.parts.items())
        for name, own in blocks.items():
            own.append(Block(row.parts.get(name), end, length, row.shots))
    return blocks


def fits(shots: Mapping[QubitName, Shot], rows: Sequence[Row]) -> bool:
    """Whether every sequencer's bins, waveform memory and instruction memory hold these at once."""
    return all(_fits(shots[name], blocks) for name, blocks in laid_out(shots, rows).items())


def requests_per_load(shot: Shot, max_delay: float) -> int:
    """How many Ramsey requests fit at once, if each has a phase of its own and a wait that needs a loop."""
    longest = shot.timing.schedule(Request(max_delay, 1.0, 1), max_delay)
    drive, readout = _instruction_counter(shot)(longest, *_frame([(shot.timing, longest)]))
    frame = len(_OPENING) + len(_CLOSING)
    # Each phase takes an I and a Q waveform, and all first pulses share one phase.
    phases = min(WAVEFORMS, WAVEFORM_SAMPLES // shot.timing.pulse.samples) // 2 - 1
    return max(
        min(phases, (DRIVE_INSTRUCTIONS - frame) // drive, (READOUT_INSTRUCTIONS - frame) // readout), 1
    )


def drive_sequence(shot: Shot, blocks: Sequence[Block]) -> dict[str, Any]:
    """The program and the waveforms of the drive's sequencer."""
    # Each phase has its own samples. A step of the NCO's phase would have to fall on a clock edge.
    phases, envelope = _phases(blocks), shot.drive_level * shot.timing.pulse.envelope()
    waveforms = []
    for phase in phases:
        samples = envelope * cmath.exp(1j * phase)
        waveforms += [samples.real.tolist(), (-samples.imag if shot.mirrored else samples.imag).tolist()]
    loops = [_drive_loop(shot, each, phases, f"shot{index}") for index, each in enumerate(blocks)]
    return _sequence(loops, waveforms, {})


def readout_sequence(shot: Shot, blocks: Sequence[Block]) -> dict[str, Any]:
    """The program, the tone and the bins of the readout's sequencer."""
    loops = [_readout_loop(shot, each, f"shot{index}") for index, each in enumerate(blocks)]
    bins = {ACQUISITION: {"index": 0, "num_bins": sum(shots_read(blocks))}}
    return _sequence(loops, [[shot.readout_level] * shot.integration, [0.0] * CYCLE], bins)


def shots_read(blocks: Sequence[Block]) -> list[int]:
    """How many bins each block fills."""
    return [each.shots if each.schedule else 0 for each in blocks]


def _frame(parts: Iterable[tuple[Timing, Schedule]]) -> tuple[int, int]:
    """A block's `end` and `length`. That is padded, so that each shot resets the NCO on a clock edge."""
    ends, tails = zip(
        *((own.reset + own.readout_start(part), own.readout) for own, part in parts), strict=True
    )
    length = max(ends) + max(tails)
    return max(ends), length + -length % CYCLE


def _fits(shot: Shot, blocks: Sequence[Block]) -> bool:
    waveforms, count = 2 * len(_phases(blocks)), _instruction_counter(shot)
    sizes = [count(each.schedule, each.end, each.length) for each in blocks]
    frame = len(_OPENING) + len(_CLOSING)
    return (
        sum(shots_read(blocks)) <= BINS
        and waveforms <= WAVEFORMS
        and waveforms * shot.timing.pulse.samples <= WAVEFORM_SAMPLES
        and frame + sum(drive for drive, _ in sizes) <= DRIVE_INSTRUCTIONS
        and frame + sum(readout for _, readout in sizes) <= READOUT_INSTRUCTIONS
    )


def _sequence(loops: list[list[str]], waveforms: list[list[float]], bins: dict[str, Any]) -> dict[str, Any]:
    return {
        "program": "\n".join([*_OPENING, *(line for loop in loops for line in loop), *_CLOSING]),
        "waveforms": {f"wave{index}": {"index": index, "data": data} for index, data in enumerate(waveforms)},
        "weights": {},
        "acquisitions": bins,
    }


def _phases(blocks: Sequence[Block]) -> dict[float, int]:
    """For each phase, the index of its I waveform. Q has the next one."""
    distinct = dict.fromkeys(
        phase for each in blocks if each.schedule for _, phase in each.schedule.rotations
    )
    return {phase: 2 * index for index, phase in enumerate(distinct)}


@lru_cache(maxsize=128)
def _instruction_counter(shot: Shot) -> Callable[..., tuple[int, int]]:
    """Counts both sequencers' instructions, with a cache: splitting a batch asks again and again."""
    return lru_cache(maxsize=2**12)(partial(_instructions, shot))


def _instructions(shot: Shot, schedule: Schedule | None, end: int, length: int) -> tuple[int, int]:
    block = Block(schedule, end, length, 1)
    return len(_drive_loop(shot, block, _phases([block]), "")), len(_readout_loop(shot, block, ""))


def _drive_loop(shot: Shot, block: Block, phases: dict[float, int], label: str) -> list[str]:
    if block.schedule is None:
        return _loop([], block.length, block.shots, label)
    first = block.end - shot.timing.readout_start(block.schedule)
    events = [
        (first + start, f"play {phases[phase]},{phases[phase] + 1},")
        for start, phase in shot.timing.pulses(block.schedule)
    ]
    return _loop(events, block.length, block.shots, label)


def _readout_loop(shot: Shot, block: Block, label: str) -> list[str]:
    if block.schedule is None:
        return _loop([], block.length, block.shots, label)
    tone = block.end + shot.timing.readout - shot.integration - shot.flight
    events = [(tone, "play 0,1,"), (tone + shot.flight, "acquire 0,R1,")]
    return _loop(events, block.length, block.shots, label, "add R1,1,R1")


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
