"""The three twins, their servers, and the cables between them and the qubit."""

import threading
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sehlab.base import InstrumentError
from sehlab.base.settings import (
    Checked,
    Count,
    Seconds,
    setting,
)
from sehlab.hardware.instrument import CheckedInstrument, find_instrument
from sehlab_sim.bench.awg import AwgLimits, AwgTwin, Playback, Stretch
from sehlab_sim.bench.scope import ScopeTwin
from sehlab_sim.bench.server import TwinServer
from sehlab_sim.bench.source import SourceTwin
from sehlab_sim.twin_qubit import Segment, TwinQubit

_I_CHANNEL, _Q_CHANNEL, _READOUT_CHANNEL = 1, 2, 3
_UNLOCKED = 1e-5  # how far the source strays without its reference


class TwinsSettings(Checked):
    qubit: str = setting("qubit", "The TwinQubit at the end of the cables")
    port: Count = setting(0, "First of three ports; 0 takes any that are free", le=65533)
    arm_time: Seconds = setting(0.4, "Until the scope takes triggers", "s", ge=0, le=60)
    scope_memory: Count = setting(12_500_000, "The scope's samples", ge=1000)
    awg_memory: Count = setting(AwgLimits.memory, "The AWG's samples per channel", ge=1)
    awg_steps: Count = setting(AwgLimits.steps, "The AWG's sequence steps", ge=1)
    awg_repeats: Count = setting(AwgLimits.repeats, "The AWG's repeats of a step", ge=1)
    awg_granularity: Count = setting(AwgLimits.granularity, "Waveform lengths are multiples of this", ge=1)


class BenchTwins(CheckedInstrument[TwinsSettings]):
    """Listens on loopback until closed. `source_address`, `awg_address` and `scope_address` say where."""

    settings_model = TwinsSettings

    def __init__(self, name: str = "twins", **settings: Any) -> None:
        self._servers: list[TwinServer] = []
        bench = TwinsSettings.parse(settings, name)
        self._qubit = find_instrument(bench.qubit, TwinQubit, "qubit")
        super().__init__(name, **settings)
        self.source = SourceTwin()
        self.awg = AwgTwin(
            AwgLimits(bench.awg_granularity, bench.awg_steps, bench.awg_repeats, bench.awg_memory), self._play
        )
        self.scope = ScopeTwin(bench.scope_memory, bench.arm_time)
        lock = threading.Lock()
        for offset, (role, twin) in enumerate(
            {"source": self.source, "awg": self.awg, "scope": self.scope}.items()
        ):
            port = bench.port and bench.port + offset
            try:
                self._servers.append(TwinServer(twin, self._qubit, lock, port))
            except OSError as error:
                self.close()
                raise InstrumentError(f"cannot listen on port {port}: {error.strerror}") from None
            self.add_parameter(f"{role}_address", initial_cache_value=self._servers[-1].visa_address)

    def close(self) -> None:
        for server in vars(self).pop("_servers", ()):
            server.stop()
        super().close()

    def _play(self, playback: Playback) -> None:
        if self._qubit.parameters["fault"].get() == "missing_trigger":
            return
        sample_period = 1 / self.awg.value("rate")
        fault = self._qubit.strike("shots", "AWGControl:RUN", {"wrong_shots": 1, "error_queue": 4})
        oscillator = self.source.value("frequency")
        if fault == "error_queue":
            self.source.errors.append('50,"External reference out of range or disconnected"')
            oscillator *= 1 + _UNLOCKED
        missed = int(fault == "wrong_shots")
        for passage, repeats in playback:
            period = sample_period * sum(stretch.length * stretch.repeats for stretch in passage)
            for drive, tone in _shots_in(passage):
                excited = self._excited(drive, sample_period, oscillator)
                signal = partial(self._returned, excited, tone, sample_period)
                self.scope.trigger(signal, repeats - missed, period)
                missed = 0

    def _excited(self, drive: list[Segment], sample_period: float, oscillator: float) -> float:
        if not self.source.value("output"):
            return 0.0
        if not self.source.value("modulated"):
            return 0.5  # a bare carrier saturates the qubit
        gain = 10 ** (self.source.value("power") / 20)  # rabi_per_volt holds at 0 dBm
        scaled = [segment if isinstance(segment, int) else gain * segment for segment in drive]
        return self._qubit.excited_population(scaled, sample_period, oscillator)

    def _returned(
        self,
        excited: float,
        tone: NDArray[np.float64],
        sample_period: float,
        times: NDArray[np.float64],
        shots: int,
    ) -> NDArray[np.float64]:
        # Without its negative frequencies, a tone takes a complex response as a gain and a phase.
        analytic = np.fft.ifft(np.fft.fft(tone) * (1 + np.sign(np.fft.fftfreq(tone.size))))
        sampled = np.interp(times, sample_period * np.arange(tone.size), analytic, left=0, right=0)
        responses = self._qubit.responses(excited, shots)
        # The real part of their outer product, without the imaginary one.
        pairs = np.array([responses.real, -responses.imag]).T, np.array([sampled.real, sampled.imag])
        return np.asarray(pairs[0] @ pairs[1], dtype=np.float64)


def _shots_in(passage: list[Stretch]) -> Iterator[tuple[list[Segment], NDArray[np.float64]]]:
    """For each rising edge of the trigger: the drive since the edge before, and the readout tone after it."""
    drive: list[Segment] = []
    for stretch in passage:
        silence = np.zeros(stretch.length)
        iq = stretch.volts.get(_I_CHANNEL, silence) + 1j * stretch.volts.get(_Q_CHANNEL, silence)
        marker = stretch.marker_1.get(_READOUT_CHANNEL, silence).astype(int)
        edges = np.flatnonzero(np.diff(marker, prepend=0) > 0)
        if not edges.size and not iq.any():
            drive.append(stretch.length * stretch.repeats)
            continue
        for _ in range(stretch.repeats):
            done = 0
            for edge in edges.tolist():
                yield [*drive, iq[done:edge]], stretch.volts[_READOUT_CHANNEL][edge:]
                drive, done = [], edge
            drive.append(iq[done:])
