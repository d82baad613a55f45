"""A lab's own devices and protocol, written to the manual of 0.1.0. They must work unedited."""

import cmath
import math
from pathlib import Path

import numpy as np
from qcodes.instrument import Instrument

import sehlab
from sehlab.register import RegisterCapabilities, RegisterDevice, RegisterOutcome

DETUNING = 250e3
FIELDS = {"Z0": 21e3, "Z1": -34e3}
_BLOCH = {"0": (0, 0), "1": (math.pi, 0)} | {s: (math.pi / 2, k * math.pi / 2) for k, s in enumerate("+r-l")}


class LabQubit(sehlab.Device):
    """Has only what is required."""

    capabilities = sehlab.Capabilities(
        clock="restart", delay_step=4e-9, max_delay=1e-3, max_request_shots=40, shot_overhead=200e-6
    )

    def __init__(self):
        self.rng = np.random.default_rng(0)

    def play(self, requests):
        delays = [self.capabilities.delay_to_play(request) for request in requests]
        return [sehlab.Outcome(self.measure(t, r), t) for r, t in zip(requests, delays, strict=True)]

    def measure(self, delay, request):
        chance = (1 + math.cos(math.tau * DETUNING * delay - request.phase)) / 2
        return self.rng.binomial(request.shots, chance)


class LabRack(sehlab.Device, Instrument):
    """Can stand in a station file, has the optional members, and notes their calls."""

    capabilities = sehlab.Capabilities(delay_step=4e-9)

    def __init__(self, name, detuning=DETUNING, spoilt_play=None):
        super().__init__(name)
        self.calls = []
        self._detuning, self._spoilt_play, self._rng = detuning, spoilt_play, np.random.default_rng(0)

    def get_idn(self):
        return {"vendor": "lab", "model": "rack", "serial": None, "firmware": None}

    def calibrate(self):
        self.calls.append("calibrate")
        return [sehlab.Outcome(0, 0.0, bytes(20)), sehlab.Outcome(20, 0.0, bytes([1] * 20))]

    def play(self, requests):
        self.calls.append("play")
        if self.calls.count("play") == self._spoilt_play:
            raise sehlab.TransientError("the link dropped")
        return [self._measure(request, self.capabilities.delay_to_play(request)) for request in requests]

    def recover(self):
        self.calls.append("recover")

    def shutdown(self):
        self.calls.append("shutdown")

    def _measure(self, request, delay):
        chance = (1 + math.cos(math.tau * self._detuning * delay - request.phase)) / 2
        bits = self._rng.random(request.shots) < chance
        return sehlab.Outcome(int(bits.sum()), delay, single_shots=bits.tobytes())


class LabRegister(RegisterDevice):
    """Two uncoupled qubits, each with a field along Z."""

    capabilities = RegisterCapabilities(qubits=2, clock="restart")

    def __init__(self):
        self.rng = np.random.default_rng(0)

    def play(self, requests):
        delays = [self.capabilities.delay_to_play(request) for request in requests]
        return [RegisterOutcome(self.measure(t, r), t) for r, t in zip(requests, delays, strict=True)]

    def measure(self, delay, request):
        shares = request.layers.shares(list(FIELDS)) if request.layers else [1, 1]
        chances = []
        for state, axis, share, field in zip(
            request.state, request.basis, shares, FIELDS.values(), strict=True
        ):
            polar, azimuth = _BLOCH.get(state, state)
            turned = cmath.rect(math.sin(polar), azimuth + 2 * math.tau * share * field * delay)
            chances.append((1 - {"X": turned.real, "Y": turned.imag, "Z": math.cos(polar)}[axis]) / 2)
        return (self.rng.random((request.shots, 2)) < chances).astype(np.int8)


class Looks(sehlab.Protocol):
    """Averages X and Y at one short delay, with an interval from Hoeffding's inequality."""

    name = "looks"

    def __init__(self, max_detuning, precision, confidence=0.99, max_shots=10**7, looks=4):
        self._settings = {"max_detuning": max_detuning, "precision": precision, "confidence": confidence}
        self._settings |= {"max_shots": max_shots, "looks": looks}
        self._delay, self._shots, self._sum, self._rounds = 0.25 / max_detuning, 1000, 0j, 0

    @property
    def settings(self):
        return self._settings

    def adapt(self, capabilities):
        self._delay = capabilities.delay_at_most(0.25 / self._settings["max_detuning"])

    def ask(self):
        turns = range(4) if self._rounds < self._settings["looks"] else ()
        return [sehlab.Request(self._delay, turn * math.pi / 2, self._shots) for turn in turns]

    def tell(self, counts, *, delays=None, elapsed=None):
        x, y, minus_x, minus_y = counts
        self._sum += complex(x - minus_x, y - minus_y)
        self._rounds += 1

    @property
    def result(self):
        shots, detuning, half_width = self._rounds * self._shots, 0.0, self._settings["max_detuning"]
        if shots:
            radius = math.sqrt(2 * math.log(4 / (1 - self._settings["confidence"])) / shots)
            detuning = cmath.phase(self._sum) / (math.tau * self._delay)
            half_width = math.asin(radius * shots / abs(self._sum)) / (math.tau * self._delay)
        reached = half_width <= self._settings["precision"]
        ended = sehlab.Status.CONVERGED if reached else sehlab.Status.IMPRECISE
        return sehlab.Result(
            status=sehlab.Status.RUNNING if self.ask() else ended,
            detuning=detuning,
            interval=(detuning - half_width, detuning + half_width),
            shots=4 * shots,
            evolution_time=4 * shots * self._delay,
            rounds=self._rounds,
            assumptions=("The qubit is steady, and within max_detuning.",),
        )


def install(site):
    """Declare the entry points in a folder, as pip would. The caller puts it on `sys.path`."""
    info = Path(site, "lab-1.dist-info")
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Name: lab\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[sehlab.protocols]\nlooks = released.lab:Looks\n[sehlab.drivers]\nlab-rack = released.lab:LabRack\n"
    )
