"""Simulates one qubit whose frequency moves, from closed forms and with no time steps."""

import cmath
import math
import time
from collections.abc import Iterator, Sequence
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from sehlab.base.arrays import Floats, Integers
from sehlab.base.settings import setting
from sehlab.core import ONE_QUBIT_SEQUENCES, Capabilities, Clock, Device, Echo, Outcome, Relaxation, Request
from sehlab.hardware.instrument import capabilities_from
from sehlab.hardware.pulsed_settings import DelayGridSettings, check_drive
from sehlab.model.noise import Noise
from sehlab_sim.moving_qubit import SHOTS_AT_ONCE, MovingQubit
from sehlab_sim.noise_settings import NoiseSettings
from sehlab_sim.wander import Shots, Wander

_Sequence = Request | Echo | Relaxation


class QubitSettings(DelayGridSettings, NoiseSettings):
    """The station keys of a `SimulatedQubit`."""

    detuning: float = setting(0.0, "Detuning at the start", "Hz", ge=-1e15, le=1e15)
    nominal_frequency: float = setting(5e9, "The drive that `detuning` refers to", "Hz", gt=0, le=1e15)
    drive_frequency: float = setting(5e9, "Drive frequency", "Hz", gt=0, le=1e15)
    min_frequency: float = setting(0.0, "Safety limit on the drive frequency", "Hz", ge=0, le=1e15)
    max_frequency: float = setting(1e15, "Safety limit on the drive frequency", "Hz", gt=0, le=1e15)
    drift_rate: float = setting(0.0, "Linear drift", "Hz/s", ge=-1e18, le=1e18)
    ou_diffusion: float = setting(0.0, "Ornstein-Uhlenbeck diffusion", "Hz/√s", ge=0, le=1e18)
    ou_rate: float = setting(0.0, "Ornstein-Uhlenbeck rate", "1/s", ge=0, le=1e15)
    phase_jitter: float = setting(0.0, "Phase jitter", "rad", ge=0, le=1e3)
    latency: float = setting(0.0, "Real time spent per round", "s", ge=0, le=3600)
    request_overhead: float = setting(0.0, "Time per request besides its shots", "s", ge=0, le=1e9)
    max_round_requests: int | None = setting(None, "Most requests that a round should hold", ge=1)
    shot_order: Literal["sequential", "interleaved"] = setting("sequential", "Order of a round's shots")
    declare_pulse_phase: bool = setting(False, "Whether protocols are told the pulse phase")
    single_shots: bool = setting(False, "Return each shot")

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        self.capabilities()
        check_drive(self.drive_frequency, self.min_frequency, self.max_frequency)
        return self

    @property
    def central_detuning(self) -> float:
        return self.detuning + (self.nominal_frequency - self.drive_frequency)

    @property
    def drift(self) -> float:
        return self.drift_rate

    @property
    def wanders(self) -> Floats:
        return np.array([[self.diffusion, 0.0], [self.ou_diffusion, self.ou_rate]])

    def capabilities(self) -> Capabilities:
        declared = self.pulse_phase if self.declare_pulse_phase else None
        others = {"sequences": ONE_QUBIT_SEQUENCES, "round_latency": self.latency, "pulse_phase": declared}
        return capabilities_from(Capabilities, self, **others)

    def noise(self) -> Noise:
        """The Gaussian noise that is drawn afresh for each shot, apart from flicker."""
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


class SimulatedQubit(Device, MovingQubit[QubitSettings]):
    """A noisy qubit that plays Ramsey, echo and relaxation sequences, with instant pulses.

    Each keyword is also a QCoDeS parameter. docs/simulators.md lists them all.

    Args:
        name: The instrument's name in QCoDeS.
        detuning: The qubit's frequency minus the drive's at the start, in Hz.
        clock: `restart` if each shot starts from that detuning, or `free_running` if the wander goes on.
        diffusion: The strength of Brownian noise on the frequency, in Hz/√s.
        flicker: The amplitude A of noise with the one-sided spectrum A²/f, in Hz.
        fluctuators: For each, its `size` in Hz and the `rate` at which it leaves each state, in 1/s.
        pulse_phase: A constant phase that the pulses add to the Ramsey fringe, in rad.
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
        self._drive_shift = 0.0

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
        qubit = self.settings
        if qubit.latency and not self.catching_up:
            time.sleep(qubit.latency)
        self._wait(qubit.latency)
        end = self._time
        for request, delay in zip(requests, delays, strict=True):
            end += int(request.shots) * (delay + qubit.shot_overhead) + qubit.request_overhead
        if self._runs_freely and requests:
            outcomes = self._play_free_running(requests, delays)
        else:
            outcomes = list(map(self._play_restarted, requests, delays))
        self._time = end  # without the rounding error of a sum over shots
        return outcomes

    def _before_change(self, key: str, changed: QubitSettings) -> None:
        # Every round needs these, so they are built only when a setting changes.
        self._capabilities, self._noise = changed.capabilities(), changed.noise()

    def _play_restarted(self, request: _Sequence, delay: float) -> Outcome:
        # Shots are independent, so the count is exactly binomial.
        qubit, shots = self.settings, int(request.shots)
        level, fringe = self._fringe(request, delay)
        excited = min(max(level + fringe.real, 0.0), 1.0)
        ones = int(self._generator.binomial(shots, qubit.chance_to_read_one(excited)))
        if not qubit.single_shots:
            return Outcome(ones, delay)
        bits = np.zeros(shots, dtype=np.uint8)
        bits[self._generator.choice(shots, ones, replace=False, shuffle=False)] = 1
        return Outcome(ones, delay, bits.tobytes())

    def _play_free_running(self, requests: Sequence[_Sequence], delays: list[float]) -> list[Outcome]:
        qubit, count = self.settings, len(requests)
        sizes = [int(request.shots) for request in requests]
        levels, fringes = map(np.array, zip(*map(self._fringe, requests, delays), strict=True))
        is_sequential = qubit.shot_order == "sequential"
        # A device that interleaves its requests must load them all first.
        self._wait(qubit.request_overhead * (1 if is_sequential else count))
        # Kind `count + index` is the last shot of that request, after which the next request is loaded.
        gaps = np.repeat([qubit.shot_overhead, qubit.shot_overhead + qubit.request_overhead], count)
        kinds = np.array(delays * 2), gaps, np.array([isinstance(each, Echo) for each in requests] * 2)
        ones, kept = np.zeros(count, dtype=np.int64), []
        for order, lengths in (_in_sequence if is_sequential else _interleaved)(sizes):
            normals, uniforms = self._draws(lengths)
            turns, index = self._through_shots(Shots(*kinds, order), normals), order % count
            excited = levels[index] + (fringes[index] * np.exp(1j * math.tau * turns)).real
            bits = uniforms < qubit.chance_to_read_one(excited)
            ones += np.bincount(index[bits], minlength=count)
            if qubit.single_shots:
                kept.append((index, bits))
        if not kept:
            return list(map(Outcome, ones.tolist(), delays))
        index, bits = map(np.concatenate, zip(*kept, strict=True))
        by_request, ends = bits[np.argsort(index, kind="stable")].tobytes(), np.cumsum(sizes).tolist()
        singles = [by_request[end - size : end] for end, size in zip(ends, sizes, strict=True)]
        return list(map(Outcome, ones.tolist(), delays, singles))

    def _draws(self, lengths: list[int]) -> tuple[Floats, Floats]:
        """The random numbers of some runs of shots. Stored runs depend on the order in which they come."""
        rng, rows = self._generator, len(self._wandering())
        if not rows:
            return np.empty(0), rng.random(sum(lengths))
        pairs = [(rng.standard_normal((rows, 3, length)), rng.random(length)) for length in lengths]
        normals, uniforms = (np.concatenate(each, axis=-1) for each in zip(*pairs, strict=True))
        return normals, uniforms

    def _fringe(self, request: _Sequence, delay: float) -> tuple[float, complex]:
        """P(1) is level + Re(fringe·exp(iθ)), where θ is the phase from the noise that carries over."""
        qubit, noise = self.settings, self._noise
        if isinstance(request, Relaxation):
            return math.exp(-delay / (qubit.t1 or math.inf)) if request.excited else 0.0, 0j
        drift = 0.0 if self._runs_freely else noise.drift_rate
        if isinstance(request, Echo):  # whatever is constant through a shot cancels
            angle = math.tau * drift * delay**2 / 4
            contrast = _echo_contrast(noise, delay) * qubit.mean_phasor(delay / 2, -1, 1)
        else:
            turns = qubit.central_detuning * delay + (drift * delay / 2 - self._drive_shift) * delay
            angle = math.tau * turns + qubit.pulse_phase
            contrast = noise.contrast(delay) * qubit.mean_phasor(delay / 2, 1, 1)
        return 0.5, complex(contrast) * cmath.rect(0.5, angle - request.phase)


def _in_sequence(sizes: list[int]) -> Iterator[tuple[Integers, list[int]]]:
    """Blocks of shots, request after request: the kind of each shot, and the lengths of the block's runs."""
    kinds: list[int] = []
    repeats: list[int] = []
    lengths: list[int] = []
    held = 0
    for index, size in enumerate(sizes):
        for done in range(0, size, SHOTS_AT_ONCE):
            length = min(SHOTS_AT_ONCE, size - done)
            if held + length > SHOTS_AT_ONCE:
                yield np.repeat(kinds, repeats), lengths
                kinds, repeats, lengths, held = [], [], [], 0
            loads_next = done + length == size and index + 1 < len(sizes)
            kinds += [index, index + len(sizes)]
            repeats += [length - loads_next, int(loads_next)]
            lengths.append(length)
            held += length
    yield np.repeat(kinds, repeats), lengths


def _interleaved(sizes: list[int]) -> Iterator[tuple[Integers, list[int]]]:
    """The same for passes that each play one shot of every request that has any left."""
    passes = max(SHOTS_AT_ONCE // len(sizes), 1)
    for done in range(0, max(sizes), passes):
        _, order = np.nonzero(np.arange(done, min(done + passes, max(sizes)))[:, None] < sizes)
        yield order, [len(order)]


def _echo_contrast(noise: Noise, delay: float) -> float:
    """The contrast of an echo, which filters the wander but keeps Markovian dephasing and phase jitter."""
    processes = Wander(noise.diffusion), Wander(noise.ou_diffusion, noise.ou_rate)
    variance = sum(each.phase_moments(delay, echo=True)[1] for each in processes if each.diffusion)
    unfiltered = Noise(phase_jitter=noise.phase_jitter, t2=noise.t2)
    return unfiltered.contrast(delay) * math.exp(-(math.tau**2) * variance / 2)
