import json
import math
from contextlib import closing
from pathlib import Path

import pytest
from qcodes.dataset import connect, load_by_guid

from support import cli, cli_json

RACK = """\
instruments:
  rack:
    type: lab_rack.Rack
    parameters: {source.frequency: {initial_value: 5 GHz}}
  qubit:
    type: sehlab_drivers.ParameterDevice
    init: {delay: rack.wait, phase: rack.angle, shots: rack.repeats, result: rack.excited}
"""
WITH_DRIVE = "qubit.drive=rack.source.frequency"


def check(station, *settings, status):
    report = cli_json(
        "check",
        "--station",
        station,
        "--seed",
        1,
        *(w for s in settings for w in ("--set", s)),
        status=status,
    )
    assert report["passed"] == (status == 0)
    return report, {finding["step"]: finding for finding in report["findings"]}


def first_failure(station, *settings):
    report, _ = check(station, *settings, status=1)
    return next(finding for finding in report["findings"] if finding["verdict"] == "failed")


def test_a_sound_bench_passes_and_the_check_is_logged():
    report, steps = check("sim-bench", "qubit.readout_error_0=0.04", "qubit.readout_error_1=0.15", status=0)
    assert list(steps) == [
        "identity",
        "trigger",
        "drive",
        "readout",
        "contrast",
        "detuning",
        "sign",
        "amplitude",
        "pulse_phase",
    ]
    assert all(finding["verdict"] == "ok" for finding in report["findings"])
    assert "awg: TEKTRONIX AWG5208" in json.dumps(report)
    assert steps["readout"]["values"]["readout_error"] == pytest.approx([0.04, 0.15], abs=0.05)
    assert steps["contrast"]["values"]["contrast"] == pytest.approx(0.81, abs=0.06)
    assert steps["sign"]["values"]["change"] == pytest.approx(-200e3, abs=20e3)
    with closing(connect("sehlab.db")) as connection:
        logged = load_by_guid(report["guid"], conn=connection)
        assert json.loads(logged.metadata["sehlab_check"])["findings"] == report["findings"]
        assert set(logged.to_pandas_dataframe()["pulses"]) == set(range(9))
    assert len(cli_json("runs")["runs"]) == 2


def test_a_missing_trigger():
    failure = first_failure("sim-bench", "qubit.fault=missing_trigger")
    assert (failure["step"], "Connect marker 1" in failure["detail"]) == ("trigger", True)


@pytest.mark.parametrize(("sideband", "step"), [("0", "sign"), ("100MHz", "drive")])
def test_swapped_cables(sideband, step):
    settings = "qubit.fault=swapped_iq", f"bench.intermediate_frequency={sideband}"
    failure = first_failure("sim-bench", *settings)
    assert (failure["step"], "swap_iq" in failure["detail"]) == (step, True)
    check("sim-bench", *settings, "bench.swap_iq=true", status=0)


@pytest.mark.parametrize(
    ("fault", "step", "keys"),
    [
        ("wrong_amplitude", "amplitude", ["pulse_amplitude"]),
        ("inverted_readout", "readout", ["readout_rotation", "readout_threshold"]),
    ],
)
def test_the_advice_cures_the_fault(fault, step, keys):
    failure = first_failure("sim-bench", f"qubit.fault={fault}")
    assert failure["step"] == step
    assert all(f"{key} to {failure['values'][key]:.4g}" in failure["detail"] for key in keys)
    check(
        "sim-bench",
        f"qubit.fault={fault}",
        *(f"bench.{key}={failure['values'][key]:.4g}" for key in keys),
        status=0,
    )


@pytest.mark.parametrize(
    ("setting", "step"),
    [
        ("bench.pulse_amplitude=0.26", "amplitude"),
        ("bench.readout_threshold=0.03", "readout"),
        ("bench.drive_frequency=4.6GHz", "drive"),
        ("qubit.detuning=1.5MHz", "detuning"),
    ],
)
def test_other_faults(setting, step):
    assert first_failure("sim-bench", setting)["step"] == step


@pytest.mark.parametrize(
    ("amplitude", "detuning", "status"), [(0.2335, "3MHz", 0), (0.25, "0", 1), (0.212, "3MHz", 1)]
)
def test_a_detuning_is_not_taken_for_an_amplitude(amplitude, detuning, status):
    settings = "--set", f"bench.pulse_amplitude={amplitude}", "--set", f"qubit.detuning={detuning}"
    report = cli_json(
        "check", "--station", "sim-bench", *settings, "--max-detuning", "4MHz", "--seed", 1, status=status
    )
    [found] = (finding for finding in report["findings"] if finding["step"] == "amplitude")
    assert found["values"]["turn"] == pytest.approx(math.pi / 2 * amplitude / 0.2335, rel=0.015)


def test_a_detuning_beyond_the_range_is_named_as_a_cause():
    assert "--max-detuning" in first_failure("sim-bench", "qubit.detuning=3MHz")["detail"]


def test_states_that_overlap():
    failure = first_failure("sim-bench", "qubit.readout_snr=0.7", "scope.volts_per_division=0.1")
    assert (failure["step"], "overlap" in failure["detail"]) == ("readout", True)


def test_the_drive_is_shifted_down_if_up_is_beyond_the_limit():
    _, steps = check("sim-bench", "bench.max_frequency=5GHz", status=0)
    assert steps["sign"]["values"]["shift"] == -200e3


def test_an_adapter():
    Path("rack.yaml").write_text(RACK)
    assert check("rack.yaml", status=0)[1]["sign"]["verdict"] == "skipped"
    assert check("rack.yaml", WITH_DRIVE, status=0)[1]["sign"]["verdict"] == "ok"
    assert "phase_sign" in first_failure("rack.yaml", WITH_DRIVE, "qubit.phase_sign=-1")["detail"]
    assert "inverted" in first_failure("rack.yaml", "qubit.returns=zeros")["detail"]


def test_an_adapters_drive_is_put_back():
    from lab_rack import Rack

    Path("rack.yaml").write_text(RACK)
    Rack.sent.clear()
    check("rack.yaml", WITH_DRIVE, status=0)
    sent = [value for key, value in Rack.sent if key == "frequency"]
    assert (sent[:3], sent[-1]) == ([5e9, 5.0002e9, 5e9], 5e9)


def test_the_simulated_qubit_in_words():
    assert "ok  sign" in cli("check", "--station", "sim-qubit").stdout
    assert (
        "failed  contrast" in cli("check", "--station", "sim-qubit", "--set", "qubit.phase_jitter=3").stdout
    )
