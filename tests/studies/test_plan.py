import math
from pathlib import Path

import numpy as np
import pytest
from scipy.signal.windows import dpss

from sehlab.model.limits import least_time, least_time_with_decay
from sehlab.model.noise import Noise
from sehlab_sim import SimulatedQubit
from support import cli, cli_json

GOAL = ("--station", "sim-qubit", "--max-detuning", "1MHz", "--precision", "20kHz")
KNOWN = ("--no-verify", "--contrast", 1, "--diffusion", 0, "--t2", "inf")


@pytest.mark.parametrize("confidence", [0.5, 0.9, 0.99, 0.999999])
def test_the_limit_is_slepians(confidence):
    _, concentration = dpss(2000, least_time(1.0, confidence), Kmax=1, return_ratios=True)
    assert 1 - concentration[0] == pytest.approx(1 - confidence, rel=1e-3)


def test_the_limit_under_drift_is_fishers():
    best_delay = (math.tau * 5.6e6) ** (-2 / 3)
    fisher = 2.5758**2 / (1e6 * math.tau**2 * best_delay * np.exp(-1 / 3))
    assert least_time_with_decay(1e3, 0.99, 1, Noise(diffusion=5.6e6)) == pytest.approx(fisher, rel=1e-3)
    assert least_time_with_decay(1e3, 0.99, 1, Noise()) == pytest.approx(1.117e-3, rel=1e-3)


def test_a_plan_plays_and_stores_nothing_and_comes_true(monkeypatch):
    station = (*GOAL, "--set", "qubit.shot_overhead=100us")
    with monkeypatch.context() as patch:
        patch.setattr(SimulatedQubit, "play", lambda *_: pytest.fail("a shot was played"))
        plan = cli_json("plan", *station, *KNOWN)
    assert not list(Path().iterdir())
    assert plan["recommendation"] == "adaptive"
    assert plan["t_min"] == pytest.approx(1.117 / 20e3, rel=1e-3)
    assert len(plan["protocols"]) == 7
    for name, row in plan["protocols"].items():
        run = cli_json("sense", *station, "--protocol", name, "--seed", 1, *KNOWN * (name == "adaptive"))
        assert row["shots"] == pytest.approx(run["shots"], rel=0.35)
        assert row["wall_time"] == pytest.approx(run["evolution_time"] + run["shots"] * 100e-6, rel=0.35)
        assert row["longest_delay"] >= row["evolution_time"] / row["shots"]


def test_a_budget_buys_a_precision_that_fits_it():
    plan = cli_json("plan", *GOAL, *KNOWN, "--time-budget", "10ms", "--round-latency", "1ms")
    bought = {name: row["precision_in_budget"] for name, row in plan["protocols"].items()}
    # Nothing beats T_min, and RFE spends 190 times that on evolution alone.
    assert 1.117 / 10e-3 < bought["adaptive"] < 5 * 1.117 / 10e-3
    assert bought["rfe"] > 150 * 1.117 / 10e-3


def test_the_table_names_the_wall_and_the_way_through():
    done = cli("plan", *GOAL[:-1], "1kHz", "--no-verify", "--diffusion", "5.6e6", "--t2", "inf")
    assert done.exit_code == 0
    assert "about 25.2 ms at this contrast and decay" in done.stdout
    assert "extended-rfe *" in done.stdout
    assert "--protocol adaptive" in done.stdout


def test_the_advice_names_the_flags_that_its_protocol_does_not_take():
    text = cli("plan", *GOAL, *KNOWN, "--phase-jitter", 0.1).stdout
    assert "phase_jitter 0.1" in text
    assert "--protocol adaptive, without --phase-jitter" in text


def test_a_precision_out_of_everyones_reach_exits_with_3():
    plan = cli_json("plan", *GOAL, "--max-shots", 10, *KNOWN, status=3)
    assert plan["recommendation"] is None


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--time-budget", "1 MHz"), "time_budget"),
        (("--ou-rate", "-1"), "ou_rate"),
        (("--delays", "x"), "delays"),
    ],
)
def test_bad_input_is_named(flags, message):
    assert message in cli_json("plan", *GOAL, *flags, status=2)["error"]
