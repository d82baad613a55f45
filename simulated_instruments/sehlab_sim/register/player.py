"""Turns requests into bits: prepare each patch, evolve it along a noise path, and measure."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, groupby
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from sehlab.errors import InputError
from sehlab.memory import require_memory
from sehlab.model.arrays import Complexes, Integers, Reals
from sehlab.model.batches import in_order, spans, stream
from sehlab.model.coefficients import coefficients_of
from sehlab.model.hamiltonian import Hamiltonian, terms_of
from sehlab.model.kernels import measure
from sehlab.model.lanes import whole_lanes
from sehlab.model.layers import Cycle, Twirl
from sehlab.model.pauli import patches_of
from sehlab.model.propagator import Propagator, packed
from sehlab.model.states import ProductState, spinors
from sehlab.model.trajectories import CoefficientPaths, Control, Evolution
from sehlab.register import RegisterOutcome, RegisterRequest
from sehlab_sim.register.frames import Frames, Pulser

if TYPE_CHECKING:
    from sehlab_sim.register.device import RegisterSettings

_ROTATIONS = np.array([spinors("+-"), spinors("rl"), spinors("01")], dtype=np.complex128).conj()
_BITS_AT_ONCE, _SHAPES_KEPT = 1 << 20, 256


@dataclass(frozen=True)
class _Shape:
    """The terms that act, and the patches that they connect, from the smallest up."""

    evolution: Evolution
    shares: Reals
    by_size: list[Integers]
    order: Integers

    def prepared(self, state: ProductState) -> Complexes:
        factors, vectors = np.array(spinors(state), dtype=np.complex128), []
        for patches in self.by_size:
            vector = factors[patches[:, 0]]
            for qubits in patches.T[1:]:
                vector = (vector[:, :, None] * factors[qubits][:, None]).reshape(len(patches), -1)
            vectors.append(vector.ravel())
        return np.concatenate(vectors)

    def scaled(self, turns: Reals) -> Reals:
        turns *= self.shares[:, None]
        return turns

    def measured(self, states: Reals, basis: str, bits: NDArray[np.uint8], rng: np.random.Generator) -> None:
        """Fill bits[path, draw, qubit]."""
        layout = self.evolution.propagator.layout
        rotations = _ROTATIONS[np.frombuffer(basis.encode(), dtype=np.uint8) - ord("X")]
        uniforms, widest = rng.random((*bits.shape[:2], len(layout))), layout[-1, 1]
        measure(
            states, layout, self.order, rotations, uniforms, bits, np.empty(widest, complex), np.empty(widest)
        )


class Player:
    def __init__(self, model: Hamiltonian, settings: "RegisterSettings", most_together: int) -> None:
        self._model, self._settings, self._most_together = model, settings, most_together
        self._terms = [term for term in terms_of(model) if term.factors]
        self._shapes: dict[object, _Shape] = {}

    def play(
        self, requests: Sequence[RegisterRequest], delays: Sequence[float], seed: int
    ) -> list[RegisterOutcome]:
        qubits, shots = self._model.qubits, sum(request.shots for request in requests)
        require_memory(shots * qubits, f"the bits of {shots:,} shots")
        outcomes = [
            RegisterOutcome(np.empty((request.shots, qubits), dtype=np.uint8), delay)
            for request, delay in zip(requests, delays, strict=True)
        ]
        jobs = [
            self._jobs(request, outcome, partial(stream, seed, index))
            for index, (request, outcome) in enumerate(zip(requests, outcomes, strict=True))
        ]
        for _ in in_order(lambda job: job(), chain(*jobs), most_threads=1 << 10):
            pass
        return outcomes

    def _shape(self, averaged: Cycle | Twirl | None) -> _Shape:
        key = averaged and (type(averaged), averaged.texts)
        if key not in self._shapes:
            shares = averaged.mean_signs(self._terms) if averaged else [1.0] * len(self._terms)
            left = {term: share for term, share in zip(self._terms, shares, strict=True) if share}
            patches = sorted(patches_of(left, self._model.qubits), key=len)
            if len(widest := patches[-1]) > self._most_together:
                raise InputError(
                    f"the layers leave {len(widest)} qubits coupled, from qubit {widest[0]} to {widest[-1]}. "
                    f"Ideal reshaping evolves patches of at most {self._most_together}."
                )
            if len(self._shapes) == _SHAPES_KEPT:
                del self._shapes[next(iter(self._shapes))]
            self._shapes[key] = _Shape(
                Evolution(
                    coefficients_of(self._model, list(left)), Propagator(list(left), patches, "the register")
                ),
                np.array(list(left.values())),
                [np.array(list(alike), dtype=np.int64) for _, alike in groupby(patches, key=len)],
                np.array(list(chain(*patches)), dtype=np.int64),
            )
        return self._shapes[key]

    def _jobs(
        self, request: RegisterRequest, outcome: RegisterOutcome, rng_of: Callable[[int], np.random.Generator]
    ) -> Iterator[Callable[[], None]]:
        """Plan a request, so that a refusal comes before any shot. Each job fills in some of the bits."""
        settings, qubits = self._settings, self._model.qubits
        averaged, played = (request.layers, None) if settings.ideal_reshaping else (None, request.layers)
        shape = self._shape(averaged)
        evolution, start = shape.evolution, shape.prepared(request.state)
        frames = Frames(played, evolution.propagator.terms, qubits) if played else None

        def control(shots: range, steps: int, error: float, rng: np.random.Generator) -> Control:
            return Pulser(frames, shots, steps, error, rng) if frames else shape.scaled

        grid = evolution.choose_grid(
            start,
            outcome.delay,
            settings.tolerance,
            played.steps if played else 1,
            lambda steps, paths: control(range(paths), steps, 0.0, stream(0)),
        )

        def evolved(shots: range, rng: np.random.Generator) -> tuple[Reals, Control]:
            paths = whole_lanes(len(shots))
            states, noise = packed(start, paths), CoefficientPaths(evolution.coefficients, paths, rng)
            pulses = control(range(shots.start, shots.start + paths), grid.steps, settings.pulse_error, rng)
            evolution.advance(states, noise, outcome.delay, grid, pulses)
            return states, pulses

        def each_its_own(shots: range) -> None:
            rng, bits = rng_of(shots.start), outcome.bits[shots.start : shots.stop]
            states, pulses = evolved(shots, rng)
            shape.measured(states, request.basis, bits.reshape(len(shots), 1, qubits), rng)
            if isinstance(pulses, Pulser) and settings.pulse_error:
                bits ^= pulses.finish(request.basis)[: len(shots)].astype(np.uint8)
            self._misread(bits, rng)

        def all_alike() -> None:
            rng = rng_of(0)
            states = evolved(range(1), rng)[0]
            for shots in spans(request.shots, _BITS_AT_ONCE // qubits):
                bits = outcome.bits[shots.start : shots.stop]
                shape.measured(states, request.basis, bits.reshape(1, len(shots), qubits), rng)
                self._misread(bits, rng)

        if evolution.coefficients.is_random or isinstance(played, Twirl) or (played and settings.pulse_error):
            return (
                partial(each_its_own, shots) for shots in spans(request.shots, evolution.batch_size(grid))
            )
        return iter([all_alike])

    def _misread(self, bits: NDArray[np.uint8], rng: np.random.Generator) -> None:
        rates = np.array([self._settings.readout_error_0, self._settings.readout_error_1])
        if rates.any():
            bits ^= rng.random(bits.shape) < rates[bits]
