"""The pulses' constant phase: measured by the check, and stated on any device."""

import re

import numpy as np
import pytest
import yaml

import sehlab
from sehlab.calibration.check.group import OneQubit
from sehlab.calibration.check.pulse_phase import check_pulse_phase
from sehlab_drivers import FunctionDevice
from sehlab_sim import RecordedQubit, SimulatedQubit

DETUNING, PHASE = 230e3, 0.11


def phase_finding(qubit, interval):
    return dict(check_pulse_phase(OneQubit(qubit, 0), {0: interval}))[0]


def stark_shifted(**settings):
    rng = np.random.default_rng(1)

    def ramsey(delay, phase, shots):
        fringe = np.exp(-delay / 10e-6) * np.cos(2 * np.pi * DETUNING * delay - phase + PHASE)
        return rng.binomial(shots, 0.48 + 0.45 * fringe)

    return FunctionDevice("qubit", ramsey, **settings)


def last_finding(device):
    with device:
        return sehlab.check(device)["findings"][-1]


def test_the_printed_line_states_the_phase_and_a_stale_one_fails():
    found = last_finding(stark_shifted(min_delay="40 ns", max_request_shots=300))
    line = yaml.safe_load(re.search("`(.*)`", found["detail"])[1])
    phase, bound = line["pulse_phase"]
    assert abs(phase - PHASE) < bound < 0.06

    device = stark_shifted(**line)
    assert device.capabilities.pulse_phase == (phase, bound)
    assert "agrees" in last_finding(device)["detail"]
    stale = last_finding(stark_shifted(pulse_phase=[-0.1, 0.05]))
    assert (stale["step"], stale["verdict"]) == ("pulse_phase", "failed")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "widest"),
    [
        ({}, 0.05),
        ({"min_delay": 1e-6}, 0.08),
        ({"min_delay": 1e-6, "max_delay": 1e-6}, 0.31),
        ({"min_delay": 1e-6, "static_disorder": 1e5}, 0.32),
        ({"phase_jitter": 1.4}, 0.16),
    ],
    ids=["no delay", "extrapolated", "one delay", "no second fringe", "low contrast"],
)
def test_the_interval_holds_although_the_detuning_is_off(settings, widest):
    errors = {"readout_error_0": 0.02, "readout_error_1": 0.08}
    with SimulatedQubit(detuning=DETUNING, pulse_phase=-3.1, seed=1, **errors, **settings) as qubit:
        interval = DETUNING - 5e3, DETUNING + 75e3
        phases, bounds = np.array(
            [phase_finding(qubit, interval).values["pulse_phase"] for _ in range(200)]
        ).T
    assert np.count_nonzero(np.abs(np.angle(np.exp(1j * (phases + 3.1)))) > bounds) <= 5
    assert np.median(bounds) < widest


def test_a_phase_that_cannot_be_measured_is_not_made_up():
    with SimulatedQubit(min_delay=1e-5, max_delay=1e-5, seed=1) as qubit:
        finding = phase_finding(qubit, (-4e4, 4e4))
    assert (finding.verdict, finding.values) == ("skipped", {})


def test_an_adapter_and_a_record_declare_what_is_stated(tmp_path):
    timing = {"request_overhead": 0.02, "shot_order": "interleaved", "max_round_requests": 9}
    with stark_shifted(pulse_phase="0.1 rad", phase_error=0.03, **timing) as device:
        assert device.capabilities == sehlab.Capabilities(pulse_phase=(0.1, 0), phase_error=[0.03], **timing)
        with pytest.raises(sehlab.InputError, match="a phase and its bound"):
            device.pulse_phase([1, 2, 3])
    (file := tmp_path / "counts.csv").write_text("delay,phase,ones,shots\n0,0,9,10\n")
    with RecordedQubit(file=file, pulse_phase=[0.1, 0.02]) as record:
        assert (record.capabilities.pulse_phase, record.capabilities.phase_error) == ((0.1, 0.02), ())
