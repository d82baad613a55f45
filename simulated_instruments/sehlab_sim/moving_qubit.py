"""The clock of a simulated qubit, and the noise that moves its frequency as that clock runs."""

from typing import Any, TypeVar

import numpy as np

from sehlab.base import InputError, checked
from sehlab.base.arrays import Floats
from sehlab.core import Clock
from sehlab_sim.history import DetuningHistory
from sehlab_sim.noise_settings import FLICKER_SPREAD, UNIT_FLICKER, NoiseSettings
from sehlab_sim.seeded import SeededInstrument
from sehlab_sim.wander import Shots, Wander

SHOTS_AT_ONCE = 1 << 17  # bounds the memory of a round
_SHORT_RUN = 1.0  # in s

S = TypeVar("S", bound=NoiseSettings)


class MovingQubit(SeededInstrument[S]):
    """The base of `SimulatedQubit` and of the twins' qubits. One clock runs through shots and waits."""

    def __init__(self, name: str, **settings: Any) -> None:
        self._time = self._drifted = 0.0
        self._upper: dict[object, bool] = {}
        self._history = DetuningHistory()
        super().__init__(name, **settings)
        self.add_parameter("true_detuning", label="Detuning now", unit="Hz", get_cmd=self._true_detuning)
        self.add_parameter("time", label="Time on the qubit's clock", unit="s", get_cmd=lambda: self._time)

    def wait(self, seconds: float | str) -> None:
        """Let time pass on the qubit's clock, and none on the real one.

        Args:
            seconds: How long the qubit is left alone, in s.

        Example:
            >>> from sehlab_sim import SimulatedQubit
            >>> with SimulatedQubit(clock="free_running", drift_rate="2 Hz/s") as qubit:
            ...     qubit.wait(600)
            ...     qubit.now(), qubit.true_detuning()
            (600.0, 1200.0)
        """
        self._wait(checked("seconds", seconds, "s", low=0, high=1e9))

    def mean_detuning(self, start: float | str = 0.0, end: float | str | None = None) -> float:
        """The true detuning of the main tone in Hz, averaged over the shots between two times.

        Args:
            start: A time on the qubit's clock, in s. The clock reads 0 when the instrument is made.
            end: A later one, in s. If None, it is now.

        Example:
            >>> from sehlab_sim import SimulatedQubit
            >>> with SimulatedQubit(clock="free_running", drift_rate="2 Hz/s", shot_overhead=1) as qubit:
            ...     _ = qubit.play([sehlab.Request(0, 0, 10)])
            ...     qubit.mean_detuning(), qubit.mean_detuning(start=5)
            (9.0, 14.0)
        """
        start = checked("start", start, "s", low=0, high=1e18)
        end = self._time if end is None else checked("end", end, "s", low=0, high=1e18)
        if end < start:
            raise InputError(f"end ({end:g} s) is before start ({start:g} s)")
        return self._history.mean(start, end) if self._runs_freely else self._true_detuning()

    @property
    def _runs_freely(self) -> bool:
        return self.settings.clock == Clock.FREE_RUNNING

    def _change_setting(self, key: str, value: Any) -> None:
        super()._change_setting(key, value)
        self._wanders, self._telegraphs = self.settings.wanders, self.settings.telegraphs
        if key == "seed" or not self._time:
            # Flicker and fluctuators have random numbers of their own, which leaves those of the shots alone.
            self._noise_generator = np.random.default_rng([self.settings.seed or 0, 1])
        if not self._time:  # a qubit that is under way goes on from where it is, whatever the new seed
            self._start_noise()
        self._upper = {
            name: self._upper[name]
            if name in self._upper
            else self._noise_generator.random() < each.switching.upper_weight
            for name, each in self._telegraphs.items()
        }

    def _start_noise(self) -> None:
        self._wandered = np.zeros((len(self._wanders), 1))
        self._upper = {}
        self._flicker = FLICKER_SPREAD * self._noise_generator.standard_normal(UNIT_FLICKER.rate.shape)
        # Flicker starts in its steady state. Less this constant, a short run finds it near the set detuning.
        self._flicker_origin = float((self._flicker * np.exp(-UNIT_FLICKER.rate * _SHORT_RUN)).sum())

    def _true_detuning(self) -> float:
        qubit = self.settings
        if not self._runs_freely:
            return qubit.central_detuning
        flicker = qubit.flicker * (self._flicker.sum() - self._flicker_origin)
        hops = sum(each.size * (self._upper[name] - 0.5) for name, each in self._telegraphs.items())
        return qubit.central_detuning + float(sum(self._wandered[:, 0], self._drifted) + flicker + hops)

    def _wait(self, seconds: float) -> None:
        self._time += seconds
        if not seconds or not self._runs_freely:
            return
        rng, wander = self._noise_generator, Wander(*self._wanders.T[:, :, None])
        self._drifted += self.settings.drift * seconds
        normals = self._generator.standard_normal(self._wandered.shape)
        self._wandered = wander.after_wait(self._wandered, seconds, normals)
        if self.settings.flicker:
            normals = rng.standard_normal(self._flicker.shape)
            self._flicker = UNIT_FLICKER.after_wait(self._flicker, seconds, normals)
        for name, each in self._telegraphs.items():
            self._upper[name] = each.after_wait(self._upper[name], seconds, rng)

    def _wandering(self) -> list[int]:
        """The rows of `wanders` that move the frequency. Each takes three normal numbers for a shot."""
        return [
            row for row, (diffusion, _) in enumerate(self._wanders) if diffusion or self._wandered[row, 0]
        ]

    def _through_shots(self, shots: Shots, normals: Floats) -> Floats:
        """Run the free-running clock through these shots, and draw the turns that the noise adds to each."""
        qubit, rng, order = self.settings, self._noise_generator, shots.order
        delays, periods = shots.delays[order], (shots.delays + shots.gaps)[order]
        edges = np.concatenate([[0.0], periods.cumsum()])
        steady = self._drifted + qubit.drift * edges[:-1] - qubit.flicker * self._flicker_origin
        turns = np.where(shots.echoes[order], qubit.drift * delays / 4, steady + qubit.drift * delays / 2)
        turns, shifts = turns * delays, steady
        if rows := self._wandering():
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
        self._history.add(self._time + edges[:-1] + periods / 2, qubit.central_detuning + shifts)
        self._drifted += qubit.drift * float(edges[-1])
        self._time += float(edges[-1])
        return turns
