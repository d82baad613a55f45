"""The qubit inside a hardware twin. It evolves under sampled waveforms, and is never told the sequence."""

import cmath
import math
from collections.abc import Callable, Iterable
from functools import partial
from itertools import groupby

import numpy as np

from sehlab.base.arrays import Complexes, Floats
from sehlab.base.settings import setting
from sehlab.hardware.pulses.shapes import rotation
from sehlab_sim.driven_qubit import DrivenQubit, DrivenSettings
from sehlab_sim.imperfections import WiringFault
from sehlab_sim.injection import InjectingInstrument, InjectionSettings
from sehlab_sim.phase_graph import PhaseGraph, Step

Segment = Complexes | int
"""Samples of I + iQ in volts, or a number of silent samples."""

# What states 0 and 1 return of the readout tone. As on hardware, they lie at an odd angle and off the origin.
RESPONSES = (0.30 - 0.10j, -0.05 + 0.22j)
WRONG_GAIN = 0.7
_SILENCE = 1e-9


class TwinQubitSettings(InjectionSettings, DrivenSettings):
    """The station keys of a `TwinQubit`."""

    nominal_frequency: float = setting(5e9, "Where the lab believes the qubit is", "Hz", gt=0, le=1e12)
    rabi_per_volt: float = setting(5e7, "Rabi frequency for a drive of one volt", "Hz/V", gt=0, le=1e12)
    anharmonicity: float | None = setting(None, "f12 - f01", "Hz", ge=-1e11, le=1e11)
    readout_snr: float = setting(8.0, "Distance of the two clouds, in standard deviations", gt=0, le=1e9)
    fault: WiringFault = setting("none", "A fault in the wiring")


class TwinQubit(InjectingInstrument[TwinQubitSettings], DrivenQubit[TwinQubitSettings]):
    """The qubit on the cables of the bench's or the Qblox Cluster's twin. Each shot starts from state 0.

    docs/hardware.md lists all the keys.

    Args:
        name: The instrument's name in QCoDeS.
        detuning: The qubit's frequency minus `nominal_frequency`, both in Hz.
        rabi_per_volt: The Rabi frequency under a drive of one volt, in Hz/V.
        anharmonicity: f12 - f01 in Hz. If it is given, the qubit has a third level.
        t1: The relaxation time, in s. It acts between the pulses, as `t2` does.
        static_disorder: The spread of the detuning from shot to shot, in Hz.
        clock: `free_running` if the noise goes on from shot to shot. Its keys are those of `SimulatedQubit`.
        fault: A fault in the wiring, such as `swapped_iq`.

    Example:
        >>> from sehlab_sim import TwinQubit
        >>> with TwinQubit("qubit", rabi_per_volt=50e6, t1="10 us") as qubit:
        ...     pi_pulse_and_wait = [np.full(100, 0.1 + 0j), 10_000]
        ...     round(qubit.excited_population(pi_pulse_and_wait, sample_period=1e-9, oscillator=5e9), 3)
        0.368
    """

    settings_model = TwinQubitSettings

    def excited_population(self, drive: Iterable[Segment], sample_period: float, oscillator: float) -> float:
        """The chance to be out of the ground state after a drive, without the noise that carries over."""
        return float(self.phase_graph(drive, sample_period, oscillator).excited(np.zeros(2)))

    def phase_graph(
        self,
        drive: Iterable[Segment],
        sample_period: float,
        oscillator: float,
        shift: Callable[[int, int], float] | None = None,
    ) -> PhaseGraph:
        """What a drive on a carrier I·cos(ωt) - Q·sin(ωt) does to the qubit.

        `shift` gives the Hz that neighbours add to its frequency, on average between two of the samples.
        """
        qubit = self.settings
        offset = qubit.nominal_frequency - oscillator + qubit.detuning
        third_level = [2 * offset + qubit.anharmonicity] if qubit.anharmonicity else []
        alone, steps, start = np.array([0.0, offset, *third_level]), [], 0
        for segment in _merged_silences(drive):
            size = segment if isinstance(segment, int) else segment.size
            energies = alone + np.arange(alone.size) * (shift(start, start + size) if shift and size else 0.0)
            if isinstance(segment, int):
                steps.append(Step(partial(self._after_wait, energies, size * sample_period), size, False))
            else:
                steps.append(
                    Step(partial(_rotated, self._unitary(segment, energies, sample_period)), size, True)
                )
            start += size
        return PhaseGraph.of(steps, alone.size, sample_period, qubit)

    def responses(self, excited: float, shots: int) -> Complexes:
        """For each shot, what comes back of the readout tone, with the amplifiers' noise."""
        qubit, rng = self.settings, self._generator
        ones = (rng.random(shots) < qubit.chance_to_read_one(excited)) != (qubit.fault == "inverted_readout")
        noise = amplifier_noise(rng, qubit.readout_snr, shots)
        return np.asarray(np.where(ones, RESPONSES[1], RESPONSES[0]) + noise, dtype=np.complex128)

    def responses_to(self, excitations: Floats) -> Complexes:
        """The same for shots that each have their own chance to be excited."""
        runs = [self.responses(excited, len(list(run))) for excited, run in groupby(excitations.tolist())]
        return np.concatenate([np.empty(0, dtype=np.complex128), *runs])

    def _unitary(self, volts: Complexes, energies: Floats, step: float) -> Complexes:
        qubit = self.settings
        if qubit.fault == "swapped_iq":
            volts = volts.imag + 1j * volts.real
        rabi = qubit.rabi_per_volt * (WRONG_GAIN if qubit.fault == "wrong_amplitude" else 1) * volts
        # In the frame that follows the Stark shift, the drive's phase lags by what that shift has added.
        added = math.tau * qubit.stark_shift * np.abs(rabi) * step
        unitary = rotation(rabi * np.exp(-1j * (added.cumsum() - added / 2)), step, list(energies))
        return np.asarray(np.exp(-1j * added.sum() * np.c_[: energies.size]) * unitary, dtype=np.complex128)

    def _after_wait(self, energies: Floats, seconds: float, state: Complexes) -> Complexes:
        qubit = self.settings
        turn = np.array([cmath.exp(-1j * math.tau * (energy * seconds % 1)) for energy in energies])
        populations = np.diag(state) * math.exp(-seconds / (qubit.t1 or math.inf))
        populations[0] = state.trace() - populations[1:].sum()
        state = qubit.dephased(state * np.outer(turn, turn.conj()), seconds, qubit.coherence_time)
        np.fill_diagonal(state, populations)
        return np.asarray(state, dtype=np.complex128)


def amplifier_noise(generator: np.random.Generator, readout_snr: float, shots: int) -> Complexes:
    """What the amplifiers add to each shot, as a share of the readout tone."""
    spread = abs(RESPONSES[1] - RESPONSES[0]) / readout_snr
    return generator.normal(0, spread, shots) + 1j * generator.normal(0, spread, shots)


def _rotated(unitary: Complexes, state: Complexes) -> Complexes:
    return unitary @ state @ unitary.conj().T


def _merged_silences(drive: Iterable[Segment]) -> list[Segment]:
    """The same drive, with each silence as one number, however the instrument cut it up."""
    merged: list[Segment] = []
    for segment in drive:
        pieces: list[Segment] = [segment]
        if not isinstance(segment, int):
            cuts = np.flatnonzero(np.diff(np.abs(segment) > _SILENCE)) + 1
            pieces = [p if abs(p[0]) > _SILENCE else p.size for p in np.split(segment, cuts) if p.size]
        for piece in pieces:
            if isinstance(piece, int) and merged and isinstance(merged[-1], int):
                merged[-1] += piece
            else:
                merged.append(piece)
    return merged
