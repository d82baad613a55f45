"""Which qubits are linked in a chain, a square grid and a heavy-hex lattice. Rows are numbered in order."""

import math
from collections.abc import Iterator
from itertools import count, islice
from typing import Literal

Lattice = Literal["chain", "grid", "heavy-hex"]
_Site = tuple[int, int]


def links_of(lattice: Lattice, qubits: int) -> list[tuple[int, int]]:
    """The pairs of neighbours among the first `qubits` sites, which always form one connected piece."""
    if lattice == "heavy-hex":
        sites = sorted(islice(_heavy_hex_sites(qubits), qubits))
    else:
        width = qubits if lattice == "chain" else math.ceil(math.sqrt(qubits))
        sites = [divmod(index, width) for index in range(qubits)]
    numbers = {site: number for number, site in enumerate(sites)}
    return [
        (number, numbers[neighbour])
        for (row, column), number in numbers.items()
        for neighbour in ((row, column + 1), (row + 1, column))
        if neighbour in numbers
    ]


def _heavy_hex_sites(qubits: int) -> Iterator[_Site]:
    """Full rows, joined by a qubit in every fourth column. A row is filled from an end that is joined."""
    width = 4 * max(round((math.sqrt(1.6 * qubits) - 3) / 4), 1) + 3  # about as wide as it is high
    for row in count(0, 2):
        columns = range(width) if row % 4 else range(width - 1, -1, -1)
        yield from ((row, column) for column in columns)
        yield from ((row + 1, column) for column in range(row % 4, width, 4))
