import copy
import math
import pickle
import subprocess
import sys

import pytest

import sehlab
from support import PROTOCOLS, RANGE, drive, fringe, make


@pytest.mark.parametrize("name", PROTOCOLS)
def test_a_fresh_protocol_knows_only_the_range(name):
    protocol = make(name)
    result = protocol.result
    assert (result.status, result.interval, result.shots, result.rounds) == ("running", (-RANGE, RANGE), 0, 0)
    assert isinstance(protocol.ask(), list)
    assert protocol.ask() == protocol.ask() != []


@pytest.mark.parametrize("name", PROTOCOLS)
def test_the_cost_is_what_was_asked_for(name):
    asked = []
    result = drive(make(name), fringe(1e5), asked=asked)
    requests = [request for batch in asked for request in batch]
    assert result.rounds == len(asked)
    assert result.shots == sum(request.shots for request in requests)
    assert result.evolution_time == pytest.approx(sum(r.shots * r.delay for r in requests))


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ({"counts": [1, 2, 3]}, "expected 4 counts"),
        ({"counts": 5}, "expected 4 counts"),
        ({"counts": [1, 2, 3, 73]}, "request 3 must be from 0 to 72"),
        ({"counts": [-1, 2, 3, 4]}, "request 0"),
        ({"counts": [0.5, 2, 3, 4]}, "whole number"),
        ({"counts": [math.nan, 2, 3, 4]}, "expected a number"),
        ({"counts": [None, 2, 3, 4]}, "expected a number"),
        ({"counts": [1, 2, 3, 4], "delays": [1e-6]}, "expected 4 delays"),
        ({"counts": [1, 2, 3, 4], "delays": [-1e-6] * 4}, "played delay"),
        ({"counts": [1, 2, 3, 4], "elapsed": -1}, "elapsed"),
    ],
)
def test_an_impossible_answer_changes_nothing(answer, message):
    protocol = make("rfe")
    with pytest.raises(sehlab.InputError, match=message):
        protocol.tell(**answer)
    assert drive(protocol, fringe(1e5)) == drive(make("rfe"), fringe(1e5))


def test_a_finished_protocol_takes_no_more():
    protocol = make("rfe")
    drive(protocol, fringe(0))
    with pytest.raises(sehlab.InputError, match="finished"):
        protocol.tell([])
    with pytest.raises(sehlab.InputError, match="make a new one"):
        protocol.adapt(sehlab.Capabilities())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"max_detuning": 0}, "max_detuning must be from"),
        ({"max_detuning": math.inf}, "max_detuning must be from"),
        ({"max_detuning": "1 ms"}, "max_detuning: 'ms' is not a multiple of Hz"),
        ({"precision": math.nan}, "precision: expected a number"),
        ({"precision": None}, "precision: expected a number"),
        ({"precision": 1e6}, "smaller than max_detuning"),
        ({"confidence": 99}, "confidence must be from 0.5"),
        ({"confidence": 1}, "confidence must be from 0.5"),
        ({"max_shots": 0}, "max_shots"),
        ({"max_shots": 10.5}, "whole number"),
        ({"max_diffusion": -1}, "max_diffusion"),
        ({"t2": 0}, "t2"),
        ({"readout_error": 0.5}, "no contrast"),
        ({"readout_error": (0.1, 0.1, 0.1)}, "one rate"),
        ({"median_of_means": "no"}, "True or False"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(sehlab.InputError, match=message):
        sehlab.ExtendedRFE(**{"max_detuning": 1e6, "precision": 1e3} | settings)


def test_settings_take_units():
    typed = sehlab.ExtendedRFE("1 MHz", "1kHz", "95 %", max_shots=1e6, t2="2.5 µs", readout_error="1%")
    plain = sehlab.ExtendedRFE(1e6, 1e3, 0.95, max_shots=10**6, t2=2.5e-6, readout_error=(0.01, 0.01))
    assert typed.settings == plain.settings
    assert sehlab.RFE(1e6, 1e3, t2=math.inf).settings == sehlab.RFE(1e6, 1e3).settings


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda protocol: pickle.loads(pickle.dumps(protocol))])
@pytest.mark.parametrize("name", PROTOCOLS)
def test_a_protocol_can_be_copied_midway(name, clone):
    protocol, chance = make(name), fringe(1e5)
    protocol.adapt(sehlab.Capabilities(delay_step=4e-9))
    protocol.tell([round(r.shots * chance(r.delay, r.phase)) for r in protocol.ask()])
    twin = clone(protocol)
    assert drive(twin, chance) == drive(protocol, chance)


def test_every_public_name_exists():
    assert all(getattr(sehlab, name) for name in sehlab.__all__)
    assert not hasattr(sehlab, "nonsense")


@pytest.mark.parametrize(
    "code", ["import sehlab", "import sehlab.cli; sehlab.cli.app(['--help'], standalone_mode=False)"]
)
def test_import_and_help_load_nothing_heavy(code):
    report = "import sys; print(sorted({'qcodes', 'numba', 'matplotlib', 'scipy'} & set(sys.modules)))"
    done = subprocess.run([sys.executable, "-c", f"{code}; {report}"], capture_output=True, check=True)
    assert done.stdout.splitlines()[-1] == b"[]"
