"""A simulated qubit with a stochastically evolving Hamiltonian."""

import math
import time
from collections.abc import Sequence
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from sehlab.base.settings import Hertz, OptionalSeconds, Seconds, in_units, setting
from sehlab.core import ONE_QUBIT_SEQUENCES, Capabilities, Clock, Device, Echo, Outcome, Relaxation, Request
from sehlab.hardware.pulsed_settings import check_drive
from sehlab.model.noise import Noise
from sehlab_sim.lossy import LossySettings
from sehlab_sim.process import after_wait, phase_moments, through_shots
from sehlab_sim.seeded import SeededInstrument

_SHOTS_AT_ONCE = 1 << 17  # bounds the memory of a free-running request

_Values = float | NDArray[np.float64]
_Sequence = Request | Echo | Relaxation
_Diffusion = Annotated[float, in_units("Hz/√s")]


class QubitSettings(LossySettings):
    detuning: Hertz = setting(0.0, "Detuning at the start", "Hz", ge=-1e15, le=1e15)
    nominal_frequency: Hertz = setting(
        5e9, "The drive frequency that `detuning` refers to", "Hz", gt=0, le=1e15
    )
    drive_frequency: Hertz = setting(5e9, "Drive frequency", "Hz", gt=0, le=1e15)
    min_frequency: Hertz = setting(0.0, "Safety limit on the drive frequency", "Hz", ge=0, le=1e15)
    max_frequency: Hertz = setting(1e15, "Safety limit on the drive frequency", "Hz", gt=0, le=1e15)
    clock: Clock = setting(Clock.RESTART, "Clock")
    diffusion: _Diffusion = setting(0.0, "Brownian diffusion", "Hz/√s", ge=0, le=1e18)
    drift_rate: Annotated[float, in_units("Hz/s")] = setting(0.0, "Linear drift", "Hz/s", ge=-1e18, le=1e18)
    ou_diffusion: _Diffusion = setting(0.0, "Ornstein-Uhlenbeck diffusion", "Hz/√s", ge=0, le=1e18)
    ou_rate: Annotated[float, in_units("1/s")] = setting(0.0, "Ornstein-Uhlenbeck rate", "1/s", ge=0, le=1e15)
    phase_jitter: Annotated[float, in_units("rad")] = setting(0.0, "Phase jitter", "rad", ge=0, le=1e3)
    min_delay: Seconds = setting(0.0, "Shortest delay", "s", ge=0, le=1e9)
    max_delay: OptionalSeconds = setting(None, "Longest delay", "s", gt=0, le=1e9)
    delay_step: OptionalSeconds = setting(None, "Delay grid", "s", gt=0, le=1e9)
    shot_overhead: Seconds = setting(0.0, "Simulated time between shots", "s", ge=0, le=1e9)
    latency: Seconds = setting(0.0, "Real time spent per round", "s", ge=0, le=3600)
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
        return Capabilities(
            sequences=ONE_QUBIT_SEQUENCES,
            clock=self.clock,
            min_delay=self.min_delay,
            max_delay=self.max_delay,
            delay_step=self.delay_step,
            shot_overhead=self.shot_overhead,
            round_latency=self.latency,
        )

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
    """A drifting qubit, sampled exactly. Each keyword is also a QCoDeS parameter; see docs/stations.md."""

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
        capabilities, noise = self.capabilities, self._settings.noise()
        delays = [capabilities.delay_to_play(request) for request in requests]
        self._wait(self._settings.latency)
        play_one = self._play_restarted if capabilities.clock == Clock.RESTART else self._play_free_running
        return [play_one(request, delay, noise) for request, delay in zip(requests, delays, strict=True)]

    def _change_setting(self, key: str, value: Any) -> None:
        super()._change_setting(key, value)
        self._capabilities = self._settings.capabilities()  # every round asks for them

    def _true_detuning(self) -> float:
        moved = self._drifted + self._brownian + self._ou
        return self._settings.detuning_at_start + (
            moved if self._settings.clock == Clock.FREE_RUNNING else 0.0
        )

    def _wait(self, seconds: float) -> None:
        if not seconds:
            return
        time.sleep(0 if self.catching_up else seconds)
        self._time += seconds
        qubit, rng = self._settings, self._generator
        if qubit.clock == Clock.FREE_RUNNING:
            self._drifted += qubit.drift_rate * seconds
            self._brownian = after_wait(self._brownian, qubit.diffusion, 0.0, seconds, rng)
            self._ou = after_wait(self._ou, qubit.ou_diffusion, qubit.ou_rate, seconds, rng)

    def _play_restarted(self, request: _Sequence, delay: float, noise: Noise) -> Outcome:
        # Shots are independent and their phase is Gaussian, so the count is exactly binomial.
        qubit, shots = self._settings, int(request.shots)
        chance = self._chance_of_one(request, delay, noise, qubit.detuning_at_start)
        ones = int(self._generator.binomial(shots, chance))
        self._time += shots * (delay + qubit.shot_overhead)
        if not qubit.single_shots:
            return Outcome(ones, delay)
        bits = np.zeros(shots, dtype=np.uint8)
        bits[self._generator.choice(shots, ones, replace=False, shuffle=False)] = 1
        return Outcome(ones, delay, bits.tobytes())

    def _play_free_running(self, request: _Sequence, delay: float, noise: Noise) -> Outcome:
        qubit, rng = self._settings, self._generator
        gap, period = qubit.shot_overhead, delay + qubit.shot_overhead
        ones, kept, echo = 0, bytearray(), isinstance(request, Echo)
        for done in range(0, int(request.shots), _SHOTS_AT_ONCE):
            shots = min(_SHOTS_AT_ONCE, int(request.shots) - done)
            walk, self._brownian = through_shots(
                self._brownian, qubit.diffusion, 0.0, delay, gap, shots, rng, echo
            )
            ou, self._ou = through_shots(
                self._ou, qubit.ou_diffusion, qubit.ou_rate, delay, gap, shots, rng, echo
            )
            at_start = qubit.detuning_at_start + self._drifted + qubit.drift_rate * period * np.arange(shots)
            bits = rng.random(shots) < self._chance_of_one(request, delay, noise, at_start, walk + ou)
            ones += int(np.count_nonzero(bits))
            if qubit.single_shots:
                kept += bits.tobytes()
            self._drifted += qubit.drift_rate * period * shots
            self._time += period * shots
        return Outcome(ones, delay, bytes(kept) or None)

    def _chance_of_one(
        self, request: _Sequence, delay: float, noise: Noise, detuning: _Values, wander: _Values = 0.0
    ) -> _Values:
        """P(read 1), given the detuning as a shot starts and the turns that its wander adds to the phase."""
        qubit = self._settings
        if isinstance(request, Relaxation):
            excited: _Values = math.exp(-delay / (qubit.t1 or math.inf)) if request.excited else 0.0
        else:
            if isinstance(request, Echo):  # whatever is constant through a shot cancels
                turns, contrast = wander + noise.drift_rate * delay**2 / 4, _echo_contrast(noise, delay)
            else:
                turns = detuning * delay + wander + (noise.mean_shift(delay) - self._drive_shift) * delay
                contrast = noise.contrast(delay)
            excited = (1 + contrast * np.cos(math.tau * turns - request.phase)) / 2
        return excited * (1 - qubit.readout_error_1) + (1 - excited) * qubit.readout_error_0


def _echo_contrast(noise: Noise, delay: float) -> float:
    processes = (noise.diffusion, 0.0), (noise.ou_diffusion, noise.ou_rate)
    variance = sum(phase_moments(diffusion, rate, delay, echo=True)[1] for diffusion, rate in processes)
    unrefocused = Noise(phase_jitter=noise.phase_jitter, t2=noise.t2)
    return unrefocused.contrast(delay) * math.exp(-(math.tau**2) * variance / 2)
