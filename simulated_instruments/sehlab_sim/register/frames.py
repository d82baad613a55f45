"""Plays Pauli layers by following the frame that they put the qubits in.

A layer never touches the state. It only decides which terms change sign in the steps that follow, and so does
a Pauli error, which stays in the frame until the measurement. A frame is a mask: x bits, then z bits.
"""

from collections.abc import Sequence

import numpy as np

from sehlab.base.arrays import Floats, Integers
from sehlab.model.kernels import toggle
from sehlab.model.layers import Cycle, Twirl
from sehlab.model.pauli import Pauli

ShotSpans = Sequence[tuple[Cycle | Twirl | None, range]]
"""The shots that evolve side by side: a span for each request, with layers that differ only in their seed."""


class Frames:
    """The frames of some layers on a small register, and the terms that they act on."""

    def __init__(self, layers: Cycle | Twirl, terms: Sequence[Pauli], qubits: int) -> None:
        self.layers, self.qubits = layers, qubits
        self.partners = np.array([term.z | term.x << qubits for term in terms], dtype=np.int64)
        self._masks = np.array([each.x | each.z << qubits for each in layers.strings], dtype=np.int64)
        self._products = []  # for each eight generators, the frame of every subset
        for first in range(0, len(self._masks) if isinstance(layers, Twirl) else 0, 8):
            products = np.zeros(1, dtype=np.int64)
            for mask in self._masks[first : first + 8]:
                products = np.concatenate([products, products ^ mask])
            self._products.append(np.resize(products, 256))

    def of(self, steps: range, spans: ShotSpans) -> Integers:
        """The Pauli frame in these steps, as masks[step, shot]."""
        frames = np.zeros((len(steps), sum(len(shots) for _, shots in spans)), dtype=np.int64)
        if isinstance(self.layers, Cycle):
            frames[:] = self._masks[np.arange(steps.start, steps.stop) % len(self._masks), None]
            return frames
        subsets = np.hstack([own.subsets(steps, shots) for own, shots in spans if isinstance(own, Twirl)])
        for byte, products in enumerate(self._products):
            frames ^= products[subsets[:, :, byte]]
        return frames


class LayerPulses:
    """Plays the layers of a batch of shots, on a time grid that has a whole number of steps in each wait."""

    def __init__(
        self, frames: Frames, spans: ShotSpans, grid_steps: int, error: float, rng: np.random.Generator
    ) -> None:
        self._frames, self._spans, self._error, self._rng = frames, spans, error, rng
        self._paths = sum(len(shots) for _, shots in spans)
        self._steps_per_wait = grid_steps // frames.layers.steps
        self._steps_done = self._layers_done = 0
        self._intended, self._errors = np.zeros((2, self._paths), dtype=np.int64)

    def __call__(self, turns: Floats) -> Floats:
        """Flip the sign of each term's angle in the next time steps, where the frame anticommutes."""
        waits = (self._steps_done + np.arange(len(turns))) // self._steps_per_wait
        due = range(self._layers_done, int(waits[-1]) + 1)
        real = self._play(self._frames.of(due, self._spans))
        toggle(turns, real[waits - due.start + 1], self._frames.partners)
        self._steps_done, self._layers_done = self._steps_done + len(turns), due.stop
        return turns

    def _play(self, intended: Integers) -> Integers:
        """The frame so far, then the true frame after each of these layers."""
        intended, errors = np.concatenate([self._intended[None], intended]), self._errors[None]
        if self._error:
            qubits, pulses = self._frames.qubits, (intended[1:] ^ intended[:-1]).ravel()
            chances = pulses.size * qubits
            hits = self._rng.choice(chances, self._rng.binomial(chances, self._error), replace=False)
            place, qubit = np.divmod(hits, qubits)
            was_pulsed = (pulses[place] >> qubit | pulses[place] >> qubits + qubit) & 1
            letter = self._rng.integers(1, 4, len(hits)) * was_pulsed
            fresh = np.zeros_like(pulses)
            np.bitwise_xor.at(fresh, place, (letter & 1) << qubit | (letter >> 1) << qubits + qubit)
            errors = np.bitwise_xor.accumulate(np.concatenate([errors, fresh.reshape(-1, self._paths)]))
        self._intended, self._errors = intended[-1], errors[-1]
        return intended ^ errors

    def finish(self, basis: str) -> Integers:
        """Play the last layer. [shot, qubit] is 1 where the errors flip the bit measured in this basis."""
        left = self._play(np.zeros((1, self._paths), dtype=np.int64))[-1, :, None]
        qubits = np.arange(self._frames.qubits)
        feels_x, feels_z = (np.array([letter != own for letter in basis]) for own in "XZ")
        flips: Integers = (left >> qubits & feels_x) ^ (left >> qubits + len(qubits) & feels_z)
        return flips
