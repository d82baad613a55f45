"""The clock of a simulated qubit, along which its noise moves, and the record of its true detuning."""

from typing import Any, TypeVar

import numpy as np

from sehlab.base import checked
from sehlab.base.arrays import Floats
from sehlab.core import Clock
from sehlab_sim.frequency_noise import FrequencyNoise
from sehlab_sim.history import DetuningHistory, checked_window
from sehlab_sim.noise_settings import NoiseSettings
from sehlab_sim.seeded import SeededInstrument
from sehlab_sim.wander import Shots

SHOTS_AT_ONCE = 1 << 17  # bounds the memory of a round

S = TypeVar("S", bound=NoiseSettings)


class MovingQubit(SeededInstrument[S]):
    """The base of `SimulatedQubit` and of the twins' qubits. One clock runs through shots and waits."""

    def __init__(self, name: str, **settings: Any) -> None:
        self._time = 0.0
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
        start, end = checked_window(start, self._time if end is None else end)
        return self._history.mean(start, end) if self._runs_freely else self._true_detuning()

    @property
    def _runs_freely(self) -> bool:
        return self.settings.clock == Clock.FREE_RUNNING

    def _change_setting(self, key: str, value: Any) -> None:
        super()._change_setting(key, value)
        if key == "seed" or not self._time:
            # Flicker and fluctuators have random numbers of their own, which leaves those of the shots alone.
            self._noise_generator = np.random.default_rng([self.settings.seed or 0, 1])
        if not self._time:
            self._frequency_noise = FrequencyNoise(self.settings, self._noise_generator)
        else:  # a qubit that is under way goes on from where it is, whatever the new seed
            self._frequency_noise.follow(self.settings, self._noise_generator)

    def _true_detuning(self) -> float:
        central = self.settings.central_detuning
        return central + self._frequency_noise.shift if self._runs_freely else central

    def _wait(self, seconds: float) -> None:
        self._time += seconds
        if seconds and self._runs_freely:
            self._frequency_noise.wait(seconds, self._generator)

    def _wandering(self) -> list[int]:
        return self._frequency_noise.wandering()

    def _through_shots(self, shots: Shots, normals: Floats) -> Floats:
        """Run the free-running clock through these shots, and draw the turns that the noise adds to each."""
        turns, shifts, edges = self._frequency_noise.through_shots(shots, normals)
        periods = (shots.delays + shots.gaps)[shots.order]
        self._history.add(self._time + edges[:-1] + periods / 2, self.settings.central_detuning + shifts)
        self._time += float(edges[-1])
        return turns
