"""One qubit of the simulated chip, which plays its part of a round and waits through the rest."""

import math
from typing import NamedTuple

import numpy as np

from sehlab.base.arrays import Complexes, Floats, Integers, Mask
from sehlab_sim.chip.zz import Timing
from sehlab_sim.frequency_noise import FrequencyNoise
from sehlab_sim.history import DetuningHistory
from sehlab_sim.moving_qubit import SHOTS_AT_ONCE
from sehlab_sim.qubit import QubitSettings
from sehlab_sim.wander import Shots


class Parts(NamedTuple):
    """A qubit's sequences in a round: the index of each one's request, and what it plays there."""

    requests: Integers
    delays: Floats
    phases: Floats
    echoes: Mask
    excited: Floats
    """P(1) after the first pulse: ½ on the equator, and 1 or 0 for a T1 shot."""

    def timing(self, chosen: Integers) -> Timing:
        return Timing(self.delays[chosen], self.echoes[chosen], self.excited[chosen])


class Timetable(NamedTuple):
    """For each request of a round, its shots, when the first is read out, and the period. Times are in s."""

    shots: Integers
    readouts: Floats
    periods: Floats
    start: float
    end: float


class ChipQubit:
    """Its settings, the state of its noise, and the record of its true detuning."""

    def __init__(self, settings: QubitSettings, rng: np.random.Generator, history: int) -> None:
        self.settings, self.noise = settings, FrequencyNoise(settings, rng)
        self.history = DetuningHistory(history)

    def play(
        self, parts: Parts, table: Timetable, by_neighbours: Complexes, rng: np.random.Generator
    ) -> Mask:
        """Live through a round, and return what each of its own shots read."""
        qubit, count = self.settings, len(parts.requests)
        sizes, periods = table.shots[parts.requests], table.periods[parts.requests]
        starts = table.readouts[parts.requests] - parts.delays
        ends = table.readouts[parts.requests] + (sizes - 1) * periods
        # Kind `count + index` is the last shot of that part, whose gap lasts until the qubit plays again.
        gaps = np.concatenate([periods - parts.delays, np.append(starts[1:], table.end) - ends])
        kinds = np.tile(parts.delays, 2), np.maximum(gaps, 0.0), np.tile(parts.echoes, 2)
        levels, fringes = self._fringes(parts)
        fringes, lasts, bits = fringes * by_neighbours, sizes.cumsum() - 1, []
        self.noise.wait(max(starts[0] - table.start, 0.0), rng)
        for done in range(0, lasts[-1] + 1, SHOTS_AT_ONCE):
            numbers = np.arange(done, min(done + SHOTS_AT_ONCE, lasts[-1] + 1))
            index = np.searchsorted(lasts, numbers)
            to_come = lasts[index] - numbers
            normals = rng.standard_normal((len(self.noise.wandering()), 3, len(index)))
            turns, shifts, _ = self.noise.through_shots(
                Shots(*kinds, index + count * (to_come == 0)), normals
            )
            middles = ends[index] - to_come * periods[index] - parts.delays[index] / 2
            self.history.add(middles, qubit.central_detuning + shifts)
            excited = levels[index] + np.abs(fringes)[index] * np.cos(
                np.angle(fringes)[index] + math.tau * turns
            )
            bits.append(rng.random(len(index)) < qubit.chance_to_read_one(excited))
        return np.concatenate(bits)

    def _fringes(self, parts: Parts) -> tuple[Floats, Complexes]:
        """P(1) is level + Re(fringe·exp(iθ)), where θ is the phase from the noise that carries over."""
        qubit, delays, on_equator = self.settings, parts.delays, parts.excited == 0.5
        levels = np.where(on_equator, 0.5, parts.excited * np.exp(-delays / (qubit.t1 or math.inf)))
        # An echo cancels whatever is constant through a shot.
        constant = 1j * (math.tau * qubit.central_detuning * delays + qubit.pulse_phase)
        constant -= (math.tau * qubit.static_disorder * delays) ** 2 / 2
        decay = delays / qubit.coherence_time + qubit.phase_jitter**2 / 2
        fringes = np.exp(np.where(parts.echoes, 0.0, constant) - decay - 1j * parts.phases) / 2
        return levels, on_equator * fringes * qubit.mean_phasor(delays / 2, np.where(parts.echoes, -1, 1), 1)
