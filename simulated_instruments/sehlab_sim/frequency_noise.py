"""The state of the noise on one free-running qubit's frequency, as it moves through waits and shots."""

import numpy as np

from sehlab.base.arrays import Floats
from sehlab_sim.noise_settings import FLICKER_SPREAD, UNIT_FLICKER, NoiseSettings
from sehlab_sim.wander import Shots, Wander

_SHORT_RUN = 1.0  # in s


class FrequencyNoise:
    """Drift, wander, flicker and fluctuators. `rng` draws the last two."""

    def __init__(self, settings: NoiseSettings, rng: np.random.Generator) -> None:
        self._drifted = 0.0
        self._wandered = np.zeros((len(settings.wanders), 1))
        self._upper: dict[object, bool] = {}
        self._flicker = FLICKER_SPREAD * rng.standard_normal(UNIT_FLICKER.rate.shape)
        # Flicker starts in its steady state. Less this constant, a short run finds it near the set detuning.
        self._flicker_origin = float((self._flicker * np.exp(-UNIT_FLICKER.rate * _SHORT_RUN)).sum())
        self.follow(settings, rng)

    def follow(self, settings: NoiseSettings, rng: np.random.Generator) -> None:
        """Go on from the present state, with these settings and random numbers."""
        self._settings, self._rng = settings, rng
        self._wanders, self._telegraphs = settings.wanders, settings.telegraphs
        self._upper = {
            name: self._upper[name] if name in self._upper else rng.random() < each.switching.upper_weight
            for name, each in self._telegraphs.items()
        }

    @property
    def shift(self) -> float:
        """What the noise adds to the detuning now, in Hz."""
        flicker = self._settings.flicker * (self._flicker.sum() - self._flicker_origin)
        hops = sum(each.size * (self._upper[name] - 0.5) for name, each in self._telegraphs.items())
        return float(sum(self._wandered[:, 0], self._drifted) + flicker + hops)

    def wandering(self) -> list[int]:
        """The rows of `wanders` that move the frequency. Each takes three normal numbers for a shot."""
        return [
            row for row, (diffusion, _) in enumerate(self._wanders) if diffusion or self._wandered[row, 0]
        ]

    def wait(self, seconds: float, wander_rng: np.random.Generator) -> None:
        """Let this much time pass with no shot."""
        self._drifted += self._settings.drift * seconds
        normals = wander_rng.standard_normal(self._wandered.shape)
        if self.wandering():
            self._wandered = Wander(*self._wanders.T[:, :, None]).after_wait(self._wandered, seconds, normals)
        if self._settings.flicker:
            normals = self._rng.standard_normal(self._flicker.shape)
            self._flicker = UNIT_FLICKER.after_wait(self._flicker, seconds, normals)
        for name, each in self._telegraphs.items():
            self._upper[name] = each.after_wait(self._upper[name], seconds, self._rng)

    def through_shots(self, shots: Shots, normals: Floats) -> tuple[Floats, Floats, Floats]:
        """Draw the turns that the noise adds to each shot, and its shift in Hz as each starts.

        The third array has the start of each shot and the end of the last, in s from the start of the first.
        """
        qubit, rng, order = self._settings, self._rng, shots.order
        delays, periods = shots.delays[order], (shots.delays + shots.gaps)[order]
        edges = np.concatenate([[0.0], periods.cumsum()])
        steady = self._drifted + qubit.drift * edges[:-1] - qubit.flicker * self._flicker_origin
        turns = np.where(shots.echoes[order], qubit.drift * delays / 4, steady + qubit.drift * delays / 2)
        turns, shifts = turns * delays, steady
        if rows := self.wandering():
            wander = Wander(*self._wanders[rows].T[:, :, None])
            added, values = wander.through_shots(self._wandered[rows], shots, normals)
            turns, shifts = turns + added.sum(axis=0), shifts + values[:, :-1].sum(axis=0)
            self._wandered[rows] = values[:, -1:]
        if qubit.flicker:
            normals = rng.standard_normal((len(self._flicker), 3, len(order)))
            added, values = UNIT_FLICKER.through_shots(self._flicker, shots, normals)
            turns += qubit.flicker * added.sum(axis=0)
            shifts, self._flicker = shifts + qubit.flicker * values[:, :-1].sum(axis=0), values[:, -1:].copy()
        for name, each in self._telegraphs.items():
            added, values, self._upper[name] = each.through_shots(self._upper[name], shots, edges, rng)
            turns, shifts = turns + added, shifts + values
        self._drifted += qubit.drift * float(edges[-1])
        return turns, shifts, edges
