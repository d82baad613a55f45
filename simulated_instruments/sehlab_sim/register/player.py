"""Turns requests into bits: prepare each patch, evolve it along a noise path, and measure."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, groupby

import numpy as np
from numpy.typing import NDArray

from sehlab.base import InputError
from sehlab.base.arrays import Complexes, Floats, Integers
from sehlab.base.memory import require_memory
from sehlab.core import RegisterOutcome, RegisterRequest
from sehlab.model.batches import in_order, spans, stream
from sehlab.model.coefficients import coefficients_of
from sehlab.model.hamiltonian import Hamiltonian, terms_of
from sehlab.model.kernels import measure
from sehlab.model.layers import Cycle, Twirl
from sehlab.model.pauli import patches_of
from sehlab.model.propagator import Propagator, packed
from sehlab.model.simd import LANES, whole_lanes
from sehlab.model.states import ProductState, spinors
from sehlab.model.trajectories import CoefficientPaths, Control, Evolution
from sehlab_sim.register.frames import Frames, LayerPulses, ShotSpans
from sehlab_sim.register.settings import MAX_COUPLED_QUBITS, RegisterSettings

_ROTATIONS = np.array([spinors("+-"), spinors("rl"), spinors("01")], dtype=np.complex128).conj()
_BITS_AT_ONCE, _PATCHES_KEPT = 1 << 20, 256
_GENERIC_STATE = (1.0, 0.6)  # an eigenstate of no Pauli, so it hides no term's error


@dataclass(frozen=True)
class _Patches:
    """The terms that act, and the patches of qubits that they couple, from the smallest patch up."""

    evolution: Evolution
    shares: Floats
    by_size: list[Integers]
    order: Integers

    def prepared(self, state: ProductState) -> Complexes:
        """The state vectors of all patches, end to end."""
        factors, vectors = np.array(spinors(state), dtype=np.complex128), []
        for patches in self.by_size:
            vector = factors[patches[:, 0]]
            for qubits in patches.T[1:]:
                vector = (vector[:, :, None] * factors[qubits][:, None]).reshape(len(patches), -1)
            vectors.append(vector.ravel())
        return np.concatenate(vectors)

    def scaled(self, turns: Floats) -> Floats:
        """Scale each term's angle by the share of it that survives ideal reshaping."""
        turns *= self.shares[:, None]
        return turns

    def measured(self, states: Floats, basis: str, bits: NDArray[np.uint8], rng: np.random.Generator) -> None:
        """Fill bits[path, draw, qubit]."""
        layout = self.evolution.propagator.layout
        rotations = _ROTATIONS[np.frombuffer(basis.encode(), dtype=np.uint8) - ord("X")]
        uniforms = rng.random((*bits.shape[:2], len(layout)))
        scratch = np.empty(layout[-1, 1], complex), np.empty(layout[-1, 1])  # as long as the largest patch
        measure(states, layout, self.order, rotations, uniforms, bits, *scratch)


class Player:
    """Plays requests on one model. It keeps the evolutions that it has set up, for later rounds."""

    def __init__(self, model: Hamiltonian, settings: RegisterSettings) -> None:
        self._model, self.settings = model, settings
        self._terms = [term for term in terms_of(model) if term.factors]
        self._known_patches: dict[object, _Patches] = {}

    def play(
        self, requests: Sequence[RegisterRequest], delays: Sequence[float], seed: int
    ) -> list[RegisterOutcome]:
        qubits, shots = self._model.qubits, sum(request.shots for request in requests)
        require_memory(shots * qubits, f"the bits of {shots:,} shots")
        outcomes = []
        # Learning asks for a few shots from each of many states. Only together do they fill a SIMD vector.
        alike: dict[object, list[int]] = defaultdict(list)
        for index, (request, delay) in enumerate(zip(requests, delays, strict=True)):
            outcomes.append(RegisterOutcome(np.empty((request.shots, qubits), dtype=np.int8), delay))
            layers = request.layers and (type(request.layers), request.layers.texts, request.layers.steps)
            alike[delay, request.basis, request.shots, layers].append(index)
        jobs = []
        for group in alike.values():
            own_requests, own_outcomes = [requests[i] for i in group], [outcomes[i] for i in group]
            jobs.append(self._jobs(own_requests, own_outcomes, partial(stream, seed, group[0])))
        for _ in in_order(lambda job: job(), chain(*jobs), most_threads=1 << 10):
            pass
        return outcomes

    def _patches_under(self, averaged: Cycle | Twirl | None) -> _Patches:
        key = averaged and (type(averaged), averaged.texts)
        if key not in self._known_patches:
            shares = averaged.mean_signs(self._terms) if averaged else [1.0] * len(self._terms)
            left = {term: share for term, share in zip(self._terms, shares, strict=True) if share}
            patches = sorted(patches_of(left, self._model.qubits), key=len)
            if len(widest := patches[-1]) > MAX_COUPLED_QUBITS:
                raise InputError(
                    f"the layers leave {len(widest)} qubits coupled, from qubit {widest[0]} to {widest[-1]}. "
                    f"Ideal reshaping evolves patches of at most {MAX_COUPLED_QUBITS}."
                )
            if len(self._known_patches) == _PATCHES_KEPT:
                del self._known_patches[next(iter(self._known_patches))]
            propagator = Propagator(list(left), patches, "the register")
            evolution = Evolution(coefficients_of(self._model, list(left)), propagator)
            by_size = [np.array(list(alike), dtype=np.int64) for _, alike in groupby(patches, key=len)]
            order = np.array(list(chain(*patches)), dtype=np.int64)
            self._known_patches[key] = _Patches(evolution, np.array(list(left.values())), by_size, order)
        return self._known_patches[key]

    def _jobs(
        self,
        requests: Sequence[RegisterRequest],
        outcomes: Sequence[RegisterOutcome],
        rng_of: Callable[[int], np.random.Generator],
    ) -> Iterator[Callable[[], None]]:
        """Plan requests that differ in state and seed only, so that a refusal comes before any shot."""
        settings, qubits, first, delay = self.settings, self._model.qubits, requests[0], outcomes[0].delay
        averaged, played = (first.layers, None) if settings.ideal_reshaping else (None, first.layers)
        patches = self._patches_under(averaged)
        evolution = patches.evolution
        frames = Frames(played, evolution.propagator.terms, qubits) if played else None

        def control(lanes: ShotSpans, steps: int, error: float, rng: np.random.Generator) -> Control:
            return LayerPulses(frames, lanes, steps, error, rng) if frames else patches.scaled

        def without_errors(steps: int, paths: int) -> Control:
            return control([(played, range(paths))], steps, 0.0, stream(0))

        trial = patches.prepared(first.state if len(requests) == 1 else [_GENERIC_STATE] * qubits)
        waits = played.steps if played else 1
        grid = evolution.choose_grid(trial, delay, settings.tolerance, waits, without_errors)
        random_pulses = isinstance(played, Twirl) or (played and settings.pulse_error)
        varies = evolution.coefficients.is_random or random_pulses
        paths_each = first.shots if varies else 1

        def play(paths: range) -> None:
            rng, width = rng_of(paths.start), whole_lanes(len(paths))
            parts = {}  # by request, those of its paths that are in this batch
            for index in range(paths.start // paths_each, (paths.stop - 1) // paths_each + 1):
                before = index * paths_each
                parts[index] = range(max(paths.start - before, 0), min(paths.stop - before, paths_each))
            lanes = [(requests[index].layers, part) for index, part in parts.items()]
            lanes.append((played, range(width - len(paths))))  # padding up to a whole SIMD vector
            starts = [patches.prepared(requests[index].state) for index in parts]
            states = packed(starts[0], width)
            if len(starts) > 1:
                rows = np.repeat(starts + starts[:1], [len(part) for _, part in lanes], axis=0)
                states[:] = rows.view(np.float64).reshape(len(states), LANES, -1, 2).transpose(0, 2, 3, 1)
            pulses = control(lanes, grid.steps, settings.pulse_error, rng)
            coefficients = CoefficientPaths(evolution.coefficients, width, rng)
            evolution.advance(states, coefficients, delay, grid, pulses)
            for draws in spans(first.shots // paths_each, max(1, _BITS_AT_ONCE // (qubits * len(paths)))):
                bits = np.empty((len(paths), len(draws), qubits), dtype=np.uint8)
                patches.measured(states, first.basis, bits, rng)
                if isinstance(pulses, LayerPulses) and settings.pulse_error:
                    bits[:, 0] ^= pulses.finish(first.basis)[: len(paths)].astype(np.uint8)
                self._misread(bits, rng)
                ends = np.cumsum([len(part) for part in parts.values()])[:-1]
                for (index, part), own in zip(parts.items(), np.split(bits, ends), strict=True):
                    shots = part if varies else draws
                    outcomes[index].bits[shots.start : shots.stop] = own.reshape(-1, qubits)

        batches = spans(len(requests) * paths_each, evolution.batch_size(grid))
        return (partial(play, paths) for paths in batches)

    def _misread(self, bits: NDArray[np.uint8], rng: np.random.Generator) -> None:
        rates = np.array([self.settings.readout_error_0, self.settings.readout_error_1])
        if rates.any():
            bits ^= rng.random(bits.shape) < rates[bits]
