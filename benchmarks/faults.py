"""Injects 1,000 instrument faults into logged runs on the twins, and resumes the runs that fail.

Goal: no committed round lost, no wrong `converged`, no bad data accepted, and no output left on.
Usage: faults.py [STATION [FAULTS [FIRST_SEED]]]
"""

import io
import logging
import math
import sys
from collections import Counter
from contextlib import redirect_stdout
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import sehlab
from sehlab_sim.injection import InjectionSettings
from sehlab_sim.twin_qubit import RESPONSES

FAULTS = {"sim-bench": 400, "sim-qblox": 200, "sim-qiskit": 400}
SETTINGS = {
    # Only the bench's timeouts take real time. Without readout noise, each shot has one right reading.
    "sim-bench": {f"{box}.timeout": 0.25 for box in ("source", "awg", "scope")}
    | {"scope.patience": 0.05, "qubit.readout_snr": 1e3, "bench.calibration_shots": 50},
    "sim-qblox": {"qubit.readout_snr": 1e3, "qblox.calibration_shots": 50},
    "sim-qiskit": {},
}
KINDS = dict.fromkeys(FAULTS, InjectionSettings.injectable) | {
    "sim-qiskit": ("timeout", "dropped_connection", "short_block", "error_queue", "wrong_shots")
}
RATE = {"sim-bench": 0.6, "sim-qblox": 0.8, "sim-qiskit": 0.25}  # a round on Qiskit may be many jobs
HARM = "rounds lost", "wrong converged", "bad rounds accepted", "outputs left on"
MOST_RESUMES = 50


class Tape:
    """Each shot as it left the qubit, and its chance of a one, before any instrument or fault touched it."""

    def __init__(self):
        self.shots, self.chances = [], []

    def listen(self, qubit):
        if hasattr(type(qubit), "responses"):
            respond = qubit.responses
            qubit.responses = lambda *asked: self._keep_responses(asked[0], respond(*asked))
        else:
            execute = qubit._execute
            qubit._execute = lambda *job: self._keep_results(execute(*job))

    def _keep_responses(self, excited, responses):
        self.shots += (abs(responses - RESPONSES[1]) < abs(responses - RESPONSES[0])).tolist()
        self.chances += [excited] * responses.size
        return responses

    def _keep_results(self, results):
        self.shots += [int(shot, 16) for result in results for shot in result.data.memory]
        return results

    def agrees(self, played, end, detuning):
        """Whether a round holds the last shots before `end`, and the qubit heard what was asked for."""
        logged = [shot for outcome in played.outcomes for shot in outcome.single_shots]
        expected = [
            (1 + math.cos(math.tau * detuning * outcome.delay - request.phase)) / 2
            for request, outcome in zip(played.requests, played.outcomes, strict=True)
            for _ in range(request.shots)
        ]
        span = slice(end - len(logged), end)
        heard = not self.chances or np.allclose(self.chances[span], expected, atol=0.01)
        return heard and logged == self.shots[span]


def outputs_on(station):
    """Read from the twins' own state, and not through the drivers."""
    if twins := station.components.get("twins"):
        awg = twins.awg
        return twins.source.value("output") or awg.running or any(awg.value("output", n) for n in (1, 2, 3))
    if cluster := station.components.get("cluster"):
        with cluster._network.without_faults():
            modules = cluster.module2, cluster.module4
            lines = modules[0].out0_lo_en, modules[1].out0_in0_lo_en
            return any(on() for on in (*lines, *(each.sequencer0.marker_ovr_value for each in modules)))
    return False


def trial(station, seed, db, **injection):
    """One run, resumed until it ends. `injection` overrides the qubit's keys of that name."""
    tally, tape, ends = Counter(runs=1), Tape(), {}
    rng = np.random.default_rng(seed)
    detuning, kinds = float(rng.uniform(-9e5, 9e5)), rng.choice(KINDS[station], 3, replace=False).tolist()
    protocol = (sehlab.RFE, sehlab.AdaptiveRamsey)[seed % 2](1e6, 5e4, confidence=1 - 1e-6)
    faults = {"inject": kinds, "inject_rate": RATE[station], "inject_after": seed % 3} | injection
    overrides = SETTINGS[station] | {"qubit.detuning": detuning}

    def on_round(result):
        ends.setdefault(result.rounds, len(tape.shots))

    for leg in range(MOST_RESUMES):
        before = max(ends, default=0)
        with sehlab.open_station(station, overrides) as device:
            qubit, recover = device.station.qubit, device.recover
            tape.listen(qubit)
            for key, value in (faults | {"inject_seed": MOST_RESUMES * seed + leg}).items():
                qubit.parameters[key].set(value)

            def look_at_outputs(device=device):
                tally["outputs left on"] += bool(outputs_on(device.station))

            device.recover = lambda recover=recover, look=look_at_outputs: (look(), recover())
            try:
                if Path(db).exists():
                    sehlab.resume(db, device=device, on_round=on_round)
                else:
                    sehlab.run(protocol, device, db=db, seed=seed, on_round=on_round)
            except sehlab.InstrumentError as error:
                tally["warned of outputs"] += "may still be on" in str([error, vars(error)])
            look_at_outputs()
            tally.update(kind for kind, _ in qubit.injected)
            tally["faults"] += len(qubit.injected)
            if faults.get("inject_limit"):
                faults["inject_limit"] -= len(qubit.injected)
            qubit.inject("none")
        if not Path(db).exists():  # the fault came before the run began
            continue
        logged = sehlab.load_run(db)
        tally["rounds lost"] += max(ends) - len(logged.rounds)
        if logged.result.status != "failed":
            break
        tally["resumed"] += 1
        if len(logged.rounds) == before:  # a round of many commands or jobs would hardly ever get through
            faults["inject_rate"] /= 2

    low, high = logged.result.interval
    tally[str(logged.result.status)] += 1
    tally["wrong converged"] += logged.result.status == "converged" and not low <= detuning <= high
    tally["retries"] += sum(event["kind"] == "retry" for event in logged.events)
    for number, played in enumerate(logged.rounds, 1):
        tally["rounds"] += 1
        tally["bad rounds accepted"] += not tape.agrees(played, ends[number], detuning)
    return tally


def main():
    logging.disable()  # QCoDeS reports each parameter that a fault keeps out of a snapshot
    stations = sys.argv[1:2] or FAULTS
    harm = 0
    for station in stations:
        tally = Counter()
        with TemporaryDirectory() as folder, redirect_stdout(io.StringIO()):
            for seed in count(int(*sys.argv[3:4])):
                tally.update(trial(station, seed, Path(folder, f"{seed}.db")))
                if tally["faults"] >= int(*sys.argv[2:3] or [FAULTS[station]]):
                    break
        print(station, {name: tally[name] for name in HARM}, dict(sorted((+tally).items())), flush=True)
        harm += sum(abs(tally[name]) for name in (*HARM, "failed"))
    sys.exit(harm > 0)


if __name__ == "__main__":
    main()
