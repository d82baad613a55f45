"""qDRIFT: approximate H = Σ w_j H_j by evolving, in each of N steps, under one H_j drawn with chance w_j.

Each H_j is a linear map of one set of coefficients, so that one noise path runs through a whole shot.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sehlab.base import InputError, checked, checked_count
from sehlab.base.memory import require_memory
from sehlab.model.arrays import Complexes, Integers, Reals, as_array, pauli_components, pauli_matrix
from sehlab.model.averages import checked_shots, checked_tolerance
from sehlab.model.batches import RunningMean, in_order, seed_or_random, spans, stream
from sehlab.model.channels import Channel, diamond_distance, require_channel_memory, summed_superoperator
from sehlab.model.closed_form import TRAJECTORIES
from sehlab.model.coefficients import Coefficients, coefficients_of, with_functions
from sehlab.model.gaussian import GaussianProcess
from sehlab.model.hamiltonian import Hamiltonian, terms_of
from sehlab.model.pauli import Pauli, parse_within
from sehlab.model.propagator import as_unitaries, identity_state, on_matrices, packed, unpacked
from sehlab.model.simd import LANES, whole_lanes
from sehlab.model.trajectories import MOST_STEPS, ROUNDING, CoefficientPaths, Control, Evolution, Grid

_SHOTS, _TOLERANCE = 200, 1e-5
_Image = dict[tuple[Pauli, int], float]
"""One H_j: what each coefficient, by its row, adds to each Pauli term."""


@dataclass(frozen=True)
class _Run:
    evolution: Evolution
    time: float
    steps: int
    grid: Grid

    @property
    def substeps(self) -> int:
        return self.grid.steps // self.steps


class QDrift:
    """A convex sum of Hamiltonians, to be simulated by qDRIFT. Weights are equal unless they are given."""

    def __init__(self, parts: Sequence[Hamiltonian], weights: Iterable[float] | None = None) -> None:
        """The static and the time-dependent algorithms: each part has numbers or functions of time."""
        if not isinstance(parts, Sequence) or not parts:
            raise InputError("parts must be a list of Hamiltonians. QDrift.of_terms splits a single one.")
        terms, given, images = list[Pauli](), list[Any](), []
        for part in parts:
            images.append({(term, len(terms) + row): 1.0 for row, term in enumerate(terms_of(part))})
            terms, given = terms + list(terms_of(part)), given + list(terms_of(part).values())
            if part.noise:
                raise InputError(
                    "the parts of a noisy model share its noise: use QDrift.reshaping or of_terms"
                )
        start = np.array([0.0 if callable(value) else value for value in given])
        coefficients = with_functions(terms, given, GaussianProcess(start, np.zeros(len(start)), []))
        self._set_up(coefficients, max(part.qubits for part in parts), images, _chances(weights, len(parts)))

    @classmethod
    def of_terms(cls, model: Hamiltonian, weights: Iterable[float] | None = None) -> Self:
        """Campbell's splitting, H_j = c_j·P_j/w_j. For a constant model the weights default to |c_j|/Σ|c|."""
        coefficients = coefficients_of(model)
        matters = np.array([bool(term.factors) for term in coefficients.terms])  # the identity does not
        sizes = np.abs(coefficients.driver.start) * matters
        is_steady = coefficients.is_constant and not coefficients.is_random
        if weights is None and is_steady and sizes.any():
            weights = sizes / sizes.sum()
        elif weights is None and matters.any():
            weights = matters / matters.sum()
        chances, images = _chances(weights, len(sizes)), list[_Image]()
        for row, (term, chance) in enumerate(zip(coefficients.terms, chances, strict=True)):
            if not chance and matters[row] and (sizes[row] or not is_steady):
                raise InputError(f"the weight of {term} is 0, so it would never be played")
            images.append({(term, row): 1 / chance if chance else 0.0})
        return cls.__new__(cls)._set_up(coefficients, model.qubits, images, chances)

    @classmethod
    def reshaping(
        cls, model: Hamiltonian, frames: Sequence[Any], weights: Iterable[float] | None = None
    ) -> Self:
        """The algorithm for SEHs: H_j = U_j·H·U_j†. Each U_j is a Pauli string, or any unitary matrix."""
        coefficients = coefficients_of(model)
        if isinstance(frames, str) or not isinstance(frames, Iterable) or not len(frames):
            raise InputError(f"frames must be a list such as ['I', 'Z0'], got {frames!r}")
        images = [_conjugated(coefficients.terms, frame, model.qubits) for frame in frames]
        return cls.__new__(cls)._set_up(coefficients, model.qubits, images, _chances(weights, len(images)))

    def _set_up(self, coefficients: Coefficients, qubits: int, images: list[_Image], weights: Reals) -> Self:
        self._coefficients, self._qubits, self._weights = coefficients, qubits, weights
        rows = {term: row for row, term in enumerate(dict.fromkeys(t for image in images for t, _ in image))}
        shape = len(images), len(rows), len(coefficients.terms)
        require_memory(8 * shape[0] * shape[1] * shape[2], f"{len(images):,} parts of {len(rows):,} terms")
        self._terms, self._maps = list(rows), np.zeros(shape)
        for index, image in enumerate(images):
            for (term, column), share in image.items():
                self._maps[index, rows[term], column] = share
        self._target: Reals = np.tensordot(weights, self._maps, 1)
        return self

    @property
    def weights(self) -> tuple[float, ...]:
        return tuple(self._weights.tolist())

    def sequence(self, steps: int, *, seed: int | None = None) -> Integers:
        """The j of each step of one shot."""
        count = checked_count("steps", steps, low=1, high=10**8)
        return stream(seed_or_random(seed), 0, 0).choice(len(self._weights), count, p=self._weights)

    def unitary(
        self, time: float | str, steps: int, *, tolerance: float = _TOLERANCE, seed: int | None = None
    ) -> Complexes:
        """One shot: the `sequence` of this seed, along one noise path."""
        run, seed = self._plan(time, steps, tolerance), seed_or_random(seed)
        states = packed(identity_state(self._qubits), LANES)
        noise = CoefficientPaths(self._coefficients, LANES, stream(seed))
        control = self._playing(self.sequence(run.steps, seed=seed), run.grid.steps)
        run.evolution.advance(states, noise, run.time, run.grid, control)
        result: Complexes = as_unitaries(unpacked(states))[0]
        return result

    def channels(
        self,
        time: float | str,
        steps: int,
        *,
        shots: int = _SHOTS,
        tolerance: float = _TOLERANCE,
        seed: int | None = None,
    ) -> tuple[Channel, Channel]:
        """qDRIFT's channel and that of Σ w_j H_j, on the same `shots` paths. Draws are averaged exactly."""
        seed, means = seed_or_random(seed), (RunningMean(), RunningMean())
        run = self._plan(time, steps, tolerance, for_channels=True)
        for pair in self._by_path(run, shots, seed):
            for mean, batch in zip(means, pair, strict=True):
                middle = batch.mean(axis=0)
                mean.add(len(batch), middle, np.square(np.abs(batch - middle)).sum(axis=0))
        used = seed if self._coefficients.is_random else None
        played, target = (
            Channel(m.mean, m.error, TRAJECTORIES, m.count, run.grid.steps, used) for m in means
        )
        return played, target

    def distance(
        self,
        time: float | str,
        steps: int,
        *,
        shots: int = _SHOTS,
        tolerance: float = _TOLERANCE,
        seed: int | None = None,
    ) -> float:
        """Half the diamond norm between those two channels."""
        played, target = self.channels(time, steps, shots=shots, tolerance=tolerance, seed=seed)
        return played.distance(target)

    def pointwise_distances(
        self,
        time: float | str,
        steps: int,
        *,
        shots: int = _SHOTS,
        tolerance: float = _TOLERANCE,
        seed: int | None = None,
    ) -> Reals:
        """The same distance for each noise path on its own."""
        pairs = self._by_path(
            self._plan(time, steps, tolerance, for_channels=True), shots, seed_or_random(seed)
        )
        return np.array([diamond_distance(each) for played, target in pairs for each in played - target])

    def _plan(self, time: object, steps: int, tolerance: float, for_channels: bool = False) -> _Run:
        duration = checked("time", time, "s", low=1e-18, high=1e9)
        steps, tolerance = checked_count("steps", steps, low=1, high=MOST_STEPS), checked_tolerance(tolerance)
        if for_channels:
            require_channel_memory(self._qubits, copies=8 * LANES)
        evolution = Evolution(self._coefficients, on_matrices(self._terms, self._qubits), mixes_terms=True)
        start, trial = identity_state(self._qubits), self.sequence(steps, seed=0)
        grids = [
            evolution.choose_grid(start, duration, tolerance, steps, control)
            for control in (lambda count, _: self._playing(trial, count), lambda *_: self._target.__matmul__)
        ]
        return _Run(
            evolution, duration, steps, max(grids, key=lambda grid: grid.steps * grid.pieces).exactly()
        )

    def _playing(self, sequence: Integers, steps: int) -> Control:
        done = 0

        def control(turns: Reals) -> Reals:
            nonlocal done
            drawn = sequence[(done + np.arange(len(turns))) // (steps // len(sequence))]
            done += len(turns)
            return self._maps[drawn, None] @ turns

        return control

    def _by_path(self, run: _Run, shots: int, seed: int) -> Iterator[tuple[Complexes, Complexes]]:
        """For batches of paths: qDRIFT's superoperator on each, and the target's."""
        start, propagator = identity_state(self._qubits), run.evolution.propagator
        shots, size = checked_shots(shots), len(start)

        def superoperators(batch: range) -> tuple[Complexes, Complexes]:
            paths = whole_lanes(len(batch))
            noise = CoefficientPaths(self._coefficients, paths, stream(seed, batch.start))
            played, target = np.eye(size, dtype=np.complex128), packed(start, paths)
            numbers = max(run.substeps * run.grid.pieces, len(self._maps) * size)
            for count in run.evolution.chunks(Grid(run.steps, numbers), paths):
                turns = noise.advance(run.time / run.grid.steps, count * run.substeps, run.grid.pieces)
                propagator.apply(target, self._target @ turns, ROUNDING)
                # Each step of each path becomes a trajectory of its own, which starts from the identity.
                apart = turns.reshape(count, run.substeps, *turns.shape[1:]).transpose(1, 2, 3, 0, 4)
                apart, options = apart.reshape(*apart.shape[:3], count * paths), []
                for image in self._maps:
                    states = packed(start, count * paths)
                    propagator.apply(states, image @ apart, ROUNDING)
                    options.append(as_unitaries(unpacked(states)))
                for step in np.split(np.stack(options, axis=1), count):
                    played = summed_superoperator(step[: len(batch)], self._weights) @ played
            return played, summed_superoperator(as_unitaries(unpacked(target))[: len(batch), None])

        batches = spans(shots if self._coefficients.is_random else 1, LANES * max(1, 256 // size**2 * 2))
        return in_order(superoperators, batches, require_channel_memory(self._qubits, copies=8 * LANES))


def _chances(weights: Iterable[float] | None, count: int) -> Reals:
    if weights is None:
        return np.full(count, 1 / count)
    listed = list(weights) if isinstance(weights, Iterable) else [weights]
    chances = np.array([checked("each weight", weight, low=0, high=1) for weight in listed])
    if len(chances) != count or abs(chances.sum() - 1) > 1e-9:
        raise InputError(f"expected {count} weights that add up to 1, got {chances.tolist()}")
    return chances


def _conjugated(terms: Sequence[Pauli], frame: Any, qubits: int) -> _Image:
    if isinstance(frame, str):
        string = parse_within(frame, qubits, "frames")
        return {(term, row): -1.0 if term.anticommutes(string) else 1.0 for row, term in enumerate(terms)}
    unitary = as_array(frame, "a frame")
    is_square = unitary.shape == (1 << qubits, 1 << qubits)
    if not is_square or not np.allclose(unitary @ unitary.conj().T, np.eye(len(unitary)), rtol=0, atol=1e-9):
        raise InputError(f"a frame must be a Pauli string, or a unitary matrix on {qubits} qubits")
    return {
        (image, row): share
        for row, term in enumerate(terms)
        for image, share in pauli_components(
            unitary @ pauli_matrix(term, qubits) @ unitary.conj().T, ""
        ).items()
    }
