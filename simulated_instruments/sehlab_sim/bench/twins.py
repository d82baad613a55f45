"""Starts the bench's three twins, and carries their signals to the qubit and back, as cables would."""

import threading
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from sehlab.base import InstrumentError
from sehlab.base.arrays import Floats
from sehlab.base.settings import setting
from sehlab.hardware.instrument import CheckedInstrument, find_instrument
from sehlab_sim.bench.awg import AwgLimits, AwgTwin, Playback, StepOutput
from sehlab_sim.bench.scope import ScopeTwin
from sehlab_sim.bench.server import TwinServer
from sehlab_sim.bench.source import SourceTwin
from sehlab_sim.phase_graph import PhaseGraph
from sehlab_sim.twin_qubit import Segment, TwinQubit

_I_CHANNEL, _Q_CHANNEL, _READOUT_CHANNEL = 1, 2, 3
_UNLOCKED = 1e-5  # how far the source strays without its reference


class TwinsSettings(AwgLimits):
    """The station keys of `BenchTwins`."""

    qubit: str = setting("qubit", "The TwinQubit at the end of the cables")
    port: int = setting(0, "First of three ports; 0 takes any that are free", le=65533)
    arm_time: float = setting(0.4, "Until the scope takes triggers", "s", ge=0, le=60)
    scope_memory: int = setting(12_500_000, "The scope's samples", ge=1000)


class BenchTwins(CheckedInstrument[TwinsSettings]):
    """Twins of the source, the waveform generator and the scope, which listen on loopback until closed.

    The parameters `source_address`, `awg_address` and `scope_address` give their VISA addresses.

    Args:
        name: The instrument's name in QCoDeS.
        qubit: The name of the open `TwinQubit` at the end of the cables.
        port: The first of three TCP ports, or 0 for any that are free.
        arm_time: The time until the scope takes triggers, in s.
        **settings: The sizes of the instruments' memories; see docs/bench.md.

    Example:
        >>> from sehlab_sim import TwinQubit
        >>> from sehlab_sim.bench import BenchTwins
        >>> with TwinQubit("qubit"), BenchTwins(qubit="qubit") as twins:
        ...     twins.awg_address().startswith("TCPIP0::127.0.0.1::")
        True
    """

    settings_model = TwinsSettings

    def __init__(self, name: str = "twins", **settings: Any) -> None:
        self._servers: list[TwinServer] = []
        super().__init__(name, **settings)
        bench, lock = self.settings, threading.Lock()
        self._qubit = find_instrument(bench.qubit, TwinQubit, "qubit")
        self.source, self.awg = SourceTwin(), AwgTwin(bench, self._play)
        self.scope = ScopeTwin(bench.scope_memory, bench.arm_time)
        twins = {"source": self.source, "awg": self.awg, "scope": self.scope}
        for offset, (role, twin) in enumerate(twins.items()):
            port = bench.port and bench.port + offset
            try:
                self._servers.append(TwinServer(twin, self._qubit, lock, port))
            except OSError as error:
                self.close()
                raise InstrumentError(f"cannot listen on port {port}: {error.strerror}") from None
            self.add_parameter(f"{role}_address", initial_cache_value=self._servers[-1].visa_address)

    def close(self) -> None:
        for server in getattr(self, "_servers", ()):
            server.stop()
        super().close()

    def _play(self, playback: Playback) -> None:
        """Drive the qubit with what the generator plays, and trigger the scope with each shot's readout."""
        if self._qubit.parameters["fault"].get() == "missing_trigger":
            return
        sample_period = 1 / self.awg.value("rate")
        fault = self._qubit.strike("shots", "AWGControl:RUN", {"wrong_shots": 1, "error_queue": 4})
        oscillator = self.source.value("frequency")
        if fault == "error_queue":
            self.source.errors.append('50,"External reference out of range or disconnected"')
            oscillator *= 1 + _UNLOCKED
        missed = int(fault == "wrong_shots")
        self._qubit.begin_acquisition()
        for steps, repeats in playback:
            period = sample_period * sum(step.length * step.repeats for step in steps)
            shots = list(_shots_in(steps))
            graphs = [self._phase_graph(drive, sample_period, oscillator) for drive, _ in shots]
            periods, order = (
                np.full(len(shots), period / (len(shots) or 1)),
                np.tile(np.arange(len(shots)), repeats),
            )
            excited = self._qubit.excitations(graphs, periods, order)
            for place, (_, tone) in enumerate(shots):
                signal = partial(self._returned, excited[place :: len(shots)], tone, sample_period)
                self.scope.trigger(signal, repeats - missed, period)
                missed = 0

    def _phase_graph(self, drive: list[Segment], sample_period: float, oscillator: float) -> PhaseGraph:
        if not self.source.value("output"):
            return PhaseGraph.constant(0.0)
        if not self.source.value("modulated"):
            return PhaseGraph.constant(0.5)  # a bare carrier saturates the qubit
        gain = 10 ** (self.source.value("power") / 20)  # rabi_per_volt holds at 0 dBm
        scaled = [segment if isinstance(segment, int) else gain * segment for segment in drive]
        return self._qubit.phase_graph(scaled, sample_period, oscillator)

    def _returned(self, excited: Floats, tone: Floats, period: float, times: Floats, shots: int) -> Floats:
        """The volts that come back to the scope at these times, for each shot of a readout tone."""
        # Without its negative frequencies, a tone takes a complex response as a gain and a phase.
        analytic = np.fft.ifft(np.fft.fft(tone) * (1 + np.sign(np.fft.fftfreq(tone.size))))
        sampled = np.interp(times, period * np.arange(tone.size), analytic, left=0, right=0)
        responses = self._qubit.responses(excited[:shots], shots)
        # The real part of their outer product, without the imaginary one.
        pairs = np.array([responses.real, -responses.imag]).T, np.array([sampled.real, sampled.imag])
        return np.asarray(pairs[0] @ pairs[1], dtype=np.float64)


def _shots_in(steps: list[StepOutput]) -> Iterator[tuple[list[Segment], Floats]]:
    """For each rising edge of the trigger: the drive since the edge before, and the readout tone after it."""
    drive: list[Segment] = []
    for step in steps:
        silence = np.zeros(step.length)
        iq = step.volts.get(_I_CHANNEL, silence) + 1j * step.volts.get(_Q_CHANNEL, silence)
        marker = step.marker_1.get(_READOUT_CHANNEL, silence).astype(int)
        edges = np.flatnonzero(np.diff(marker, prepend=0) > 0)
        if not edges.size and not iq.any():
            drive.append(step.length * step.repeats)
            continue
        for _ in range(step.repeats):
            done = 0
            for edge in edges.tolist():
                yield [*drive, iq[done:edge]], step.volts[_READOUT_CHANNEL][edge:]
                drive, done = [], edge
            drive.append(iq[done:])
