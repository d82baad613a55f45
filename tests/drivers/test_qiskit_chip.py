"""The Qiskit driver on many qubits: against its twin on Aer, and against a closed form on a larger target."""

import math
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

pytest.importorskip("qiskit_aer", reason='the extra is not installed: pip install ".[qiskit]"')

from qiskit.providers import BackendV2, Options, QubitProperties
from qiskit.transpiler import CouplingMap, InstructionProperties, Target

import sehlab
from closed_form_sampler import ClosedFormSampler, Qubit
from sehlab import Echo, InputError, Relaxation, Request
from sehlab.chip import ChipRequest, chip_of
from sehlab.conformance import ChipConformance
from sehlab_drivers.qiskit import QiskitDevice, QiskitRegister
from sehlab_drivers.qiskit.batching import Batching
from sehlab_drivers.qiskit.settings import QiskitSettings
from sehlab_sim.qiskit.settings import BackendSettings
from sehlab_sim.qiskit.target import make_target
from support import cli, cli_json

TWIN = {0: 310e3, 1: -420e3, 2: 85e3}  # the detunings of sim-qiskit, whose ZZ are 60 kHz and 45 kHz
LINKS = sorted({tuple(sorted(edge)) for edge in CouplingMap.from_heavy_hex(3).get_edges()})
GRIDS = [
    {},
    {
        "dt": 4e-9,
        "sx_samples": 8,
        "granularity": 1,
        "min_length": 2,
        "pulse_alignment": 1,
        "acquire_alignment": 1,
    },
    {"sx_samples": 100, "granularity": 4, "min_length": 8, "pulse_alignment": 8, "acquire_alignment": 48},
]


class HeavyHex(BackendV2):
    """19 qubits with IBM's timing constraints, whose sx is twice as long on every fifth. It runs nothing."""

    max_circuits = target = None

    def __init__(self, without=(), **grid):
        super().__init__(name="heavy_hex")
        longer = dict.fromkeys(range(1, 19, 5), 2 * grid.get("sx_samples", 256))
        whole, rng = (
            make_target(BackendSettings(sx_samples_of=longer, **grid), 19, LINKS),
            np.random.default_rng(3),
        )
        ranges = (-500e3, 500e3), (100e-6, 200e-6), (30e-6, 90e-6), (0.01, 0.03), (0.03, 0.07)
        self.qubits = [Qubit(*(rng.uniform(*each) for each in ranges)) for _ in range(19)]
        self.target = Target(
            qubit_properties=[QubitProperties(frequency=4.8e9 + 1e7 * k if k else None) for k in range(19)],
            dt=whole.dt,
            **vars(whole.timing_constraints()),
        )
        for k, own in enumerate(self.qubits):
            error = (own.false_one + own.false_zero) / 2
            whole["measure"][k,] = InstructionProperties(whole["measure"][k,].duration, error)
        for name in whole.operation_names:
            kept = {qubits: each for qubits, each in whole[name].items() if (name, *qubits) not in without}
            self.target.add_instruction(whole.operation_from_name(name), kept)
        self.sampler = ClosedFormSampler(self.target, self.qubits)

    @classmethod
    def _default_options(cls):
        return Options()

    def run(self, run_input, **options):
        raise AssertionError

    def device(self, **keys):
        return QiskitDevice("qiskit", self, self.sampler, **keys)


@pytest.mark.slow
class TestConformance(ChipConformance):
    detunings = TWIN

    @pytest.fixture
    def device(self):
        with sehlab.open_station("sim-qiskit", {"qubit.seed": 1}) as device:
            yield device

    def outputs_on(self, device):
        return None


def test_each_detuning_on_the_twin_is_that_with_the_neighbours_in_0():
    goal = ("sense", "--station", "sim-qiskit", "--max-detuning", "1MHz", "--precision", "2kHz", "--seed", 1)
    found = cli_json(*goal, "--qubits", "all")
    assert found["links"] == [[0, 1], [1, 2]]
    for name, detuning in TWIN.items():
        low, high = found["qubits"][str(name)]["interval"]
        assert low < detuning < high


def test_a_neighbour_in_1_shifts_a_qubit_of_the_twin_by_their_zz():
    with sehlab.open_station("sim-qiskit", {"qubit.seed": 1}) as device:
        for excited, zz in (False, 0.0), (True, 60e3):
            parts = [
                {0: Request(5e-6, phase, 2000), 1: Relaxation(6e-6, 2000, excited)}
                for phase in (0, math.pi / 2)
            ]
            x, y = (each.parts[0] for each in chip_of(device).play(list(map(ChipRequest, parts))))
            phase = math.atan2(y.ones - 1000, x.ones - 1000) - math.tau * (TWIN[0] + zz) * x.delay
            assert abs(math.remainder(phase, math.tau)) < 0.08


@pytest.mark.slow
def test_t1_and_echo_of_unequal_qubits_on_the_twin():
    others = [{"t1": 30e-6, "t2": 20e-6}, {"t1": 90e-6, "t2": 70e-6}]
    with sehlab.open_station("sim-qiskit", {"qubit.other_qubits": others}) as device:
        chip = sehlab.coherence(device, 0.3, quantities="t1,t2_echo", qubits="1,2", db=None, seed=1)
    for name, own in enumerate(others, 1):
        for quantity, truth in ("t1", own["t1"]), ("t2_echo", own["t2"]):
            estimate = chip.qubits[name].estimate(quantity)
            assert estimate.status == "converged"
            assert estimate.interval[0] < truth < estimate.interval[1]


def test_a_default_run_on_a_heavy_hex_target_takes_at_most_four_jobs():
    backend = HeavyHex()
    chip = sehlab.sense(backend.device(), 1e6, 1e3, qubits="all", db=None, seed=1)
    assert (chip.status, list(chip.links)) == ("converged", LINKS)
    assert len(backend.sampler.jobs) == chip.rounds <= 4
    assert max(abs(own.detuning - backend.qubits[name].detuning) for name, own in chip.qubits.items()) < 1e3
    assert chip.qubits[7].frequency == 4.87e9 + chip.qubits[7].detuning
    assert chip.qubits[0].frequency is None


DELAYS, PHASES = st.sampled_from([0.0, 1e-7, 1.3e-7]) | st.floats(0, 20e-6), st.floats(0, 6)
SEQUENCES = (
    st.builds(Request, DELAYS, PHASES, st.just(1))
    | st.builds(Echo, DELAYS, PHASES, st.just(1))
    | st.builds(Relaxation, DELAYS, st.just(1), st.booleans())
)


@pytest.mark.parametrize("grid", GRIDS, ids=["coarse", "fine", "odd"])
def test_any_sequences_share_a_circuit_and_each_qubit_is_told_its_own_delay(grid):
    backend = HeavyHex(**grid)
    chip = chip_of(backend.device(pulse_shape="square"), [6, 0, 1, 3])

    @settings(max_examples=25, derandomize=True, deadline=None)
    @given(st.dictionaries(st.sampled_from(chip.qubits), SEQUENCES, min_size=2))
    def check(parts):
        (outcome,) = chip.play([ChipRequest(parts)])
        (circuit,), _ = backend.sampler.jobs[-1]
        for (name, part), chance in zip(parts.items(), backend.sampler.chances(circuit), strict=True):
            own, delay = backend.qubits[name], outcome.parts[name].delay
            assert part.delay <= delay * (1 + 1e-12) < part.delay + 0.6e-6
            if isinstance(part, Relaxation):
                expected, tolerance = part.excited * math.exp(-delay / own.t1), 0.06
            else:
                turned, tolerance = (0.0, 0.2) if isinstance(part, Echo) else (own.detuning * delay, 0.003)
                expected = (1 + math.exp(-delay / own.t2) * math.cos(math.tau * turned - part.phase)) / 2
            excited = (chance - own.false_one) / (1 - own.false_one - own.false_zero)
            assert excited == pytest.approx(expected, abs=tolerance)

    check()


def test_faulty_qubits_are_left_out_of_all_and_refused_by_name():
    backend = HeavyHex(without=[("sx", 4), ("cz", *LINKS[0])])
    backend.properties = lambda: SimpleNamespace(faulty_qubits=lambda: [9])
    backend.configuration = lambda: SimpleNamespace(coupling_map=list(map(list, LINKS)))
    device = backend.device()
    assert list(chip_of(device).capabilities.links) == [link for link in LINKS if not {4, 9} & set(link)]
    for qubits, cause in ("3,4", "no sx instruction on qubit 4"), ([9], "9 as faulty"), ("19", "no qubit 19"):
        with pytest.raises(InputError, match=cause):
            sehlab.sense(device, 1e6, 1e3, qubits=qubits, db=None)
    assert not backend.sampler.jobs
    chip = sehlab.run(sehlab.RFE(1e6, 1e3, max_shots=10), device, qubits="all", db=None)
    assert list(chip.qubits) == [name for name in range(19) if name not in (4, 9)]
    assert "Qubit 9 was left out: the back end marks qubit 9 as faulty." in chip.assumptions


def test_a_registers_qubits_keep_the_back_ends_numbers():
    backend, (first, second) = HeavyHex(), LINKS[-1]
    register = QiskitRegister("register", backend, backend.sampler, physical_qubits=[second, 1, first])
    assert register.capabilities.links == ((2, 0),)
    assert chip_of(register).capabilities.links == ((first, second),)
    found = sehlab.run(sehlab.RFE(1e6, 50e3), register, qubits=[second], db=None).qubits[second]
    assert abs(found.detuning - backend.qubits[second].detuning) < 50e3


def test_the_readout_is_calibrated_only_if_asked_for_or_not_in_the_target():
    backend = HeavyHex()
    own, chip = backend.qubits[5], chip_of(device := backend.device(), [5, 6])
    assert (chip.calibrate(), backend.sampler.jobs) == ([], [])
    assert chip.capabilities.of_qubit[5].readout_error == ((own.false_one + own.false_zero) / 2,) * 2
    device.calibration_shots(50_000)
    chip.calibrate()
    measured = chip.capabilities.of_qubit[5].readout_error
    assert measured == pytest.approx((own.false_one, own.false_zero), abs=0.008)
    device.close()
    with sehlab.open_station("sim-qiskit") as twin:
        assert len(chip_of(twin).calibrate()) == 2


def test_a_stated_pulse_phase_holds_for_its_own_qubit():
    device = HeavyHex().device(physical_qubit=2, pulse_phase=[0.1, 0.01], pulse_phase_of={"3": [0.2, 0.02]})
    stated = [own.pulse_phase for own in chip_of(device, "1-3").capabilities.of_qubit.values()]
    assert stated == [None, (0.1, 0.01), (0.2, 0.02)]
    with pytest.raises(InputError, match="pulse_phase_of names qubit 19"):
        device.pulse_phase_of({19: 0.1})


def test_a_change_of_any_chosen_qubits_timing_stops_the_run():
    backend = HeavyHex()
    chip = chip_of(backend.device(), [2, 3])
    backend.target.update_instruction_properties("sx", (3,), InstructionProperties(160 * backend.target.dt))
    with pytest.raises(sehlab.InstrumentError, match="has changed"):
        chip.play([ChipRequest({3: Request(1e-6, 0.0, 1)})])


@pytest.mark.slow
def test_a_run_on_the_twin_resumes_on_the_same_qubits():
    def press_ctrl_c(result):
        if result.rounds == 1:
            raise KeyboardInterrupt

    station = sehlab.open_chip("sim-qiskit", {"qiskit.pulse_phase_of": {2: [0.0, 0.05]}})
    with pytest.raises(KeyboardInterrupt):
        sehlab.sense(
            station, 1e6, 20e3, protocol="rfe", qubits="2,1", db="lab.db", seed=1, on_round=press_ctrl_c
        )
    chip = sehlab.resume("lab.db")
    assert (chip.status, list(chip.qubits)) == ("converged", [2, 1])
    assert all(abs(own.detuning - TWIN[name]) < 20e3 for name, own in chip.qubits.items())


def test_update_is_refused_since_a_back_end_sets_its_own_drives():
    sehlab.copy_station("sim-qiskit", out=Path("lab.yaml"))
    goal = ("--max-detuning", "1MHz", "--precision", "5kHz")
    done = cli("sense", "--station", "lab.yaml", "--qubits", "all", *goal, "--update")
    assert (done.exit_code, "drive" in done.output) == (2, True)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.lists(st.integers(1, 300), min_size=1, max_size=12), st.sampled_from([0.0, 10.0]), st.integers(1, 50)
)
def test_jobs_keep_their_limits_and_give_each_circuit_its_shots(shots, latency, most):
    keys = QiskitSettings(backend="b", round_latency=latency, max_circuit_shots=200, max_job_shots=5000)
    jobs = Batching(keys, most).jobs(shots)
    assert all(job.shots <= 200 and len(job.circuits) <= min(most, 5000 // job.shots) for job in jobs)
    assert all(sum(job.shots * job.circuits.count(at) for job in jobs) >= n for at, n in enumerate(shots))


def test_a_round_of_unequal_shot_counts_is_one_job():
    backend = HeavyHex()
    requests = [ChipRequest({2: Relaxation(0, shots, shots == 70)}) for shots in (30, 70, 45)]
    outcomes = [each.parts[2] for each in chip_of(backend.device(), [2]).play(requests)]
    assert len(backend.sampler.jobs) == 1
    assert [len(each.single_shots) for each in outcomes] == [30, 70, 45]
    assert [each.ones > 20 for each in outcomes] == [False, True, False]
