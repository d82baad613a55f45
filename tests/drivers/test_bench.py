import json
import math
import re
import signal
import subprocess
import sys
import time
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest
from qcodes.dataset import connect, load_by_guid
from qcodes.instrument import Instrument

import sehlab
from sehlab import Request
from sehlab.conformance import DeviceConformance
from sehlab_drivers.bench import ControlRole, Dpo7000
from sehlab_sim import TwinQubit
from sehlab_sim.bench import BenchTwins
from support import ROOT, cli, cli_json, holds

SENSE = ("sense", "--protocol", "rfe", "--max-detuning", "1MHz", "--precision", "20kHz", "--seed", 1)
BOXES = "source", "awg", "scope"
UNCALIBRATED = {"bench.readout_rotation": None, "bench.readout_threshold": None}


def bench(**overrides):
    settings = {key.replace("__", "."): value for key, value in overrides.items()}
    return sehlab.open_station("sim-bench", {"qubit.seed": 1} | settings)


def outputs_on(device):
    twins = device.station.twins
    return bool(
        twins.source.value("output")
        or twins.awg.running
        or any(twins.awg.value("output", n) for n in (1, 2, 3))
    )


def phase_at(device, delay, shots=1000):
    outcomes = device.play([Request(delay, k * math.pi / 2, shots) for k in range(4)])
    x, y, minus_x, minus_y = (outcome.ones / shots for outcome in outcomes)
    return complex(x - minus_x, y - minus_y), outcomes[0].delay


def assert_fringe(device, delay, detuning, shots=1000):
    fringe, played = phase_at(device, delay, shots)
    assert fringe == pytest.approx(np.exp(1j * math.tau * detuning * played), abs=4 / math.sqrt(2 * shots))


class TestConformance(DeviceConformance):
    detuning = -640e3

    @pytest.fixture
    def device(self):
        with bench(qubit__detuning=self.detuning) as device:
            yield device

    def outputs_on(self, device):
        return outputs_on(device)


@pytest.mark.parametrize("detuning", [310e3, -640e3])
def test_the_main_job(detuning):
    result = cli_json(*SENSE, "--station", "sim-bench", "--set", f"qubit.detuning={detuning}")
    assert result["interval"][0] <= detuning <= result["interval"][1]
    assert cli_json("show", "--replay")["seed"] == 1


@pytest.mark.parametrize(
    "overrides",
    [
        {"bench__pulse_shape": "square", "bench__pulse_amplitude": 0.125},
        {"bench__intermediate_frequency": "-73 MHz", "bench__pulse_amplitude": 0.2356},
        {"bench__pulse_shape": "drag", "bench__anharmonicity": -250e6, "qubit__anharmonicity": -250e6},
        {"awg__rate": 2.5e9, "twins__awg_granularity": 64},
        {"qubit__fault": "swapped_iq", "bench__swap_iq": True},
    ],
    ids=["square", "sideband", "drag", "granular", "swapped and made up for"],
)
def test_the_decoded_waveforms_give_the_fringe(overrides):
    with bench(**overrides) as device:
        for delay in (0, 1.234e-6, 7.777e-6):
            assert_fringe(device, delay, 310e3)


@pytest.mark.parametrize("sideband", [0, 37e6, -100e6])
def test_the_declared_phase_error_covers_what_the_twin_decodes(sideband):
    amplitude = 0.2335 / np.sinc(sideband * 1e-9)
    with bench(bench__intermediate_frequency=sideband, bench__pulse_amplitude=amplitude) as device:
        qubit, exact = device.station.qubit, []
        respond = qubit.responses
        qubit.responses = lambda excited, shots: exact.append(excited[0]) or respond(excited, shots)
        _, delay = phase_at(device, 0.4e-6, shots=2)
        fringe = complex(exact[0] - exact[2], exact[1] - exact[3])
        error = abs(np.angle(fringe * np.exp(-1j * math.tau * 310e3 * delay)))
        bound = device.capabilities.phase_error_at(310e3)
        assert 0.3 * bound - 1e-4 < error < bound + 1e-4


def test_a_long_wait_is_exact_and_costs_no_more_memory():
    with bench(
        qubit__detuning=51.31e6, bench__drive_frequency=5.051e9, bench__intermediate_frequency=51e6
    ) as device:
        memory = []
        for delay in (10e-6, 10e-3):
            assert_fringe(device, delay, 310e3, shots=400)
            memory.append(sum(wave.samples.size for wave in device.station.twins.awg.waveforms.values()))
    assert memory[1] <= memory[0] < 50_000


@pytest.mark.parametrize(
    "limit",
    [
        {"twins__scope_memory": 300_000},
        {"twins__awg_steps": 12},
        {"twins__awg_repeats": 150},
        {"twins__awg_memory": 8000},
    ],
    ids=str,
)
def test_a_batch_beyond_a_limit_is_split(limit):
    with bench(**limit) as device:
        assert_fringe(device, 3e-6, 310e3, shots=400)
        twins = device.station.twins
        assert twins.scope.received.count("CURVe?") > 1 or len(twins.awg.sequences["sehlab_main"]) == 4 * 3


def test_a_shot_that_cannot_fit_is_refused_with_nothing_on():
    with bench(twins__awg_steps=2) as device:
        with pytest.raises(sehlab.InputError, match="does not fit"):
            device.play([Request(1e-6, 0, 10)])
        assert not outputs_on(device)


def test_frames_in_one_block_each_are_read_too():
    with bench() as device:
        device.station.twins.scope.block_per_frame = True
        assert_fringe(device, 1e-6, 310e3, shots=100)


def test_the_labs_own_waveforms_are_left_alone_and_ours_do_not_pile_up():
    with bench() as device:
        awg, twin = device.station.awg, device.station.twins.awg
        awg.sendWFMXFile(awg.makeWFMXFile(np.zeros(2400), 0.5), "precious.wfmx")
        awg.loadWFMXFile("precious.wfmx")
        sehlab.run(sehlab.RFE(1e6, 1e5), device, db=None)
        assert "precious" in twin.waveforms
        assert (len(twin.waveforms) < 20, len(twin.sequences), len(twin.files)) == (True, 5, 1)


def test_calibration_gives_the_protocol_its_error_rates_and_raw_iq_is_linked():
    overrides = {"qubit.readout_error_0": 0.05, "qubit.readout_error_1": 0.25, "bench.keep_iq": True}
    with sehlab.open_station(
        "sim-bench", UNCALIBRATED | overrides | {"qubit.fault": "inverted_readout"}
    ) as device:
        result = sehlab.run(sehlab.RFE(1e6, 2e5), device, seed=1)
    logged = sehlab.load_run("sehlab.db")
    assert (result.status, holds(result, 310e3)) == ("converged", True)
    assert logged.capabilities.readout_error == pytest.approx((0.05, 0.25), abs=0.05)
    assert result.shots > 1.6 * sehlab.RFE(1e6, 2e5).planned_shots
    assert logged.replay() == result

    with closing(connect("sehlab.db")) as connection:
        raw = load_by_guid(logged.raw_iq_guid, conn=connection)
        shots = raw.to_pandas_dataframe()
        assert [link.tail for link in raw.parent_dataset_links] == [result.guid]
        assert raw.completed
    assert len(shots) == result.shots + 1000
    used = sehlab.Discriminator(**logged.snapshot["station"]["instruments"]["bench"]["discriminator"])
    ones = shots.assign(one=used.classify(shots.i + 1j * shots.q)).groupby("request_index").one.sum()
    assert list(ones[1:]) == [outcome.ones for played in logged.rounds for outcome in played.outcomes]


def test_a_dead_qubit_ends_as_no_contrast():
    with sehlab.open_station("sim-bench", UNCALIBRATED | {"qubit.detuning": 9e8}) as device:
        assert sehlab.run(sehlab.RFE(1e6, 2e4), device, db=None, seed=1).status == "no_contrast"


def test_a_refused_plan_sends_nothing():
    with bench() as device:
        twins = device.station.twins
        before = [list(twin.received) for twin in (twins.source, twins.awg)]
        assert sehlab.run(sehlab.RFE(2e7, 2e4), device, db=None).status == "delay_limited"
        assert [twin.received for twin in (twins.source, twins.awg)] == before


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("bench.drive_power=11", "above max_power"),
        ("source.power=11", "source_power"),
        ("source.frequency=6GHz", "source_frequency"),
        ("bench.drive_frequency=5.6GHz", "outside min_frequency"),
        ("bench.drive_frequency=5000000000.004", "steps of 0.01 Hz"),
        ("bench.pulse_amplitude=0.4V", "above max_amplitude"),
        ("bench.readout_amplitude=0.4V", "above max_amplitude"),
        ("awg.full_scale=0.3V", "needs a full_scale"),
        ("bench.pulse_length=40.5ns", "no whole number of samples"),
        ("bench.pulse_shape=drag", "anharmonicity"),
        ("bench.intermediate_frequency=600MHz", "too few samples"),
        ("bench.source=awg", "is no ControlRole"),
        ("awg.channels=[1,1,2]", "three different"),
    ],
)
def test_limits_are_checked_before_anything_is_sent(setting, message, monkeypatch):
    from sehlab_sim.bench.source import SourceTwin

    heard, execute = [], SourceTwin.execute
    monkeypatch.setattr(
        SourceTwin, "execute", lambda twin, *message: heard.append(message[0]) or execute(twin, *message)
    )
    done = cli(*SENSE, "--station", "sim-bench", "--set", setting)
    assert (done.exit_code, message in done.stderr) == (2, True), done.stderr
    assert set(heard) <= {"*IDN?", "*CLS"}


def test_a_drive_shift_is_held_to_the_limits():
    with (
        bench(bench__max_frequency=5.0001e9) as device,
        pytest.raises(sehlab.InputError, match="max_frequency"),
    ):
        device.shift_drive(2e5)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"qubit__fault": "missing_trigger"}, "scope saw no trigger"),
        ({"twins__arm_time": 0.4}, "scope (saw no trigger|recorded)"),
        ({"bench__reset_time": "1 us", "bench__readout_length": "2 us"}, r"recorded \d+ of 1000 shots"),
        ({"scope__volts_per_division": "5 mV"}, "clipped"),
        ({"awg__full_scale": 1.0}, "awg reports, after setting up the channels: -222,.Data out of range"),
        ({"bench__drive_frequency": 13e9, "bench__max_frequency": 14e9}, "source reports.*-222"),
        ({"scope__rate": 1e3}, "cannot hold"),
    ],
)
def test_an_instruments_complaint_is_raised_with_the_outputs_off(overrides, message):
    with bench(**overrides) as device:
        with pytest.raises(sehlab.SehlabError, match=message):
            sehlab.run(sehlab.RFE(1e6, 2e5), device)
        assert not outputs_on(device)
    assert sehlab.load_run("sehlab.db").result.status == "failed"


def test_the_scope_is_given_its_time_to_arm():
    with bench(twins__arm_time=0.4, scope__arm_time=0.4) as device:
        assert_fringe(device, 1e-6, 310e3, shots=100)


def test_one_box_failing_to_go_off_leaves_the_other_off_and_is_reported(monkeypatch):
    with bench(qubit__fault="missing_trigger") as device:
        with monkeypatch.context() as patch:
            patch.setattr(type(device.station.source), "drive_off", lambda _: 1 / 0)
            with pytest.raises(sehlab.NoTriggerError) as caught:
                sehlab.run(sehlab.RFE(1e6, 2e5), device, db=None)
        assert "may still be on" in caught.value.__notes__[0]
        assert not device.station.twins.awg.value("output", 1)
        source = device.station.twins.source
    assert not source.value("output")


def test_the_twins_reject_through_the_error_queue():
    with bench() as device:
        for box, message, code in [
            ("awg", "SOURce9:VOLTage 0.5", "-114"),
            ("awg", 'SLISt:SEQuence:STEP1:RCOunt "nothing",5', "-224"),
            ("awg", "AWGControl:RUN", "-221"),
            ("awg", 'MMEMory:OPEN "none.wfmx"', "-256"),
            ("source", "SOUR:FREQUEN 5e9", "-113"),
            ("source", "SOUR:POW loud", "-104"),
            ("source", "OUTP:STAT", "-109"),
            ("scope", "TRIGger:A:MODe SOMETIMES", "-224"),
        ]:
            instrument = device.station[box]
            instrument.write(message)
            with pytest.raises(sehlab.InstrumentError, match=code):
                instrument.raise_on_errors("a test")
            instrument.raise_on_errors("a test")


class OtherSource(Instrument, ControlRole):
    """A lab's own box in the control role, here wired straight to the twin."""

    def drive_on(self, frequency, power):
        for key, value in {"frequency": frequency, "power": power, "modulated": 1, "output": 1}.items():
            self.find_instrument("twins").source.store(key, value)

    def drive_off(self):
        self.find_instrument("twins").source.store("output", 0)


def test_one_box_can_be_swapped():
    other = OtherSource("other")
    with bench(bench__source=other.name) as device:
        assert_fringe(device, 1e-6, 310e3, shots=100)


def test_a_box_is_switched_off_before_another_takes_its_role():
    other = OtherSource("other")
    with bench() as device:
        device.play([Request(1e-6, 0, 10)])
        device.source(other.name)
        assert not outputs_on(device)


def test_the_template_is_refused_until_it_is_filled_in():
    done = cli(*SENSE, "--station", "bench", "--set", "awg.address=TCPIP0::127.0.0.1::1::SOCKET")
    assert done.exit_code == 2
    assert "--set source.address=" in done.stderr
    assert "awg.address" not in done.stderr


@pytest.mark.parametrize(
    ("stated", "protocol", "status"),
    [
        ({}, sehlab.ExtendedRamsey, "pulse_limited"),
        ({}, sehlab.RFE, "converged"),
        ({"bench__anharmonicity": -250e6, "bench__pulse_shape": "drag"}, sehlab.ExtendedRamsey, "converged"),
    ],
)
def test_a_transmons_phase_error_is_allowed_for_even_if_unstated(stated, protocol, status):
    with bench(qubit__anharmonicity=-250e6, bench__two_level=False, **stated) as device:
        result = sehlab.run(protocol(1e6, 15e3), device, db=None)
    assert (result.status, holds(result, 310e3)) == (status, True)


posix_only = pytest.mark.skipif(sys.platform == "win32", reason="sends signals to a child process")


def start(*arguments):
    command = [sys.executable, "-m", "sehlab", *map(str, arguments), "--json"]
    return subprocess.Popen(command, stdout=subprocess.PIPE)


def addresses_of(twins):
    return {role: twins.parameters[f"{role}_address"]() for role in BOXES}


def template_on(addresses):
    assert all("::127.0.0.1::" in address for address in addresses.values())
    settings = [f"{role}.address={address}" for role, address in addresses.items()] + ["scope.arm_time=0"]
    return [
        "--station",
        ROOT / "station_configs" / "bench.yaml",
        *(w for s in settings for w in ("--set", s)),
    ]


def test_the_template_runs_against_served_twins(monkeypatch):
    seen = {}

    def while_serving(_):
        seen["addresses"] = addresses_of(Instrument.find_instrument("twins"))
        seen["check"] = cli_json("check", *template_on(seen["addresses"]))
        raise KeyboardInterrupt

    monkeypatch.setattr(sys.modules["sehlab.cli.stations"], "time", SimpleNamespace(sleep=while_serving))
    assert cli_json("serve", "--port", 0, "--set", "twins.arm_time=0") == seen["addresses"]
    assert seen["check"]["passed"]


@pytest.mark.slow
def test_a_bench_that_has_gone_for_good_is_reported_with_the_warning(monkeypatch):
    arm, armed = Dpo7000.arm, []

    def arm_or_go(scope, *arguments):
        armed.append(scope)
        if len(armed) == 4:
            for server in twins._servers:
                server.stop()
            qubit.inject("dropped_connection")
        arm(scope, *arguments)

    monkeypatch.setattr(Dpo7000, "arm", arm_or_go)
    with TwinQubit("qubit", inject_rate=1, inject_at=":") as qubit, BenchTwins(arm_time=0) as twins:
        timeouts = [w for box in BOXES for w in ("--set", f"{box}.timeout=0.3")]
        error = cli_json(*SENSE, *template_on(addresses_of(twins)), *timeouts, status=1)["error"]
    assert re.search(r"awg: cannot connect again to send \w+", error)
    assert "The outputs may still be on" in error
    assert len(sehlab.load_run("sehlab.db").rounds) == 2


@posix_only
def test_a_plain_kill_turns_the_outputs_off():
    with TwinQubit("qubit"), BenchTwins(arm_time=0) as twins:
        with start(*SENSE, *template_on(addresses_of(twins)), "--set", "scope.arm_time=0.2") as client:
            while not twins.awg.running and client.poll() is None:
                time.sleep(0.01)
            client.terminate()
            assert json.loads(client.stdout.read())["status"] == "interrupted"
        assert not twins.source.value("output")
        assert not twins.awg.value("output", 1)


@posix_only
def test_a_closed_terminal_is_handled_as_a_plain_kill(monkeypatch):
    handlers = {}
    monkeypatch.setattr(signal, "getsignal", lambda _: signal.SIG_DFL)
    monkeypatch.setattr(signal, "signal", handlers.__setitem__)
    monkeypatch.setattr(sehlab.cli, "app", lambda **_: None)
    sehlab.cli.main()
    assert handlers[signal.SIGHUP] is handlers[signal.SIGTERM]
