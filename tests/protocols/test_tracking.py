"""DriftTracker, against a random walk that is written out here, and against the lab qubit."""

import json
import math
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sehlab
from lab_qubit import KINDS, LabQubit, Physics
from lab_tracking import Score, follow
from sehlab.protocols.tracking import TrackResult
from support import cli, cli_json, fringe, half_width, holds, plausible_misses

QUBIT = {"diffusion": 2e4, "contrast": 0.9, "t2": 100e-6, "shot_overhead": 200e-6}
LIMIT = (
    2e4**2 / max((math.tau * t * 0.9 * math.exp(-t / 1e-4)) ** 2 / (t + 2e-4) for t in np.arange(300) * 1e-6)
) ** 0.25


class Walk:
    def __init__(self, seed, told=None, detuning=310e3, readout=(0, 0), round_latency=0.0, **truth):
        self.truth, self.latency, self.readout = QUBIT | truth, round_latency, readout
        self.rng, self.detuning, self.shots = np.random.default_rng(seed), detuning, 0
        stated = self.truth | {"round_latency": round_latency} | (told or {})
        self.tracker = sehlab.DriftTracker(max_detuning=1e6, seed=seed, **stated)
        self.tracker.adapt(sehlab.Capabilities(pulse_phase=0))

    def round(self, idle=0.0):
        g, contrast, t2, overhead = self.truth.values()
        elapsed, counts = self.latency + idle, []
        self.detuning += g * math.sqrt(elapsed) * self.rng.normal()
        for each in self.tracker.ask():
            period = each.delay + overhead
            path = self.detuning + np.cumsum([0, *g * math.sqrt(period) * self.rng.normal(size=each.shots)])
            fringe = np.cos(math.tau * path[:-1] * each.delay - each.phase)
            excited = (1 + contrast * math.exp(-each.delay / t2) * fringe) / 2
            chance = excited * (1 - self.readout[1]) + (1 - excited) * self.readout[0]
            counts.append(int((self.rng.random(each.shots) < chance).sum()))
            self.detuning, self.shots, elapsed = (
                path[-1],
                self.shots + each.shots,
                elapsed + each.shots * period,
            )
        self.tracker.tell(counts, elapsed=elapsed)

    def follow(self, shots):
        """Each round's error, whether its interval held, and the interval's half-width."""
        rows, end = [], self.shots + shots
        while self.shots < end:
            self.round()
            (low, high), estimate = self.tracker.estimate.interval, self.tracker.estimate.detuning
            rows.append((estimate - self.detuning, low <= self.detuning <= high, (high - low) / 2))
        return np.array(rows).T


@pytest.mark.slow
def test_the_error_is_near_the_limit_and_the_interval_holds_in_constant_memory():
    walk = Walk(0)
    walk.follow(400)
    size = len(pickle.dumps(walk.tracker))
    errors, held, widths = walk.follow(8000)
    assert 0.9 * LIMIT < np.sqrt(np.mean(errors**2)) < 1.3 * LIMIT
    assert held.mean() >= 0.98
    assert np.median(widths) < 3.5 * LIMIT
    assert len(pickle.dumps(walk.tracker)) < size + 200
    assert len(walk.tracker.result.assumptions) == 1


@pytest.mark.parametrize(("jump", "shots"), [(50e3, 200), (-50e3, 200), (12e3, 200), (-900e3, 500)])
def test_it_locks_again_after_a_jump(jump, shots):
    walk = Walk(int(abs(jump)) + (jump > 0))
    walk.follow(300)
    walk.detuning += jump
    walk.follow(shots)
    errors, held, widths = walk.follow(300)
    assert np.median(np.abs(errors[:20])) < 3 * LIMIT
    assert np.median(widths[:20]) < 5 * LIMIT
    assert held.mean() > 0.9  # misses come in spells of some 15 shots
    assert walk.tracker.estimate.jumps == 1


@pytest.mark.parametrize("how", ["idle", "elapsed"])
@pytest.mark.parametrize("seconds", [1.0, 1e4])
def test_the_interval_widens_over_idle_time_and_the_qubit_is_found_again(how, seconds):
    walk = Walk(3)
    walk.follow(300)
    if how == "idle":
        walk.tracker.idle(seconds)
        walk.detuning += 2e4 * math.sqrt(seconds) * 1.5
    else:
        walk.round(idle=seconds)
    low, high = walk.tracker.estimate.interval
    assert 1 <= (high - low) / 2 / (2.576 * 2e4 * math.sqrt(seconds)) * 1.02 < 1.6
    assert low < walk.detuning < high
    assert not walk.tracker.estimate.locked
    errors, _, _ = walk.follow(400)
    assert np.median(np.abs(errors[-50:])) < 3 * LIMIT


@pytest.mark.parametrize("declared", [True, False])
def test_latency_is_met_with_batches_whether_or_not_it_is_declared(declared):
    walk = Walk(4, None if declared else {"round_latency": 0}, round_latency=0.05, diffusion=100)
    walk.follow(5000)
    errors, held, _ = walk.follow(60_000)
    assert len(errors) < 300
    assert held.mean() > 0.95
    assert np.sqrt(np.mean(errors**2)) < 2 * LIMIT * math.sqrt(100 / 2e4)


def test_unequal_readout_errors_do_not_bias_it():
    walk = Walk(5, {"contrast": 0.8}, diffusion=1, contrast=1, readout=(0.0, 0.2), round_latency=0.1)
    errors, _, widths = walk.follow(200_000)
    assert abs(errors[-1]) < widths[-1] < 50


def test_a_qubit_that_dies_is_reported_lost_and_found_when_it_returns():
    walk = Walk(6)
    walk.follow(300)
    walk.truth["contrast"] = 0
    walk.follow(300)
    _, held, widths = walk.follow(500)
    assert held.all()
    assert widths.min() > 1e6
    walk.truth["contrast"] = 0.9
    assert np.median(np.abs(walk.follow(500)[0][-50:])) < 3 * LIMIT


@pytest.mark.slow
@pytest.mark.parametrize(
    ("told", "warning"),
    [({"t2": 1e-3, "contrast": 1}, "T2 of"), ({"diffusion": 300}, "wandered faster")],
)
def test_hopeful_settings_are_noticed_and_said(told, warning):
    walk = Walk(7, told, round_latency=0.02, diffusion=2e3)
    walk.follow(50_000)
    assert warning in " ".join(walk.tracker.result.assumptions)
    assert walk.follow(30_000)[1].mean() > 0.9


def test_contrast_and_t2_are_learned_if_they_are_not_given():
    walk = Walk(8, {"contrast": None, "t2": None}, round_latency=0.02, diffusion=2e3, contrast=0.6)
    walk.follow(5000)
    errors, held, _ = walk.follow(20_000)
    assert held.mean() > 0.97
    assert np.sqrt(np.mean(errors**2)) < 1.5 * LIMIT * math.sqrt(0.1 * 0.9 / 0.6)


@pytest.mark.slow
def test_the_first_intervals_hold_while_t2_is_still_being_learned():
    held = [
        Walk(seed, {"contrast": None, "t2": None}, diffusion=100).follow(1200)[1][-1] for seed in range(15)
    ]
    assert held.count(0) <= plausible_misses(15)


def test_it_follows_the_centre_of_a_beat():
    rng, held = np.random.default_rng(1), []
    chance = fringe(5e4, lambda t: 0.95 * math.exp(-t / 220e-6) * math.cos(math.tau * 15e3 * t))
    tracker = sehlab.DriftTracker(
        max_detuning=1e6, diffusion=30, shot_overhead=2e-4, round_latency=0.1, seed=1
    )
    tracker.adapt(sehlab.Capabilities(pulse_phase=0))
    for _ in range(100):
        tracker.tell([rng.binomial(each.shots, chance(each.delay, each.phase)) for each in tracker.ask()])
        held.append(holds(tracker.estimate, 5e4) and half_width(tracker.estimate) < 500)
    assert np.mean(held[30:]) > 0.9


def scored(physics, seconds, seeds=(0,), **settings):
    runs = [follow(LabQubit("q", physics, seed), seconds, seed=seed, **settings) for seed in seeds]
    return Score.of(np.vstack([rows for _, rows in runs])), runs[0][0]


@pytest.mark.parametrize("guess", [None, 10, 1e5])
def test_flicker_is_learned_whatever_the_guess(guess):
    qubit = LabQubit("q", replace(KINDS["flicker"][0], latency_falls="after"), seed=0)
    result, rows = follow(qubit, 30, seed=0, diffusion=guess)
    score = Score.of(rows[3:])  # the guess holds for the first second
    assert min(score.locked, score.covered) >= 0.95  # of a hundred rounds
    assert score.half_width <= 3.3 * score.rms_error
    assert 1e3 < result.flicker[0] < 2e3 < result.flicker[1] < 4e3
    assert ("It flickers" in " ".join(result.assumptions)) == (guess is not None)
    restored = TrackResult.from_dict(json.loads(json.dumps(result.to_dict())))
    assert (restored.flicker, restored.diffusion) == (result.flicker, result.diffusion)


@pytest.mark.slow
@pytest.mark.parametrize("falls", ["before", "after", None])
@pytest.mark.parametrize("kind", ["flicker", "mild-flicker", "fluctuator"])
def test_told_nothing_it_meets_its_targets_on_the_lab_qubit(kind, falls):
    physics = replace(KINDS[kind][0], **({"latency_falls": falls} if falls else {"round_latency": 0.0}))
    seconds = 60 if falls else 2 if kind == "flicker" else 10
    # With no latency, one run's coverage under mild flicker scatters by 3 %, so the mean needs more runs.
    runs = 16 if kind == "mild-flicker" and not falls else 4
    score, _ = scored(physics, seconds, range(100, 100 + runs))
    assert score.locked >= 0.95
    assert score.covered >= (0.95 if kind == "fluctuator" else 0.97)
    assert kind == "fluctuator" or score.half_width <= 3.3 * score.rms_error


def test_a_walk_is_told_from_flicker_and_a_high_guess_is_corrected():
    score, result = scored(replace(KINDS["walk"][0], latency_falls="after"), 40, diffusion=1e5)
    assert 300 < result.diffusion[0] < 1e3 < result.diffusion[1] < 3e3
    assert result.flicker[0] == 0
    assert "more slowly" in " ".join(result.assumptions)
    assert score.covered > 0.95


def test_the_interval_holds_both_states_of_a_fluctuator_which_is_not_taken_for_flicker():
    score, result = scored(replace(KINDS["fluctuator"][0], latency_falls="after"), 30)
    assert score.covered >= 0.95
    assert 5e3 < half_width(result) < 8e3
    assert result.jumps >= 5
    assert result.flicker[1] < 500


@pytest.mark.parametrize(("phase", "min_delay"), [(0.3, 0.0), (-1.2, 0.0), (3.0, 0.0), (0.3, 2.4e-7)])
def test_the_phase_of_the_pulses_is_estimated(phase, min_delay):
    qubit = LabQubit("q", Physics(pulse_phase=phase, detuning=-850e3), seed=1)
    qubit.capabilities = replace(qubit.capabilities, min_delay=min_delay)
    result, _ = follow(qubit, 8, seed=1)
    assert holds(result, -850e3)
    assert result.detuning == pytest.approx(-850e3, abs=400)  # 0.3 rad would shift it by 900 Hz
    assert result.fringe["pulse_phase"] == pytest.approx(phase, abs=0.1)


def test_a_stated_phase_saves_its_shots_and_its_bound_is_tested_by_them():
    shares = []
    for stated in [(0.3, 0.0), (0.0, 0.3)]:
        qubit, delays = LabQubit("q", Physics(pulse_phase=0.3), seed=2), []
        qubit.capabilities = replace(qubit.capabilities, pulse_phase=stated)
        result, _ = follow(qubit, 5, lambda asked, to=delays: to.extend(each.delay for each in asked), seed=2)
        assert holds(result, qubit.detuning_now)
        shares.append(np.mean(np.array(delays[100:]) < 1e-8))
    assert shares[0] == 0 < shares[1]


@pytest.mark.parametrize(
    ("physics", "most_requests"),
    [
        ({"declares_overheads": False}, None),
        ({"shot_order": "interleaved"}, None),
        ({"shot_order": "interleaved", "request_overhead": 2e-3}, None),
        ({}, 8),
    ],
)
def test_rounds_suit_the_device(physics, most_requests):
    qubit, rounds = LabQubit("q", Physics(flicker=300.0, **physics), seed=3), []
    qubit.capabilities = replace(qubit.capabilities, max_round_requests=most_requests)
    result, rows = follow(qubit, 12, rounds.append, seed=3)
    assert result.locked
    assert Score.of(rows).covered > 0.9
    assert half_width(result) < 5e3
    assert rows[:, 0].max() < 1
    assert all(len({each.shots for each in requests}) == 1 for requests in rounds)
    assert max(map(len, rounds)) <= (most_requests or math.inf)
    assert (rounds[-1][0].shots == 1) == (physics == {"shot_order": "interleaved"})


@settings(max_examples=25)
@given(st.data())
def test_any_answers_leave_a_playable_round_and_a_finite_interval(data):
    device = sehlab.Capabilities(min_delay=2e-8, delay_step=4e-9, max_delay=4e-5, max_request_shots=7)
    tracker = sehlab.DriftTracker(
        max_detuning=1e6, seed=0, **QUBIT | {"diffusion": data.draw(st.sampled_from([None, 0, 50, 1e5]))}
    )
    tracker.adapt(device)
    for _ in range(6):
        requests, before = tracker.ask(), tracker.result
        assert all(device.delay_to_play(each) == pytest.approx(each.delay) for each in requests)
        with pytest.raises(sehlab.InputError):
            tracker.tell([each.shots + 1 for each in requests])
        assert (tracker.ask(), tracker.result) == (requests, before)
        share, elapsed = data.draw(st.floats(0, 1)), data.draw(st.sampled_from([None, 0, 1e-3, 1e9]))
        tracker.tell([round(share * each.shots) for each in requests], elapsed=elapsed)
        low, high = tracker.estimate.interval
        assert -math.inf < low <= tracker.estimate.detuning <= high < math.inf


@pytest.mark.parametrize(
    ("keywords", "device", "message"),
    [
        ({"diffusion": -1}, {}, "diffusion must be"),
        ({"diffusion": 1e9}, {}, "cannot be followed"),
        ({}, {"delay_step": 1e-6}, "at most 2.5e\\+05 Hz"),
        ({}, {"record": ()}, "record"),
    ],
)
def test_what_cannot_be_tracked_is_refused(keywords, device, message):
    with pytest.raises(sehlab.InputError, match=message):
        sehlab.DriftTracker(max_detuning=1e6, **QUBIT | keywords).adapt(sehlab.Capabilities(**device))


def test_the_command_logs_each_round_and_draws_it():
    truth = ["clock=free_running", "diffusion=300", "shot_overhead=200us", "t2=100us"]
    station = ["--station", "sim-qubit", *(part for each in truth for part in ("--set", f"qubit.{each}"))]
    answer = cli_json(
        "track",
        *station,
        "--max-detuning",
        "1MHz",
        "--t2",
        "100us",
        "--duration",
        "1s",
        "--seed",
        1,
    )
    assert (answer["status"], answer["locked"], answer["jumps"]) == ("completed", True, 0)
    assert answer["diffusion"][0] < 300 < answer["diffusion"][1]
    assert answer["detuning"] == pytest.approx(310e3, abs=2e3)
    logged = sehlab.load_run("sehlab.db")
    assert (logged.kind, logged.format_version, len(logged.rounds)) == ("track", 5, answer["rounds"])
    assert sum(each.elapsed for each in logged.rounds) == pytest.approx(answer["elapsed"])
    assert "bit for bit" in cli("show", "--replay", "--plot", "trace.svg").stdout
    assert "Time since the start" in Path("trace.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("status", "locked", "until_stopped", "succeeded"),
    [
        ("completed", True, False, True),
        ("completed", None, False, True),
        ("interrupted", True, True, True),
        ("interrupted", True, False, False),
        ("interrupted", False, True, False),
        ("failed", True, True, False),
    ],
)
def test_a_track_succeeds_if_it_is_locked_at_its_usual_end(status, locked, until_stopped, succeeded):
    fields = sehlab.DriftTracker(max_detuning=1e6, diffusion=100).result.to_dict()
    fields |= {"status": status, "locked": locked, "until_stopped": until_stopped}
    assert TrackResult.from_dict(fields).succeeded is succeeded


@pytest.mark.parametrize(
    ("detuning", "spread", "status", "warnings"),
    [(9e5, 1e3, "completed", 0), (-3e6, 1e3, "completed", 1), (42e6, 4.8e6, "no_lock", 0)],
)
def test_a_lock_beyond_the_range_has_a_warning_and_one_wider_than_the_range_is_none(
    detuning, spread, status, warnings, monkeypatch
):
    tracker = sehlab.DriftTracker(max_detuning=1e6, duration=0.1, seed=0)
    tracker.tell([0 for _ in tracker.ask()], elapsed=0.5)
    tracked = tracker._state.filter
    monkeypatch.setattr(type(tracked), "estimate", detuning)
    tracked.locked, tracked.interval = True, (detuning - spread, detuning + spread)
    result = tracker.result
    assert (result.status, result.locked, len(result.warnings)) == (status, status == "completed", warnings)
