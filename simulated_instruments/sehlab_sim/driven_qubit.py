"""What the qubits of all twins share: they play shots on their own clock, and their pulses add a phase."""

import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from sehlab.base.arrays import Complexes, Floats, Integers
from sehlab.base.settings import setting
from sehlab.model.noise import Noise
from sehlab_sim.moving_qubit import SHOTS_AT_ONCE, MovingQubit
from sehlab_sim.noise_settings import NoiseSettings
from sehlab_sim.phase_graph import PhaseGraph
from sehlab_sim.wander import Shots


class DrivenSettings(NoiseSettings):
    """The station keys that the qubits of all twins have."""

    detuning: float = setting(0.0, "Qubit frequency minus the nominal one", "Hz", ge=-1e10, le=1e10)
    latency: float = setting(0.0, "Time on the qubit's clock before each acquisition", "s", ge=0, le=3600)
    # Beyond this a Stark shift would spoil the pulses, and not just add a phase.
    pulse_phase: float = setting(0.0, "Phase that the pulses add", "rad", ge=-1, le=1)

    @property
    def central_detuning(self) -> float:
        return self.detuning

    @property
    def stark_shift(self) -> float:
        """The qubit's frequency shift in a pulse, over the Rabi frequency, that gives `pulse_phase`."""
        return self.pulse_phase / 2

    def dephased(self, state: Complexes, seconds: float, t2: float = math.inf) -> Complexes:
        """The density matrix after a wait's Markovian dephasing and, on the restart clock, its diffusion."""
        diffusion = self.diffusion if self.clock == "restart" else 0.0
        contrast = Noise(diffusion=diffusion, t2=t2).contrast(seconds)
        return np.asarray(np.where(np.eye(len(state)), state, contrast * state), dtype=np.complex128)


S = TypeVar("S", bound=DrivenSettings)


class DrivenQubit(MovingQubit[S]):
    """A qubit whose shots are given by their phase graphs."""

    def begin_acquisition(self) -> None:
        """Let the time pass that the instruments take to get ready."""
        self._wait(self.settings.latency)

    def excitations(self, graphs: Sequence[PhaseGraph], periods: Floats, order: Integers) -> Floats:
        """Run the clock through shots, and give each one's chance to end out of the ground state.

        `graphs` and `periods`, in s, describe the kinds of shot, and `order` has the kind of each shot.
        """
        if not self._runs_freely:
            self._wait(float(periods[order].sum()))
            return np.array([graph.excited(np.zeros(2)) for graph in graphs])[order]
        # The noise's phase is drawn for each half of a shot, as if those were two Ramsey shots.
        halves = np.repeat([graph.half for graph in graphs], 2)
        gaps = np.maximum(np.outer(periods, [0, 1]).ravel() - 2 * halves, 0)
        excited = np.empty(len(order))
        for done in range(0, len(order), SHOTS_AT_ONCE // 2):
            kinds = order[done : done + SHOTS_AT_ONCE // 2]
            shots = Shots(halves, gaps, np.zeros(len(gaps), bool), np.add.outer(2 * kinds, [0, 1]).ravel())
            normals = self._generator.standard_normal((len(self._wandering()), 3, len(shots.order)))
            turns = self._through_shots(shots, normals).reshape(-1, 2)
            for kind in np.unique(kinds).tolist():
                places = np.flatnonzero(kinds == kind)
                excited[done + places] = graphs[kind].excited(turns[places])
        return excited
