"""The Qblox driver, against the vendor's assembler and q1simulator."""

import cmath
import importlib.util
import math
from pathlib import Path

import numpy as np
import pytest
from qcodes.instrument import Instrument

import sehlab
from sehlab.base import InputError, InstrumentError, NoTriggerError
from sehlab.conformance import DeviceConformance
from sehlab.core import Request
from sehlab.hardware.pulses import Schedule, split_batch
from sehlab.hardware.station.spec import read_station
from sehlab_sim.phase_graph import PhaseGraph
from support import ROOT, cli, cli_json, holds

if not all(importlib.util.find_spec(name) for name in ("qblox_instruments", "q1simulator", "PySide6")):
    pytest.skip('the extra is not installed: pip install ".[qblox]"', allow_module_level=True)

from sehlab_drivers.qblox import program
from sehlab_sim.qblox import ClusterTwin
from sehlab_sim.qblox.execution import execute

SENSE = "--protocol", "rfe", "--max-detuning", "1MHz", "--precision", "20kHz", "--seed", 1
DETUNING = 310e3
CONVERTER = 5e-4  # rad that 16-bit samples may add; a nanosecond too many would add 2e-3


def station(qubit=None, **settings):
    overrides = {f"qubit.{key}": value for key, value in ({"seed": 1} | (qubit or {})).items()}
    return sehlab.open_station("sim-qblox", overrides | {f"qblox.{k}": v for k, v in settings.items()})


@pytest.fixture(autouse=True)
def _without_snapshots(request, monkeypatch):
    # Reading the cluster's 900 parameters would take longer than most tests. Those of `sense` do it.
    if not request.node.name.startswith("test_sense"):
        monkeypatch.setattr(ClusterTwin, "snapshot_base", lambda *_, **__: {})


@pytest.fixture
def device():
    with station() as opened:
        yield opened


def part(device, name):
    return device.station.components[name]


def switched_on(cluster):
    """Everything that lets a signal out, read back from the cluster."""
    drive, readout = cluster.module2, cluster.module4
    on = {
        "drive LO": drive.out0_lo_en(),
        "second LO": drive.out1_lo_en(),
        "readout LO": readout.out0_in0_lo_en(),
    }
    for sequencer in (*drive.sequencers, *readout.sequencers):
        on[f"{sequencer.name} switch"] = sequencer.marker_ovr_en() and sequencer.marker_ovr_value()
        on[f"{sequencer.name} running"] = sequencer.get_sequencer_status().state.name in ("ARMED", "RUNNING")
    return {name for name, state in on.items() if state}


def watch(cluster):
    """A function that lists the commands sent from now on, queries left out."""
    history = cluster._transport.get_cmd_hist()
    start = len(history)
    return lambda: [command for command in history[start:] if not command.endswith("?")]


def populations(device):
    """The exact populations that the twin's qubit works out from now on."""
    qubit, seen = part(device, "qubit"), []
    respond = qubit.responses
    qubit.responses = lambda excited, shots: seen.append(excited) or respond(excited, shots)
    return seen


def phase_error(device, detuning, delay):
    """The fringe's phase less 2π·detuning·delay, free of shot noise, and its contrast."""
    seen = populations(device)
    outcomes = device.play([Request(delay, 0.3 + quarter * math.pi / 2, 1) for quarter in range(4)])
    fringe = complex(seen[0] - seen[2], seen[1] - seen[3])
    return cmath.phase(fringe * cmath.exp(0.3j - 1j * math.tau * detuning * outcomes[0].delay)), abs(fringe)


def ones_after(device, pulses):
    [cloud] = device.measure([device.timing.train(pulses, 300)])
    return device.stated_discriminator.classify(cloud).mean()


class TestConformance(DeviceConformance):
    detuning = DETUNING

    def outputs_on(self, device):
        return bool(switched_on(part(device, "cluster")))


@pytest.mark.parametrize("detuning", [310e3, -640e3])
def test_sense_converges_and_leaves_only_its_database(detuning):
    result = cli_json("sense", "--station", "sim-qblox", "--set", f"qubit.detuning={detuning}", *SENSE)
    assert result["status"] == "converged"
    assert result["interval"][0] <= detuning <= result["interval"][1]
    assert {path.name.partition(".")[0] for path in Path().iterdir()} == {"sehlab"}


def test_a_seed_repeats_the_shots_and_nothing_is_printed(device, capfd):
    def shots(seed):
        part(device, "qubit").use_seed(seed)
        return device.measure([device.timing.train(1, 20)])[0].tolist()

    assert shots(5) == shots(5) != shots(6)
    assert capfd.readouterr() == ("", "")


def test_the_phase_is_that_of_the_reported_delay(device):
    for changes in [
        {},
        {"intermediate_frequency": "37.123456 MHz"},
        {"intermediate_frequency": "-81 MHz", "reset_time": "100.003 us", "pulse_length": "41 ns"},
        {"pulse_shape": "square", "pulse_amplitude": "122 mV", "readout_wait": 0},
    ]:
        for key, value in changes.items():
            device.parameters[key].set(value)
        delays = 0.0, device.capabilities.min_delay + 1e-9, 130.007e-6
        errors, contrasts = np.transpose([phase_error(device, DETUNING, delay) for delay in delays])
        assert np.ptp(errors) < CONVERTER, changes
        assert abs(errors).max() < device.capabilities.phase_error_at(DETUNING) + CONVERTER, changes
        assert contrasts.min() > 0.99, changes


def test_drag_takes_out_the_phase_error_of_the_third_level():
    transmon = {"anharmonicity": "-200 MHz"}
    with station(transmon, intermediate_frequency="20 MHz", **transmon) as device:
        plain, _ = phase_error(device, DETUNING, 1e-6)
        device.pulse_shape("drag")
        shaped, contrast = phase_error(device, DETUNING, 1e-6)
        assert abs(shaped) < abs(plain) / 10
        assert abs(shaped) < device.capabilities.phase_error_at(DETUNING) + CONVERTER
        assert contrast > 0.99


def test_a_long_wait_is_exact_and_costs_no_memory(device):
    sequencer, sizes = part(device, "cluster").module2.sequencer0, []
    for delay in (10e-6, 10e-3):
        [outcome] = device.play([Request(delay, 1.0, 3)])
        samples = sum(len(wave["data"]) for wave in sequencer.get_waveforms().values())
        sizes.append((samples, len(sequencer.sequence.cache.get(False)["program"].splitlines())))
        first, second, *_ = execute(sequencer).starts
        assert second - first == 40 + round((outcome.delay - device.capabilities.min_delay) * 1e9)
    assert sizes[1][0] == sizes[0][0]
    assert sizes[1][1] <= sizes[0][1] + 3
    assert abs(phase_error(device, DETUNING, 10e-3)[0]) < 1e-3


def test_the_tone_follows_the_pulses_in_every_shot(device):
    device.measure([Schedule(((1, 0.0),) * n, gap, 2) for n, gap in ((2, 70001), (8, 0), (1, 0), (3, 3))])
    cluster = part(device, "cluster")
    drive, readout = execute(cluster.module2.sequencer0), execute(cluster.module4.sequencer0)
    assert [window.bin for window in readout.windows] == list(range(8))
    for window, last in zip(readout.windows, np.cumsum([2, 2, 8, 8, 1, 1, 3, 3]) - 1, strict=True):
        assert window.start == drive.starts[last] + 40 + 20 + 200


def test_volts_survive_the_attenuators(device):
    def echo():
        return device.measure([device.timing.train(0, 200)])[0].mean()

    seen = populations(device)
    assert echo() == pytest.approx(0.1 * (0.30 - 0.10j), abs=1.5e-3)
    for key, decibels in (("drive_attenuation", 4), ("readout_attenuation", 6), ("input_attenuation", 10)):
        device.parameters[key].set(decibels)
    assert echo() == pytest.approx(0.1 * (0.30 - 0.10j), abs=1.5e-3)
    ones_after(device, 1)
    assert seen[-1] == pytest.approx(0.5, abs=2e-3)


def test_without_a_stated_discriminator_a_run_calibrates():
    with station(readout_rotation=None, readout_threshold=None, time_of_flight="204 ns") as device:
        result = sehlab.run(sehlab.RFE(1e6, 200e3), device, db=None)
        assert result.status == "converged"
        assert holds(result, DETUNING)
        assert sum(device.capabilities.readout_error) < 0.02


def test_more_phases_than_the_waveform_memory_holds_are_split(device):
    phases = np.linspace(0, math.tau, 230).tolist()
    seen, sent = populations(device), watch(part(device, "cluster"))
    outcomes = device.play([Request(1e-6, phase, 1) for phase in phases])
    assert sum(command.endswith("START") for command in sent()) == 4
    expected = (1 + np.cos(math.tau * DETUNING * outcomes[0].delay - np.array(phases))) / 2
    assert seen == pytest.approx(expected, abs=3e-3)


def test_a_load_that_fills_the_instruction_memory_runs(device):
    schedules = [Schedule(((1, 0.0),) * 2, 70_000 + gap, 1) for gap in range(1300)]
    full, rest = split_batch(schedules, device.fits)
    assert len(full) + len(rest) == 1300
    part(device, "qubit").phase_graph = lambda *_: PhaseGraph.constant(0)  # only the sequencers matter here
    device.acquire([schedule for _, schedule in full])
    lines = part(device, "cluster").module4.sequencer0.sequence.cache.get(False)["program"].splitlines()
    assert 12288 - 20 < len(lines) <= 12288


def test_more_shots_than_bins_are_split(device, monkeypatch):
    assert device.fits([device.timing.train(1, 2**17)])
    assert not device.fits([device.timing.train(1, 2**17), device.timing.train(0, 1)])
    monkeypatch.setattr(program, "BINS", 50)
    dark, bright = device.measure([device.timing.train(0, 70), device.timing.train(2, 60)])
    classify = device.stated_discriminator.classify
    assert (dark.size, classify(dark).sum(), bright.size) == (70, 0, 60)
    assert classify(bright).sum() >= 58


def test_a_shift_moves_the_oscillator_and_not_the_nco():
    with station(intermediate_frequency="50 MHz") as device:
        module = part(device, "cluster").module2
        before, _ = phase_error(device, DETUNING, 1e-3)
        assert device.shift_drive(200e3 + 0.25)
        after, _ = phase_error(device, DETUNING - 200e3 - 0.25, 1e-3)
        assert after == pytest.approx(before, abs=CONVERTER)
        assert (module.out0_lo_freq(), module.sequencer0.nco_freq()) == (4_950_200_000, 50e6 + 0.25)


def test_swapped_cables_mirror_the_detuning():
    with station({"fault": "swapped_iq"}) as device:
        assert abs(phase_error(device, -DETUNING, 0.7e-6)[0]) < 1e-3


def test_swapped_cables_lose_the_sideband_until_swap_iq_is_set():
    transmon = {"anharmonicity": "-300 MHz"}
    settings = {"intermediate_frequency": "50 MHz", "pulse_shape": "drag", **transmon}
    with station({"fault": "swapped_iq", **transmon}, **settings) as device:
        assert ones_after(device, 2) < 0.02
        device.swap_iq(True)
        error, contrast = phase_error(device, DETUNING, 0.7e-6)
        assert abs(error) < device.capabilities.phase_error_at(DETUNING) + CONVERTER
        assert contrast > 0.99


def test_what_no_pulse_and_two_pulses_read_as(device):
    weak = math.sin(0.7 * math.pi / 2) ** 2
    for fault, expected in {"none": (0, 1), "inverted_readout": (1, 0), "wrong_amplitude": (0, weak)}.items():
        part(device, "qubit").fault(fault)
        assert (ones_after(device, 0), ones_after(device, 2)) == pytest.approx(expected, abs=0.07), fault


def test_a_missing_trigger_is_named_and_can_be_mended():
    with station({"fault": "missing_trigger"}, timeout="10 ms") as device:
        with pytest.raises(NoTriggerError, match="no shots arrived"):
            ones_after(device, 2)
        assert not switched_on(part(device, "cluster"))
        part(device, "qubit").fault("none")
        assert ones_after(device, 2) > 0.95


def test_a_sequencer_left_synchronised_is_named(device):
    device.timeout("10 ms")
    part(device, "cluster").module2.sequencer3.sync_en(True)
    with pytest.raises(NoTriggerError, match="cluster_module2_sequencer3"):
        ones_after(device, 0)


def test_what_an_earlier_experiment_left_behind_is_undone(device):
    ones_after(device, 0)
    module = part(device, "cluster").module2
    module.out0_lo_freq(6e9)
    module.out0_att(30)
    module.sequencer0.offset_awg_path0(0.1)
    module.sequencer0.gain_awg_path1(-1)
    module.sequencer0.nco_freq(1e6)
    assert abs(phase_error(device, DETUNING, 1e-6)[0]) < 1e-3


def test_the_qubit_hears_only_the_output_that_it_is_wired_to(device):
    assert ones_after(device, 2) > 0.95
    device.drive_output(1)
    assert ones_after(device, 2) < 0.02
    assert {"drive LO", "second LO"} & switched_on(part(device, "cluster")) == {"second LO"}


def test_a_bad_program_is_an_error_and_the_outputs_go_off(device, monkeypatch, capfd):
    opening = program._OPENING
    for complaint, lines in {
        "assembler refused": ["set_ph 2000000000"],
        "UNDERFLOW": ["move 200,R5", "spin: wait 4", "loop R5,@spin"],
        "PLAYBACK_INDEX_INVALID": ["play 7,7,100"],
        "UNKNOWN": ["move 100,R5", "wait R5"],  # a register read straight after its write
    }.items():
        monkeypatch.setattr(program, "_OPENING", (*opening, *lines))
        with pytest.raises(InstrumentError, match=complaint):
            ones_after(device, 1)
        assert not switched_on(part(device, "cluster"))
    assert capfd.readouterr().out == ""


def test_bins_that_stay_empty_are_no_shots(device, monkeypatch):
    monkeypatch.setattr(program, "_OPENING", ("move 0,R1", "wait_sync 100", "stop"))
    with pytest.raises(NoTriggerError):
        ones_after(device, 1)


def test_a_bin_with_two_shots_is_refused(device, monkeypatch):
    def with_one_more(*load, compile_=program.readout_sequence):
        sequence = compile_(*load)
        return sequence | {"program": sequence["program"].replace("stop", "acquire 0,0,1000\nstop")}

    monkeypatch.setattr(program, "readout_sequence", with_one_more)
    with pytest.raises(InstrumentError, match="1 of 300 bins"):
        ones_after(device, 1)


@pytest.mark.parametrize(
    ("state", "complaint"),
    [
        ("ERROR;PLL UNLOCKED,", "not ready.*PLL_UNLOCKED"),
        ("RESOLVED;SLOT 2 PLL UNLOCKED,", "PLL_UNLOCKED in slot 2"),
    ],
)
def test_a_lock_lost_during_the_shots_is_an_error(device, state, complaint):
    def lose_lock(*_):
        part(device, "cluster")._scpi._get_system_state = lambda: state

    part(device, "qubit").begin_acquisition = lose_lock
    with pytest.raises(InstrumentError, match=complaint):
        ones_after(device, 0)


def test_the_error_queue_is_read(device):
    part(device, "cluster")._transport._system_error.append("Overheated.")
    with pytest.raises(InstrumentError, match="Overheated"):
        ones_after(device, 0)


def test_limits_are_refused_before_anything_is_sent(device):
    sent = watch(part(device, "cluster"))
    for key, value, complaint in [
        ("pulse_amplitude", "0.55 V", "above max_amplitude"),
        ("readout_amplitude", "0.55 V", "above max_amplitude"),
        ("drive_frequency", "5.6 GHz", "outside min_frequency"),
        ("drive_frequency", 5e9 + 0.5, "whole number of Hz"),
        ("readout_frequency", "1 GHz", "2 to 18 GHz"),
        ("intermediate_frequency", "600 MHz", "500 MHz"),
        ("drive_attenuation", 30, "Lower drive_attenuation"),
        ("readout_amplitude", "1 mV", "Raise readout_attenuation"),
        ("drive_attenuation", 3, "steps of 2 dB"),
        ("pulse_length", "40.5 ns", "no whole number"),
        ("pulse_length", "5 us", "waveform memory"),
        ("readout_length", "1002 ns", "multiple of 4"),
        ("reset_time", "100 ns", "at least 1000 ns"),
        ("drive_slot", 4, "holds no QCM-RF. The cluster has QCM-RF in slot 2, QRM-RF in slot 4"),
        ("cluster", "qubit", "is no Cluster"),
    ]:
        with pytest.raises(InputError, match=complaint):
            device.parameters[key].set(value)
    with pytest.raises(InputError, match="outside min_frequency"):
        device.shift_drive(501e6)
    assert sent() == []
    device.shift_drive(400e6)
    assert sent()
    with pytest.raises(InputError, match="outside min_frequency"):
        device.drive_frequency("5.2 GHz")


def test_loading_sets_nothing_and_closing_turns_the_outputs_off(device):
    cluster = part(device, "cluster")
    assert [command for command in cluster._transport.get_cmd_hist() if not command.endswith("?")] == []
    ones_after(device, 0)
    assert {"drive LO", "readout LO"} < switched_on(cluster)
    device.close()
    assert not switched_on(cluster)


def test_closing_the_cluster_first_turns_the_outputs_off(device):
    ones_after(device, 0)
    oscillator = part(device, "cluster").module2.out0_lo_en
    Instrument.close_all()
    assert oscillator.cache.get(get_if_invalid=False) is False


def test_the_outputs_go_off_after_ctrl_c_in_the_middle_of_the_shots(device):
    cluster, before = part(device, "cluster"), []

    def interrupt(*_):
        before.extend(switched_on(cluster))
        raise KeyboardInterrupt

    part(device, "qubit").begin_acquisition = interrupt
    with pytest.raises(KeyboardInterrupt):
        ones_after(device, 1)
    assert "cluster_module4_sequencer0 running" in before
    assert not switched_on(cluster)


def test_one_failure_does_not_end_a_shutdown(device, monkeypatch):
    cluster = part(device, "cluster")
    ones_after(device, 0)
    with monkeypatch.context() as patch:
        patch.setattr(cluster.module2.sequencer0, "stop_sequencer", lambda: 1 / 0)
        with pytest.raises(InstrumentError, match="may still be on"):
            device.shutdown()
    assert not switched_on(cluster)


def test_check_passes():
    report = cli_json("check", "--station", "sim-qblox", "--seed", 1)
    assert {finding["verdict"] for finding in report["findings"]} == {"ok"}
    assert "QCM-RF in slot 2 and QRM-RF in slot 4" in report["findings"][2]["detail"]


@pytest.mark.parametrize(
    ("fault", "step", "advice"),
    [
        ("swapped_iq", "sign", "swap_iq"),
        ("inverted_readout", "readout", "inverted"),
        ("wrong_amplitude", "amplitude", "pulse_amplitude"),
        ("missing_trigger", "trigger", "no shots arrived"),
    ],
)
def test_check_names_each_fault(fault, step, advice):
    report = cli_json(
        "check", "--station", "sim-qblox", "--set", f"qubit.fault={fault}", "--seed", 1, status=1
    )
    [failed] = [finding for finding in report["findings"] if finding["verdict"] == "failed"]
    assert failed["step"] == step
    assert advice in failed["detail"]


def test_the_template_is_refused_until_it_is_filled_in(monkeypatch):
    monkeypatch.setattr(
        "sehlab.hardware.station.connecting._connect", lambda *_: pytest.fail("tried to connect")
    )
    done = cli("sense", "--station", "qblox", *SENSE)
    assert done.exit_code == 2
    assert "cluster.address: replace the placeholder FILL-IN" in " ".join(done.output.split())


def test_the_values_of_the_template_play_on_the_twin(device):
    template = read_station([ROOT / "station_configs/qblox.yaml"], {"cluster.address": "unused"}).specs[
        "qblox"
    ]
    with template.kind("from_template", **template.init) as other:
        assert other.measure([other.timing.train(2, 5)])[0].size == 5


@pytest.mark.parametrize(("name", "absent"), [("qblox", "qblox_instruments"), ("sim-qblox", "PySide6")])
def test_a_missing_extra_gets_the_install_command(name, absent, uninstall):
    uninstall(absent, "qblox")
    done = cli("sense", "--station", name, *SENSE)
    assert done.exit_code == 2
    assert 'pip install ".[qblox]"' in " ".join(done.stderr.split())
