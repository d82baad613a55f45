"""Places the qubits' shots in time, so that no two that are linked play at once.

Each qubit gets one unbroken stretch of a round. The graph of links is coloured, and a qubit starts once its
neighbours of lower colours have ended. A chain, a grid and a heavy-hex lattice need two colours, and the
round is then as short as it can be: it lasts as long as the two neighbours that need most together.
"""

from collections import deque
from collections.abc import Iterable, Mapping
from itertools import pairwise

from sehlab.core import Link, QubitName


class Schedule:
    """For the qubits that take part in a round. With `links` of None, every qubit plays alone."""

    def __init__(self, qubits: Iterable[QubitName], links: Iterable[Link] | None) -> None:
        self._neighbours: dict[QubitName, list[QubitName]] = {name: [] for name in qubits}
        names = list(self._neighbours)
        for first, second in pairwise(names) if links is None else links:
            if first in self._neighbours and second in self._neighbours:
                self._neighbours[first].append(second)
                self._neighbours[second].append(first)
        self._colours = {name: at for at, name in enumerate(names)} if links is None else self._coloured()
        self._order = sorted(names, key=self._colours.__getitem__)

    def starts(self, lengths: Mapping[QubitName, int]) -> dict[QubitName, int]:
        """When each qubit starts, in the unit of the lengths."""
        return self._waits(lengths, self._order)

    def duration(self, lengths: Mapping[QubitName, int]) -> int:
        return max(start + lengths[name] for name, start in self.starts(lengths).items())

    def spans(self, lengths: Mapping[QubitName, int]) -> dict[QubitName, int]:
        """Each qubit's length, with those of the qubits that must play before and after it."""
        before, after = self.starts(lengths), self._waits(lengths, self._order[::-1])
        return {name: before[name] + lengths[name] + after[name] for name in self._order}

    def _waits(self, lengths: Mapping[QubitName, int], order: list[QubitName]) -> dict[QubitName, int]:
        waits: dict[QubitName, int] = {}
        for name in order:
            earlier = [waits[other] + lengths[other] for other in self._neighbours[name] if other in waits]
            waits[name] = max(earlier, default=0)
        return waits

    def _coloured(self) -> dict[QubitName, int]:
        """Greedy colouring in breadth-first order, which finds two colours wherever two are enough."""
        colours: dict[QubitName, int] = {}
        for root in self._neighbours:
            queue = deque([root])
            while queue:
                if (name := queue.popleft()) not in colours:
                    taken = {colours.get(other) for other in self._neighbours[name]}
                    colours[name] = next(colour for colour in range(len(taken) + 1) if colour not in taken)
                    queue.extend(self._neighbours[name])
        return colours
