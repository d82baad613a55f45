"""The Qiskit driver against its twin on Aer. Nothing here contacts a service."""

import cmath
import json
import math
import re
import sys
import threading
from pathlib import Path
from types import ModuleType, SimpleNamespace

import numpy as np
import pytest

pytest.importorskip("qiskit_aer", reason='the extra is not installed: pip install ".[qiskit]"')

from qiskit import QuantumCircuit, qasm3
from qiskit.exceptions import QiskitError
from qiskit.primitives import BackendSamplerV2, PrimitiveJob
from qiskit.quantum_info import Statevector
from qiskit.transpiler import InstructionProperties, PassManager
from qiskit.transpiler.passes import ASAPScheduleAnalysis, ConstrainedReschedule
from qiskit_aer import AerSimulator

import sehlab
from sehlab.base import InputError, InstrumentError, NoTriggerError, StorageError
from sehlab.conformance import DeviceConformance
from sehlab.core import Request
from sehlab.hardware import PulsedSettings, Schedule
from sehlab_drivers.qiskit import QiskitDevice
from sehlab_drivers.qiskit.settings import QiskitSettings
from sehlab_sim.qiskit import QiskitTwin
from sehlab_sim.qiskit.physics import as_played
from sehlab_sim.qiskit.settings import QiskitTwinSettings
from support import ROOT, cli, cli_json

SENSE = ("sense", "--protocol", "rfe", "--max-detuning", "1MHz", "--precision", "20kHz")
DT = 2e-9 / 9
FINE_GRID = {"dt": 4e-9, "sx_samples": 6, "granularity": 1, "min_length": 2}
GRIDS = {
    "coarse": {},
    "fine": FINE_GRID | {"pulse_alignment": 1, "acquire_alignment": 1},
    "no shortest delay": {"min_length": 1},
    "odd": {
        "sx_samples": 100,
        "granularity": 4,
        "min_length": 8,
        "pulse_alignment": 8,
        "acquire_alignment": 48,
    },
}


class Bench:
    """A device on a twin, and the jobs that reach the twin's back end."""

    def __init__(self, twin=None, **settings):
        self.twin = QiskitTwin("qubit", **{"seed": 1, "detuning": 310e3} | (twin or {}))
        self.backend, self.jobs = self.twin.backend(), []
        run = self.backend.run

        def record(circuits, **options):
            self.jobs.append((circuits, options["shots"]))
            return run(circuits, **options)

        self.backend.run = record
        self.device = QiskitDevice("qiskit", self.backend, **{"pulse_shape": "gaussian"} | settings)

    @property
    def circuits(self):
        return [circuit for circuits, _ in self.jobs for circuit in circuits]

    def exact_phase(self, delay):
        """The Ramsey phase of the circuits sent, with no shot noise, less the one that is promised."""
        outcomes = self.device.play([Request(delay, k * math.pi / 2, 1) for k in range(4)])
        x, y, minus_x, minus_y = (self._chance(circuit) for circuit in self.circuits[-4:])
        promised = cmath.exp(1j * math.tau * self.twin.detuning() * outcomes[0].delay)
        return cmath.phase(complex(x - minus_x, y - minus_y) / promised)

    def _chance(self, circuit):
        played = as_played(circuit, self.twin.settings, self.backend.target)
        return Statevector(played.remove_final_measurements(inplace=False)).probabilities()[1]


def delays_in(circuit):
    return [each.operation.duration for each in circuit.data if each.name == "delay"]


class TestConformance(DeviceConformance):
    detuning = 310e3

    @pytest.fixture
    def device(self):
        with sehlab.open_station("sim-qiskit", {"qubit.seed": 1}) as device:
            yield device

    def outputs_on(self, device):
        return None


@pytest.mark.parametrize("detuning", [310e3, -640e3])
def test_sense_converges_on_the_detuning(detuning):
    result = cli_json(*SENSE, "--station", "sim-qiskit", "--set", f"qubit.detuning={detuning}", "--seed", 1)
    assert result["status"] == "converged"
    assert result["interval"][0] <= detuning <= result["interval"][1]
    assert abs(result["detuning"] - detuning) <= 20e3


def test_a_seed_repeats_a_run_and_another_does_not():
    def shots(seed):
        with sehlab.open_station("sim-qiskit") as device:
            result = sehlab.run(sehlab.RFE(1e6, 400e3), device, db=None, seed=seed)
            return result.detuning, device.play([Request(1e-6, 0.5, 100)])[0].single_shots

    assert shots(1) == shots(1) != shots(2)


def test_shots_are_independent_across_circuits_jobs_and_nearby_seeds():
    bench = Bench({"detuning": 0, "t2": 1e-6, "readout_error_0": 0.2, "readout_error_1": 0.2})
    rows = []
    for seed in (1, 2):
        bench.twin.seed(seed)
        for _ in range(2):
            rows += [list(o.single_shots) for o in bench.device.play([Request(1e-6, math.pi / 2, 2000)] * 2)]
    shifted = [np.roll(row, lag) for row in rows for lag in range(3)]
    assert np.abs(np.corrcoef(shifted) - np.eye(len(shifted))).max() < 5 / math.sqrt(2000)


@pytest.mark.parametrize("shape", ["square", "gaussian"])
@pytest.mark.parametrize("detuning", [310e3, -1e6])
@pytest.mark.parametrize("protocol", [sehlab.RFE, sehlab.Ramsey])
def test_the_bias_is_under_a_tenth_of_the_precision(protocol, shape, detuning):
    bench = Bench({"detuning": detuning, "pulse_shape": shape}, pulse_shape=shape)
    assert sehlab.run(protocol(1e6, 20e3), bench.device, db=None).status == "converged"
    last_delay = bench.device.timing.delay(Schedule(((1, 0.0),) * 2, *delays_in(bench.circuits[-1]), 1))
    assert abs(bench.exact_phase(last_delay)) / (math.tau * last_delay) < 20e3 / 10
    declared = bench.device.capabilities
    assert abs(bench.exact_phase(declared.min_delay)) <= declared.phase_error_at(detuning)


def test_a_range_too_wide_for_the_pulses_is_refused():
    bench = Bench({"sx_samples": 4096})
    assert sehlab.run(sehlab.RFE(1e6, 20e3), bench.device, db=None).status != "converged"
    assert not bench.jobs


def test_an_unknown_pulse_shape_widens_the_declared_error_or_refuses_the_run():
    bench = Bench({"detuning": 1e6, "pulse_shape": "square"})
    error = abs(bench.exact_phase(1e-6))
    assert error > bench.device.capabilities.phase_error_at(1e6)
    bench.device.pulse_shape("unknown")
    assert error <= bench.device.capabilities.phase_error_at(1e6)
    bench.jobs.clear()
    assert sehlab.run(sehlab.Ramsey(1e6, 20e3), bench.device, db=None).status != "converged"
    assert not bench.jobs


def test_the_twin_decays_and_misreads_as_the_closed_form_says():
    errors = {"readout_error_0": 0.02, "readout_error_1": 0.1}
    device, shots = Bench({"t1": 40e-6, "t2": 20e-6} | errors).device, 20_000
    requests = [Request(delay, phase, shots) for delay in (3e-6, 20e-6) for phase in (0.0, 2.0, 4.0)]
    for request, outcome in zip(requests, device.play(requests), strict=True):
        angle = math.tau * 310e3 * outcome.delay - request.phase
        excited = (1 + math.exp(-outcome.delay / 20e-6) * math.cos(angle)) / 2
        assert outcome.ones / shots == pytest.approx(0.02 + 0.88 * excited, abs=0.015)


@pytest.mark.parametrize("grid", GRIDS.values(), ids=GRIDS)
def test_qiskits_rescheduler_moves_nothing_and_the_delay_reported_is_the_circuits(grid):
    bench = Bench(grid)
    device, target = bench.device, bench.backend.target
    requests = [Request(delay, 1.0, 1) for delay in (0.0, 101e-9, 1003 * DT, 10e-3)]
    outcomes = device.play(requests)
    device.measure([device.timing.train(pulses, 1) for pulses in range(9)])

    def starts(circuit, *more):
        manager = PassManager([ASAPScheduleAnalysis(target=target), *more])
        manager.run(circuit)
        return sorted((time, node.name) for node, time in manager.property_set["node_start_time"].items())

    for circuit in bench.circuits:
        assert starts(circuit) == starts(circuit, ConstrainedReschedule(target=target))
    assert [circuit.count_ops().get("sx", 0) for circuit in bench.circuits[4:]] == list(range(9))
    for request, outcome, circuit in zip(requests, outcomes, bench.circuits, strict=False):
        first, second = (time for time, name in starts(circuit) if name == "sx")
        gap = (second - first - bench.twin.sx_samples()) * target.dt
        assert outcome.delay == pytest.approx(gap + device.timing.pulse.precession_time, rel=1e-12, abs=0)
        assert request.delay <= outcome.delay


def test_a_delay_is_rounded_up_to_the_alignment_and_reported():
    bench = Bench()
    pulses = bench.device.timing.pulse.precession_time
    (outcome,) = bench.device.play([Request(pulses + 1003 * DT, 0.0, 1)])
    assert delays_in(bench.circuits[0]) == [1008]
    assert outcome.delay == pytest.approx(pulses + 1008 * DT, rel=1e-12, abs=0)


@pytest.mark.parametrize("gap", [1003, 16])
def test_a_gap_that_the_target_does_not_allow_is_never_sent(gap):
    bench = Bench()
    with pytest.raises(InputError, match=f"a gap of {gap} dt"):
        bench.device.measure([Schedule(((1, 0.0),) * 2, gap, 1)])
    assert not bench.jobs


@pytest.mark.parametrize(
    ("grid", "steps", "complaint"),
    [
        ({}, [("delay", 1003, 0)], "multiple of 16 dt"),
        ({}, [("delay", 16, 0)], "at least 64 dt"),
        ({}, [("delay", 64, 0, "us")], "64.0 us"),
        ({}, [("h", 0)], "not in the target"),
        ({"granularity": 1}, [("delay", 1003, 0), ("sx", 0)], "sx starts at 1003 dt"),
        ({"acquire_alignment": 48}, [("sx", 0)], "acquire_alignment"),
        ({"max_shots": 9}, [], "1 to 9 shots"),
    ],
)
def test_the_twin_rejects_what_breaks_its_target(grid, steps, complaint):
    circuit = QuantumCircuit(1, 1)
    for name, *arguments in steps:
        getattr(circuit, name)(*arguments)
    circuit.measure(0, 0)
    with pytest.raises(QiskitError, match=complaint):
        QiskitTwin("qubit", **grid).backend().run(circuit, shots=10)


def test_a_target_that_cannot_be_timed_is_refused(monkeypatch):
    with pytest.raises(InputError, match="no dt"):
        QiskitDevice("plain", AerSimulator())
    backend = QiskitTwin("qubit").backend()
    with pytest.raises(InputError, match="physical_qubit must be below 3"):
        QiskitDevice("absent", backend, physical_qubit=3)
    for name, duration, complaint in (("sx", None, "no duration"), ("rz", 16 * DT, "rz takes time")):
        target = backend.target
        target.update_instruction_properties(name, (0,), InstructionProperties(duration=duration))
        with monkeypatch.context() as patch:
            patch.setattr(type(backend), "target", target)
            with pytest.raises(InputError, match=complaint):
                QiskitDevice("untimed", backend)


def test_a_target_that_changes_stops_the_run():
    bench = Bench()
    bench.twin.sx_samples(160)
    with pytest.raises(InstrumentError, match="has changed"):
        bench.device.play([Request(1e-6, 0.0, 1)])


def test_the_chosen_physical_qubit_is_the_one_played():
    device = Bench({"physical_qubit": 2, "detuning": 500e3}).device
    half_turn = [Request(1e-6, 0.0, 100)]
    assert device.play(half_turn)[0].ones > 95
    device.physical_qubit(2)
    with pytest.raises(InputError, match="below 3"):
        device.physical_qubit(7)
    assert device.physical_qubit() == 2
    assert device.play(half_turn)[0].ones < 5


def test_a_batch_is_split_by_circuits_and_shots_and_keeps_its_order():
    limits = {"detuning": 0, "max_circuits": 3, "max_shots": 50}
    bench = Bench(limits, max_circuit_shots=50, max_job_shots=100)
    shots = [10, 10, 10, 10, 170, 7]
    outcomes = bench.device.play([Request(1e-6, k * math.pi, count) for k, count in enumerate(shots)])
    assert [outcome.ones for outcome in outcomes] == [10, 0, 10, 0, 170, 0]
    jobs = [(len(circuits), count) for circuits, count in bench.jobs]
    assert jobs == [(3, 10), (1, 10), (2, 50), (1, 50), (1, 20), (1, 7)]


def test_qasm_names_the_physical_qubit_and_keeps_delay_and_phase():
    bench = Bench(physical_qubit=2)
    request = Request(bench.device.timing.delay(Schedule(((1, 0.0),) * 2, 1003, 1)), math.pi / 2 + 1e-10, 25)
    (text,) = bench.device.to_qasm([request])
    assert not bench.jobs
    assert "delay[1008dt] $2;" in text
    assert "shots = 25" in text
    assert float(re.search(r"rz\((.*)\) \$2;", text)[1]) == request.phase


def test_qasm_loads_as_the_circuit_that_is_played():
    pytest.importorskip("qiskit_qasm3_import", reason="qiskit-qasm3-import is not installed")
    bench, requests = Bench(physical_qubit=1, swap_iq=True), [Request(2e-6, 0.3, 1)]
    bench.device.play(requests)

    def steps(circuit):
        return [(each.name, each.params, circuit.find_bit(each.qubits[0]).index) for each in circuit.data]

    assert steps(qasm3.loads(bench.device.to_qasm(requests)[0])) == steps(bench.circuits[0])


def test_each_round_is_written_into_the_qasm_folder_and_none_is_overwritten():
    requests = [Request(1e-6, 0.0, 5), Request(2e-6, 1.0, 5)]
    for batch in (requests, requests[1:]):
        with sehlab.open_station("sim-qiskit", {"qiskit.qasm_folder": "circuits"}) as device:
            device.play(batch)
            programs = device.to_qasm(requests)
    written = {path.as_posix(): path.read_text() for path in Path("circuits").rglob("*.qasm")}
    assert written == {
        "circuits/round-00001/circuit-0001.qasm": programs[0],
        "circuits/round-00001/circuit-0002.qasm": programs[1],
        "circuits/round-00002/circuit-0001.qasm": programs[1],
    }
    with pytest.raises(StorageError, match="cannot write circuits"):
        Bench(qasm_folder=next(iter(written))).device.play(requests)


class Queued:
    """A job that stays in the queue until it is cancelled."""

    def __init__(self, error=None):
        self.error, self.cancelled = error, threading.Event()

    def result(self):
        if self.error is None:
            self.cancelled.wait(10)
        raise self.error or QiskitError("cancelled")

    def in_final_state(self):
        return self.cancelled.is_set()

    def cancel(self):
        self.cancelled.set()


@pytest.mark.parametrize(("error", "raised"), [(KeyboardInterrupt,) * 2, (ConnectionError, InstrumentError)])
def test_a_samplers_job_is_cancelled_after_ctrl_c_or_an_error(error, raised):
    job = Queued(error())
    device = Bench(sampler=SimpleNamespace(run=lambda pubs, shots: job)).device
    with pytest.raises(raised):
        sehlab.run(sehlab.RFE(1e6, 20e3), device, db=None)
    assert job.cancelled.is_set()


def test_the_back_ends_own_job_is_cancelled_under_the_default_sampler(monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    bench, job = Bench(), Queued()
    bench.backend.run = lambda circuits, **options: job
    monkeypatch.setattr(PrimitiveJob, "result", interrupt)
    with pytest.raises(KeyboardInterrupt):
        bench.device.play([Request(1e-6, 0.0, 1)])
    assert job.cancelled.wait(5)


def test_missing_shots_are_not_read_as_zeros():
    bench = Bench({"fault": "missing_trigger"})
    with pytest.raises(NoTriggerError):
        bench.device.play([Request(1e-6, 0.0, 10)])
    bench.backend.run = lambda circuits, shots, **options: AerSimulator().run(circuits, shots=shots)
    with pytest.raises(InstrumentError, match="no single shots"):
        bench.device.play([Request(1e-6, 0.0, 10)])


def test_a_sampler_of_the_users_own_plays_unless_it_would_alter_the_circuits():
    bench = Bench({"detuning": 0}, sampler=lambda backend: BackendSamplerV2(backend=backend))
    assert bench.device.play([Request(1e-6, 0.0, 10)])[0].ones == 10
    with pytest.raises(InputError, match="timed for sehlab_twin"):
        QiskitDevice("elsewhere", bench.backend, BackendSamplerV2(backend=AerSimulator()))
    options = SimpleNamespace(dynamical_decoupling=SimpleNamespace(enable=True))
    with pytest.raises(InputError, match=r"dynamical_decoupling\.enable = False"):
        QiskitDevice("echoing", bench.backend, SimpleNamespace(run=print, options=options))


def test_a_station_takes_its_back_end_from_a_function_and_cannot_shift_its_drive():
    Path("lab_backends.py").write_text(
        "from sehlab_sim.qiskit import QiskitTwin\n"
        "def connect():\n    return QiskitTwin('rack', detuning=-640e3, seed=1).backend()\n"
    )
    with sehlab.open_station("qiskit", {"qiskit.backend": "lab_backends:connect"}) as device:
        assert device.play([Request(0.25 / 640e3, -math.pi / 2, 100)])[0].ones > 95
        assert device.shift_drive(1e5) is False


def test_an_ibm_back_end_needs_its_sign_stated_and_gets_a_plain_sampler(monkeypatch):
    backend, seen = QiskitTwin("qubit", detuning=0).backend(), {}
    backend.token = "secret"

    def service(name):
        return SimpleNamespace(backend=lambda wanted: seen.update(account=name, name=wanted) or backend)

    def sampler(mode, options):
        seen.update(options)
        return BackendSamplerV2(backend=mode)

    runtime = ModuleType("qiskit_ibm_runtime")
    vars(runtime).update(QiskitRuntimeService=service, SamplerV2=sampler, IBMBackend=type(backend))
    monkeypatch.setitem(sys.modules, runtime.__name__, runtime)
    with pytest.raises(InputError, match="swap_iq: state it"):
        QiskitDevice("ibm", "ibm_example")
    device = QiskitDevice("ibm", "ibm_example", account="work", swap_iq=True)
    assert device.play([Request(1e-6, 0.0, 10)])[0].ones == 10
    assert (seen["account"], seen["name"]) == ("work", "ibm_example")
    assert seen["dynamical_decoupling"] == {"enable": False}
    assert seen["twirling"] == {"enable_gates": False, "enable_measure": False}
    assert "secret" not in json.dumps(QiskitDevice("given", backend, swap_iq=True).snapshot())


def test_the_template_is_refused_until_filled_and_then_asks_for_ibms_package(monkeypatch):
    monkeypatch.setitem(sys.modules, "qiskit_ibm_runtime", None)
    done = cli(*SENSE, "--station", "qiskit")
    assert done.exit_code == 2
    assert "placeholder FILL-IN" in " ".join(done.output.split())
    done = cli(*SENSE, "--station", "qiskit", "--set", "qiskit.backend=ibm_example")
    assert done.exit_code == 2
    assert "pip install qiskit-ibm-runtime" in " ".join(done.output.split())


@pytest.mark.parametrize(("station", "missing"), [("sim-qiskit", "qiskit_aer"), ("qiskit", "qiskit")])
def test_a_missing_extra_gives_the_install_command(station, missing, uninstall):
    uninstall(missing, "qiskit")
    done = cli(*SENSE, "--station", station)
    assert done.exit_code == 2
    assert 'pip install ".[qiskit]"' in " ".join(done.stderr.split())


@pytest.mark.parametrize(
    ("settings", "failed"),
    [
        (["qubit.fault=none"], []),
        (["qubit.fault=swapped_iq"], ["sign"]),
        (["qubit.fault=swapped_iq", "qiskit.swap_iq=true"], []),
        (["qubit.fault=inverted_readout"], ["readout"]),
        (["qubit.fault=wrong_amplitude"], ["amplitude"]),
        (["qubit.fault=missing_trigger"], ["trigger"]),
    ],
    ids=str,
)
def test_check_names_each_fault(settings, failed):
    overrides = [word for setting in settings for word in ("--set", setting)]
    report = cli_json("check", "--station", "sim-qiskit", "--seed", 1, *overrides, status=1 if failed else 0)
    assert [each["step"] for each in report["findings"] if each["verdict"] != "ok"] == failed


def test_every_key_of_its_own_is_in_the_manual():
    text = (ROOT / "docs" / "qiskit.md").read_text(encoding="utf-8")
    own = set(QiskitSettings.model_fields) - set(PulsedSettings.model_fields)
    text += (ROOT / "docs" / "hardware.md").read_text(encoding="utf-8").partition("### A twin that moves")[2]
    assert [key for key in (*own, *QiskitTwinSettings.model_fields) if f"`{key}`" not in text] == []
