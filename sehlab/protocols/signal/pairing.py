"""Plays a sequence at its phase and at the opposite one, and finds those pairs in a played round."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sehlab.core import Outcome, QubitSequence, Relaxation, Round
from sehlab.inference.readout_signal import Pairs


def paired(sequence: QubitSequence) -> list[QubitSequence]:
    """A relaxation has no phase, so it stays alone."""
    if isinstance(sequence, Relaxation):
        return [sequence]
    return [sequence, replace(sequence, phase=(sequence.phase + math.pi) % math.tau)]


def places_of_pairs(requests: Sequence[Any]) -> Iterator[range]:
    """Where each pair or relaxation lies. Raises ValueError if the requests are not made of such."""
    first = 0
    while first < len(requests):
        expected = paired(requests[first])
        if list(requests[first : first + len(expected)]) != expected:
            raise ValueError("these requests are not in pairs")
        yield range(first, first := first + len(expected))


def signals_in(played: Round) -> Any:
    """Each request's signal. That of a count is its share of ones."""
    return np.array(
        [o.ones / r.shots if isinstance(o, Outcome) else o.signal for r, o in played.pairs], dtype=complex
    )


def pairs_in(played: Round) -> Pairs:
    firsts = np.array([place[0] for place in places_of_pairs(played.requests) if len(place) == 2], dtype=int)
    signals, shots = signals_in(played), np.array([each.shots for each in played.requests], dtype=float)
    first, second = signals[firsts], signals[firsts + 1]
    return Pairs((first - second) / 2, (first + second) / 2, 2 * shots[firsts])
