import sys
from pathlib import Path

import pytest
from qcodes.instrument import Instrument
from qcodes.station import Station

import sehlab
from lab_rack import DETUNING, Rack
from support import ROOT, holds, make

SIM = "instruments:\n  qubit:\n    type: sehlab_sim.SimulatedQubit\n"
RACK = """\
instruments:
  qubit:
    type: sehlab_drivers.ParameterDevice
    init: {delay: rack.wait, phase: rack.angle, shots: rack.repeats, result: rack.excited}
  rack:
    type: lab_rack.Rack
    address: placeholder
    parameters:
      source.frequency: {initial_value: 5.1 GHz, limits: [4 GHz, 9 GHz], alias: drive}
      wait: {initial_value: 2.5 us}
      mode: {initial_value: 5 V}
    add_parameters:
      drive_ghz: {source: source.frequency, scale: 1e9, unit: GHz}
"""


@pytest.fixture(autouse=True)
def _quiet_rack():
    Rack.sent.clear()


def write(text, name="station.yaml", encoding="utf-8"):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_bytes(text.encode(encoding))
    return name


def refusal(text, overrides=None, **options):
    with pytest.raises(sehlab.InputError) as caught, sehlab.open_station(write(text), overrides, **options):
        pass
    assert "station.yaml" in str(caught.value)
    assert Rack.sent == []
    assert not Instrument.exist("rack")
    return str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_units_and_encodings(encoding):
    text = (
        SIM
        + "    init: {t1: 2.5us, t2: 2.5 µs, diffusion: 1e6}\n"
        + "    parameters: {detuning: {initial_value: 1 MHz}}\n"
    )
    with sehlab.open_station(write(text.replace("\n", "\r\n"), encoding=encoding)) as qubit:
        assert (qubit.t1(), qubit.t2(), qubit.diffusion(), qubit.detuning()) == (2.5e-6, 2.5e-6, 1e6, 1e6)


def test_the_shipped_qubit_is_ideal_until_told_otherwise():
    with sehlab.open_station("sim-qubit", {"qubit.detuning": "-5 kHz"}) as qubit:
        assert (qubit.clock(), qubit.diffusion(), qubit.t2(), qubit.detuning()) == ("restart", 0, None, -5e3)
    assert not Instrument.exist("qubit")
    assert Station.default is None


def test_every_line_commented_out_in_the_shipped_station_works():
    text = (ROOT / "station_configs" / "sim-qubit.yaml").read_text().replace("\n      # ", "\n      ")
    with sehlab.open_station(write(text)) as qubit:
        assert (qubit.ou_rate(), qubit.readout_error_1(), qubit.seed()) == (1e3, 0.03, 1)


def test_plain_qcodes_loads_the_shipped_station():
    station = Station(config_file=str(ROOT / "station_configs" / "sim-qubit.yaml"), default=False)
    assert station.load_instrument("qubit").detuning() == 310e3


def test_a_labs_instruments_from_a_station_file():
    with sehlab.open_station(
        write(RACK), {"rack.source.frequency": "5.0002 GHz", "rack.address": "other"}
    ) as qubit:
        assert Rack.sent == [("frequency", 5.0002e9), ("wait", 2500), ("mode", "5 V")]
        rack = qubit.station.rack
        assert (rack.address, rack.drive_ghz(), rack.source.drive()) == ("other", 5.0002, 5.0002e9)
        assert holds(sehlab.run(make("rfe"), qubit), DETUNING - 200e3)
    station = sehlab.load_run("sehlab.db").snapshot["station"]
    assert set(station["instruments"]) == {"qubit", "rack"}
    assert station["config"]["instruments"]["rack"]["init"] == {"address": "other"}


def test_a_function_in_the_labs_own_drivers_folder():
    write("def ramsey(delay, phase, shots):\n    return shots\n", "drivers/mine.py")
    text = "instruments: {q: {type: sehlab_drivers.FunctionDevice, init: {function: drivers.mine.ramsey}}}"
    before = list(sys.path)
    with sehlab.open_station(write(text, "stations/q.yaml")) as qubit:
        assert qubit.play([sehlab.Request(0, 0, 7)])[0].ones == 7
    assert sys.path == before


def test_paths_are_relative_to_where_they_were_written():
    write("delay,phase,ones,shots\n1,0,1,1\n", "stations/counts.csv")
    write("delay,phase,ones,shots\n2,0,1,1\n", "counts.csv")
    station = write(
        "instruments:\n  q: {type: sehlab_sim.RecordedQubit, init: {file: counts.csv}}", "stations/q.yaml"
    )
    for overrides, delay in (({}, 1), ({"q.file": "counts.csv"}, 2)):
        with sehlab.open_station(station, overrides) as qubit:
            assert qubit.capabilities.record[0].delay == delay


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", "expected keys with values"),
        ("instrument: {}", "instrument: unknown key. Did you mean 'instruments'?"),
        (SIM + "    parameter: {}", "instruments.qubit.parameter: unknown key. Did you mean 'parameters'?"),
        (
            SIM + "    init: {detunig: 1}",
            "qubit.detunig: unknown key. Did you mean 'detuning'? Valid choices: clock,",
        ),
        (SIM + "    parameters: {t3: {initial_value: 1}}", "parameters.t3: unknown key"),
        (
            SIM + "    parameters: {t2: {limit: [0, 1]}}",
            "parameters.t2.limit: unknown key. Did you mean 'limits'?",
        ),
        (SIM + "    parameters: {t2: {limits: [1]}}", "parameters.t2.limits"),
        (SIM + "    parameters: {t2: {initial_value: 2, limits: [0, 1]}}", "between 0.0 and 1.0"),
        (SIM + "    init: {t2: 1}\n    parameters: {t2: {initial_value: 2}}", "both init and parameters"),
        (SIM + "    init: {readout_error_0: 5}", "readout_error_0: must be at least 0 and at most 1, got 5"),
        (SIM + "    init: {clock: free}", "'restart' or 'free_running'"),
        (SIM + "    init: {t2: 5 MHz}", "qubit.t2: 'MHz' is not a multiple of s"),
        (SIM + "    init: {detuning: yes}", "expected a number in Hz"),
        (SIM + "    init: {detuning: }", "qubit.detuning"),
        (SIM + "    init: {min_delay: 2us, max_delay: 1us}", "is below min_delay"),
        (SIM + "    init: {t2: 1, t2: 2}", "line 4: not valid YAML: found duplicate key"),
        (SIM + "    init: [", "not valid YAML"),
        ("instruments: {qubit: {init: {}}}", "instruments.qubit.type: this key is required"),
        ("instruments: {qubit: {type: builtins.dict}}", "not a subclass of qcodes.instrument.Instrument"),
        ("instruments: {qubit: {type: sehlab_sim.Qubit}}", "cannot import 'sehlab_sim.Qubit'"),
        ("instruments: {my qubit: {type: lab_rack.Rack}}", "letters, digits"),
        ("instruments: {rack: {type: lab_rack.Rack}}", "no instrument here can play"),
        (
            RACK.replace("address:", "init: {adress: 1}\n    #"),
            "rack.init.adress: unknown key. Did you mean 'address'?",
        ),
        (
            RACK.replace("      mode:", "      mdoe:"),
            "parameters.mdoe: rack has no 'mdoe'. Did you mean 'mode'?",
        ),
        (RACK.replace("5 V", "7 V"), "parameters.mode: '7 V' is not in"),
        (RACK.replace("5.1 GHz", "3 GHz"), "between 4000000000.0 and 9000000000.0"),
        (RACK.replace("5.1 GHz", "8.5 GHz"), "between 1000000000.0 and 8000000000.0"),
        (RACK.replace("2.5 us", "2.5 ns"), "parameters.wait: 2.5 is not an int"),
        (RACK.replace("rack.wait", "rak.wait"), "Did you mean 'rack'?"),
        (RACK.replace("rack.wait", "rack.wiat"), "qubit: delay: rack has no 'wiat'. Did you mean 'wait'?"),
    ],
)
def test_a_fault_is_named_before_anything_is_sent(text, expected):
    assert expected in refusal(text)


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ({"qbit.t2": 1}, "Did you mean 'qubit'?"),
        ({"qubit": 1}, "expected NAME.KEY"),
        ({"qubit.t2": 1}, "qubit.t2: unknown key"),
        ({"rack.source.frequency": "3 GHz"}, "between 4000000000.0"),
        ({"rack.nothing": 1}, "rack has no 'nothing'"),
    ],
)
def test_a_bad_override_is_named(overrides, expected):
    assert expected in refusal(RACK, overrides)


def test_one_of_several_devices_must_be_chosen():
    text = SIM + "  other: {type: sehlab_sim.SimulatedQubit}"
    assert "--device. Valid choices: other, qubit." in refusal(text)
    with sehlab.open_station("station.yaml", device="other") as qubit:
        assert qubit.name == "other"


def test_a_failed_connection_frees_every_name():
    station = write(RACK + "  dead: {type: lab_rack.Unplugged, parameters: {power: {initial_value: 1}}}")
    for _ in range(2):
        with (
            pytest.raises(sehlab.InstrumentError, match=r"dead.*nothing answers"),
            sehlab.open_station(station),
        ):
            pass
    assert Rack.sent == []


def test_an_open_instrument_is_replaced_only_on_request():
    with sehlab.open_station("sim-qubit") as first:
        assert "already open" in refusal(SIM)
        with sehlab.open_station(write(SIM + "    enable_forced_reconnect: true")) as second:
            assert second is not first
