import itertools
import math
from contextlib import nullcontext
from unittest.mock import Mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qcodes.parameters import DelegateParameter, Parameter
from qcodes.validators import Enum, Ints, Multiples, MultiType, Numbers, PermissiveMultiples, Strings

import sehlab
from lab_rack import DETUNING, Rack, ramsey
from sehlab import Outcome, Request, SignalOutcome
from sehlab_drivers import FunctionDevice, ParameterDevice
from sehlab_drivers.readings import Reader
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
        ({"returns": "volts"}, "'ones', 'zeros', 'probability', .*'signal'"),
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


def returning(returned, **settings):
    return FunctionDevice("qubit", lambda delay, phase, shots: returned, **settings)


@pytest.mark.parametrize(
    ("returned", "returns", "signal"),
    [
        (-0.012, "signal", -0.012),
        ([1, 2, 3, 6], "signal", 3.0),
        (SignalOutcome(0.5, 1e-6), "signal", 0.5),
        (1.03, "corrected_probability", 1.03),
        (1 - 2j, "iq", 1 - 2j),
        ((1, -2), "iq", 1 - 2j),
        (np.array([1j, 1j, 2, 2]), "iq", 1 + 0.5j),
        (([1, 1, 3, 3], [0, 0, 0, 4]), "iq", 2 + 1j),
        (10, "photons", 2.5),
        (np.array([0, 1, 0, 0], dtype=bool), "photons", 0.25),
        (np.array([200, 200, 0, 0], dtype=np.uint8), "photons", 100),
    ],
)
def test_forms_of_signal(returned, returns, signal):
    qubit = returning(returned, returns=returns)
    assert qubit.capabilities.readout == "signal"
    assert qubit.play([Request(1e-6, 0, 4)]) == [SignalOutcome(signal, 1e-6)]


@pytest.mark.parametrize(
    ("returned", "returns", "advice"),
    [
        (-0.02, "probability", "corrected_probability"),
        (0.5312, "probability", "corrected_probability"),
        (0.3, "ones", "'signal' for an average"),
        (7, "ones", "'photons'"),
        (0.03, "photons", "whole number of photons"),
        (-1, "photons", "whole number of photons"),
        (1j, "photons", "returns='iq'"),
        (0.3, "iq", "returns='signal'"),
        ([0.1, 0.2, 0.3], "signal", "one for each of 4 shots"),
        ([[1, 2], [3]], "signal", "no signal"),
        (math.inf, "signal", "no signal"),
    ],
)
def test_a_result_of_another_kind_gets_advice(returned, returns, advice):
    with pytest.raises(sehlab.InstrumentError, match=advice):
        returning(returned, returns=returns).play([Request(1e-6, 0, 4)])


@given(st.integers(1, 10**6), st.floats(0, 1), st.sampled_from([float, np.float32]), st.integers(4, 9))
def test_a_rounded_probability_gives_its_count_to_within_the_rounding(shots, share, kind, digits):
    ones = round(share * shots)
    read = Reader("qubit").outcome("probability", kind(round(ones / shots, digits)), 0.0, shots)
    assert abs(read.ones - ones) < shots * (10.0**-digits + 1e-7)


@pytest.mark.parametrize(("digits", "shots"), [(17, 20), (17, 10_000), (2, 600), (4, 10**6)])
def test_rounding_far_below_the_shot_noise_is_taken(digits, shots):
    reader = Reader("qubit")
    for ones in np.random.default_rng(0).integers(0, shots, 300).tolist():
        read = reader.outcome("probability", round(ones / shots, digits), 0.0, shots)
        assert abs(read.ones - ones) < 0.13 * math.sqrt(shots)


def test_rounding_near_the_shot_noise_is_refused():
    qubit = FunctionDevice("qubit", lambda *each: round(ramsey(*each) / 10_000, 2), returns="probability")
    with pytest.raises(sehlab.InstrumentError, match=r"rounded to 0\.01.*max_request_shots to 625"):
        qubit.play([Request(1e-6, phase, 10_000) for phase in np.linspace(0, 3, 12)])


@pytest.mark.parametrize(
    ("options", "counts"),
    [
        ({"vals": Ints(100, 500)}, [100, 130, 500]),
        ({"vals": Numbers(99.5, 500.5)}, [100, 130, 500]),
        ({"vals": Multiples(16, min_value=20, max_value=500)}, [32, 144, 496]),
        ({"vals": PermissiveMultiples(2.5)}, [5, 130, 1000]),
        ({"vals": Enum(0, 64, 256, "auto")}, [64, 256, 256]),
        ({"val_mapping": {16: "A", 512: "B"}}, [16, 512, 512]),
        ({"vals": MultiType(Strings(), Enum(1), Ints(8, 200))}, [8, 130, 200]),
        ({"vals": MultiType(Enum(8), Enum(200))}, [8, 200, 200]),
        ({"vals": MultiType(Multiples(4), Multiples(6), Ints(1, 600), combiner="AND")}, [12, 132, 600]),
    ],
)
@pytest.mark.parametrize("is_delegated", [False, True])
def test_counts_of_shots_come_from_the_validators(rack, options, counts, is_delegated):
    repeats = Parameter("repeats", set_cmd=None, **options)
    shots = DelegateParameter("averages", source=repeats) if is_delegated else repeats
    qubit = on_rack(rack, shots=shots, result=Parameter("ones", get_cmd=repeats.get))
    assert [qubit.capabilities.shots_at_least(each) for each in (1, 130, 1000)] == counts
    assert [each.ones for each in qubit.play([Request(1e-6, 0, each) for each in counts])] == counts


def test_a_scaled_delegate_has_its_sources_limits_in_its_own_unit(rack):
    wait = DelegateParameter("wait", source=rack.wait, unit="us", scale=1000)
    declared = on_rack(rack, delay=wait).capabilities
    assert (declared.min_delay, declared.max_delay, declared.delay_step) == pytest.approx((16e-9, 8e-5, 1e-9))


def test_fixed_shots_need_no_parameter(rack):
    rack.repeats(512)
    qubit = on_rack(rack, shots=None, fixed_shots=512)
    assert qubit.play([Request(16e-9, 0, 512)])[0].ones > 400
    with pytest.raises(sehlab.InputError, match="cannot play 100 shots"):
        qubit.play([Request(1e-6, 0, 100)])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"shots": None}, "or else fixed_shots"),
        ({"fixed_shots": 1024}, "no count of shots suits both its settings and rack_repeats"),
        ({"fixed_shots": 8, "shot_counts": [8]}, "not both"),
        ({"shot_counts": 8}, "use fixed_shots"),
        ({"shot_counts": [8, 2.5]}, "each of shot_counts"),
        ({"shot_step": 16, "max_request_shots": 10}, "no count of shots"),
    ],
)
def test_counts_of_shots_that_cannot_be_are_refused(rack, settings, message):
    with pytest.raises(sehlab.InputError, match=message):
        on_rack(rack, **settings).play([])


def settings_of(rack):
    return rack.wait(), rack.angle(), rack.repeats(), rack.source.frequency()


@pytest.fixture
def used_rack(rack):
    for parameter, value in [(rack.wait, 400), (rack.angle, 45), (rack.repeats, 7)]:
        parameter(value)
    rack.source.frequency(5e9)
    return rack


@pytest.mark.parametrize("ending", [None, KeyboardInterrupt, OSError])
@pytest.mark.parametrize("roles", [{}, {"phase": None, "delay_step": "4 ns"}])
def test_parameters_have_their_earlier_values_after_a_run(used_rack, ending, roles):
    calls = itertools.count()

    def measure():
        if ending and next(calls) == 5:
            raise ending
        return used_rack.excited()

    qubit = on_rack(
        used_rack, result=Parameter("ones", get_cmd=measure), drive=used_rack.source.frequency, **roles
    )
    with pytest.raises((KeyboardInterrupt, sehlab.InstrumentError)) if ending else nullcontext():
        sehlab.sense(qubit, 1e6, 20e3, db=None, seed=1)
    assert Rack.sent.count(("excited", None)) >= 5
    assert settings_of(used_rack) == (400, 45, 7, 5e9)


def test_each_run_gives_back_what_it_found_and_so_does_closing(used_rack):
    with on_rack(used_rack, drive=used_rack.source.frequency) as qubit:
        qubit.play([Request(1e-6, 1, 10)])
        qubit.shutdown()
        used_rack.wait(800)
        qubit.shift_drive(1e5)
        qubit.play([Request(1e-6, 1, 10)])
    assert settings_of(used_rack) == (800, 45, 7, 5e9)


def test_a_drive_that_was_set_anew_is_left_there(used_rack):
    qubit = on_rack(used_rack, drive=used_rack.source.frequency)
    qubit.shift_drive(1e5)
    used_rack.source.frequency(5.1e9)
    qubit.close()
    assert used_rack.source.frequency() == 5.1e9


def test_a_parameter_that_cannot_be_set_back_is_named_and_the_others_go_back(used_rack):
    answers = Mock(side_effect=[None, None, OSError("timed out"), None])
    angle = Parameter("knob", unit="rad", set_cmd=lambda value: answers(value), initial_value=0.5)
    qubit = on_rack(used_rack, phase=angle)
    qubit.play([Request(1e-6, 1, 10)])
    with pytest.raises(sehlab.InstrumentError, match=r"setting knob back to 0\.5 failed"):
        qubit.shutdown()
    assert settings_of(used_rack) == (400, 45, 7, 5e9)
    qubit.shutdown()
    assert angle() == 0.5


def test_an_earlier_value_that_is_refused_gets_a_warning(used_rack, caplog):
    used_rack._wait = 0  # as after power-on
    with on_rack(used_rack) as qubit:
        qubit.play([Request(1e-6, 1, 10)])
    assert "rack_wait is not set back to 0" in caplog.text
