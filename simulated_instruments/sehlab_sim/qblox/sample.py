"""What is on the cables of the Cluster's twin: qubits, their resonators, and the ZZ between them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from sehlab.base.arrays import Complexes
from sehlab.core import QubitName
from sehlab_sim.twin_qubit import TwinQubit

Connector = tuple[int, int]
"""A slot, and an output of its module."""


@dataclass(frozen=True)
class Wired:
    """A qubit, the outputs that reach it, and its resonator's frequency and full width in Hz."""

    qubit: TwinQubit
    drive: Connector
    feedline: Connector
    resonator: tuple[float, float] | None

    def coupling(self, frequency: float) -> complex:
        """The share of the qubit's response that a tone gets: a Lorentzian, or all with no resonator."""
        if self.resonator is None:
            return 1.0
        centre, width = self.resonator
        return 1 / (1 + 2j * (frequency - centre) / width)


@dataclass(frozen=True)
class Sample:
    """`zz` has, for each qubit, the Hz by which each neighbour in 1 raises its frequency."""

    qubits: Mapping[QubitName, Wired]
    zz: Mapping[QubitName, Mapping[QubitName, float]]
    noise: Callable[[int], Complexes]
    """The amplifiers' noise in so many shots, on a tone that meets no resonator."""

    @classmethod
    def of_one(cls, qubit: TwinQubit) -> Self:
        """A qubit that answers any tone."""
        return cls({0: Wired(qubit, (2, 0), (4, 0), None)}, {0: {}}, lambda shots: np.zeros(shots, complex))

    @property
    def connectors(self) -> list[Connector]:
        return list(
            dict.fromkeys(end for each in self.qubits.values() for end in (each.drive, each.feedline))
        )

    @property
    def misses_trigger(self) -> bool:
        return any(each.qubit.settings.fault == "missing_trigger" for each in self.qubits.values())
