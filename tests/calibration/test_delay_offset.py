"""What the check and a result say of an adapter: its delay_offset, its counts of shots and its signal."""

import re

import numpy as np
import pytest
import yaml
from qcodes.parameters import ManualParameter, Parameter
from qcodes.validators import Numbers

import sehlab
from sehlab.calibration.check.delay_offset import check_delay_offset
from sehlab.calibration.check.group import OneQubit
from sehlab_drivers import ParameterDevice
from support import holds

DETUNING, OFFSET, PHASE = 700e3, 80e-9, 0.11


def lab(offset=OFFSET, reach=5e6, volts=False, name="qubit", **settings):
    rng = np.random.default_rng(1)
    wait, angle = ManualParameter("wait", unit="s"), ManualParameter("angle", unit="rad", initial_value=0)
    source = ManualParameter("source", unit="Hz", initial_value=5e9, vals=Numbers(5e9 - reach, 5e9 + reach))
    repeats = ManualParameter("repeats")

    def measure():
        turn = 2 * np.pi * (5e9 + DETUNING - source()) * (wait() + offset) - angle() + PHASE
        ones = rng.binomial(repeats(), 0.5 + 0.45 * np.exp(-wait() / 30e-6) * np.cos(turn))
        return 0.3 - 0.02 * ones / repeats() + rng.normal(0, 1e-4) if volts else ones

    roles = {"delay": wait, "phase": angle, "shots": repeats, "result": Parameter("ones", get_cmd=measure)}
    return ParameterDevice(name, **roles | settings, drive=source)


def findings(device):
    with device:
        found = sehlab.check(device)["findings"]
        assert device.drive_parameter().get() == 5e9
    return {each["step"]: each for each in found}


def offset_finding(device):
    return dict(check_delay_offset(OneQubit(device, 0), {0: DETUNING + 2e4}, 1e6))[0]


@pytest.mark.slow
def test_the_check_prints_lines_that_go_together():
    found = findings(lab())
    lines = (re.search("`(.*)`", found[step]["detail"])[1] for step in ("delay_offset", "pulse_phase"))
    stated = yaml.safe_load("\n".join(lines))
    assert abs(stated["pulse_phase"][0] - PHASE) < stated["pulse_phase"][1] < 0.1
    again = findings(lab(**stated))
    assert "agrees" in again["delay_offset"]["detail"]
    assert "agrees" in again["pulse_phase"]["detail"]
    with lab(delay_offset="40 ns") as stale:
        assert offset_finding(stale).verdict == "failed"


@pytest.mark.parametrize(("offset", "min_delay"), [(0, 0), (900e-9, 1e-6)])
def test_the_measured_offset_has_an_interval_that_holds(offset, min_delay):
    with lab(offset, min_delay=min_delay) as device:
        values, bounds = np.array([offset_finding(device).values["delay_offset"] for _ in range(50)]).T
    assert np.count_nonzero(np.abs(values - offset) > bounds) <= 2
    assert np.median(bounds) < 6e-9


def test_a_drive_that_cannot_go_far_enough_is_skipped():
    with lab(reach=8e5) as device:
        assert offset_finding(device).verdict == "skipped"
        assert device.drive_parameter().get() == 5e9


def test_a_result_says_what_is_assumed_and_how_large_the_bias_is():
    def sense(protocol, own=None, **settings):
        with lab(50e-9, **settings) as device:
            result = sehlab.sense(device, 1e6, 3e3, protocol=protocol, settings=own, db=None, seed=1)
        return result, next((each for each in result.assumptions if "delay_offset" in each), None)

    result, said = sense("adaptive")
    assert holds(result, DETUNING)
    assert "does not bias" in said
    result, said = sense("rfe")
    number, unit = re.search(r"about ([\d.]+) (k?)Hz", said).groups()
    assert 0 < result.detuning - DETUNING < float(number) * (1e3 if unit else 1) + 3e3
    result, said = sense("sweep", {"delays": "0:20us:51"})
    assert (holds(result, DETUNING), "does not bias" in said) == (True, True)
    assert "can bias" in sense("adaptive", phase=None)[1]
    assert sense("rfe", delay_offset=0)[1] is None


def test_each_of_several_devices_says_it_for_itself():
    with lab(name="a") as first, lab(name="b", delay_offset=OFFSET) as second:
        chip = sehlab.sense([first, second], 1e6, 5e4, protocol="rfe", qubits="all", db=None, seed=1)
    assert ["delay_offset" in "".join(own.assumptions) for own in chip.qubits.values()] == [True, False]


def test_the_check_keeps_to_the_counts_of_shots():
    assert {each["verdict"] for each in findings(lab(fixed_shots=1024)).values()} == {"ok"}


def test_the_check_of_an_averaged_signal_proves_the_sign_and_names_what_it_skips():
    found = findings(lab(volts=True, returns="signal", phase_sign=1))
    verdicts = {step: found[step]["verdict"] for step in ("contrast", "detuning", "sign", "pulse_phase")}
    assert verdicts == {"contrast": "skipped", "detuning": "ok", "sign": "ok", "pulse_phase": "skipped"}
