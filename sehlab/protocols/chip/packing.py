"""Packs the sequences of many qubits into requests for the chip, and takes a played round apart again."""

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, groupby, pairwise
from typing import Any

import numpy as np

from sehlab.core import Capabilities, ChipRequest, Link, Outcome, QubitName, QubitSequence, Round
from sehlab.protocols.chip.schedule import Schedule

Timing = tuple[str, float]
"""The kind of a sequence and its delay, which the qubits of a register must have in common."""
Batches = Mapping[QubitName, Sequence[QubitSequence]]
"""The sequences of each qubit, in the order of play."""


def packed(batches: Batches, links: Iterable[Link] | None) -> list[ChipRequest]:
    """For a chip whose qubits have their own delays."""
    lengths = {name: sum([each.shots for each in batch]) for name, batch in batches.items()}
    return overlaid(batches, Schedule(batches, links).starts(lengths))


def packed_by_delay(
    batches: Batches, links: Sequence[Link] | None, order: Callable[[Timing], float] | None = None
) -> list[ChipRequest]:
    """For a chip with one delay a shot. Each qubit keeps the order of its sequences.

    Of the delays that are due, the first by `order` is played next, or else the one that most wait for.
    """
    queues = {
        name: deque(list(run) for _, run in groupby(batch, key=timing_of)) for name, batch in batches.items()
    }
    requests = []
    while queues:
        waiting = Counter(timing_of(queue[0][0]) for queue in queues.values())
        timing = min(waiting, key=order) if order else waiting.most_common(1)[0][0]
        due = {name: queue.popleft() for name, queue in queues.items() if timing_of(queue[0][0]) == timing}
        requests += packed(due, links)
        queues = {name: queue for name, queue in queues.items() if queue}
    return requests


def overlaid(batches: Batches, starts: Mapping[QubitName, int]) -> list[ChipRequest]:
    """Lay the batches side by side from these shots on, and cut them wherever any sequence ends."""
    edges = {
        name: list(accumulate([each.shots for each in batch], initial=starts[name]))
        for name, batch in batches.items()
    }
    cuts = sorted(set().union(*edges.values()))
    place = {cut: index for index, cut in enumerate(cuts)}
    columns: list[dict[QubitName, QubitSequence]] = [{} for _ in cuts[1:]]
    for name, batch in batches.items():
        for sequence, (first, last) in zip(batch, pairwise(map(place.__getitem__, edges[name])), strict=True):
            if last == first + 1:
                columns[first][name] = sequence
                continue
            for index in range(first, last):
                columns[index][name] = replace(sequence, shots=cuts[index + 1] - cuts[index])
    return [ChipRequest(parts) for parts in columns if parts]


@dataclass
class Share:
    """One qubit's part of a played round, and the seconds of the other shots `before` and `after` it."""

    requests: list[Any] = field(default_factory=list)
    outcomes: list[Outcome] = field(default_factory=list)
    before: float = 0.0
    after: float = 0.0

    def joined(self, asked: Sequence[QubitSequence]) -> "Share":
        """With the pieces of each sequence that was asked for put together, if that is what they are."""
        ends = {end: index + 1 for index, end in enumerate(accumulate(each.shots for each in self.requests))}
        bounds = [0, *(ends.get(end, 0) for end in accumulate(each.shots for each in asked))]
        if not all(bounds[1:]) or bounds[-1] != len(self.requests):
            return self
        requests, outcomes = [], []
        for whole, (first, last) in zip(asked, pairwise(bounds), strict=True):
            if any(replace(piece, shots=whole.shots) != whole for piece in self.requests[first:last]):
                return self
            requests.append(whole)
            outcomes.append(_summed(self.outcomes[first:last]))
        return replace(self, requests=requests, outcomes=outcomes)


def shares_of(
    played: Round, chip: Capabilities, only: Collection[QubitName] | None = None
) -> dict[QubitName, Share]:
    """Each qubit's part. The shots that check for crosstalk belong to none."""
    shares: dict[QubitName, Share] = defaultdict(Share)
    spans: dict[QubitName, list[int]] = {}
    for index, (request, outcome) in enumerate(played.pairs):
        names = request.parts if only is None else request.parts.keys() & only
        for name in () if request.is_check else names:
            share = shares[name]
            share.requests.append(request.parts[name])
            share.outcomes.append(outcome.parts[name])
            spans.setdefault(name, [index, index])[1] = index
    seconds = [chip.duration(outcome.delay, request.shots, rounds=0) for request, outcome in played.pairs]
    ends = np.cumsum([0.0, *np.add(seconds, chip.request_overhead)])
    # What is not declared is shared out like the rest, unless the shots' time is declared.
    busy = max(played.elapsed - chip.round_latency, 0.0)
    if ends[-1] and (ends[-1] > busy or not chip.shot_overhead):
        ends *= busy / ends[-1] if chip.shot_overhead or chip.round_latency else 0.5 * busy / ends[-1]
    for name, (first, last) in spans.items():
        share = shares[name]
        share.before, share.after = float(ends[first]), float(ends[-1] - ends[last + 1])
        if chip.shot_order == "interleaved":
            share.before = share.after = (share.before + share.after) / 2
    return dict(shares)


def timing_of(sequence: QubitSequence) -> Timing:
    return sequence.kind, sequence.delay


def _summed(pieces: Sequence[Outcome]) -> Outcome:
    singles = [piece.single_shots for piece in pieces if piece.single_shots]
    bits = b"".join(singles) if len(singles) == len(pieces) else None
    return Outcome(sum(piece.ones for piece in pieces), pieces[0].delay, bits)
