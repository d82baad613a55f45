"""Helpers that several test modules share."""

import json
import math
from functools import partial
from pathlib import Path

import numpy as np
from scipy.stats import binom
from typer.testing import CliRunner

import sehlab
from sehlab.cli import app

ROOT = Path(__file__).parents[1]
RANGE = 1e6
PROTOCOLS = {
    "ramsey": sehlab.Ramsey,
    "extended-ramsey": sehlab.ExtendedRamsey,
    "rfe": sehlab.RFE,
    "rfe-median": partial(sehlab.RFE, median_of_means=True),
    "extended-rfe": sehlab.ExtendedRFE,
    "strong-rfe": sehlab.StrongExtendedRFE,
}
EXTENDED = ["extended-ramsey", "extended-rfe", "strong-rfe"]
LADDERS = ["rfe", "rfe-median", "extended-rfe", "strong-rfe"]


def usual_precision(name):
    return 20e3 if "ramsey" in name else 1e3


def make(name, precision=None, **settings):
    return PROTOCOLS[name](RANGE, precision or usual_precision(name), **settings)


IDEAL = {"contrast": 1, "diffusion": 0, "t2": math.inf}


def adaptive(precision=1e3, device=None, seed=0, **settings):
    protocol = sehlab.AdaptiveRamsey(RANGE, precision, seed=seed, **settings)
    protocol.adapt(sehlab.Capabilities(**{"clock": "restart"} | (device or {})))
    return protocol


def plausible_misses(runs, risk=0.01):
    """More misses than this have a chance below 0.1 % if the promise is kept."""
    return binom.isf(1e-3, runs, risk)


def fringe(detuning, contrast=lambda t: 1.0, readout=(0.0, 0.0), extra_phase=lambda t: 0.0):
    """P(1) for a delay and a phase, written out here so that it owes nothing to the simulator."""

    def chance(delay, phase):
        excited = (
            1 + contrast(delay) * math.cos(math.tau * detuning * delay + extra_phase(delay) - phase)
        ) / 2
        return excited * (1 - readout[1]) + (1 - excited) * readout[0]

    return chance


def brownian(diffusion):
    return lambda t: math.exp(-((math.tau * diffusion) ** 2) * t**3 / 6)


def drive(protocol, chance, seed=0, asked=None):
    """Play a protocol to its end by ask and tell."""
    rng = np.random.default_rng(seed)
    while requests := protocol.ask():
        if asked is not None:
            asked.append(requests)
        protocol.tell([rng.binomial(r.shots, chance(r.delay, r.phase)) for r in requests])
    return protocol.result


def xy_record(chance, shots=2000):
    rng = np.random.default_rng(0)
    rows = [
        f"{step}e-6,{letter},{rng.binomial(shots, chance(step * 1e-6, phase))},{shots}"
        for step in range(60)
        for letter, phase in (("X", 0), ("Y", math.pi / 2))
    ]
    Path("record.csv").write_text("\n".join(["delay_s,quadrature,count0,shots", *rows]))
    return Path("record.csv")


def detunings(count):
    """A tenth each at zero and at either end of the range, the rest uniform."""
    spread = np.random.default_rng(count).uniform(-RANGE, RANGE, count)
    return [{0: 0.0, 1: RANGE, 2: -RANGE}.get(index % 10, float(f)) for index, f in enumerate(spread)]


def holds(result, truth):
    return result.interval[0] <= truth <= result.interval[1]


def half_width(result):
    return (result.interval[1] - result.interval[0]) / 2


def cli(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)


def cli_json(*arguments, status=0):
    done = cli(*arguments, "--json")
    assert done.exit_code == status, done.output
    return json.loads(done.stdout)
