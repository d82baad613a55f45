"""Carries the cluster's outputs to the qubits, and their readout back to the cluster's inputs."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sehlab.base.arrays import Complexes
from sehlab.core import QubitName
from sehlab_sim.phase_graph import PhaseGraph
from sehlab_sim.qblox.evolution import NANOSECOND, Drive, phase_graph
from sehlab_sim.qblox.execution import Execution, Window
from sehlab_sim.qblox.sample import Connector, Sample

FLIGHT = 200
"""The readout tone's round trip, in ns."""
_SAME_SHOT = 500  # acquisitions that are fewer ns apart read the same shot
_BACKGROUND = 0.4 + 0.1j  # what a feedline returns of a tone that is far from all its resonators


@dataclass(frozen=True)
class Output:
    """An RF output: the sequencers that feed it, the volts that full scale becomes, and its oscillator."""

    executions: Sequence[Execution]
    volts: float
    oscillator: float

    def bursts(self, start: int, end: int) -> list[tuple[int, Complexes]]:
        """What each sequencer plays in this time, in volts, each piece with its start, in order."""
        pieces = [
            (max(at, start), burst[max(start - at, 0) : end - at]) for at, burst in self._near(start, end)
        ]
        pieces.sort(key=lambda piece: piece[0])
        return [(at, self.volts * samples.astype(np.complex128)) for at, samples in pieces if samples.size]

    def summed(self, start: int, end: int) -> list[tuple[int, Complexes]]:
        """The same, with the pieces that overlap added up."""
        pieces: list[tuple[int, Complexes]] = []
        for at, volts in self.bursts(start, end):
            if pieces and (lead := at - pieces[-1][0]) < (earlier := pieces[-1][1]).size:
                total = np.pad(earlier, (0, max(lead + volts.size - earlier.size, 0)))
                total[lead : lead + volts.size] += volts
                pieces[-1] = pieces[-1][0], total
            else:
                pieces.append((at, volts))
        return pieces

    def signature(self, start: int, end: int) -> tuple[tuple[int, int], ...]:
        """Equal for two times in which the same is played. An execution holds each distinct burst once."""
        return tuple(
            (at - start, id(burst)) for at, burst in self._near(start, end) if at + burst.size > start
        )

    def _near(self, start: int, end: int) -> Iterator[tuple[int, NDArray[np.complex64]]]:
        for each in self.executions:
            for index in range(max(bisect_right(each.starts, start) - 1, 0), bisect_left(each.starts, end)):
                yield each.starts[index], each.bursts[index]


@dataclass(frozen=True)
class Receiver:
    """A sequencer's acquisitions of `length` ns on a feedline, demodulated at `nco` and scaled by `gain`."""

    feedline: Connector
    windows: Sequence[Window]
    length: int
    nco: float
    gain: float

    @cached_property
    def carrier(self) -> Complexes:
        return np.asarray(np.exp(-1j * math.tau * self.nco * NANOSECOND * np.arange(self.length)))


class _Shot(NamedTuple):
    """From the end of one readout to the end of the next, with its windows by their receiver's place."""

    start: int
    end: int
    windows: list[tuple[int, Window]]


class _Kind(NamedTuple):
    """Shots in which the same is played."""

    period: float
    drives: tuple[object, ...]
    graphs: Mapping[QubitName, PhaseGraph]
    weights: list[Complexes]
    """For each window, the factors on each qubit's response, on the background, and on the noise."""


def integrals(
    sample: Sample, outputs: Mapping[Connector, Output], receivers: Sequence[Receiver]
) -> list[Complexes]:
    """For each acquisition of each receiver, the sum of what comes back once it is demodulated."""
    if not (shots := _shots(receivers)):
        return [np.empty(0, dtype=np.complex128) for _ in receivers]
    known: dict[object, int] = {}
    graphs: dict[object, PhaseGraph] = {}
    kinds: list[_Kind] = []
    order = []
    for shot in shots:
        played = tuple(each.signature(shot.start, shot.end) for each in outputs.values())
        read = tuple((at, each.start - shot.start, round(each.turns, 6)) for at, each in shot.windows)
        if (key := (played, read)) not in known:
            known[key] = len(kinds)
            kinds.append(_kind(sample, outputs, receivers, shot, graphs))
        order.append(known[key])

    requests = sum(1 for _ in groupby(kinds[index].drives for index in order))  # a run of like shots is one
    periods, responses = np.array([kind.period for kind in kinds]), []
    for name, wired in sample.qubits.items():
        wired.qubit.begin_acquisition(requests * len(receivers))
        own = [kind.graphs[name] for kind in kinds]
        excitations = wired.qubit.excitations(own, periods, np.array(order, dtype=np.int64))
        responses.append(wired.qubit.responses_to(excitations))

    places, numbers = np.array([(at, n) for n, shot in enumerate(shots) for at, _ in shot.windows]).T
    weights = np.array([each for index in order for each in kinds[index].weights])
    sources = [
        *np.array(responses)[:, numbers],
        np.full(numbers.size, _BACKGROUND),
        sample.noise(numbers.size),
    ]
    values = (weights * np.transpose(sources)).sum(axis=1)
    return [receiver.gain * values[places == at] for at, receiver in enumerate(receivers)]


def _shots(receivers: Sequence[Receiver]) -> list[_Shot]:
    shots: list[_Shot] = []
    windows = [(at, window) for at, receiver in enumerate(receivers) for window in receiver.windows]
    for at, window in sorted(windows, key=lambda each: each[1].start):
        end = window.start + receivers[at].length
        if shots and window.start < (last := shots[-1]).end + _SAME_SHOT:
            shots[-1] = _Shot(last.start, max(last.end, end), [*last.windows, (at, window)])
        else:
            shots.append(_Shot(shots[-1].end if shots else 0, end, [(at, window)]))
    return shots


def _kind(
    sample: Sample,
    outputs: Mapping[Connector, Output],
    receivers: Sequence[Receiver],
    shot: _Shot,
    known: dict[object, PhaseGraph],
) -> _Kind:
    """`known` keeps the graphs so far, since a qubit plays the same in many kinds of shot."""
    drives, keys, graphs = {}, {}, {}
    for name, wired in sample.qubits.items():
        # The first tone on a feedline measures every qubit on it, which then starts afresh.
        tones, line = outputs[wired.feedline].bursts(shot.start, shot.end), outputs[wired.drive]
        end = tones[0][0] if tones else shot.windows[0][1].start
        drives[name] = drive = Drive(line.summed(shot.start, end), end, line.oscillator)
        keys[name] = tuple(each if isinstance(each, int) else each.tobytes() for each in drive.segments())
    for name, own in drives.items():
        beside = [
            (other, drives[other].end - own.end, keys[other]) for other in sample.zz[name] if keys[name]
        ]
        if (key := (name, keys[name], *beside)) not in known:
            known[key] = phase_graph(sample, name, drives)
        graphs[name] = known[key]
    weights = [_weights(sample, outputs, receivers[at], window) for at, window in shot.windows]
    return _Kind((shot.end - shot.start) * NANOSECOND, tuple(keys.values()), graphs, weights)


def _weights(
    sample: Sample, outputs: Mapping[Connector, Output], receiver: Receiver, window: Window
) -> Complexes:
    """Every tone on the feedline adds to the integral, and meets each resonator at its own frequency."""
    line, sent = outputs[receiver.feedline], window.start - FLIGHT
    total, of_qubits = 0j, np.zeros(len(sample.qubits), dtype=np.complex128)
    for at, volts in line.bursts(sent, sent + receiver.length):
        frequency = line.oscillator + float(np.angle(np.vdot(volts[:-1], volts[1:]))) / math.tau / NANOSECOND
        demodulated = volts @ receiver.carrier[at - sent : at - sent + volts.size]
        integral = complex(demodulated * np.exp(-1j * math.tau * window.turns))
        total += integral
        of_qubits += [
            integral * each.coupling(frequency) if each.feedline == receiver.feedline else 0
            for each in sample.qubits.values()
        ]
    # A response has the amplifiers' noise in it, and that does not fall with the signal off resonance.
    noise = math.sqrt(max(abs(total) ** 2 - float(np.sum(np.abs(of_qubits) ** 2)), 0.0))
    return np.array([*of_qubits, total - of_qubits.sum(), noise], dtype=np.complex128)
