"""A set-up whose two pulses have one phase, and which gets the others by moving its drive."""

import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qcodes.parameters import ManualParameter, Parameter
from qcodes.validators import Enum, Multiples, Numbers
from scipy.spatial.transform import Rotation

import sehlab
from lab_rack import DETUNING, Rack
from sehlab import Request
from sehlab.conformance import DeviceConformance
from sehlab_drivers import FunctionDevice, ParameterDevice
from sehlab_drivers.drive_phase import PHASE_TOLERANCE, DriveShifts
from support import holds


def source(rule=None, **options):
    return ManualParameter("source", **{"unit": "Hz", "initial_value": 5_000_000_000, "vals": rule} | options)


def on(drive, seen=None, offset=0.0, **keywords):
    rng = np.random.default_rng(0)

    def measure(delay, shots):
        shift = drive() * {"Hz": 1, "GHz": 1e9}[drive.unit] - 5e9
        if seen is not None:
            seen.append(shift)
        return rng.binomial(shots, 0.5 + 0.45 * math.cos(math.tau * (DETUNING - shift) * (delay + offset)))

    return FunctionDevice("qubit", measure, phase_knob=False, drive=drive, **keywords)


class TestConformance(DeviceConformance):
    detuning = DETUNING

    @pytest.fixture
    def device(self):
        return on(source(), max_drive_shift="10 MHz", delay_step="4 ns", max_delay="1 ms")

    def outputs_on(self, device):
        return device.settings.drive() != 5e9


def test_a_phase_is_the_smallest_shift_and_the_drive_goes_back():
    seen, drive = [], source(unit="GHz", initial_value=5.0)
    on(drive, seen, delay_offset="50 ns").play([Request(1e-6, k * math.pi / 2, 5) for k in (0, 1, 3)])
    assert seen == pytest.approx([0, 250e3, -250e3], abs=1e-3)
    assert drive() == 5.0


@pytest.mark.parametrize(
    ("rule", "lowest", "highest"),
    [(None, -2e6, 2e6), (Numbers(5e9, 6e9), 0, 2e6), (Multiples(5000, max_value=5_000_500_000), -2e6, 5e5)],
)
def test_the_qubit_is_found_within_the_drives_limits(rule, lowest, highest):
    seen, drive = [], source(rule)
    qubit = on(drive, seen, shot_overhead="200 us", request_overhead="1 ms", max_drive_shift=2e6)
    result = sehlab.sense(qubit, 1e6, 2e3, db=None, seed=1)
    assert (result.status, holds(result, DETUNING), drive()) == ("converged", True, 5e9)
    assert result.frequency == pytest.approx(5e9 + DETUNING, abs=2e3)
    assert lowest <= min(seen) < max(seen) <= highest


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.floats(3e-7, 1e-3) | st.sampled_from([25e-6, 50e-6, 100e-6, 1e-3]),
    st.floats(-7, 7),
    st.sampled_from([0, 0.25, 100, 1e3, 1e4]),
    st.sampled_from([None, 4e-9]),
)
def test_every_phase_is_met_on_the_grid(delay, phase, step, delay_step):
    shifts = DriveShifts(-2e6, 2e6, step)
    device = shifts.limit(sehlab.Capabilities(delay_step=delay_step, max_delay=1e-3), 0.0)
    played, shift = shifts.choose(device, device.delay_at_most(delay), phase)
    assert abs(math.remainder(math.tau * shift * played - phase, math.tau)) <= PHASE_TOLERANCE
    assert (abs(shift) <= 2e6, shift % step if step else 0) == (True, 0)
    assert played == pytest.approx(delay, abs=1.7e-7, rel=0.01)


@pytest.mark.parametrize("width", [math.inf, 1 / 4, 1 / 6])
def test_the_declared_phase_error_bounds_that_of_detuned_pulses(width):
    """The Bloch vector is turned step by step through square pulses, and through Gaussian ones."""
    step, envelope = 40e-9 / 100, np.exp(-((np.linspace(-0.5, 0.5, 100) / width) ** 2) / 2)
    angles = math.pi / 2 * envelope / envelope.sum()
    offset = 2 * step * np.sin(np.cumsum(angles) - angles / 2).sum()
    shift = 1.499 / math.tau / offset
    device = on(source(), delay_offset=offset, max_drive_shift=shift).capabilities
    for detuning in (0, shift / 2):
        rate, vector = math.tau * (shift + detuning), np.array([0.0, 0.0, 1.0])
        for angle in angles:
            vector = Rotation.from_rotvec([angle, 0, rate * step]).apply(vector)
        error = abs(2 * math.atan2(vector[0], -vector[1]) - rate * offset)
        assert error < device.phase_error_at(detuning) - PHASE_TOLERANCE < 10 * error


def test_slow_pulses_lower_the_shift_and_so_raise_the_shortest_delay():
    assert on(source(), delay_offset="1 us").capabilities.min_delay == pytest.approx(math.pi * 1e-6)


def test_the_source_settles_after_each_change_and_that_is_declared(monkeypatch):
    steps = []
    monkeypatch.setattr("sehlab_drivers.drive.time.sleep", steps.append)
    qubit = on(source(), steps, drive_settling="5 ms", request_overhead="1 ms")
    qubit.play([Request(1e-6, phase, 5) for phase in (0, math.pi / 2, math.pi / 2)])
    assert steps == pytest.approx([0, 0.005, 250e3, 250e3, 0.005])
    assert qubit.capabilities.request_overhead == pytest.approx(0.006)


def test_a_source_that_rounds_in_silence_is_caught_until_its_grid_is_stated():
    held = source()
    drive = Parameter("coarse", unit="Hz", get_cmd=held.get, set_cmd=lambda value: held(round(value, -4)))
    qubit, requests = on(drive, max_drive_shift=2e6), [Request(20.3e-6, 1.8, 5)]
    with pytest.raises(sehlab.InputError, match="drive_step"):
        qubit.play(requests)
    assert held() == 5e9
    qubit.drive_step("10 kHz")
    qubit.play(requests)


@pytest.mark.parametrize(
    ("drive", "keywords", "message"),
    [
        (None, {}, "or else the drive's frequency"),
        (source(), {"phase_sign": -1}, "no meaning"),
        (source(), {"delay_offset": "1 us", "max_drive_shift": "1 MHz"}, "at most 23.* kHz"),
        (source(), {"max_delay": "100 ns"}, "Raise max_drive_shift"),
        (source(), {"drive_step": "100 kHz"}, "needs 400 steps"),
        (source(Enum(5e9, 6e9)), {}, "only listed values"),
        (source(initial_value=None), {}, "could not be put back"),
    ],
)
def test_a_drive_that_cannot_give_phases_is_refused_before_any_shot(drive, keywords, message):
    seen = []
    with pytest.raises(sehlab.InputError, match=message):
        on(drive, seen, **keywords).play([Request(1e-6, 1, 5)])
    assert not seen


@pytest.mark.slow
def test_check_proves_the_sign():
    rack = Rack("rack")
    rack.angle(0)
    rack.source.frequency(5e9)
    roles = {
        "delay": rack.wait,
        "shots": rack.repeats,
        "result": rack.excited,
        "drive": rack.source.frequency,
    }
    qubit = ParameterDevice("qubit", **roles, delay_step="4 ns", request_overhead="1 ms")
    report = sehlab.check(qubit, db="lab.db", seed=1)
    assert report["passed"]
    assert {each["step"]: each["verdict"] for each in report["findings"]}["sign"] == "ok"
    assert rack.source.frequency() == 5e9


@pytest.mark.slow
@pytest.mark.parametrize("offset", [50e-9, 120e-9])
def test_check_measures_a_delay_offset_that_was_left_out(offset):
    report = sehlab.check(on(source(), offset=offset, request_overhead="1 ms"), db="lab.db", seed=1)
    findings = {each["step"]: each for each in report["findings"]}
    assert findings["delay_offset"]["values"]["delay_offset"][0] == pytest.approx(offset, abs=12e-9)
    assert findings["pulse_phase"]["verdict"] == "skipped"


STATION = """instruments:
  rack:
    type: lab_rack.Rack
    parameters:
      angle: {initial_value: 0}
      source.frequency: {initial_value: 5000000000}
  qubit:
    type: sehlab_drivers.ParameterDevice
    init: {delay: rack.wait, shots: rack.repeats, result: rack.excited, drive: rack.source.frequency,
           delay_step: 4 ns, request_overhead: 1 ms, drive_step: 1 kHz}
"""


@pytest.mark.slow
def test_an_update_moves_the_drive_onto_the_qubit_and_keeps_to_its_grid():
    Path("lab.yaml").write_text(STATION)
    sehlab.sense("lab.yaml", 1e6, 2e3, db="lab.db", seed=1, update=True)
    with sehlab.open_station("lab.yaml") as qubit:
        written = qubit.settings.drive()
    assert (written, written % 1000) == (pytest.approx(5e9 + DETUNING, abs=3e3), 0)
