"""How each stored run was played. After a change here, run make_fixtures.py again."""

import math
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import sehlab
from released.lab import LabQubit, Looks


@dataclass(frozen=True)
class Recipe:
    protocol: Callable
    status: str | None = "converged"
    """What the run is there to show. None is a run whose process died."""
    station: str | Callable = "sim-qubit"
    overrides: dict = field(default_factory=dict)
    seed: int = 1
    cut_after: int | None = None
    jump_after: int | None = None

    def open(self):
        if callable(self.station):
            return nullcontext(self.station())
        opener = sehlab.open_register if self.station == "sim-register" else sehlab.open_station
        return opener(self.station, self.overrides)

    def play(self, db, name=None, on_round=None):
        def jump(result):
            if result.rounds == self.jump_after:
                device.detuning(device.detuning() - 150e3)

        with self.open() as device:
            on_round = on_round or jump
            return sehlab.run(self.protocol(), device, db=db, seed=self.seed, name=name, on_round=on_round)

    def play_until_cut(self, db, name=None):
        error = KeyboardInterrupt if self.status == "interrupted" else sehlab.InstrumentError
        with suppress(error):
            self.play(db, name, raising(error("the link dropped"), self.cut_after))


def raising(error, rounds):
    def on_round(result):
        if result.rounds == rounds and result.status == "running":
            raise error

    return on_round


def _record(turns):
    """Mean counts, which need no random numbers."""
    rows = ["delay_s,phase,ones,shots"]
    for step in range(40):
        for phase in (turn * math.pi / 2 for turn in range(turns)):
            fringe = 0.9 * math.exp(-step / 60) * math.cos(math.tau * 47e3 * step * 1e-6 - phase)
            rows.append(f"{step}e-6,{phase!r},{round(500 * (1 + fringe))},1000")
    return "\n".join(rows)


def write_files():
    """What the stations name, in the current folder."""
    files = {
        "xy.csv": _record(2),
        "opposites.csv": _record(4),
        "pair.yaml": "terms: {X0 X1: 31 kHz, Z0: -12 kHz}",
        "crosstalk.yaml": "terms: {Z0: 21 kHz, Z1: -34 kHz, Z0 Z1: 12 kHz}",
        "drifting.yaml": "terms: {Z0: 21 kHz, Z0 Z1: 12 kHz}\n"
        "noise: {kind: brownian, diffusion: {Z0: 1.0e5}}",
    }
    for name, text in files.items():
        Path(name).write_text(text + "\n")


def qubit(protocol, status="converged", seed=1, **truth):
    return Recipe(
        protocol, status, "sim-qubit", {f"qubit.{key}": value for key, value in truth.items()}, seed
    )


def record(protocol, file, status="converged"):
    return Recipe(protocol, status, "replay", {"qubit.file": file})


def register(protocol, model, status="converged", **keys):
    keys = {"model": model, "ideal_reshaping": True} | keys
    return Recipe(protocol, status, "sim-register", {f"register.{key}": value for key, value in keys.items()})


def twin(protocol, status="converged", **truth):
    fitted = {"calibration_shots": 50, "readout_rotation": None, "readout_threshold": None, "keep_iq": True}
    overrides = {f"bench.{key}": value for key, value in fitted.items()}
    overrides |= {f"qubit.{key}": value for key, value in truth.items()}
    return Recipe(protocol, status, "sim-bench", overrides)


def _of(kind):
    return lambda *values, **settings: partial(kind, *values, **settings)


adaptive, sweep, scan = _of(sehlab.AdaptiveRamsey), _of(sehlab.Sweep), _of(sehlab.NoiseScan)
ramsey, extended_ramsey = _of(sehlab.Ramsey), _of(sehlab.ExtendedRamsey)
rfe, extended_rfe, strong_rfe = _of(sehlab.RFE), _of(sehlab.ExtendedRFE), _of(sehlab.StrongExtendedRFE)
learner = _of(sehlab.HamiltonianLearner)
tracker = _of(partial(sehlab.DriftTracker, max_detuning=1e6))

FREE = {"clock": "free_running", "diffusion": 300, "shot_overhead": 2e-4}
LOSSY = {"t2": 1e-4, "readout_error_0": 0.01, "readout_error_1": 0.03}
GRID = {"min_delay": 2e-8, "delay_step": 4e-9, "max_delay": 6e-5}
BATCHED = {"shot_overhead": 2e-4, "round_latency": 0.02}
TOLD = {"t2": 1e-4, "readout_error": (0.01, 0.03)}
IDEAL = {"contrast": 1, "t2": math.inf}
PAIR, CROSSTALK = ["X0 X1", "Z0"], ["Z0", "Z1", "Z0 Z1"]

FINISHED = {
    "adaptive-untold": qubit(adaptive(1e6, 2e3)),
    "adaptive-verify": qubit(adaptive(1e6, 5e3, verify=True), detuning=-640e3, **LOSSY),
    "adaptive-told": qubit(adaptive(1e6, 1e3, diffusion=0, **IDEAL), seed=2, shot_overhead=2e-4),
    "adaptive-diffusing": qubit(adaptive(1e6, 3e3, diffusion=5.6e6, **IDEAL), diffusion=5.6e6),
    "adaptive-grid": qubit(adaptive(1e6, 1e3, 0.95, **TOLD, **BATCHED), **LOSSY, **GRID),
    "adaptive-latency": qubit(adaptive(1e6, 2e3, **TOLD), latency=0.01, shot_overhead=2e-4, **LOSSY),
    "adaptive-single-shots": qubit(adaptive(1e6, 5e3, **IDEAL, **BATCHED), single_shots=True),
    "adaptive-split-requests": Recipe(adaptive(1e6, 2e3, round_latency=0.1), station=LabQubit),
    "adaptive-out-of-range": qubit(adaptive(1e6, 5e3, **BATCHED), "out_of_range", detuning=2.7e6),
    "adaptive-no-contrast": qubit(adaptive(1e6, 5e3, **BATCHED), "no_contrast", phase_jitter=6),
    "adaptive-over-budget": qubit(
        adaptive(1e6, 10, max_shots=3000, **TOLD, **BATCHED), "over_budget", **LOSSY
    ),
    "adaptive-free-running": qubit(adaptive(1e6, 2e3, max_diffusion=300, **IDEAL), **FREE),
    "adaptive-free-running-verify": qubit(
        adaptive(1e6, 2e3, diffusion=300, verify=True), latency=0.005, **FREE, **LOSSY
    ),
    "adaptive-free-running-unbounded": qubit(adaptive(1e6, 5e3, round_latency=0.02, **IDEAL), **FREE),
    "ramsey": qubit(ramsey(1e6, 2e4)),
    "ramsey-delay-limited": qubit(ramsey(1e6, 2e4), "delay_limited", min_delay=2e-6),
    "extended-ramsey": qubit(extended_ramsey(1e6, 2e4, max_diffusion=1e7, **TOLD), diffusion=1e7, **LOSSY),
    "rfe": qubit(rfe(1e6, 1e3)),
    "rfe-grid": qubit(rfe(1e6, 2e3, 0.9, **TOLD), detuning=-1e6, **LOSSY, **GRID),
    "rfe-median-of-means": qubit(rfe(1e6, 2e4, median_of_means=True)),
    "rfe-single-shots": qubit(rfe(1e6, 2e4), single_shots=True),
    "rfe-split-requests": Recipe(rfe(1e6, 5e4), station=LabQubit),
    "rfe-low-contrast": qubit(rfe(1e6, 1e3), "low_contrast", t2=1e-5),
    "rfe-inconsistent": qubit(rfe(1e6, 1e3), "inconsistent", detuning=1.6e6),
    "extended-rfe": qubit(
        extended_rfe(1e6, 2e3, max_diffusion=1e5, drift_rate=1e6, static_disorder=300, phase_jitter=0.2),
        diffusion=1e5,
        drift_rate=1e6,
        static_disorder=300,
        phase_jitter=0.2,
    ),
    "extended-rfe-ou": qubit(
        extended_rfe(1e6, 2e3, ou_diffusion=2e5, ou_rate=1e3), ou_diffusion=2e5, ou_rate=1e3
    ),
    "extended-rfe-free-running": qubit(extended_rfe(1e6, 1e4, max_diffusion=300), **FREE),
    "extended-rfe-refused": qubit(extended_rfe(1e6, 1e3, max_diffusion=5.6e5), "over_budget"),
    "extended-rfe-drift-limited": qubit(extended_rfe(1e6, 100, max_diffusion=300), "drift_limited", **FREE),
    "strong-rfe": qubit(strong_rfe(1e6, 5e3), diffusion=1e5, **LOSSY),
    "strong-rfe-no-contrast": qubit(strong_rfe(1e6, 5e3, max_shots=10**6), "no_contrast", phase_jitter=6),
    "sweep": qubit(sweep(1e6, 5e3), **LOSSY),
    "sweep-imprecise": qubit(sweep(1e6, 50, delays="0:8us:21", shots_per_point=50), "imprecise", **GRID),
    "record-xy-adaptive": record(adaptive(1e5, 1e4), "xy.csv"),
    "record-xy-extended-ramsey": record(extended_ramsey(1e5, 2e4), "xy.csv"),
    "record-opposites-adaptive": record(adaptive(1e5, 5e3, **BATCHED), "opposites.csv"),
    "record-opposites-rfe": record(rfe(1e5, 1e4), "opposites.csv"),
    "record-exhausted": record(rfe(1e5, 10), "xy.csv", "record_exhausted"),
    "twin": twin(rfe(1e6, 2.5e5)),
    "twin-pulse-limited": twin(ramsey(2e6, 300, max_shots=10**12), "pulse_limited"),
    "plugin": qubit(partial(Looks, 1e6, 5e4)),
    "track": qubit(tracker(diffusion=300, duration=0.025, **IDEAL), "completed", **FREE),
    "track-told-latency": qubit(
        tracker(diffusion=300, duration=0.15, contrast=0.96, t2=1e-4),
        "completed",
        latency=0.005,
        **FREE,
        **LOSSY,
    ),
    "track-jump": replace(
        qubit(tracker(diffusion=300, duration=0.4, round_latency=0.01, **IDEAL), "completed", **FREE),
        jump_after=8,
    ),
    "track-no-lock": qubit(
        tracker(diffusion=300, duration=0.1, round_latency=0.1), "no_lock", phase_jitter=6, **FREE
    ),
    "noise": qubit(scan(max_shots=60_000), "completed", diffusion=1e6, t2=1e-4),
    "noise-free-running": qubit(scan(max_shots=20_000), "completed", **FREE, **LOSSY),
    "noise-no-contrast": qubit(scan(max_shots=20_000), "no_contrast", phase_jitter=6),
    "learn-adaptive": register(learner(PAIR, 1e5, 1e4), "pair.yaml"),
    "learn-extended-rfe": register(
        learner(["Z0", "Z0 Z1"], 1e5, 1e4, protocol="extended-rfe", max_diffusion=1e5, noise_sources=1),
        "drifting.yaml",
    ),
    "learn-strong-rfe": register(learner(CROSSTALK, 1e5, 2e4, protocol="strong-rfe"), "crosstalk.yaml"),
    "learn-layers": register(learner(PAIR, 1e5, 2e4, verify=False), "pair.yaml", ideal_reshaping=False),
    "learn-qdrift": register(
        learner(PAIR, 1e5, 2e4, protocol="extended-rfe", reshaping="qdrift"), "pair.yaml"
    ),
    "learn-unlisted": register(learner(["Z0 Z1"], 1e5, 4e3), "crosstalk.yaml"),
    "learn-refused": register(
        learner(PAIR, 1e5, 100, protocol="extended-rfe", max_shots=1000), "pair.yaml", "over_budget"
    ),
}


def _cut(name, status, rounds):
    return f"{name}-{status or 'killed'}", replace(FINISHED[name], status=status, cut_after=rounds)


CUT_OFF = dict(
    [
        _cut("adaptive-verify", "interrupted", 30),
        _cut("adaptive-latency", None, 1),
        _cut("adaptive-free-running", "failed", 30),
        _cut("rfe-single-shots", "failed", 3),
        _cut("extended-rfe-free-running", None, 3),
        _cut("strong-rfe", "interrupted", 0),
        _cut("sweep", "interrupted", 1),
        _cut("record-opposites-rfe", "interrupted", 2),
        _cut("twin", "interrupted", 1),
        _cut("plugin", None, 2),
        _cut("track", "interrupted", 90),
        _cut("track-no-lock", "failed", 5),
        _cut("track-told-latency", None, 4),
        _cut("noise", "interrupted", 3),
        _cut("noise", "failed", 1),
        _cut("noise-free-running", None, 5),
        _cut("learn-adaptive", "interrupted", 2),
        _cut("learn-qdrift", "failed", 2),
        _cut("learn-extended-rfe", None, 2),
    ]
)
CUT_OFF["track-ctrl-c"] = replace(
    qubit(tracker(diffusion=300, round_latency=0.01), "interrupted", **FREE), cut_after=8
)


def resume(db, run):
    """To the end, or for a tracker that has none, to a second Ctrl-C."""
    logged = sehlab.load_run(db, run)
    if logged.kind != "track" or logged.settings["duration"]:
        return sehlab.resume(db, run)
    with suppress(KeyboardInterrupt):
        sehlab.resume(db, run, on_round=raising(KeyboardInterrupt, len(logged.rounds) + 5))
    return sehlab.load_run(db, run).result
