"""The laws by which the contrast may decay with the delay, of which the data must pick one."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from sehlab.base.arrays import Floats
from sehlab.model.noise import Noise

Indices = NDArray[np.intp]

MARKOVIAN, GAUSSIAN, BROWNIAN = 1, 2, 3  # n in exp(-(t/τ)^n)
HIGHEST_CONTRAST = 0.9995  # no single shot can rule out the truth
_PER_OCTAVE = 6  # onsets in the table for each doubling of the delay
_ONSET_LOSS = 0.2  # an entry's onset is the delay at which it has lost about this share of the contrast
_DISTINCT_LOSS = 0.03  # an entry that has lost less than this counts as the stated decay
_BEAT_DAMPINGS = (0.0, 0.8, 0.3, 1.5)  # 1/(T2·beat), taken in turn


@dataclass(frozen=True, kw_only=True)
class UnknownDecay:
    """The laws of decay that are to be estimated, on top of the noise that was stated."""

    stated: Noise
    powers: tuple[int, ...] = ()
    """The values of n in exp(-(t/τ)^n) that are open."""
    beats: bool = False
    max_diffusion: float = math.inf
    earliest: float = math.inf
    """A delay at which the decay may begin, if that is even sooner than the range suggests."""

    @classmethod
    def given(cls, t2: float | None, diffusion: float | None, max_diffusion: float | None) -> Self:
        """The laws that were left open. With both open, a Gaussian stands for their mixtures."""
        is_open = {MARKOVIAN: t2 is None, BROWNIAN: diffusion is None, GAUSSIAN: t2 is diffusion is None}
        return cls(
            stated=Noise(t2=t2 or math.inf, diffusion=diffusion or 0.0),
            powers=tuple(power for power in is_open if is_open[power]),
            max_diffusion=math.inf if max_diffusion is None else max_diffusion,
        )

    @classmethod
    def all(cls, expected: Noise | None = None) -> Self:
        """Every law is open, and there may be two tones."""
        earliest = decay_time(expected or Noise()) * _ONSET_LOSS / 4
        return cls(stated=Noise(), powers=(MARKOVIAN, GAUSSIAN, BROWNIAN), beats=True, earliest=earliest)


def decay_time(noise: Noise) -> float:
    """About where T2 or diffusion has taken most of the contrast."""
    return min(noise.t2, (6 / (math.tau * noise.diffusion) ** 2) ** (1 / 3) if noise.diffusion else math.inf)


class Envelopes:
    """A table of exp(-(t/τ)^n)·cos(2π·beat·t), times the stated decay, relative to the shortest delay.

    The entries are in the order in which they begin to fade. The last is the stated decay alone.
    """

    def __init__(
        self, unknowns: UnknownDecay, shortest: float, max_detuning: float, precision: float, delays: Floats
    ) -> None:
        self._stated, self._shortest = unknowns.stated, shortest
        first, last = max(min(1 / (8 * max_detuning), unknowns.earliest), 2 * shortest), 30 / precision
        entries = [*_entries(unknowns, first, last), (math.inf, 0.0, 1, 0.0)]
        self.onset, self._rate, self._power, self.beat = np.array(sorted(entries)).T
        self.plain = len(entries) - 1
        """The index of the plain entry, which has the stated decay alone."""
        power = np.where(self.beat > 0, GAUSSIAN, self._power)
        self.distinct_from = (self.onset**power * _DISTINCT_LOSS / _ONSET_LOSS + shortest**power) ** (
            1 / power
        )
        """The delay below which an entry cannot be told from the stated decay."""
        self._next = np.searchsorted(self.onset, 1.7 * self.onset, side="right")
        self._around = np.searchsorted(self.onset, [self.onset / 4, 4 * self.onset], side="right")
        # An entry that fades early, if true, is told from its neighbours by many shots. One that fades near
        # the last delay needs few, and mostly has to be told from the plain one.
        lateness = np.interp(np.log(self.onset * precision), np.log([0.01, 0.05]), [0, 1])
        self.own_share = 0.8 - 0.7 * lateness
        """How much of an entry's allowed weight rests on its own evidence."""
        self._plain_share = 0.1 + 0.7 * lateness
        self.delays = delays
        self.table = self.at(np.arange(len(self)), delays) * (self.beat[:, None] * delays < 0.25)
        """Each entry at `delays`, but nothing past a beat's first node, where the table is too coarse."""

    def __len__(self) -> int:
        return len(self.onset)

    def at(self, entries: Indices, delays: Floats) -> Floats:
        """The envelope of each entry (rows) at each delay (columns)."""
        noise, first = self._stated, self._shortest
        brownian = (math.tau * noise.diffusion) ** 2 / 6
        stated = np.exp(np.minimum((first - delays) / noise.t2 + brownian * (first**3 - delays**3), 0))
        if not self.plain:
            return np.broadcast_to(stated, (len(entries), len(delays)))
        rate, power, beat = self._rate[entries, None], self._power[entries, None], self.beat[entries, None]
        decay = np.exp((rate * first) ** power - (rate * delays) ** power)
        turns = math.tau * beat
        return np.asarray(stated * decay * np.cos(turns * delays) / np.cos(turns * first))

    def rivals(self, evidence: Floats) -> Floats:
        """For each entry, the mean evidence of the table under weights fixed before any data.

        The weights favour the plain entry and those that fade a little later, as these are what has to be
        told from an entry in order to rule it out.
        """
        if not self.plain:
            return evidence
        total, here = np.concatenate(([0], np.cumsum(evidence))), np.arange(len(self))
        later = (total[self._next] - total[here]) / (self._next - here)
        start, stop = np.minimum(self._around[0], here), self._around[1]
        others = 0.85 * later + 0.1 * (total[stop] - total[start]) / (stop - start) + 0.05 * evidence.mean()
        return np.asarray(self._plain_share * evidence[-1] + (1 - self._plain_share) * others)


def _entries(unknowns: UnknownDecay, first: float, last: float) -> Iterator[tuple[float, float, int, float]]:
    """For each envelope: the delay at which it has lost a fifth, 1/τ, n, and the beat in Hz."""
    steps = range(math.ceil(_PER_OCTAVE * math.log2(max(last / first, 1))))
    onsets = [first * 2 ** (step / _PER_OCTAVE) for step in steps]
    fastest = ((math.tau * unknowns.max_diffusion) ** 2 / 6) ** (1 / 3)
    for step, onset in enumerate(onsets):
        for power in unknowns.powers:
            rate = _ONSET_LOSS ** (1 / power) / onset
            # One entry beyond the bound, so that a qubit at the bound lies within the table.
            if power != BROWNIAN or rate < fastest * 2 ** (1 / _PER_OCTAVE):
                yield onset, rate, power, 0.0
        if unknowns.beats:
            beat = math.sqrt(2 * _ONSET_LOSS) / (math.tau * onset)
            yield onset, _BEAT_DAMPINGS[step % len(_BEAT_DAMPINGS)] * beat, MARKOVIAN, beat
