"""A qubit in plain NumPy that shares no code with the protocol or the simulators, as an independent check."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import brentq

from sehlab.core import Capabilities

LAB = Capabilities(
    sequences=("ramsey", "echo", "relaxation"), shot_overhead=250e-6, round_latency=0.2, delay_step=4e-9
)


@dataclass
class ModelQubit:
    """Times are in s, frequencies in Hz and phases in rad. The defaults are those of the lab qubit."""

    t1: float = 80e-6
    t2_star: float = 60e-6
    t2_echo: float = 60e-6
    ramsey_exponent: float = 1.0
    echo_exponent: float = 1.0
    detuning: float = 310e3
    pulse_phase: float = 0.0
    readout_errors: tuple[float, float] = (0.02, 0.05)
    thermal_population: float = 0.0
    """What the qubit relaxes to. It starts each shot in its ground state, as after an active reset."""
    disorder: float = 0.0
    """The spread of the detuning from shot to shot, which multiplies the Ramsey decay by a Gaussian."""
    splitting: float = 0.0
    """Between two frequencies, of which each shot has one at random."""
    jump: float = 0.0
    """The spread of the detuning's step between rounds."""
    diffusion: float = 0.0
    """The detuning's random walk from sequence to sequence, in Hz/√s."""
    device: Capabilities = LAB
    seed: int = 0
    rounds: list = field(default_factory=list)

    def __post_init__(self):
        self.rng = np.random.default_rng([self.seed, 7])

    def ramsey_envelope(self, delay):
        gaussian = (math.tau * self.disorder * delay) ** 2 / 2
        beat = math.cos(math.pi * self.splitting * delay)
        return math.exp(-((delay / self.t2_star) ** self.ramsey_exponent) - gaussian) * beat

    def truth(self, quantity):
        """The first delay at which the contrast is 1/e."""
        if quantity != "t2_star" or not (self.disorder or self.splitting):
            return getattr(self, quantity)
        end = min(self.t2_star, 0.5 / self.splitting) if self.splitting else self.t2_star
        return brentq(lambda delay: self.ramsey_envelope(delay) - 1 / math.e, 0, end, xtol=1e-15)

    def probability(self, sequence, delay):
        if sequence.kind == "relaxation":
            thermal = self.thermal_population
            excited = thermal + (sequence.excited - thermal) * math.exp(-delay / self.t1)
        elif sequence.kind == "echo":
            envelope = math.exp(-((delay / self.t2_echo) ** self.echo_exponent))
            excited = (1 + envelope * math.cos(sequence.phase)) / 2
        else:
            angle = math.tau * self.detuning * delay + self.pulse_phase - sequence.phase
            excited = (1 + self.ramsey_envelope(delay) * math.cos(angle)) / 2
        false_one, false_zero = self.readout_errors
        return false_one + (1 - false_one - false_zero) * excited

    def play(self, sequences):
        """The counts of ones, and the delays played."""
        self.detuning += self.jump * self.rng.normal()
        counts, delays = [], [self.device.delay_to_play(each) for each in sequences]
        for sequence, delay in zip(sequences, delays, strict=True):
            counts.append(int(self.rng.binomial(sequence.shots, self.probability(sequence, delay))))
            seconds = sequence.shots * (delay + self.device.shot_overhead)
            self.detuning += self.diffusion * math.sqrt(seconds) * self.rng.normal()
        self.rounds.append((sequences, counts, delays))
        return counts, delays

    def run(self, protocol):
        protocol.adapt(self.device)
        while sequences := protocol.ask():
            counts, delays = self.play(sequences)
            protocol.tell(counts, delays=delays)
        return protocol.result

    def holds(self, estimate):
        return estimate.interval[0] <= self.truth(estimate.quantity) <= estimate.interval[1]


def varied_qubit(seed, device=LAB):
    """T1 from 20 to 300 µs, any detuning within ±1 MHz, and decays from exponential to exp(-t³)."""
    rng = np.random.default_rng([seed, 11])
    t1 = 20e-6 * 15 ** rng.random()
    t2_echo = t1 * rng.uniform(0.4, 1.8)
    t2_star = t2_echo * rng.uniform(0.2, 1.0)
    shapes = [
        {},
        {"ramsey_exponent": 2.0, "echo_exponent": rng.uniform(1, 3)},
        {"ramsey_exponent": rng.uniform(1, 3), "echo_exponent": 3.0},
        {"disorder": rng.uniform(0.1, 0.5) / t2_star, "echo_exponent": rng.uniform(1, 2)},
    ]
    return ModelQubit(
        t1=t1,
        t2_star=t2_star,
        t2_echo=t2_echo,
        detuning=rng.uniform(-1e6, 1e6),
        pulse_phase=rng.uniform(-0.3, 0.3),
        readout_errors=(rng.uniform(0, 0.05), rng.uniform(0.01, 0.12)),
        thermal_population=rng.uniform(0, 0.05),
        jump=rng.choice([0, 3e3]),
        device=device,
        seed=seed,
        **shapes[seed % 4],
    )
