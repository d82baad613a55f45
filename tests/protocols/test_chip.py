"""Protocols on coupled qubits, judged by a simulator that shares no code with them."""

from dataclasses import replace

import numpy as np
import pytest

import sehlab
from fixtures.lab_chip import LabChip, LabRegister, lab_chip
from fixtures.lab_qubit import LabQubit, Physics

DEAD = {"readout_errors": (0.5, 0.5)}
both_kinds = pytest.mark.parametrize("kind", [LabChip, LabRegister])


def sense(chip, seed=0, **options):
    options = {"qubits": "all", "links": list(chip.zz), "precision": 2e3, "db": None} | options
    return sehlab.sense(chip, max_detuning=1e6, seed=seed, **options)


def missed(chip, result):
    return [
        name
        for name, own in result.qubits.items()
        if own.window
        and not own.interval[0] <= chip.qubits[name].mean_detuning(*own.window) <= own.interval[1]
    ]


@both_kinds
def test_each_qubit_gets_its_detuning_with_the_neighbours_in_zero(kind):
    chip = lab_chip(2, 3, 0, kind=kind)
    result = sense(chip)
    assert (result.status, missed(chip, result), chip.together) == ("converged", [], set())
    assert all(np.ptp(own.interval) <= 4e3 for own in result.qubits.values())
    assert result.elapsed == pytest.approx(chip.now())
    assert result.shots < sum(own.shots for own in result.qubits.values()) / 1.5


def test_the_links_are_those_of_the_device_unless_they_are_given():
    chip = lab_chip(2, 2, 1)
    assert set(sense(chip, links=None).links) == set(chip.zz)
    assert not chip.together
    sense(chip, links=[(0, 1)])
    assert chip.together
    assert (0, 1) not in chip.together


def test_only_the_chosen_qubits_are_played():
    chip = lab_chip(2, 2, 2)
    assert list(sense(chip, qubits="3,0").qubits) == [3, 0]
    assert [len(each.shot_times) > 0 for each in chip.qubits] == [True, False, False, True]


def test_a_finished_qubit_drops_out():
    chip = lab_chip(1, 3, 3, changes={0: {"t2": 200e-6, "flicker": 0}, 2: {"t2": 12e-6}})
    qubits = sense(chip).qubits
    assert qubits[0].rounds < qubits[2].rounds
    assert chip.qubits[0].shot_times[-1] < chip.now() - chip.timing.round_latency


@both_kinds
def test_a_dead_qubit_and_one_out_of_range_are_named_and_spoil_no_other(kind):
    chip = lab_chip(2, 3, 4, kind=kind, changes={1: DEAD, 5: {"detuning": 2e6}})
    result = sense(chip)
    short = {name: own.status for name, own in result.qubits.items() if own.status != "converged"}
    assert short == {1: "no_contrast", 5: "out_of_range"}
    assert (result.status, result.succeeded, missed(chip, result)) == ("partial", False, [])
    assert result.message == "Qubit 1 ended as no_contrast. Qubit 5 ended as out_of_range."
    assert result.qubits[1].shots < 5000


def test_a_joint_confidence_is_shared_out_among_the_qubits():
    result = sense(lab_chip(1, 4, 5), joint=True, confidence=0.96)
    assert [own.question.confidence for own in result.qubits.values()] == pytest.approx([0.99] * 4)
    assert "hold at once, at 96 %" in result.assumptions[0]


def test_with_no_links_known_the_assumption_is_stated_and_a_false_one_is_noticed():
    apart = lab_chip(2, 3, 6, kind=LabRegister, zz=(0, 0))
    result = sense(apart, links=None)
    assert (result.status, missed(apart, result)) == ("converged", [])
    assert "No links are known" in result.assumptions[-1]

    result = sense(lab_chip(2, 3, 6, kind=LabRegister), links=None)
    assert {result.status, *(own.status for own in result.qubits.values())} == {"crosstalk"}
    assert all(np.ptp(own.interval) >= 2e6 for own in result.qubits.values())
    assert "--links" in result.message


@pytest.mark.parametrize(("columns", "links"), [(3, None), (4, "all")])
def test_a_few_qubits_with_unknown_links_take_turns(columns, links):
    chip = lab_chip(1, columns, 7, kind=LabRegister)
    result = sense(chip, links=links, precision=5e3)
    assert (result.status, result.links, chip.together) == ("converged", None, set())


def test_devices_of_one_qubit_are_played_in_turn_on_one_clock():
    first, second = LabQubit("Q1", Physics(), 0), LabQubit("Q2", Physics(), 1)
    result = sehlab.sense([first, second], qubits="all", max_detuning=1e6, precision=5e3, db=None, seed=0)
    assert result.elapsed == pytest.approx(first.now() + second.now())
    assert result.qubits["Q1"].window[1] <= first.now() + 1e-9 <= result.qubits["Q2"].window[0] + 2e-9
    for each in first, second:
        low, high = result.qubits[each.name].interval
        assert low < each.detuning_now < high


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"qubits": [0, 9]}, "9"),
        ({"qubits": [1, 1]}, "twice"),
        ({"qubits": []}, "qubit"),
        ({"links": [(0, 7)]}, "7"),
        ({"links": [(2, 2)]}, "two different qubits"),
        ({"joint": "yes"}, "joint"),
    ],
)
def test_bad_qubits_and_links_are_refused_before_any_shot(options, cause):
    chip = lab_chip(2, 2, 0)
    with pytest.raises(sehlab.InputError, match=cause):
        sense(chip, **options)
    assert chip.now() == 0


def test_a_round_keeps_to_the_limits_of_the_device():
    chip, sizes = lab_chip(2, 2, 8), []
    each = {name: replace(own, max_round_requests=150) for name, own in chip.capabilities.of_qubit.items()}
    chip.capabilities, play = type(chip.capabilities).of(each), chip.play
    chip.play = lambda requests: sizes.append((len(requests), {r.shots for r in requests})) or play(requests)
    assert sense(chip).status == "converged"
    assert all(count <= 150 and len(shots) == 1 for count, shots in sizes)


@both_kinds
def test_every_qubit_is_tracked(kind):
    chip = lab_chip(2, 2, 9, kind=kind, changes={0: {"drift": 500.0}})
    result = sehlab.track(
        chip, qubits="all", links=list(chip.zz), max_detuning=1e6, duration=12, db=None, seed=0
    )
    assert (result.status, chip.together) == ("completed", set())
    for qubit, own in zip(chip.qubits, result.qubits.values(), strict=True):
        assert own.interval[0] < qubit.detuning_now < own.interval[1] < own.interval[0] + 15e3


@both_kinds
def test_coherence_times_are_measured_in_shared_shots(kind):
    chip = lab_chip(3, 3, 10, kind=kind, changes={name: {"flicker": 0} for name in range(9)})
    options = {"qubits": "all", "links": list(chip.zz), "quantities": "t2_star", "db": None, "seed": 0}
    result = sehlab.coherence(chip, "20%", **options)
    assert (result.status, chip.together) == ("converged", set())
    for qubit, own in zip(chip.qubits, result.qubits.values(), strict=True):
        assert own.estimates[0].interval[0] < qubit.physics.t2 < own.estimates[0].interval[1]
    assert result.shots < sum(own.shots for own in result.qubits.values()) / 1.5


def test_a_protocol_with_a_fixed_schedule_plays_on_a_chip_too():
    calm = {name: {"flicker": 0, "pulse_phase": 0} for name in range(4)}
    chip = lab_chip(2, 2, 11, changes=calm)
    result = sense(chip, protocol="rfe", precision=20e3)
    assert (result.status, chip.together) == ("converged", set())
    for qubit, own in zip(chip.qubits, result.qubits.values(), strict=True):
        assert own.interval[0] < qubit.detuning_now < own.interval[1]


@pytest.mark.slow
@both_kinds
def test_intervals_on_a_chip_miss_as_seldom_as_stated(kind):
    misses = 0
    for seed in range(3):
        chip = lab_chip(5, 8, seed, kind=kind)
        result = sense(chip, seed)
        assert result.status == "converged"
        misses += len(missed(chip, result))
    assert misses <= 4  # of 120, which a rate of 1 % exceeds less than once in a hundred
