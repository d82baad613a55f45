import pytest

import sehlab
from sehlab_sim import SimulatedChip, SimulatedQubit
from support import cli, cli_json

GOAL = {"max_detuning": 1e6, "precision": 2e3, "t2": 60e-6}
FLAGS = ("plan", "--station", "sim-chip", "--max-detuning", "1MHz", "--precision", "20kHz")


@pytest.mark.slow
@pytest.mark.parametrize("links", [None, "all"])
def test_the_price_is_near_that_of_the_run(links):
    plain = {"t2": 60e-6, "t1": None, "flicker": 0, "readout_error_0": 0, "readout_error_1": 0}
    with SimulatedChip(qubits=6, shot_overhead=250e-6, **plain) as chip:
        plan = sehlab.plan(chip, qubits="all", links=links, **GOAL)
        assert chip.now() == 0
        adaptive = sehlab.sense(chip, qubits="all", links=links, db=None, seed=1, **GOAL)
        sweep = sehlab.sense(chip, qubits="all", links=links, protocol="sweep", db=None, seed=1, **GOAL)
    assert plan.recommendation == "adaptive"
    assert plan.protocols["adaptive"].wall_time == pytest.approx(adaptive.elapsed, rel=0.4)
    assert plan.protocols["sweep"].wall_time == pytest.approx(sweep.elapsed, rel=0.1)


def test_a_chain_takes_two_turns_and_a_joint_confidence_raises_the_limit():
    chain = cli_json(*FLAGS, "--qubits", "all")
    alone = cli_json(*FLAGS, "--qubits", "all", "--links", "all", "--joint")
    assert (chain["qubits"], chain["protocols"]["adaptive"]["qubits_converged"]) == (6, 6)
    assert alone["protocols"]["rfe"]["shots"] > 3 * chain["protocols"]["rfe"]["shots"]
    assert alone["t_min"] > chain["t_min"]


@pytest.mark.slow
def test_devices_in_turn_keep_their_own_costs_and_one_that_cannot_converge_is_named():
    goal = {"max_detuning": 1e6, "precision": 20e3}
    with (
        SimulatedQubit("slow", shot_overhead=1e-3) as slow,
        SimulatedQubit("quick", shot_overhead=1e-4) as quick,
        SimulatedQubit("coarse", delay_step=1e-5) as coarse,
    ):
        each = [sehlab.plan(one, **goal).protocols["rfe"].wall_time for one in (slow, quick)]
        plan = sehlab.plan([slow, quick, coarse], qubits="all", **goal)
    rfe = plan.protocols["rfe"]
    assert (rfe.status, rfe.qubits_converged, "Qubit coarse" in rfe.message) == ("partial", 2, True)
    assert rfe.wall_time == pytest.approx(sum(each), rel=0.01)
    assert plan.protocols[plan.recommendation].qubits_converged == 2


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ((), 2, "--qubits"),
        (("--qubits", "7"), 2, "no qubit 7"),
        (("--qubits", "all", "--max-shots", 5, "--set", "chip.delay_step=10us"), 3, "No protocol"),
    ],
)
def test_what_cannot_be_planned_says_why(flags, status, words):
    done = cli(*FLAGS, *flags)
    assert (done.exit_code, words in done.output) == (status, True)
