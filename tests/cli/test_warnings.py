"""What is dropped or absurd gets a warning, and what QCoDeS gets over prints no traceback."""

import logging
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from qcodes.instrument import Instrument

import sehlab
from sehlab_sim import SimulatedQubit
from support import cli

SENSE = ("sense", "--protocol", "rfe", "--precision", "100kHz", "--seed", "1")
ON_QUBIT = (*SENSE, "--station", "sim-qubit", "--max-detuning", "1MHz")


class Rack(Instrument):
    """Takes no commands."""


class Mute(Instrument):
    def __init__(self, name, address=None):
        super().__init__(name)

    def ask_raw(self, cmd):
        raise TimeoutError("no answer")


@pytest.fixture
def lab(monkeypatch):
    monkeypatch.setattr(sehlab, "Rack", Rack, raising=False)
    monkeypatch.setattr(sehlab, "Mute", Mute, raising=False)

    def write(*entries):
        Path("lab.yaml").write_text("\n  ".join(["instruments:", *entries]), encoding="utf-8")
        return "lab.yaml"

    return write


@contextmanager
def no_logging_set_up():
    root = logging.getLogger()
    handlers, root.handlers = root.handlers, []
    try:
        yield
    finally:
        root.handlers = handlers


def test_no_identity_prints_no_traceback_unless_the_lab_logs(lab, capsys, caplog):
    file = lab(
        "rack: {type: sehlab.Rack}", "box: {type: sehlab.Mute}", "qubit: {type: sehlab_sim.SimulatedQubit}"
    )
    with no_logging_set_up():
        assert sehlab.sense(file, 1e6, 1e5, protocol="rfe", db=None).succeeded
    printed = capsys.readouterr().err
    assert "Traceback" not in printed
    assert ["TimeoutError: no answer" in line for line in printed.splitlines() if "IDN" in line] == [True]
    assert not logging.lastResort.filters
    sehlab.sense(file, 1e6, 1e5, protocol="rfe", db=None)
    assert sum(bool(record.exc_info) for record in caplog.records) == 2


@pytest.mark.parametrize(
    ("more", "hint"),
    [
        (("--t2", "30"), "t2 has no unit, so 30 is read as 30 s. Write the unit that you mean, such as 30us"),
        (("--max-detuning", "1"), "1 is read as 1 Hz. Write the unit that you mean, such as 1MHz"),
        (("--setting", "t2=30"), "t2 has no unit"),
        (("--set", "qubit.t2=30"), "instruments.qubit.t2 has no unit"),
        (("--set", "qubit.drive_frequency=5.1"), "5.1GHz"),
    ],
)
def test_an_absurd_bare_number_gets_one_hint(more, hint, caplog):
    cli(*ON_QUBIT, *more)
    assert [hint in message for message in caplog.messages] == [True]


def test_seconds_that_are_written_out_get_no_hint_then_or_later(caplog):
    assert cli(*ON_QUBIT, "--t2", "30s", "--set", "qubit.t2=30s").exit_code == 0
    assert cli("show", "--replay").exit_code == 0
    replace(sehlab.RFE("10 Hz", 1, t2="30 s"), confidence=0.9)
    sehlab.RFE(1e6, 1e3, t2=float("inf"))
    with SimulatedQubit(t2="30 s") as qubit:
        qubit.detuning(5e3)
    assert not caplog.messages


def test_hints_in_python_and_in_files(lab, caplog):
    assert sehlab.AdaptiveRamsey(1e6, 1e3, t2=30).t2 == 30
    sehlab.Sweep(1e6, 1e3, delays=np.arange(5))
    with SimulatedQubit("q", shot_overhead=200) as qubit:
        qubit.t1(80)
    with sehlab.open_chip(lab("chip: {type: sehlab_sim.SimulatedChip, init: {per_qubit: {1: {t1: 5}}}}")):
        pass
    names = [message.split(" has no unit")[0].split()[-1] for message in caplog.messages]
    assert names == ["t2", "delays", "q.shot_overhead", "q.t1", "instruments.chip.per_qubit.1.t1"]


@pytest.mark.parametrize(
    ("more", "warning"),
    [
        (("--set", "qubit.t2=1ms", "--set", "qubit.t2=2ms"), "2ms counts, and not 1ms"),
        (("--set", "qubit.t2=1ms", "--set", "Qubit.t2=2ms"), "'2ms' counts, and not '1ms'"),
        (("--setting", "t2=1ms", "--setting", "t2=2ms"), "2ms counts, and not 1ms"),
        (("--setting", "t2=1ms", "--t2", "2ms"), "'1ms' counts, and not '2ms'"),
        (("--setting", "confidence=0.9", "--confidence", "0.99"), "0.9 counts, and not '0.99'"),
        (("--setting", "confidence=0.9", "--setting", "t2=1ms"), None),
    ],
)
def test_an_option_given_twice(more, warning, caplog):
    done = cli(*ON_QUBIT, *more)
    assert done.exit_code == 0
    printed = done.stderr + caplog.text
    assert warning in printed if warning else "Warning" not in printed


def test_an_address_given_twice(lab, caplog):
    box = "box: {type: sehlab.Mute, address: a, init: {address: b}}"
    with sehlab.open_station(lab(box, "qubit: {type: sehlab_sim.SimulatedQubit}"), only_needed=True):
        assert "box.address is given more than once. 'a' counts, and not 'b'" in caplog.text


def test_set_takes_a_mapping(caplog):
    changes = {
        "chip.per_qubit.2.t2": "9us",
        "chip.per_qubit": "{3: {t2: 5us}}",
        "chip.per_qubit.1": "{t1: 1ms}",
    }
    with sehlab.open_chip("sim-chip", changes) as chip:
        assert chip.settings.per_qubit == {3: {"t2": 5e-6}, 1: {"t1": 1e-3}}
    assert "chip.per_qubit.2.t2 is given more than once" in caplog.text
    assert cli(*ON_QUBIT, "--set", "qubit.tones={offset: 1kHz, weight: 0.1}").exit_code == 0
    assert "not valid YAML" in cli(*ON_QUBIT, "--set", "qubit.tones={offset: 1kHz").stderr
