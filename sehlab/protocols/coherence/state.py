"""One run that measures coherence times, round by round.

Each *quantity* (T1, T2* or the echo's T2) has a `Measurement`, which holds its data, fit and status. The
quantities share each round, until each has converged or has been given up.
"""

from collections.abc import Sequence

import numpy as np

from sehlab.core import Capabilities, PulseSequence, QubitSequence, Round, RunState, Status, StopShort
from sehlab.core.flexible_round import FlexibleRound
from sehlab.protocols.coherence.batch import RepackedRound, pack
from sehlab.protocols.coherence.measurement import Measurement
from sehlab.protocols.coherence.policy import next_points, shots_to_come, time_to_come


class CoherenceState(RunState):
    """Chooses each round's sequences for all the quantities, and gives each its outcomes."""

    def __init__(
        self, device: Capabilities, measurements: list[Measurement], max_shots: int, seed: int
    ) -> None:
        super().__init__(device)
        self.measurements, self._max_shots, self._seed = measurements, max_shots, seed

    @property
    def finished(self) -> bool:
        return all(each.status == Status.CONVERGED for each in self.measurements)

    @property
    def planned_shots(self) -> int:
        """The shots so far, and about how many more the unfinished quantities need."""
        return self.cost.shots + round(sum(map(shots_to_come, self._running)))

    @property
    def _running(self) -> list[Measurement]:
        return [each for each in self.measurements if each.status == Status.RUNNING]

    def choose(self) -> list[QubitSequence]:
        """The delays that each unfinished quantity wants, in one round. Raises StopShort if over budget."""
        latency_ratio = self.device.round_latency / max(sum(map(time_to_come, self._running)), 1e-12)
        wanted = {each.quantity: next_points(each, latency_ratio) for each in self._running}
        rng = np.random.default_rng([self._seed, self.cost.rounds])
        if sequences := pack(wanted, self.device, self._max_shots - self.cost.shots, rng):
            return sequences
        # The budget to advise has a margin, and is rounded to two digits.
        enough = float(f"{1.3 * max(self.planned_shots, self._max_shots):.2g}")
        advice = (
            f"max_shots ({self._max_shots:,}) is too few for {', '.join(each.label for each in wanted)}. "
            f"Raise it to {enough:,.0f} or more, or ask for a coarser precision."
        )
        message = " ".join([advice, *(each.message for each in self.measurements if each.message)])
        for each in self._running:
            each.status = Status.OVER_BUDGET
        raise StopShort(Status.OVER_BUDGET, message)

    def flexible_round(self) -> FlexibleRound | None:
        sequences = self.pending()
        return RepackedRound(sequences) if sequences else None

    def share_delays(self) -> None:
        for each in self.measurements:
            each.shares_delays = True

    def follow(self, requests: Sequence[PulseSequence]) -> bool:
        """Take a logged round in place of `choose`, unless it has a sequence that no quantity uses."""
        kinds = {each.quantity.kind for each in self.measurements}
        return all(request.kind in kinds for request in requests) and super().follow(requests)

    def infer(self, played: Round) -> None:
        """Give the round to each quantity. Raises StopShort once all have ended, if any has failed."""
        for each in self.measurements:
            each.add(played)
        if not self._running and not self.finished:
            failed = [each for each in self.measurements if each.status != Status.CONVERGED]
            raise StopShort(failed[0].status, " ".join(each.message for each in failed))
