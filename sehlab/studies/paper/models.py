"""The Hamiltonians on which qDRIFT and learning are tried."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from sehlab.model.hamiltonian import Hamiltonian
from sehlab.model.processes import Brownian

COEFFICIENT, SOURCES = 100e3, 2  # the largest coefficient in Hz, and the number of Wiener processes


def heisenberg(links: Iterable[tuple[int, int]], qubits: int) -> list[str]:
    """XX, YY and ZZ on each link, and Z on each qubit."""
    pairs = [f"{letter}{min(link)} {letter}{max(link)}" for link in links for letter in "XYZ"]
    return pairs + [f"Z{qubit}" for qubit in range(qubits)]


def chain(qubits: int) -> list[str]:
    """The terms of a Heisenberg chain."""
    return heisenberg(((qubit, qubit + 1) for qubit in range(qubits - 1)), qubits)


def random_model(
    terms: Sequence[str], rng: np.random.Generator, diffusion: float, extra: Mapping[str, float] | None = None
) -> tuple[dict[str, float], Hamiltonian]:
    """Draw coefficients at random, and return them with their Hamiltonian.

    Each entry of the diffusion matrix G is from half of `diffusion` to all of it. `extra` terms are
    static.
    """
    truth = {term: rng.uniform(-COEFFICIENT, COEFFICIENT) for term in terms}
    noise = None
    if diffusion:
        noise = Brownian({term: list(diffusion * rng.uniform(0.5, 1, SOURCES)) for term in terms})
    return truth, Hamiltonian(truth | dict(extra or {}), noise)
