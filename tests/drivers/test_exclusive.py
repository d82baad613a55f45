"""One piece of hardware has one user, a failed load leaves nothing taken, and text stays text."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from qcodes.instrument import Instrument, VisaInstrument

import sehlab
from sehlab.hardware.station.addresses import hardware_at
from sehlab.hardware.station.locks import FOLDER_VARIABLE, Claim
from sehlab.hardware.station.parameters import check_stays_text
from sehlab_drivers.bench import Sgs100a
from sehlab_sim import TwinQubit
from sehlab_sim.bench import BenchTwins
from support import ROOT

LAB = """
from qcodes.instrument import Instrument, VisaInstrument

class Source(VisaInstrument):
    default_terminator = "\\n"

    def __init__(self, name, address, fails=None):
        super().__init__(name, address, visalib="@py", device_clear=False)
        self.add_parameter("label_text", set_cmd="SOUR:POW {}")
        self.ask("*IDN?")
        self.helper = Instrument(f"{name}_helper")
        self.helper.owner = self
        self.fails = fails
        if fails == "constructor":
            raise RuntimeError("no licence")
        if fails == "named constructor":
            self.record_instance(self)
            raise RuntimeError("no licence")
        if fails == "ctrl-c":
            raise KeyboardInterrupt

    def close(self):
        if vars(self).pop("fails", None) == "close":
            self.visa_handle.close()
            self.helper.close()
            raise RuntimeError("stuck")
        super().close()
"""
STATION = """
instruments:
  lo:
    type: labs_source.Source
    address: FILL-IN
    add_parameters:
      note: {initial_value: "cold; 12 mK"}
      alias: {source: label_text}
  sim: {type: sehlab_sim.SimulatedQubit}
"""


@pytest.fixture(autouse=True)
def _own_locks(tmp_path, monkeypatch):
    monkeypatch.setenv(FOLDER_VARIABLE, str(tmp_path / "locks"))


@pytest.fixture
def twins():
    with TwinQubit("qubit"), BenchTwins(arm_time=0) as served:
        yield served


@pytest.fixture
def lab(twins):
    Path("labs_source.py").write_text(LAB)
    Path("lab.yaml").write_text(STATION)
    return lambda **keys: sehlab.open_station(
        "lab.yaml", {"lo.address": twins.source_address()} | {f"lo.{k}": v for k, v in keys.items()}
    )


def test_each_box_has_one_name_however_it_is_written():
    boxes = [
        ["TCPIP0::192.0.2.1::inst0::INSTR", "tcpip::192.0.2.1", "TCPIP::192.0.2.1::5025::socket"],
        ["TCPIP::192.0.2.2::hislip0::INSTR", "192.0.2.2", "ip://192.0.2.2/4"],
        ["TCPIP::192.0.2.1::gpib0,5::INSTR", "TCPIP0::192.0.2.1::GPIB0,5"],
        ["TCPIP::192.0.2.1::gpib0,6::INSTR"],
        ["TCPIP::localhost::5025::SOCKET", "TCPIP0::127.0.0.1::5025::SOCKET"],
        ["TCPIP::127.0.0.1::5026::SOCKET"],
        ["GPIB::5", "gpib0::05::INSTR"],
        ["GPIB1::5"],
        ["COM3", "ASRL3::INSTR"],
        ["USB0::0x0699::0x0368::C1::INSTR", "USB::1689::872::c1::0::INSTR"],
    ]
    names = [set(map(hardware_at, spellings)) for spellings in boxes]
    assert [len(each) for each in names] == [1] * len(boxes)
    assert len(set.union(*names)) == len(boxes)


def test_a_box_in_use_is_refused_before_any_command_and_is_free_once_closed(twins, lab):
    first = Sgs100a("first", twins.source_address(), visalib="@py")
    heard = list(twins.source.received)
    with pytest.raises(sehlab.InstrumentError, match="in use by 'first' of this process"):
        Sgs100a("second", twins.source_address().replace("127.0.0.1", "localhost"), visalib="@py")
    with pytest.raises(sehlab.InstrumentError, match="in use by 'first'"), lab():
        pass
    assert twins.source.received == heard
    first.close()
    with lab() as device:
        with pytest.raises(sehlab.InstrumentError, match="in use by 'lo'"):
            Sgs100a("second", twins.source_address(), visalib="@py")
        device.station.lo.close()
        Sgs100a("second", twins.source_address(), visalib="@py").close()
    assert list(Path("locks").iterdir()) == []


def test_another_process_is_named_and_its_lock_dies_with_it(twins):
    address = twins.source_address()
    code = f"from sehlab.hardware.station.locks import Claim; c = Claim('theirs', {address!r}); input('\\n')"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as other:
        other.stdout.readline()
        with pytest.raises(sehlab.InstrumentError, match=r"in use by 'theirs' of process \d+ \(user"):
            Sgs100a("ours", address, visalib="@py")
        other.kill()
    Sgs100a("ours", address, visalib="@py").close()


@pytest.mark.skipif(sys.platform == "win32", reason="reads POSIX permissions")
def test_other_users_can_take_the_locks_whatever_the_umask(twins):
    before = os.umask(0o077)
    try:
        claim = Claim("ours", twins.source_address())
    finally:
        os.umask(before)
    modes = {path.suffix: path.stat().st_mode & 0o7777 for path in (Path("locks"), *Path("locks").iterdir())}
    claim.release()
    assert modes == {"": 0o777, ".lock": 0o666, ".txt": 0o644}


def test_a_lock_folder_that_cannot_be_used_is_named(twins, monkeypatch):
    Path("file").touch()
    monkeypatch.setenv(FOLDER_VARIABLE, "file/locks")
    with pytest.raises(sehlab.StorageError, match=FOLDER_VARIABLE):
        Claim("ours", twins.source_address())


def test_two_benches_of_twins_do_not_block_each_other(twins):
    with BenchTwins("more") as more:
        for index, each in enumerate((twins, more, twins)):
            claim = Claim(f"box{index}", (each.awg_address if index == 2 else each.source_address)())
            vars(each)[f"claim{index}"] = claim
        assert len(list(Path("locks").glob("*.lock"))) == 3


def test_a_second_thread_cannot_run_on_the_same_boxes():
    with sehlab.open_station("sim-bench") as device, ThreadPoolExecutor(1) as thread:
        other, left_on = type(device)("other", **dict(device.settings)), []

        def try_a_second_run(result):
            if result.rounds == 1:
                refusal = thread.submit(sehlab.run, sehlab.RFE(1e6, 5e5), other, db=None).exception()
                assert "source is in use by a run in the thread 'MainThread'" in str(refusal)
                left_on.append(device.station.twins.source.value("output"))

        sehlab.run(sehlab.RFE(1e6, 5e5), device, db=None, on_round=try_a_second_run)
        assert left_on == [1]
        assert thread.submit(sehlab.run, sehlab.RFE(1e6, 5e5), other, db=None).result().status == "converged"


@pytest.mark.parametrize(
    "keys",
    [
        {"fails": "constructor"},
        {"fails": "named constructor"},
        {"fails": "ctrl-c"},
        {"fails": "close", "nonsense": 1},
        {"nonsense": 1},
        {"label_text": "1;*RST"},
    ],
    ids=str,
)
def test_a_failed_load_can_be_run_again(lab, keys):
    with (
        pytest.raises((sehlab.SehlabError, KeyboardInterrupt)) as kept,
        lab(**keys),
    ):  # as a notebook keeps it
        pass
    assert sorted(Instrument._all_instruments) == ["qubit", "twins"]
    with lab() as device:
        assert device.station.lo.note() == "cold; 12 mK"
    assert kept.value


@pytest.mark.parametrize("key", ["label_text", "alias"])
def test_no_station_value_becomes_a_second_command(twins, lab, key):
    for text in ("0;OUTP 1", "0\nOUTP 1", ["0;OUTP 1"], 'x" '):
        with pytest.raises(sehlab.InputError, match="as part of the command"), lab(**{key: text}):
            pass
    with lab(**{key: "-7"}) as device:
        device.station.lo.ask("*OPC?")
    assert (twins.source.value("power"), twins.source.value("output")) == (-7, 0)


def test_nor_does_a_terminator_or_a_folder_of_the_bench(twins):
    with pytest.raises(sehlab.InputError, match="line end"):
        Sgs100a("source", twins.source_address(), visalib="@py", terminator=";OUTP 1\n")
    assert twins.source.received == []
    Instrument.close_all()
    station = ROOT / "station_configs" / "sim-bench.yaml"
    with (
        pytest.raises(sehlab.InputError, match="awg_current_directory"),
        sehlab.open_station(station, {"awg.current_directory": 'x";:OUTPut1 1;"'}),
    ):
        pass


def test_whatever_text_passes_is_one_command():
    class Box(Instrument):
        write_raw = VisaInstrument.write_raw

    parameter = Box("box").add_parameter("title", set_cmd='TITLe "{}"')

    @given(st.text('a ;"\n\r\x00\x85\u2028', max_size=5))
    def check(text):
        try:
            check_stays_text(parameter, text)
        except sehlab.InputError:
            assert text.strip("a ")
        else:
            assert text.splitlines() in ([], [text])
            assert (";" in text, text.count('"') % 2) == (False, 0)

    check()
