"""Turns an averaged signal into the count that has the same mean and variance, and so the same likelihood.

A signal z, scaled so that the fringe is r = gain·z, has a Gaussian likelihood of some variance s². So has a
count of N = 1/s² single shots whose mean reading is r, once N is a dozen or more. The gain is free, since the
protocols fit the contrast. It is the one at which a shot is worth one shot, unless the fringe would then have
a contrast under a half.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from itertools import groupby
from typing import Any

from sehlab.base.settings import keyword
from sehlab.core import Capabilities, Outcome, QubitSequence, Round
from sehlab.inference.readout_signal import SignalNoise, SignalScale
from sehlab.protocols.signal.pairing import paired, pairs_in, places_of_pairs, signals_in

_FEWEST = 12  # equivalent shots in a request, so that a count is nearly Gaussian and seldom at its bounds
_SHORT, _MOST_EXCESS = 32, 3
_LEAST_CONTRAST, _MOST_CONTRAST = 0.5, 0.85
_ROUNDING = 1 / 3  # shots that the rounding of a count costs


@dataclass(frozen=True, kw_only=True)
class EquivalentCapabilities(Capabilities):
    """Those of a device whose every shot is so many `repetitions` of the real one."""

    repetitions: float = keyword(1.0, ge=1)

    @property
    def _repetitions(self) -> float:
        return self.repetitions


def as_counts(device: Capabilities) -> Capabilities:
    return replace(device, readout="counts", readout_error=None)


class EquivalentShots:
    """Translates the requests of a protocol for the device, and the device's rounds for the protocol."""

    def __init__(self, device: Capabilities, scale: SignalScale, shots_worth_a_call: float = 0.0) -> None:
        self._shots_worth_a_call = shots_worth_a_call
        self._real, self._scale, self._noise = device, scale, scale.noise
        own = max(scale.noise.variance, self._least_variance)
        self._gain = max(own**-0.5, _LEAST_CONTRAST / (scale.amplitude + scale.error))
        self.contrast = self._gain * scale.amplitude
        self.least_repetitions = max(self._gain**2 * scale.noise.low_variance, 1.0)
        """For the planned costs. The rounds correct a time that is too short, and not a long one."""
        # A device that takes few shots at a time plays each pair several times over.
        self._repeats = math.ceil(_FEWEST * self.repetitions / (2 * (device.max_request_shots or 10**18)))

    @property
    def repetitions(self) -> float:
        """How many real shots are worth one equivalent shot."""
        return max(self._gain**2 * self._variance, 1.0)

    @property
    def signal_to_noise(self) -> float:
        """The distance between the signals of the two states, over the noise of one shot."""
        return 2 * self._scale.amplitude / math.sqrt(self._variance)

    @property
    def device(self) -> EquivalentCapabilities:
        real, calls = as_counts(self._real), 2 * self._repeats

        def equivalent(shots: float) -> int:
            return max(int(calls * shots / max(self._gain**2 * self._noise.variance, 1.0)), _FEWEST)

        # Short calls keep a pair close in time, and average down a noise that each call has by itself.
        short = max(_SHORT * self.repetitions / calls, self._shots_worth_a_call)
        most, least = min(short, real.max_request_shots or math.inf), equivalent(real.shots_at_least(1))
        own: dict[str, Any] = {
            "repetitions": self.least_repetitions,
            "shot_overhead": self.least_repetitions * real.shot_overhead,
            "request_overhead": calls * real.request_overhead,
            "max_round_requests": real.max_round_requests and max(real.max_round_requests // calls, 1),
            "min_request_shots": least,
            "max_request_shots": None if most == math.inf else max(equivalent(most), least),
            "shot_step": 1,
            "shot_counts": real.shot_counts and list(map(equivalent, real.shot_counts)),
            "pulse_phase": real.pulse_phase if self._scale.has_sure_polarity else None,
        }
        same = {spec.name: getattr(real, spec.name) for spec in fields(Capabilities)}
        return EquivalentCapabilities(**same | own)

    def requests(self, asked: Sequence[QubitSequence]) -> list[QubitSequence]:
        """What the device must play for these."""
        # The next count on a list can be twice as large, so a little too few are better.
        margin, played = 0.8 if self._real.shot_counts else 1.0, []
        # If the noise does not average down, ever longer calls would not make up for it.
        repetitions = min(self.repetitions, _MOST_EXCESS * self.least_repetitions)
        for each in asked:
            size = len(paired(each))
            repeats = self._repeats * 2 // size
            wanted = margin * (each.shots + _ROUNDING) * repetitions / (repeats * size)
            played += paired(replace(each, shots=self._real.shots_at_least(wanted))) * repeats
        return played

    def counts(self, played: Round, asked: Sequence[QubitSequence] | None = None) -> Round:
        """The round as counts, of as many shots as the signals are worth, or else as were `asked`."""
        if len((pairs := pairs_in(played)).shots) > 1:
            self._noise = self._noise.pooled(SignalNoise.of(pairs, self._scale.axis))
        signals = (signals_in(played) - self._scale.centre) * self._scale.axis.conjugate()
        readings, places = (self._gain * signals.real).tolist(), list(places_of_pairs(played.requests))
        requests, outcomes = [], []
        for index, group in enumerate(self._repeated(places)):
            first = played.requests[group[0][0]]
            signed = [
                sign * readings[at] for place in group for sign, at in zip((1, -1), place, strict=False)
            ]
            worth = round(len(signed) * first.shots / self.repetitions - _ROUNDING)
            shots = asked[index].shots if asked else max(worth, 1)
            # A count has bounds, which also keep one wild reading from deciding a run.
            ones = min(max(round(shots * (1 + sum(signed) / len(signed)) / 2), 0), shots)
            requests.append(replace(first, shots=shots))
            outcomes.append(Outcome(ones, played.outcomes[group[0][0]].delay))
        return Round(tuple(requests), tuple(outcomes), played.elapsed)

    def _repeated(self, places: list[range]) -> list[list[range]]:
        """The pairs, or the relaxations, that make up each request of the protocol."""
        groups = []
        for size, run in groupby(places, key=len):
            alike, repeats = list(run), self._repeats * 2 // size
            groups += [alike[first : first + repeats] for first in range(0, len(alike), repeats)]
        return groups

    @property
    def _variance(self) -> float:
        return max(self._noise.safe_variance, self._least_variance)

    @property
    def _least_variance(self) -> float:
        """A signal is taken as no quieter than one qubit's, though that of an ensemble can be."""
        return (self._scale.amplitude / _MOST_CONTRAST) ** 2
