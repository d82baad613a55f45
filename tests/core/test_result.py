"""Every result describes itself, and holds no made-up value."""

import json
import math
import pickle
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

import sehlab
from sehlab_sim import SimulatedQubit
from support import cli, cli_json

ENDS = st.floats(allow_nan=False, allow_infinity=False)


@given(st.none() | ENDS, ENDS | st.just(-math.inf), ENDS | st.just(math.inf), st.sampled_from(sehlab.Status))
def test_a_result_survives_strict_json(value, low, high, status):
    estimate = sehlab.Estimate(
        quantity="t1", label="T1", qubits=(2,), unit="s", value=value, interval=(low, high), status=status
    )
    question = sehlab.Question(precision=0.1, relative=True)
    result = sehlab.RunResult(
        status=status, estimates=(estimate,), question=question, shots=1, evolution_time=0.0, rounds=1
    )
    again = sehlab.RunResult.from_dict(json.loads(json.dumps(result.to_dict(), allow_nan=False)))
    assert (again, again.question, again.estimate("T1")) == (result, question, estimate)


def test_results_are_compared_by_numbers_and_not_by_words():
    result = sehlab.sense("sim-qubit", 1e6, 1e4, db=None, seed=1)
    assert replace(result, message="other words", assumptions=()) == result
    moved = replace(result, detuning=result.detuning + 1)
    assert moved != result
    assert moved.estimate("detuning").value == result.detuning + 1


def test_what_is_unknown_has_no_value():
    assert sehlab.Ramsey(1e6, 1).result.estimate("detuning").value is None
    with SimulatedQubit(t2=1e-10, min_delay=1e-8) as dead:
        assert sehlab.sense(dead, 1e6, 1e4, db=None, seed=1).estimate("detuning").value is None
    terms = sehlab.HamiltonianLearner(["Z0", "X1  X3"], 1e5, 1e3).result.estimates
    assert [(each.label, each.qubits, each.value) for each in terms] == [
        ("Z0", (0,), None),
        ("X1 X3", (1, 3), None),
    ]
    with pytest.raises(KeyError, match="Detuning"):
        sehlab.Ramsey(1e6, 1).result.estimate("t1")


def test_show_gives_the_law_that_noise_found_and_no_detuning():
    found = cli_json(
        "noise", "--station", "sim-qubit", "--set", "qubit.t2=100us", "--shots", "1e5", "--seed", 1
    )
    shown = cli_json("show", "--replay")
    assert (shown["law"], shown["detuning"]) == (found["law"], None) == ("t2", None)
    assert [(each["quantity"], each["value"]) for each in shown["estimates"]] == list(
        found["parameters"].items()
    )
    for command in ("show", "runs"):
        assert "T2, exp(-t)" in cli(command).stdout


def test_the_module_paths_of_the_first_release_still_import():
    from sehlab._moved import MOVED

    for old, new in MOVED.items():
        assert __import__(old, fromlist=["*"]) is __import__(new, fromlist=["*"])
    assert pickle.loads(b"csehlab.protocols.result\nStatus\n(Vconverged\ntR.") is sehlab.Status.CONVERGED
