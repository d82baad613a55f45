"""Simulates one qubit whose frequency drifts, from closed forms and with no time steps."""

import math
import time
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from sehlab.base.settings import setting
from sehlab.core import ONE_QUBIT_SEQUENCES, Capabilities, Clock, Device, Echo, Outcome, Relaxation, Request
from sehlab.hardware.instrument import capabilities_from
from sehlab.hardware.pulsed_settings import DelayGridSettings, check_drive
from sehlab.model.noise import Noise
from sehlab_sim.imperfections import CoherenceSettings
from sehlab_sim.seeded import SeededInstrument
from sehlab_sim.wander import Wander

_SHOTS_AT_ONCE = 1 << 17  # bounds the memory of a free-running request

_Sequence = Request | Echo | Relaxation


class QubitSettings(DelayGridSettings, CoherenceSettings):
    """The station keys of a `SimulatedQubit`."""

    detuning: float = setting(0.0, "Detuning at the start", "Hz", ge=-1e15, le=1e15)
    nominal_frequency: float = setting(5e9, "The drive that `detuning` refers to", "Hz", gt=0, le=1e15)
    drive_frequency: float = setting(5e9, "Drive frequency", "Hz", gt=0, le=1e15)
    min_frequency: float = setting(0.0, "Safety limit on the drive frequency", "Hz", ge=0, le=1e15)
    max_frequency: float = setting(1e15, "Safety limit on the drive frequency", "Hz", gt=0, le=1e15)
    clock: Clock = setting(Clock.RESTART, "Clock")
    diffusion: float = setting(0.0, "Brownian diffusion", "Hz/√s", ge=0, le=1e18)
    drift_rate: float = setting(0.0, "Linear drift", "Hz/s", ge=-1e18, le=1e18)
    ou_diffusion: float = setting(0.0, "Ornstein-Uhlenbeck diffusion", "Hz/√s", ge=0, le=1e18)
    ou_rate: float = setting(0.0, "Ornstein-Uhlenbeck rate", "1/s", ge=0, le=1e15)
    phase_jitter: float = setting(0.0, "Phase jitter", "rad", ge=0, le=1e3)
    latency: float = setting(0.0, "Real time spent per round", "s", ge=0, le=3600)
    single_shots: bool = setting(False, "Return each shot")

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        self.capabilities()
        check_drive(self.drive_frequency, self.min_frequency, self.max_frequency)
        return self

    @property
    def detuning_at_start(self) -> float:
        return self.detuning + (self.nominal_frequency - self.drive_frequency)

    def capabilities(self) -> Capabilities:
        others = {"sequences": ONE_QUBIT_SEQUENCES, "round_latency": self.latency}
        return capabilities_from(Capabilities, self, **others)

    def noise(self) -> Noise:
        """The noise that is drawn afresh for each shot."""
        carried_over = self.clock == Clock.FREE_RUNNING
        return Noise(
            diffusion=0.0 if carried_over else self.diffusion,
            drift_rate=self.drift_rate,
            ou_diffusion=0.0 if carried_over else self.ou_diffusion,
            ou_rate=self.ou_rate,
            static_disorder=self.static_disorder,
            phase_jitter=self.phase_jitter,
            # On the equator T1 only shortens the coherence, and T2 already includes that.
            t2=self.coherence_time,
        )


class SimulatedQubit(Device, SeededInstrument[QubitSettings]):
    """A drifting qubit that plays Ramsey, echo and relaxation sequences, with instant and perfect pulses.

    Each keyword is also a QCoDeS parameter. docs/simulators.md lists them all.

    Args:
        name: The instrument's name in QCoDeS.
        detuning: The qubit's frequency minus the drive's at the start, in Hz.
        clock: `restart` if each shot starts from that detuning, or `free_running` if the wander goes on.
        diffusion: The strength of Brownian noise on the frequency, in Hz/√s.
        t1: The relaxation time, in s.
        t2: The Markovian coherence time, in s. It includes T1.
        static_disorder: The spread of the detuning from shot to shot, in Hz. An echo cancels it.
        seed: The seed of the random numbers.

    Example:
        >>> with SimulatedQubit(detuning="250 kHz", seed=1) as qubit:
        ...     ramsey, echo = qubit.play([sehlab.Request(2e-6, 0.0, 100), sehlab.Echo(2e-6, 0.0, 100)])
        >>> ramsey.ones, echo.ones
        (0, 100)
    """

    settings_model = QubitSettings

    def __init__(self, name: str = "qubit", **settings: Any) -> None:
        super().__init__(name, **settings)
        self._time = self._drifted = self._brownian = self._ou = self._drive_shift = 0.0
        self.add_parameter("true_detuning", label="Detuning now", unit="Hz", get_cmd=self._true_detuning)

    @property
    def capabilities(self) -> Capabilities:
        return self._capabilities

    def now(self) -> float:
        return self._time

    def shift_drive(self, shift: float) -> bool:
        self._drive_shift = shift
        return True

    def play(self, requests: Sequence[_Sequence]) -> list[Outcome]:
        delays = [self._capabilities.delay_to_play(request) for request in requests]
        self._wait(self.settings.latency)
        play_one = self._play_restarted if self.settings.clock == Clock.RESTART else self._play_free_running
        return list(map(play_one, requests, delays))

    def _before_change(self, key: str, changed: QubitSettings) -> None:
        # Every round needs these, so they are built only when a setting changes.
        self._capabilities, self._noise = changed.capabilities(), changed.noise()

    def _true_detuning(self) -> float:
        if self.settings.clock == Clock.RESTART:
            return self.settings.detuning_at_start
        return self.settings.detuning_at_start + (self._drifted + self._brownian + self._ou)

    def _wait(self, seconds: float) -> None:
        if not seconds:
            return
        time.sleep(0 if self.catching_up else seconds)
        self._time += seconds
        qubit, rng = self.settings, self._generator
        if qubit.clock == Clock.FREE_RUNNING:
            self._drifted += qubit.drift_rate * seconds
            self._brownian = Wander(qubit.diffusion).after_wait(self._brownian, seconds, rng)
            self._ou = Wander(qubit.ou_diffusion, qubit.ou_rate).after_wait(self._ou, seconds, rng)

    def _play_restarted(self, request: _Sequence, delay: float) -> Outcome:
        # Shots are independent and their phase is Gaussian, so the count is exactly binomial.
        qubit, shots = self.settings, int(request.shots)
        chance = self._chance_of_one(request, delay, qubit.detuning_at_start)
        ones = int(self._generator.binomial(shots, chance))
        self._time += shots * (delay + qubit.shot_overhead)
        if not qubit.single_shots:
            return Outcome(ones, delay)
        bits = np.zeros(shots, dtype=np.uint8)
        bits[self._generator.choice(shots, ones, replace=False, shuffle=False)] = 1
        return Outcome(ones, delay, bits.tobytes())

    def _play_free_running(self, request: _Sequence, delay: float) -> Outcome:
        qubit, rng = self.settings, self._generator
        gap, period = qubit.shot_overhead, delay + qubit.shot_overhead
        ones, kept, echo = 0, bytearray(), isinstance(request, Echo)
        brownian, ou = Wander(qubit.diffusion), Wander(qubit.ou_diffusion, qubit.ou_rate)
        for done in range(0, int(request.shots), _SHOTS_AT_ONCE):
            shots = min(_SHOTS_AT_ONCE, int(request.shots) - done)
            by_brownian, self._brownian = brownian.through_shots(self._brownian, delay, gap, shots, echo, rng)
            by_ou, self._ou = ou.through_shots(self._ou, delay, gap, shots, echo, rng)
            at_start = qubit.detuning_at_start + self._drifted + qubit.drift_rate * period * np.arange(shots)
            bits = rng.random(shots) < self._chance_of_one(request, delay, at_start, by_brownian + by_ou)
            ones += int(np.count_nonzero(bits))
            if qubit.single_shots:
                kept += bits.tobytes()
            self._drifted += qubit.drift_rate * period * shots
            self._time += period * shots
        return Outcome(ones, delay, bytes(kept) or None)

    def _chance_of_one(self, request: _Sequence, delay: float, detuning: Any, wander: Any = 0.0) -> Any:
        """P(read 1), given the detuning as each shot starts and the turns of phase that its wander adds."""
        qubit, noise = self.settings, self._noise
        if isinstance(request, Relaxation):
            survival = math.exp(-delay / (qubit.t1 or math.inf))
            return qubit.chance_to_read_one(survival if request.excited else 0.0)
        if isinstance(request, Echo):  # whatever is constant through a shot cancels
            turns, contrast = wander + noise.drift_rate * delay**2 / 4, _echo_contrast(noise, delay)
        else:
            turns = detuning * delay + wander + (noise.mean_shift(delay) - self._drive_shift) * delay
            contrast = noise.contrast(delay)
        return qubit.chance_to_read_one((1 + contrast * np.cos(math.tau * turns - request.phase)) / 2)


def _echo_contrast(noise: Noise, delay: float) -> float:
    """The contrast of an echo, which filters the wander but keeps Markovian dephasing and phase jitter."""
    processes = Wander(noise.diffusion), Wander(noise.ou_diffusion, noise.ou_rate)
    variance = sum(process.phase_moments(delay, echo=True)[1] for process in processes)
    unfiltered = Noise(phase_jitter=noise.phase_jitter, t2=noise.t2)
    return unfiltered.contrast(delay) * math.exp(-(math.tau**2) * variance / 2)
