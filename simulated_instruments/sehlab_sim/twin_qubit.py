"""The qubit inside a hardware twin. It is given waveforms, never a delay or a phase."""

import cmath
import math
from collections.abc import Iterable
from functools import partial
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray

from sehlab.base.settings import Hertz, Number, in_units, setting
from sehlab.hardware.pulses.shapes import rotation
from sehlab.model.noise import Noise
from sehlab_sim.disorder import DensityMatrix, Step, mean_excitation
from sehlab_sim.injection import InjectingInstrument, InjectionSettings
from sehlab_sim.lossy import LossySettings

Segment = NDArray[np.complex128] | int
"""Samples of I + iQ in volts, or a number of silent samples."""

# Where the two states answer, as a part of the readout tone: at an odd angle, and off the origin.
RESPONSES = (0.30 - 0.10j, -0.05 + 0.22j)
WRONG_GAIN = 0.7
_SILENCE = 1e-9


class TwinQubitSettings(InjectionSettings, LossySettings):
    detuning: Hertz = setting(0.0, "Qubit frequency minus the nominal one", "Hz", ge=-1e10, le=1e10)
    nominal_frequency: Hertz = setting(5e9, "Where the lab believes the qubit is", "Hz", gt=0, le=1e12)
    rabi_per_volt: Number = setting(5e7, "Rabi frequency for a drive of one volt", "Hz/V", gt=0, le=1e12)
    anharmonicity: Annotated[float | None, in_units("Hz")] = setting(
        None, "f12 - f01", "Hz", ge=-1e11, le=1e11
    )
    diffusion: Annotated[float, in_units("Hz/√s")] = setting(
        0.0, "Brownian diffusion", "Hz/√s", ge=0, le=1e18
    )
    readout_snr: Number = setting(8.0, "Distance of the two clouds, in standard deviations", gt=0, le=1e9)
    fault: Literal["none", "swapped_iq", "inverted_readout", "wrong_amplitude", "missing_trigger"] = setting(
        "none", "A fault in the wiring"
    )


class TwinQubit(InjectingInstrument[TwinQubitSettings]):
    """Evolves from its ground state under the sampled drive of a shot. If anharmonic, it has three levels."""

    settings_model = TwinQubitSettings

    def excited_population(self, drive: Iterable[Segment], sample_period: float, oscillator: float) -> float:
        """The chance to be out of the ground state after a drive on a carrier I·cos(ωt) - Q·sin(ωt)."""
        qubit = self._settings
        offset = qubit.nominal_frequency - oscillator + qubit.detuning
        energies = np.array(
            [0.0, offset, *([2 * offset + qubit.anharmonicity] if qubit.anharmonicity else [])]
        )
        steps: list[Step] = [
            (partial(self._after_wait, energies, stretch * sample_period), stretch)
            if isinstance(stretch, int)
            else (partial(_rotated, self._unitary(stretch, energies, sample_period)), stretch.size)
            for stretch in _stretches(drive)
        ]
        return mean_excitation(steps, energies.size, qubit.static_disorder * sample_period)

    def responses(self, excited: float, shots: int) -> NDArray[np.complex128]:
        """For each shot, what comes back of the readout tone, with the amplifiers' noise."""
        qubit, rng = self._settings, self._generator
        as_one = excited * (1 - qubit.readout_error_1) + (1 - excited) * qubit.readout_error_0
        ones = (rng.random(shots) < as_one) != (qubit.fault == "inverted_readout")
        spread = abs(RESPONSES[1] - RESPONSES[0]) / qubit.readout_snr
        noise = rng.normal(0, spread, shots) + 1j * rng.normal(0, spread, shots)
        return np.asarray(np.where(ones, RESPONSES[1], RESPONSES[0]) + noise, dtype=np.complex128)

    def _unitary(
        self, volts: NDArray[np.complex128], energies: NDArray[np.float64], step: float
    ) -> NDArray[np.complex128]:
        qubit = self._settings
        if qubit.fault == "swapped_iq":
            volts = volts.imag + 1j * volts.real
        rabi = qubit.rabi_per_volt * (WRONG_GAIN if qubit.fault == "wrong_amplitude" else 1) * volts
        return rotation(rabi, step, list(energies))

    def _after_wait(
        self, energies: NDArray[np.float64], seconds: float, state: DensityMatrix
    ) -> DensityMatrix:
        qubit = self._settings
        turn = np.array([cmath.exp(-1j * math.tau * (energy * seconds % 1)) for energy in energies])
        coherence = Noise(diffusion=qubit.diffusion, t2=qubit.coherence_time).contrast(seconds)
        populations = np.diag(state) * math.exp(-seconds / (qubit.t1 or math.inf))
        populations[0] = state.trace() - populations[1:].sum()
        state = state * np.outer(turn, turn.conj()) * coherence
        np.fill_diagonal(state, populations)
        return np.asarray(state, dtype=np.complex128)


def _rotated(unitary: NDArray[np.complex128], state: DensityMatrix) -> DensityMatrix:
    return unitary @ state @ unitary.conj().T


def _stretches(drive: Iterable[Segment]) -> list[Segment]:
    """The same drive, with each silence as one number, however the instrument cut it up."""
    stretches: list[Segment] = []
    for segment in drive:
        pieces: list[Segment] = [segment]
        if not isinstance(segment, int):
            cuts = np.flatnonzero(np.diff(np.abs(segment) > _SILENCE)) + 1
            pieces = [p if abs(p[0]) > _SILENCE else p.size for p in np.split(segment, cuts) if p.size]
        for piece in pieces:
            if isinstance(piece, int) and stretches and isinstance(stretches[-1], int):
                stretches[-1] += piece
            else:
                stretches.append(piece)
    return stretches
