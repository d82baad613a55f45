"""The devices on which a plan rehearses: qubits that are just as stated, behind the real capabilities."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from numpy.random import Generator

from sehlab.core import (
    Capabilities,
    ChipCapabilities,
    ChipOutcome,
    ChipRequest,
    Device,
    Outcome,
    QubitName,
    QubitSequence,
    Relaxation,
)


class ModelQubit(NamedTuple):
    """Its detuning in Hz, and its contrast at each delay."""

    detuning: float
    fringe: Callable[[float], float]

    def answer(self, sequences: Sequence[QubitSequence], rng: Generator) -> list[Outcome]:
        ones = rng.binomial([each.shots for each in sequences], list(map(self._chance, sequences)))
        return [Outcome(count, each.delay) for count, each in zip(ones.tolist(), sequences, strict=True)]

    def _chance(self, sequence: Any) -> float:
        if isinstance(sequence, Relaxation):  # a neighbour in the check for crosstalk
            return float(sequence.excited)
        turned = math.tau * self.detuning * sequence.delay - sequence.phase
        return (1 + math.cos(turned) * self.fringe(sequence.delay)) / 2


class ModelDevice(Device):
    """One qubit, or a chip of them with no crosstalk. Its clock follows the declared overheads."""

    def __init__(self, device: Capabilities, qubits: Mapping[QubitName, ModelQubit], rng: Generator) -> None:
        self._device, self._qubits, self._rng = device, qubits, rng
        self._time = self.longest_delay = 0.0

    @property
    def capabilities(self) -> Capabilities:
        return self._device

    def now(self) -> float:
        return self._time

    def play(self, requests: Sequence[Any]) -> list[Any]:
        costs = self._device
        if isinstance(costs, ChipCapabilities) and costs.sharing == "in_turn":
            costs = costs.of_qubit[next(iter(requests[0].parts))]
        self._time += costs.round_latency + len(requests) * costs.request_overhead
        self._time += sum(costs.duration(each.delay, each.shots, rounds=0) for each in requests)
        self.longest_delay = max(self.longest_delay, *(each.delay for each in requests))
        if isinstance(self._device, ChipCapabilities):
            return self._shared(requests)
        (qubit,) = self._qubits.values()
        return qubit.answer(requests, self._rng)

    def _shared(self, requests: Sequence[ChipRequest]) -> list[ChipOutcome]:
        answers = {
            name: iter(qubit.answer([each.parts[name] for each in requests if name in each.parts], self._rng))
            for name, qubit in self._qubits.items()
            if any(name in each.parts for each in requests)
        }
        return [ChipOutcome({name: next(answers[name]) for name in each.parts}) for each in requests]
