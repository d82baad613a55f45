"""qDRIFT: approximate H = Σ w_j H_j by evolving, in each of N steps, under one H_j drawn with chance w_j.

Each H_j is a linear map of one set of coefficients, so that one noise path runs through a whole shot.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Self

import numpy as np

from sehlab.base import InputError, checked, checked_count
from sehlab.base.arrays import Complexes, Floats, Integers
from sehlab.base.memory import require_memory
from sehlab.model.arguments import Sampling, checked_sampling, checked_time, checked_tolerance, seed_or_random
from sehlab.model.arrays import as_array, pauli_components, pauli_matrix
from sehlab.model.batches import RunningMean, in_order, spans, stream
from sehlab.model.channels import Channel, diamond_distance, require_channel_memory, sampled_channel
from sehlab.model.coefficients import Coefficients, coefficients_of, with_functions
from sehlab.model.gaussian import GaussianProcess
from sehlab.model.hamiltonian import Hamiltonian, terms_of
from sehlab.model.monte_carlo import summed_superoperator
from sehlab.model.pauli import Pauli, parse_within
from sehlab.model.propagator import as_unitaries, identity_state, on_matrices, packed, unpacked
from sehlab.model.simd import LANES, whole_lanes
from sehlab.model.trajectories import MOST_STEPS, ROUNDING, Control, Evolution, Grid

_SHOTS, _TOLERANCE = 200, 1e-5
_Pair = tuple[Complexes, Complexes]
_Image = dict[tuple[Pauli, int], float]
"""One H_j: what each coefficient, by its row, adds to each Pauli term."""


class QDrift:
    """Simulates H = Σ w_j H_j by qDRIFT: each of N equal steps evolves under one H_j, drawn with chance w_j.

    The constructor takes parts with no noise. `of_terms` and `reshaping` make the parts from one model, which
    may be noisy.

    Args:
        parts: The Hamiltonians H_j, whose coefficients are numbers or functions of time, in Hz.
        weights: The chances w_j, which add up to 1. By default they are equal.

    Example:
        >>> from sehlab.model import Hamiltonian, QDrift
        >>> drift = QDrift([Hamiltonian({"X0": 10e3}), Hamiltonian({"Z0": 20e3})], [0.25, 0.75])
        >>> drift.weights, drift.sequence(100, seed=1).shape
        ((0.25, 0.75), (100,))
    """

    def __init__(self, parts: Sequence[Hamiltonian], weights: Iterable[float] | None = None) -> None:
        if not isinstance(parts, Sequence) or not parts:
            raise InputError("parts must be a list of Hamiltonians. QDrift.of_terms splits a single one.")
        terms, given, images = list[Pauli](), list[Any](), []
        for part in parts:
            images.append({(term, len(terms) + row): 1.0 for row, term in enumerate(terms_of(part))})
            terms, given = terms + list(terms_of(part)), given + list(terms_of(part).values())
        if any(part.noise for part in parts):
            raise InputError("the parts of a noisy model share its noise: use QDrift.reshaping or of_terms")
        start = np.array([0.0 if callable(value) else value for value in given])
        coefficients = with_functions(terms, given, GaussianProcess(start, np.zeros(len(start)), []))
        self._set_up(coefficients, max(part.qubits for part in parts), images, _chances(weights, len(parts)))

    @classmethod
    def of_terms(cls, model: Hamiltonian, weights: Iterable[float] | None = None) -> Self:
        """Campbell's splitting of a model into its terms: H_j = c_j·P_j/w_j.

        Args:
            model: The Hamiltonian to approximate.
            weights: One for each term. The default is |c_j|/Σ|c| for a constant model, and otherwise equal.
        """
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
        """Average a model over frames: H_j = U_j·H·U_j†. This is the algorithm for stochastic Hamiltonians.

        Args:
            model: The Hamiltonian H, with its noise.
            frames: Each U_j, as a Pauli string or as any unitary matrix.
            weights: One for each frame. By default they are equal.
        """
        coefficients = coefficients_of(model)
        if isinstance(frames, str) or not isinstance(frames, Iterable) or not len(frames):
            raise InputError(f"frames must be a list such as ['I', 'Z0'], got {frames!r}")
        images = [_conjugated(coefficients.terms, frame, model.qubits) for frame in frames]
        return cls.__new__(cls)._set_up(coefficients, model.qubits, images, _chances(weights, len(images)))

    def _set_up(self, coefficients: Coefficients, qubits: int, images: list[_Image], weights: Floats) -> Self:
        """Store each H_j as a matrix from the coefficients to the Pauli terms."""
        self._coefficients, self._qubits, self._weights = coefficients, qubits, weights
        rows = {term: row for row, term in enumerate(dict.fromkeys(t for image in images for t, _ in image))}
        shape = len(images), len(rows), len(coefficients.terms)
        require_memory(8 * shape[0] * shape[1] * shape[2], f"{len(images):,} parts of {len(rows):,} terms")
        self._terms, self._maps = list(rows), np.zeros(shape)
        for index, image in enumerate(images):
            for (term, column), share in image.items():
                self._maps[index, rows[term], column] = share
        self._target: Floats = np.tensordot(weights, self._maps, 1)
        return self

    @property
    def weights(self) -> tuple[float, ...]:
        """The chance w_j of each part."""
        return tuple(self._weights.tolist())

    def sequence(self, steps: int, *, seed: int | None = None) -> Integers:
        """The j that one shot draws for each of its `steps`. The same `seed` gives the same draws."""
        count = checked_count("steps", steps, low=1, high=10**8)
        return stream(seed_or_random(seed), 0, 0).choice(len(self._weights), count, p=self._weights)

    def unitary(
        self, time: float | str, steps: int, *, tolerance: float = _TOLERANCE, seed: int | None = None
    ) -> Complexes:
        """The unitary of one shot, along one noise path.

        Args:
            time: The whole evolution time, in s.
            steps: The count N of qDRIFT steps.
            tolerance: The error allowed in following the noise within the steps.
            seed: Draws the noise path, and the same parts as `sequence` does.
        """
        evolution, time, steps, grid = self._plan(time, steps, checked_tolerance(tolerance))
        seed = seed_or_random(seed)
        states, noise = evolution.begin(identity_state(self._qubits), 1, stream(seed))
        control = self._playing(self.sequence(steps, seed=seed), grid.steps)
        evolution.advance(states, noise, time, grid, control)
        return np.asarray(as_unitaries(unpacked(states))[0])

    def channels(
        self,
        time: float | str,
        steps: int,
        *,
        shots: int = _SHOTS,
        tolerance: float = _TOLERANCE,
        seed: int | None = None,
    ) -> tuple[Channel, Channel]:
        """qDRIFT's channel and that of Σ w_j H_j, on the same noise paths.

        The draws of j are averaged exactly.

        Args:
            time: The whole evolution time, in s.
            steps: The count N of qDRIFT steps.
            shots: How many noise paths to average.
            tolerance: The error allowed in following the noise within the steps.
            seed: Makes the paths repeatable.
        """
        sampling, played, target = checked_sampling(shots, tolerance, seed), RunningMean(), RunningMean()
        grid, batches = self._superoperators(time, steps, sampling)
        for pair in batches:
            for mean, batch in zip((played, target), pair, strict=True):
                middle = batch.mean(axis=0)
                mean.add(len(batch), middle, np.square(np.abs(batch - middle)).sum(axis=0))
        seed = sampling.seed
        return sampled_channel(played, grid.steps, seed), sampled_channel(target, grid.steps, seed)

    def distance(
        self,
        time: float | str,
        steps: int,
        *,
        shots: int = _SHOTS,
        tolerance: float = _TOLERANCE,
        seed: int | None = None,
    ) -> float:
        """qDRIFT's error: half the diamond norm between the two `channels`, with the same arguments."""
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
    ) -> Floats:
        """The `distance` on each noise path alone. It takes the same arguments as `channels`."""
        _, pairs = self._superoperators(time, steps, checked_sampling(shots, tolerance, seed))
        return np.array([diamond_distance(each) for played, target in pairs for each in played - target])

    def _plan(self, time: object, steps: int, tolerance: float) -> tuple[Evolution, float, int, Grid]:
        """The checked time and steps, with a time grid that is fine enough for qDRIFT and for its target."""
        duration, steps = checked_time(time, 1e-18), checked_count("steps", steps, low=1, high=MOST_STEPS)
        evolution = Evolution(self._coefficients, on_matrices(self._terms, self._qubits), mixes_terms=True)
        start, trial = identity_state(self._qubits), self.sequence(steps, seed=0)
        controls = lambda count, _: self._playing(trial, count), lambda *_: self._target.__matmul__
        grids = [evolution.choose_grid(start, duration, tolerance, steps, control) for control in controls]
        return evolution, duration, steps, max(grids, key=lambda grid: grid.steps * grid.pieces).exactly()

    def _playing(self, sequence: Integers, steps: int) -> Control:
        """The control that applies a sequence of parts to the `steps` successive steps of a time grid."""
        done = 0

        def control(turns: Floats) -> Floats:
            nonlocal done
            drawn = sequence[(done + np.arange(len(turns))) // (steps // len(sequence))]
            done += len(turns)
            return self._maps[drawn, None] @ turns

        return control

    def _superoperators(self, time: object, steps: int, sampling: Sampling) -> tuple[Grid, Iterator[_Pair]]:
        """The time grid, and for batches of paths, qDRIFT's superoperator on each path and the target's."""
        threads = require_channel_memory(self._qubits, copies=8 * LANES)
        evolution, duration, steps, grid = self._plan(time, steps, sampling.tolerance)
        start, substeps, size = identity_state(self._qubits), grid.steps // steps, 4**self._qubits

        def superoperators(batch: range) -> _Pair:
            target, noise = evolution.begin(start, len(batch), stream(sampling.seed, batch.start))
            played, paths = np.eye(size, dtype=np.complex128), whole_lanes(len(batch))
            numbers = max(substeps * grid.pieces, len(self._maps) * size)
            for count in evolution.chunks(Grid(steps, numbers), paths):
                turns = noise.advance(duration / grid.steps, count * substeps, grid.pieces)
                evolution.propagator.apply(target, self._target @ turns, ROUNDING)
                # Each step of each path becomes a trajectory of its own, which starts from the identity.
                apart = turns.reshape(count, substeps, *turns.shape[1:]).transpose(1, 2, 3, 0, 4)
                apart, options = apart.reshape(*apart.shape[:3], count * paths), []
                for image in self._maps:
                    states = packed(start, count * paths)
                    evolution.propagator.apply(states, image @ apart, ROUNDING)
                    options.append(as_unitaries(unpacked(states)))
                for step in np.split(np.stack(options, axis=1), count):
                    played = summed_superoperator(step[: len(batch)], self._weights) @ played
            return played, summed_superoperator(as_unitaries(unpacked(target))[: len(batch), None])

        shots = sampling.shots if self._coefficients.is_random else 1
        return grid, in_order(superoperators, spans(shots, LANES * max(1, 256 // size**2 * 2)), threads)


def _chances(weights: Iterable[float] | None, count: int) -> Floats:
    if weights is None:
        return np.full(count, 1 / count)
    listed = list(weights) if isinstance(weights, Iterable) else [weights]
    chances = np.array([checked("each weight", weight, low=0, high=1) for weight in listed])
    if len(chances) != count or abs(chances.sum() - 1) > 1e-9:
        raise InputError(f"expected {count} weights that add up to 1, got {chances.tolist()}")
    return chances


def _conjugated(terms: Sequence[Pauli], frame: Any, qubits: int) -> _Image:
    """U·P·U† for each term P, as Pauli terms."""
    if isinstance(frame, str):
        string = parse_within(frame, qubits, "frames")
        return {(term, row): -1.0 if term.anticommutes(string) else 1.0 for row, term in enumerate(terms)}
    unitary = as_array(frame, "a frame")
    is_square = unitary.shape == (1 << qubits, 1 << qubits)
    if not is_square or not np.allclose(unitary @ unitary.conj().T, np.eye(len(unitary)), rtol=0, atol=1e-9):
        raise InputError(f"a frame must be a Pauli string, or a unitary matrix on {qubits} qubits")
    images = (pauli_components(unitary @ pauli_matrix(t, qubits) @ unitary.conj().T, "") for t in terms)
    return {(term, row): share for row, image in enumerate(images) for term, share in image.items()}
