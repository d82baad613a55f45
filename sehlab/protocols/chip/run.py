"""One run on a chip: it packs the qubits' rounds into one, and gives each qubit its share of the outcomes."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from sehlab.core import (
    ChipCapabilities,
    ChipRequest,
    Link,
    Protocol,
    PulseSequence,
    QubitName,
    Round,
    RunResult,
    RunState,
    Status,
    StopShort,
)
from sehlab.core.flexible_round import FlexibleRound
from sehlab.model.batches import in_order, spans
from sehlab.protocols.chip.crosstalk import CrosstalkCheck
from sehlab.protocols.chip.layout import Layout
from sehlab.protocols.chip.packing import packed, packed_by_delay, shares_of
from sehlab.protocols.chip.qubit_run import QubitRun
from sehlab.protocols.chip.result import listed

T = TypeVar("T")
_STREAM = 0xC419  # keeps the random draws apart from those of a simulator with the same seed
_BATCH = 8  # qubits that one thread takes at a time
_MOST_THREADS = 64


class ChipRun(RunState):
    """With `links` of None every qubit plays alone. A `check` tests that they have no others."""

    device: ChipCapabilities

    def __init__(
        self,
        device: ChipCapabilities,
        protocols: Mapping[QubitName, Protocol],
        links: Sequence[Link] | None,
        check: CrosstalkCheck | None,
        seed: int,
    ) -> None:
        super().__init__(device)
        self.qubits = {name: QubitRun(protocol) for name, protocol in protocols.items()}
        self.links, self.check, self._seed = links, check, seed
        self._last_turn = -1

    @property
    def finished(self) -> bool:
        """The run ends when no qubit asks for more, which `choose` finds out."""
        return False

    def results(self) -> dict[QubitName, RunResult]:
        return self._for_each(self.qubits, lambda name: self.qubits[name].result)

    def choose(self) -> list[ChipRequest]:
        rng = np.random.default_rng([_STREAM, self._seed, self.cost.rounds])
        if self.device.sharing == "in_turn":
            return self._next_turn()
        every = self._for_each(self.qubits, lambda name: self.qubits[name].wanted())
        flexible = {name: own for name, own in every.items() if isinstance(own, FlexibleRound)}
        fixed = {name: own for name, own in every.items() if isinstance(own, list) and own}
        requests = Layout(flexible, self.device, self.links, rng).requests() if flexible else []
        if fixed:
            requests += (packed_by_delay if self.device.sharing == "one_delay" else packed)(fixed, self.links)
        if self.check and (requests or self.cost.rounds):
            requests += self.check.requests(self._beating(), rng)
        return requests

    def follow(self, requests: Sequence[PulseSequence]) -> bool:
        """Any round on these qubits will do. A qubit that has no use for its share ignores it."""
        on_the_chip = all(
            isinstance(each, ChipRequest) and each.parts.keys() <= self.qubits.keys() for each in requests
        )
        return on_the_chip and super().follow(requests)

    def infer(self, played: Round) -> None:
        shares = shares_of(played, self.device)
        if self.device.sharing == "in_turn":
            self._last_turn = list(self.qubits).index(next(iter(shares)))
        if self.check:
            self.check.take(played)
            if shifted := self.check.shifted:
                raise StopShort(
                    Status.CROSSTALK,
                    f"The qubits were taken not to shift each other, but the fringe of {listed(shifted)} "
                    "changes when the others are excited. Give the links, such as --links 0:1,1:2, or "
                    "--links all to play each qubit alone.",
                )
        self._for_each(self.qubits, lambda name: self.qubits[name].take(shares.get(name), played.elapsed))

    def idle(self, seconds: float) -> bool:
        allows_for_it = False not in [qubit.wait(seconds) for qubit in self.qubits.values()]
        self.cost.elapsed += seconds if allows_for_it else 0.0
        self._pending = None
        return allows_for_it

    def _next_turn(self) -> list[ChipRequest]:
        """A qubit is measured to its end before the next begins, unless it is being tracked."""
        names = list(self.qubits)
        last = self.qubits[names[self._last_turn]].protocol if self._last_turn >= 0 else None
        first = self._last_turn + (last is None or last._idle(0.0))
        for name in names[first:] + names[:first]:
            if self.qubits[name].wanted() and (protocol := self.qubits[name].protocol):
                return [ChipRequest({name: each}) for each in protocol.ask()]
        return []

    def _beating(self) -> list[QubitName]:
        """The qubits that have ended in a way that a neighbour could explain."""
        ended = {name: qubit.result for name, qubit in self.qubits.items() if qubit.protocol is None}
        unsteady = (Status.TWO_TONES, Status.INCONSISTENT, Status.IMPRECISE, Status.DRIFT_LIMITED)
        return [name for name, own in ended.items() if own.status in unsteady or getattr(own, "tones", None)]

    def _for_each(self, names: Iterable[QubitName], work: Callable[[QubitName], T]) -> dict[QubitName, T]:
        """Do the work for each qubit, in batches on all cores."""
        listed_names = list(names)
        batches = spans(len(listed_names), _BATCH)
        done: Any = in_order(lambda batch: [work(listed_names[at]) for at in batch], batches, _MOST_THREADS)
        return dict(zip(listed_names, (each for batch in done for each in batch), strict=True))
