import math

import numpy as np
import pytest
from qcodes.parameters import Parameter
from qcodes.validators import Multiples, PermissiveMultiples

import sehlab
from lab_rack import DETUNING, Rack, ramsey
from sehlab import Outcome, Request
from sehlab_drivers import FunctionDevice, ParameterDevice
from support import PROTOCOLS, holds, make


@pytest.fixture
def rack():
    Rack.sent.clear()
    return Rack("rack")


def on_rack(rack, **settings):
    roles = {"delay": rack.wait, "phase": rack.angle, "shots": rack.repeats, "result": rack.excited}
    return ParameterDevice("qubit", **roles | settings)


@pytest.mark.parametrize("name", PROTOCOLS)
def test_every_protocol_runs_on_a_labs_parameters(rack, name):
    result = sehlab.run(make(name), on_rack(rack))
    assert result.status == "converged"
    assert holds(result, DETUNING)
    assert "steady" in result.assumptions[0]
    logged = sehlab.load_run("sehlab.db")
    played = np.array([outcome.delay for each in logged.rounds for outcome in each.outcomes])
    assert played / 4e-9 == pytest.approx(np.round(played / 4e-9))
    assert "rack" in logged.snapshot["station"]["instruments"]["qubit"]["sources"]
    assert Rack.sent.count(("excited", None)) == len(played)
    assert logged.replay() == result


def test_limits_come_from_the_validators(rack):
    declared = on_rack(rack, delay_offset="25 ns").capabilities
    assert declared.clock == "free_running"
    assert (declared.min_delay, declared.max_delay, declared.delay_step) == pytest.approx(
        (41e-9, 80_025e-9, 1e-9)
    )
    assert declared.max_request_shots == 1000


@pytest.mark.parametrize("rule", [Multiples(4, min_value=16), PermissiveMultiples(4)])
def test_the_grid_comes_from_a_validator(rack, rule):
    qubit = on_rack(rack, delay=Parameter("wait", unit="ns", set_cmd=None, vals=rule))
    assert qubit.play([Request(250e-9, 0, 1)])[0].delay == pytest.approx(252e-9)


def test_a_batch_is_checked_before_anything_is_set(rack):
    qubit = on_rack(
        rack, phase=Parameter("narrow", unit="rad", set_cmd=None, vals=rack.source.frequency.vals)
    )
    with pytest.raises(sehlab.InputError, match="narrow refuses"):
        qubit.play([Request(1e-6, 0, 10)])
    assert Rack.sent == []


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"delay": "rack.wiat"}, "Did you mean 'wait'"),
        ({"delay": "nowhere.wait"}, "no open instrument"),
        ({"delay": "rack.excited"}, "not settable"),
        ({"delay": "rack.angle"}, "'deg' is not a multiple of s"),
        ({"delay": "rack.repeats"}, "rack_repeats has no unit"),
        ({"delay": 5}, "qubit.delay"),
        ({"returns": "volts"}, "'ones', 'zeros' or 'probability'"),
    ],
)
def test_bad_wiring_is_named(rack, settings, message):
    with pytest.raises(sehlab.InputError, match=message):
        on_rack(rack, **settings)


def test_a_plain_function_is_a_device():
    result = sehlab.run(make("rfe"), FunctionDevice("qubit", ramsey))
    assert result.status == "converged"
    assert holds(result, DETUNING)
    parameters = sehlab.load_run("sehlab.db").snapshot["station"]["instruments"]["qubit"]["parameters"]
    assert parameters["function"]["value"] == "lab_rack.ramsey"


def test_pulse_time_and_the_opposite_phase_sign_are_translated():
    def measure(delay, phase, shots):
        return ramsey(delay + 50e-9, -phase, shots)

    qubit = FunctionDevice("qubit", measure, delay_offset="50 ns", phase_sign=-1)
    assert holds(sehlab.run(make("extended-ramsey"), qubit, db=None), DETUNING)


@pytest.mark.parametrize(
    ("returned", "returns", "expected"),
    [
        (3, "ones", Outcome(3, 1e-6)),
        (np.array([3.0]), "ones", Outcome(3, 1e-6)),
        (3, "zeros", Outcome(2, 1e-6)),
        (np.float32(0.6), "probability", Outcome(3, 1e-6)),
        ([0, 1, 1, 0, 1], "ones", Outcome(3, 1e-6, bytes([0, 1, 1, 0, 1]))),
        (np.array([0, 1, 1, 0, 1], dtype=bool), "zeros", Outcome(2, 1e-6, bytes([1, 0, 0, 1, 0]))),
        (Outcome(3, 1.2e-6), "ones", Outcome(3, 1.2e-6)),
    ],
)
def test_forms_of_result(returned, returns, expected):
    qubit = FunctionDevice("qubit", lambda delay, phase, shots: returned, returns=returns)
    assert qubit.play([Request(1e-6, 0, 5)]) == [expected]


@pytest.mark.parametrize(
    ("returned", "returns"),
    [
        (0.6, "ones"),
        (6, "ones"),
        (-1, "ones"),
        (math.nan, "ones"),
        (None, "ones"),
        ("3", "ones"),
        ([], "ones"),
        ([0, 1], "ones"),
        ([0, 1, 2, 0, 1], "ones"),
        (0.61, "probability"),
        (1.2, "probability"),
        (1j, "ones"),
    ],
)
def test_a_result_that_is_no_count_is_never_rounded_into_one(returned, returns):
    qubit = FunctionDevice("qubit", lambda delay, phase, shots: returned, returns=returns)
    with pytest.raises(sehlab.InstrumentError, match="qubit: the measurement returned"):
        qubit.play([Request(1e-6, 0, 5)])


def test_a_function_of_the_wrong_shape_is_refused():
    with pytest.raises(sehlab.InputError, match=r"must take \(delay, phase, shots\)"):
        FunctionDevice("qubit", lambda delay: 0)
