"""The Qblox driver on several qubits, against a twin that knows only its own wiring and what was played."""

import cmath
import importlib.util
import math
from dataclasses import replace
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import sehlab
from sehlab.base import InputError, NoTriggerError, TransientError
from sehlab.chip import ChipRequest, chip_of
from sehlab.conformance import ChipConformance
from sehlab.core import Echo, Relaxation, Request
from sehlab.hardware.station.spec import read_station
from support import ROOT, cli, cli_json

if not all(importlib.util.find_spec(name) for name in ("qblox_instruments", "q1simulator", "PySide6")):
    pytest.skip('the extra is not installed: pip install ".[qblox]"', allow_module_level=True)

from sehlab_drivers.qblox import QbloxDevice, program
from sehlab_drivers.qblox.settings import QbloxSettings
from sehlab_sim.qblox import ClusterTwin, TwinChip
from sehlab_sim.qblox.execution import execute

STATION = ROOT / "station_configs/sim-qblox-chip.yaml"
DETUNINGS = {"q1": 310e3, "q2": -420e3, "q3": 150e3, "q4": -270e3}
DRIVES = {"q1": 5e9, "q2": 5.2e9, "q3": 4.9e9, "q4": 5.1e9}
NO_DECAY = {"chip.t1": None, "chip.t2": None, "chip.qubits.q2.t2": None, "chip.qubits.q4.t2": None}


def station(overrides=None):
    return sehlab.open_chip(
        "sim-qblox-chip", {"chip.seed": 1, "qblox.calibration_shots": 50} | (overrides or {})
    )


@pytest.fixture(autouse=True)
def _without_snapshots(monkeypatch):
    monkeypatch.setattr(
        ClusterTwin, "snapshot_base", lambda *_, **__: {}
    )  # 1,800 parameters are slow to read


@pytest.fixture
def device():
    with station(NO_DECAY) as opened:
        yield opened


def change(instrument, name, **keys):
    entries = instrument.qubits()
    instrument.qubits(entries | {name: entries[name] | keys})


def sequencers(device):
    return [
        each
        for module in device.station.cluster.get_connected_modules().values()
        for each in module.sequencers
    ]


def is_on(device):
    modules = device.station.cluster.get_connected_modules().values()
    switches = [
        each for module in modules for key, each in module.parameters.items() if key.endswith("_lo_en")
    ]
    switches += [switch for each in sequencers(device) for switch in (each.marker_ovr_value, each.sync_en)]
    return any(switch() for switch in switches)


def populations(device, rows):
    """Each qubit's exact chance to be excited in one shot of each row of sequences, and the delays played."""
    chip, seen = chip_of(device), {}
    with pytest.MonkeyPatch.context() as patch:
        for name, qubit in device.station.chip.qubit.items():

            def note(excitations, name=name, respond=qubit.responses_to):
                seen[name] = excitations
                return respond(excitations)

            patch.setattr(qubit, "responses_to", note)
        schedules = [
            {name: chip.timing_of(name).schedule(part) for name, part in row.items()} for row in rows
        ]
        chip.measure(schedules)
    return seen, {name: chip.timing_of(name).delay(each) for name, each in schedules[0].items()}


def fringes(device, delays, beside=None):
    """Each qubit's fringe over the one that its detuning should give, so 1 if all is well."""
    rows = [
        {
            name: Request(delay, place + k * math.pi / 2, 1)
            for place, (name, delay) in enumerate(delays.items())
        }
        | (beside or {})
        for k in range(4)
    ]
    seen, played = populations(device, rows)
    return {
        name: complex(seen[name][0] - seen[name][2], seen[name][1] - seen[name][3])
        * cmath.exp(1j * place - 1j * math.tau * DETUNINGS[name] * played[name])
        for place, name in enumerate(delays)
    }


def read_as_one(device, excited, shots=40):
    """Flip these qubits, and read all."""
    [outcome] = device.play(
        [ChipRequest({name: Relaxation(0, shots, name in excited) for name in DETUNINGS})]
    )
    return {name: own.ones / shots for name, own in outcome.parts.items()}


@pytest.mark.slow
class TestConformance(ChipConformance):
    detunings = {name: DETUNINGS[name] for name in ("q1", "q4")}  # noqa: RUF012

    def outputs_on(self, device):
        return is_on(device)


@pytest.mark.slow
def test_sense_finds_every_frequency_and_update_and_undo_follow():
    text = Path(sehlab.copy_station("sim-qblox-chip", "lab.yaml")).read_text()
    goal = "--qubits", "all", "--max-detuning", "1MHz", "--precision", "5kHz", "--seed", 1
    result = cli_json("sense", "--station", "lab.yaml", *goal, "--update")
    written = QbloxSettings.parse(
        read_station([Path("lab.yaml")], {"qblox.clock": "restart"}).specs["qblox"].init, ""
    )
    for name, own in result["qubits"].items():
        assert own["interval"][0] <= DETUNINGS[name] <= own["interval"][1]
        assert own["frequency"] == pytest.approx(DRIVES[name] + own["detuning"], abs=1e-3)
        assert written.of_qubit[name].drive_frequency == round(own["frequency"])
    assert list(result["qubits"]) == list(DETUNINGS)
    assert set(map(written.drive_oscillators(0).get, ("q3", "q4"))) == {4_990_000_000}
    sehlab.undo()
    assert Path("lab.yaml").read_text() == text


def test_each_qubit_has_its_own_delay_and_phase_and_the_others_stay_in_zero(device):
    for delays in ({"q1": 0.301e-6, "q3": 70.003e-6}, {"q2": 9.002e-6, "q4": 0.0}):
        assert list(fringes(device, delays).values()) == pytest.approx([1, 1], abs=0.01)
    seen, _ = populations(
        device, [{"q1": Echo(8e-6, 0.0, 1), "q3": Relaxation(3e-6, 1)}, {"q4": Echo(0, math.pi, 1)}]
    )
    assert np.array(list(seen.values())) == pytest.approx(
        np.array([[1, 0], [0, 0], [1, 0], [0, 0]]), abs=0.01
    )


def test_sequences_end_together_and_idle_sequencers_keep_time(device):
    device.station.chip.t1("10 us")
    rows = [
        {"q1": Request(70.001e-6, 0, 2), "q3": Echo(3e-6, 0, 2), "q4": Relaxation(1e-6, 2)},
        {"q3": Request(130e-6, 0, 3)},
        {"q1": Relaxation(5e-6, 1), "q4": Request(1e-6, 0, 1)},
    ]
    seen, _ = populations(device, rows)
    assert seen["q1"][-1] == pytest.approx(math.exp(-5.02 / 10), abs=2e-3)
    cluster = device.station.cluster
    reads = cluster.module4.sequencer0, cluster.module4.sequencer2, cluster.module5.sequencer0
    q1, q3, q4 = ([window.start - 200 for window in execute(each).windows] for each in reads)
    assert (len(q1), len(q3), q1[:2], q4) == (3, 5, q3[:2], q1)
    drives = cluster.module2.sequencer0, cluster.module3.sequencer0, cluster.module3.sequencer1
    for drive, tones, waits in zip(
        drives, (q1, q3, q4), ([20, 20, 5020], [20] * 5, [1020, 1020, 20]), strict=True
    ):
        played = execute(drive)
        ends = np.add(played.starts, [burst.size for burst in played.bursts])
        assert [tone - ends[ends <= tone].max() for tone in tones] == waits


def test_each_tone_reads_its_own_qubit(device):
    for excited in ({"q1", "q4"}, {"q2", "q4"}, {"q3"}):
        expected = {name: float(name in excited) for name in DETUNINGS}
        assert read_as_one(device, excited) == pytest.approx(expected, abs=0.03)


def test_the_twin_shows_a_wrong_nco_crossed_tones_and_crossed_drives(device):
    change(device, "q3", drive_frequency=4.9e9 + 50e3)
    assert fringes(device, {"q3": 5e-6})["q3"] == pytest.approx(-1j, abs=0.03)
    fitted = {"readout_rotation": None, "readout_threshold": None}
    as_stated = device.qubits()
    tones = {"q1": {"readout_frequency": 7.021e9}, "q2": {"readout_frequency": 6.927e9}}
    device.qubits(as_stated | {name: as_stated[name] | own | fitted for name, own in tones.items()})
    assert read_as_one(device, {"q1"}) == pytest.approx({"q1": 0, "q2": 1, "q3": 0, "q4": 0}, abs=0.03)
    outputs = {"q1": {"drive_output": 1}, "q2": {"drive_output": 0}}
    device.qubits(as_stated | {name: as_stated[name] | own for name, own in outputs.items()})
    assert read_as_one(device, DETUNINGS) == pytest.approx({"q1": 0, "q2": 0, "q3": 1, "q4": 1}, abs=0.03)


def test_a_tone_that_misses_its_resonator_reads_nothing(device):
    change(device, "q4", readout_frequency=7.376e9)
    chip = chip_of(device, ["q4"])
    zeros, ones = (each.parts["q4"].ones for each in chip.calibrate())
    assert ones - zeros < 20
    assert chip.capabilities.of_qubit["q4"].readout_error is None


def test_the_twin_shows_a_readout_that_comes_while_another_qubit_evolves(device, monkeypatch):
    def from_the_start(shots, rows, aligned=program.laid_out):
        blocks = aligned(shots, rows)
        return blocks | {"q1": [each._replace(end=each.end - 400) for each in blocks["q1"]]}

    monkeypatch.setattr(program, "laid_out", from_the_start)
    found = fringes(device, {"q1": 1e-6, "q3": 1.4e-6})
    assert (found["q1"], found["q3"]) == pytest.approx((1, 0), abs=0.01)


def test_linked_qubits_that_play_at_once_beat(device):
    alone, flipped = fringes(device, {"q1": 3e-6}), fringes(device, {"q1": 3e-6}, {"q2": Relaxation(4e-6, 1)})
    assert (alone["q1"], flipped["q1"]) == pytest.approx(
        (1, cmath.exp(1j * math.tau * 90e3 * 3e-6)), abs=0.01
    )
    both = fringes(device, {"q1": 0.5 / 90e3, "q2": 0.5 / 90e3})
    assert max(map(abs, both.values())) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "detuning"), [(Request, DETUNINGS["q2"]), (Echo, 0.0)])
def test_the_twins_zz_is_that_of_the_two_qubit_hamiltonian(device, kind, detuning):
    # The twin leaves out the coherence that a neighbour's π pulse turns into population off resonance.
    change(device.station.chip, "q2", detuning=detuning)
    parts = {"q1": Request(4e-6, 0.7, 1), "q2": kind(6e-6, 1.9, 1)}
    seen, _ = populations(device, [parts])
    chip, one, lowering = chip_of(device), np.diag([0, 1]), np.array([[0, 1], [0, 0]])
    on = {"q1": lambda matrix: np.kron(matrix, np.eye(2)), "q2": lambda matrix: np.kron(np.eye(2), matrix)}
    free = DETUNINGS["q1"] * on["q1"](one) + detuning * on["q2"](one) + 90e3 * np.kron(one, one)
    drive = np.zeros((6200, 4, 4), complex)
    for name, part in parts.items():
        timing = chip.timing_of(name)
        schedule, envelope = timing.schedule(part), timing.pulse.envelope().real
        for start, phase in timing.pulses(schedule):
            first = len(drive) - timing.readout_start(schedule) + start
            rabi = envelope / (4e-9 * envelope.sum()) * cmath.exp(1j * phase)
            drive[first : first + rabi.size] += rabi[:, None, None] / 2 * on[name](lowering)
    steps = expm(-1j * math.tau * 1e-9 * (free + drive + drive.conj().transpose(0, 2, 1)))
    final = np.abs(reduce(lambda state, step: step @ state, steps, np.eye(4)[0])) ** 2
    assert (seen["q1"][0], seen["q2"][0]) == pytest.approx(
        (final[2] + final[3], final[1] + final[3]), abs=0.01
    )


def test_only_the_qubits_of_a_load_are_started_and_all_go_off(device):
    read_as_one(device, ())
    assert sum(each.sync_en() for each in sequencers(device)) == 8
    assert fringes(device, {"q3": 1e-6})["q3"] == pytest.approx(1, abs=0.01)
    assert sum(each.sync_en() for each in sequencers(device)) == 2
    change(device.station.chip, "q2", fault="missing_trigger")
    device.timeout("1 ms")
    assert is_on(device)
    with pytest.raises(NoTriggerError, match="backplane"):
        fringes(device, {"q1": 1e-6})
    assert not is_on(device)


def test_a_batch_is_split_by_the_fullest_sequencer(device, monkeypatch):
    monkeypatch.setattr(program, "BINS", 25)
    rows = [{"q1": Relaxation(0, 30)}, {"q1": Relaxation(0, 20, False), "q3": Relaxation(0, 20)}]
    first, second = device.play([ChipRequest(row) for row in rows])
    assert [own.ones for own in (*first.parts.values(), *second.parts.values())] == [30, 0, 20]


def test_a_spoilt_bin_is_named_and_the_round_can_be_played_again():
    faults = {
        "inject": "nan_samples",
        "inject_at": "ALISt?",
        "inject_rate": 1,
        "inject_after": 0,
        "inject_limit": 1,
    }
    with station({f"chip.{key}": value for key, value in faults.items()}) as device:
        request = ChipRequest({"q3": Relaxation(0, 10), "q2": Relaxation(0, 10, False)})
        with pytest.raises(TransientError, match="module4_sequencer1: get_acquisitions gave 1 of 10"):
            device.play([request])
        device.recover()
        assert [own.ones for own in device.play([request])[0].parts.values()] == [10, 0]


def test_the_qubits_have_their_own_random_numbers_and_one_clock(device):
    def noise(seed):
        device.station.chip.use_seed(seed)
        chip = chip_of(device)
        [clouds] = chip.measure([{name: chip.timing_of(name).train(0, 100) for name in ("q1", "q2")}])
        return np.array([cloud - cloud.mean() for cloud in clouds.values()])

    first = noise(5)
    assert np.array_equal(first, noise(5))
    assert abs(np.corrcoef(first)[0, 1]) < 0.3
    times = [qubit.time() for qubit in device.station.chip.qubit.values()]
    assert times == pytest.approx([device.now()] * 4)


def keys_with(**changes):
    """The shipped station's keys, with those of some qubits or those beside them changed."""
    keys = dict(_SHIPPED)
    own = {name: keys["qubits"].get(name, {}) | changes.pop(name) for name in list(changes) if name[0] == "q"}
    return keys | changes | {"qubits": keys["qubits"] | own}


_SHIPPED = read_station([STATION], {"qblox.clock": "restart"}).specs["qblox"].init


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"q2": {"drive_sequencer": 0}}, "q1 and q2 both use sequencer 0 of slot 2"),
        ({"q3": {"readout_sequencer": 1}}, "q2 and q3 both use sequencer 1 of slot 4"),
        (
            {f"q{k}": _SHIPPED["qubits"]["q1"] | {"drive_slot": k + 5} for k in range(5, 9)},
            "7 qubits use slot 4",
        ),
        ({"q2": {"readout_frequency": "6.929 GHz"}}, "tones of q1 and q2 .* 2 MHz apart.* 3.18 MHz"),
        ({"q2": {"readout_frequency": "7.6 GHz"}}, r"q2: readout_frequency is \+600 MHz from readout_lo"),
        ({"q2": {"readout_lo_frequency": "7.1 GHz"}}, "slot 4 has one readout_lo_frequency"),
        (
            {"q2": {"input_attenuation": 4}},
            "one input_attenuation for all its qubits, but q1 has 0, q2 has 4",
        ),
        ({"readout_amplitude": "150 mV"}, "q1, q2 and q3 on the feedline of slot 4 add up to 121.7 %"),
        ({"readout_amplitude": "200 mV", "readout_attenuation": 6}, "0.6 V, above max_amplitude"),
        ({"q4": {"pulse_amplitude": "450 mV"}}, "q3 and q4 on output 0 of slot 3 add up to 108.9 %"),
        ({"q4": {"drive_lo_frequency": "5 GHz"}}, "output 0 of slot 3 has one drive_lo_frequency"),
        ({"q4": {"drive_lo_frequency": None}}, "Give q4 its drive_lo_frequency"),
        (
            {"q4": {"intermediate_frequency": "1 MHz"}},
            "q4: give drive_lo_frequency or intermediate_frequency",
        ),
        ({"q4": {"drive_frequency": "4.95 GHz"}}, "q3 and q4 .* are 50 MHz apart.* need 100 MHz"),
        ({"q4": {"drive_frequency": None}}, "qubits.q4.drive_frequency: this key is required"),
        ({"q4": {"readout_length": "802 ns"}}, "qubits.q4: readout_length must be a multiple of 4"),
        ({"q4": {"reset_time": "1 ms"}}, "q4.reset_time: all qubits share this key"),
        ({"q4": {"pulse_lenght": "1 ms"}}, "q4.pulse_lenght: unknown key. Did you mean 'pulse_length'"),
        ({"links": None}, "q3 and q4 share a drive output"),
        ({"links": "q1:q9"}, "links: the device has no qubit q9"),
    ],
)
def test_what_the_modules_cannot_share_is_refused(changes, complaint):
    with pytest.raises(InputError, match=complaint):
        QbloxSettings.parse(keys_with(**changes), "qblox")


def test_a_refusal_sends_nothing(device):
    history = device.station.cluster._transport.get_cmd_hist()
    for action, complaint in [
        (lambda: change(device, "q1", drive_slot=5), "qubits.q1.drive_slot: slot 5 holds no QCM-RF"),
        (lambda: device.qubits({"q1": device.qubits()["q1"]}), "no qubit q2"),
        (lambda: device.drive_parameters()["q2"].set(5.6e9), "outside min_frequency"),
        (lambda: device.shift_drive(350e6), "outside min_frequency"),
        (lambda: device.play([ChipRequest({"q1": Request(1, 0, 1)})]), "does not fit max_delay"),
        (lambda: sehlab.sense(device, 1e6, 1e4, db=None), "is a chip of 4 qubits"),
        (lambda: TwinChip("other", qubits={"a": {}}, zz={"a:b": 1}), "no qubit b"),
    ]:
        with pytest.raises(InputError, match=complaint):
            action()
    assert [command for command in history if not command.endswith("?")] == []


def test_qubits_on_one_drive_line_count_as_linked():
    assert QbloxSettings.parse(keys_with(links=[]), "").all_links() == (("q3", "q4"),)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    st.lists(st.dictionaries(st.sampled_from(list(DRIVES)), st.integers(0, 200_000), min_size=1), min_size=1)
)
def test_all_programs_of_a_load_last_equally_long(gaps):
    def duration(sequence):
        total, turns = 0, {}
        for line in sequence["program"].splitlines():
            *_, name, arguments = ["", *line.split(" ")]
            last = arguments.split(",")[-1]
            if name == "move":
                turns[last] = int(arguments.split(",")[0])
            elif name in ("upd_param", "play", "acquire", "wait"):
                assert 4 <= int(last) <= 65535
                total += int(last) * turns["R0"] * (turns["R2"] if name == "wait" else 1)
        return total

    shots = QbloxSettings.parse(_SHIPPED, "").shots()
    rows = [
        program.Row({name: replace(shots[name].timing.train(2, 3), gap=gap) for name, gap in row.items()}, 3)
        for row in gaps
    ]
    lengths = {
        duration(compiled(shots[name], blocks))
        for name, blocks in program.laid_out(shots, rows).items()
        for compiled in (program.drive_sequence, program.readout_sequence)
    }
    assert len(lengths) == 1
    assert lengths.pop() % 4 == 0


@pytest.mark.slow
def test_check_names_crossed_tones():
    crossed = {"chip.qubits.q1.resonator_frequency": 7.084e9, "chip.qubits.q3.resonator_frequency": 6.927e9}
    with station(crossed) as device:
        report = sehlab.check(device, qubits="q1,q3", seed=1)
    follows = {name: own["findings"][0]["values"]["follows"] for name, own in report["qubits"].items()}
    assert follows == {"q1": "q3", "q3": "q1"}


def test_the_template_is_refused_until_it_is_filled_in(monkeypatch):
    monkeypatch.setattr(
        "sehlab.hardware.station.connecting._connect", lambda *_: pytest.fail("tried to connect")
    )
    done = cli(
        "sense", "--station", "qblox-chip", "--qubits", "all", "--max-detuning", "1MHz", "--precision", "5kHz"
    )
    assert done.exit_code == 2
    assert "cluster.address: replace the placeholder FILL-IN" in " ".join(done.output.split())


def test_the_values_of_the_template_play_on_a_twin():
    keys = (
        read_station([ROOT / "station_configs/qblox-chip.yaml"], {"cluster.address": "unused"})
        .specs["qblox"]
        .init
    )
    with TwinChip("chip", qubits={0: {}, 1: {"drive_slot": 4}}, readout_slot=6):
        cluster = ClusterTwin("cluster", chip="chip")
        try:
            with QbloxDevice("qblox", **keys, calibration_shots=50) as device:
                assert [list(each.parts) for each in device.calibrate()] == [list(DRIVES)] * 2
        finally:
            cluster.close()
