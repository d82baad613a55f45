"""Lays the flexible rounds of many qubits out as one round, whose requests all have the same shots."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import median_low

import numpy as np

from sehlab.base.arrays import Floats
from sehlab.core import ChipCapabilities, ChipRequest, Link, QubitName, Request
from sehlab.core.flexible_round import FlexibleRamsey, FlexibleRound, spread_sample
from sehlab.protocols.chip.packing import Timing, overlaid, packed, packed_by_delay, timing_of
from sehlab.protocols.chip.schedule import Schedule

_SAMPLE = 64  # delays that stand for what one qubit wants
_NEED_POWER = 3  # a qubit's say in the common delays goes as this power of the shots that it needs
_MOST_PENALTY = 3.0  # times its shots, for a qubit that the common delays do not suit
_STRATUM = 40  # so many requests in a row hold the whole spread of the common delays
_LEAST_LATENCIES = 0.5  # shots that take less than this are nearly free, and may save a round


@dataclass(frozen=True)
class Layout:
    """One round of a chip. With `links` of None, every qubit plays alone."""

    rounds: Mapping[QubitName, FlexibleRound]
    chip: ChipCapabilities
    links: Sequence[Link] | None
    rng: np.random.Generator

    def requests(self) -> list[ChipRequest]:
        if self.chip.sharing != "one_delay" or self.links is None or len(self.rounds) == 1:
            counts, each = self._sizes({name: own.shots for name, own in self.rounds.items()})
            return packed(
                {name: own.requests(counts[name], each) for name, own in self.rounds.items()}, self.links
            )
        ramseys = {name: own for name, own in self.rounds.items() if isinstance(own, FlexibleRamsey)}
        if len(ramseys) < len(self.rounds):
            return self._delay_by_delay()
        searching = {name: own for name, own in ramseys.items() if own.is_searching}
        if 0 < len(searching) < len(ramseys):
            groups = searching, {name: own for name, own in ramseys.items() if name not in searching}
            return [
                each for group in groups for each in Layout(group, self.chip, self.links, self.rng).requests()
            ]
        return self._at_common_delays(ramseys)

    @cached_property
    def _schedule(self) -> Schedule:
        return Schedule(self.rounds, self.links)

    def _sizes(self, shots: Mapping[QubitName, float]) -> tuple[dict[QubitName, int], int]:
        """How many requests each qubit gets, and the shots of every request."""
        chip, schedule = self.chip, self._schedule
        lengths = {name: math.ceil(own) for name, own in shots.items()}
        spans = schedule.spans(lengths)
        duration = max(*spans.values(), self._free_shots)
        # A qubit that would only wait for others takes more shots, as far as it has a use for them.
        spare = {name: own.most_shots / own.shots for name, own in self.rounds.items()}
        lengths = {
            name: int(own * min(duration / spans[name], spare[name]) + 1e-6) for name, own in lengths.items()
        }
        fits, largest = chip.max_round_requests or math.inf, chip.max_request_shots or math.inf
        each, floor = float(median_low(own.shots_each for own in self.rounds.values())), 1.0
        while True:
            size = chip.shots_at_least(each)
            counts = {
                name: max(math.ceil(own / size), math.ceil(floor * self.rounds[name].fewest_requests))
                for name, own in lengths.items()
            }
            excess = schedule.duration(counts) / fits
            if excess <= 1 or max(counts.values()) <= 8 or (size == largest and floor < 0.1):
                return counts, size
            each, floor = each * max(excess, 1.02), floor * 0.97

    @property
    def _free_shots(self) -> float:
        chip = self.chip
        return _LEAST_LATENCIES * chip.round_latency / chip.shot_overhead if chip.shot_overhead else 0.0

    def _at_common_delays(self, rounds: Mapping[QubitName, FlexibleRamsey]) -> list[ChipRequest]:
        """The delays are a mixture of those that the qubits want, and each has its own phases at them."""
        samples = {name: own.sample_delays(_SAMPLE) for name, own in rounds.items()}
        needs = np.array([own.shots for own in rounds.values()])
        pool, weights = (
            np.concatenate(list(samples.values())),
            np.repeat((needs / needs.max()) ** _NEED_POWER, _SAMPLE),
        )
        common = pool[spread_sample(pool, weights, _SAMPLE, self.rng)]
        penalties = {
            name: own.information(samples[name]) / (own.information(common) + 1e-300)
            for name, own in rounds.items()
        }
        counts, each = self._sizes(
            {name: own.shots * min(max(penalties[name], 1.0), _MOST_PENALTY) for name, own in rounds.items()}
        )
        starts = self._schedule.starts(counts)
        strata = [
            self.rng.permutation(pool[spread_sample(pool, weights, _STRATUM, self.rng)])
            for _ in range(math.ceil(self._schedule.duration(counts) / _STRATUM))
        ]
        delays = np.concatenate(strata)
        batches = {
            name: _moved_to(delays[starts[name] : starts[name] + counts[name]], own, each)
            for name, own in rounds.items()
        }
        return overlaid(batches, {name: start * each for name, start in starts.items()})

    def _delay_by_delay(self) -> list[ChipRequest]:
        """For sequences that must keep their delays. Those are played in random order."""
        counts, each = self._sizes({name: own.shots for name, own in self.rounds.items()})
        places: dict[Timing, float] = defaultdict(self.rng.random)
        batches = {
            name: sorted(own.requests(counts[name], each), key=lambda sequence: places[timing_of(sequence)])
            for name, own in self.rounds.items()
        }
        return packed_by_delay(batches, self.links, order=places.__getitem__)


def _moved_to(delays: Floats, own: FlexibleRamsey, shots_each: int) -> list[Request]:
    """The qubit's own requests, matched to these delays by rank. Each keeps its phase from the crest."""
    wanted = own.requests(len(delays), shots_each)
    own_delays, phases = np.array([(each.delay, getattr(each, "phase", 0.0)) for each in wanted]).T
    ranks = np.argsort(np.argsort(delays, kind="stable"), kind="stable")
    matched = np.argsort(own_delays, kind="stable")[ranks * len(wanted) // len(delays)]
    moved = (phases[matched] + own.crests(delays) - own.crests(own_delays[matched])) % math.tau
    return [
        Request(delay, phase, shots_each)
        for delay, phase in zip(delays.tolist(), moved.tolist(), strict=True)
    ]
