"""Shares a round's circuits out among jobs. IBM's sampler takes one shot count for a whole job."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from sehlab.model.batches import spans
from sehlab_drivers.qiskit.settings import ConnectionSettings

_MOST_CANDIDATES = 8  # shot counts that are tried for the whole round


class Batch(NamedTuple):
    """A job: its shots, and the index of each of its circuits. A circuit may come several times."""

    shots: int
    circuits: list[int]


@dataclass(frozen=True)
class Batching:
    """The limits of a job, and what it costs."""

    settings: ConnectionSettings
    max_circuits: int | None

    @property
    def most_shots(self) -> int:
        """Of one circuit in a job."""
        return min(self.settings.max_circuit_shots, self.settings.max_job_shots)

    def circuits_per_job(self, shots: int) -> int:
        """How many circuits of this many shots one job can hold."""
        most = self.settings.max_job_shots // shots
        return min(most, self.max_circuits or most)

    def jobs(self, shots: Sequence[int]) -> list[Batch]:
        """The quickest jobs that give each circuit at least its shots.

        Either a new job starts wherever the shot count changes, or all have one count. A circuit is then
        repeated as often as it needs, and may get shots to spare.
        """
        most = self.most_shots
        pieces = [
            (min(most, count - done), at) for at, count in enumerate(shots) for done in range(0, count, most)
        ]
        exact = [
            job
            for size, run in groupby(pieces, key=lambda piece: piece[0])
            for job in self._split(size, [at for _, at in run])
        ]
        if len(exact) < 2:
            return exact
        sizes = sorted({size for size, _ in pieces})
        candidates = [math.gcd(*sizes), *sizes[:: math.ceil(len(sizes) / _MOST_CANDIDATES)]]
        copies = {size: [math.ceil(count / size) for count in shots] for size in candidates}
        best = min(copies, key=lambda size: self._seconds(size, sum(copies[size])))
        if self._seconds(best, sum(copies[best])) >= sum(self._seconds(n, len(each)) for n, each in exact):
            return exact
        return self._split(best, [at for at, count in enumerate(copies[best]) for _ in range(count)])

    def _split(self, shots: int, circuits: list[int]) -> list[Batch]:
        parts = spans(len(circuits), self.circuits_per_job(shots))
        return [Batch(shots, circuits[part.start : part.stop]) for part in parts]

    def _seconds(self, shots: int, circuits: int) -> float:
        settings, jobs = self.settings, math.ceil(circuits / self.circuits_per_job(shots))
        each = settings.request_overhead + shots * settings.reset_time
        return jobs * settings.round_latency + circuits * each
