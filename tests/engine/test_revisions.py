"""An algorithm may improve under stored runs: they open, replay and resume under its next revision."""

from dataclasses import replace

import pytest

import sehlab
from support import cli, cli_json, holds

TRUTH = 310e3
NOW = sehlab.AdaptiveRamsey.revision


def sense(rounds=None):
    def press_ctrl_c(result):
        if result.rounds == rounds:
            raise KeyboardInterrupt

    return sehlab.sense("sim-qubit", 1e6, 5e3, verify=False, seed=1, on_round=press_ctrl_c)


def revise(monkeypatch, precision_factor, revision=NOW + 1):
    """An algorithm that stops sooner or later, and so also chooses other shots."""
    new_state = sehlab.AdaptiveRamsey._new_state

    def changed(self, device):
        return new_state(replace(self, precision=self.precision * precision_factor, seed=self._seed), device)

    monkeypatch.setattr(sehlab.AdaptiveRamsey, "_new_state", changed)
    monkeypatch.setattr(sehlab.AdaptiveRamsey, "revision", revision)


@pytest.mark.parametrize(("factor", "status"), [(4, "converged"), (0.5, "imprecise")])
def test_an_older_run_opens_whole_and_replays_with_todays_inference(monkeypatch, factor, status):
    stored = sense()
    revise(monkeypatch, factor)
    logged = sehlab.load_run("sehlab.db")
    again = logged.replay()
    assert (logged.revision, logged.result, len(logged.rounds)) == (NOW, stored, stored.rounds)
    assert (again.status, again.interval != stored.interval, holds(again, TRUTH)) == (status, True, True)
    assert f"revision {NOW + 1}'s inference on a run of revision {NOW}" in again.assumptions[-1]
    assert "overlap" in cli("show", "--replay").stdout
    assert len(sehlab.export().read_text().splitlines()) == 1 + sum(
        len(each.requests) for each in logged.rounds
    )


def test_a_changed_algorithm_that_keeps_its_revision_is_noticed(monkeypatch):
    sense()
    revise(monkeypatch, 0.5, revision=NOW)
    assert "differs" in cli_json("show", "--replay", status=1)["error"]


def test_intervals_that_do_not_overlap_fail_the_replay(monkeypatch):
    sense()
    revise(monkeypatch, 1)
    result = sehlab.AdaptiveRamsey.result.fget
    moved = property(lambda self: replace(result(self), detuning=0.0, interval=(-5e3, 5e3)))
    monkeypatch.setattr(sehlab.AdaptiveRamsey, "result", moved)
    assert "differs" in cli_json("show", "--replay", status=1)["error"]


def test_reworded_assumptions_do_not_fail_the_replay(monkeypatch):
    stored = sense()
    result = sehlab.AdaptiveRamsey.result.fget
    reworded = property(lambda self: replace(result(self), assumptions=("In other words.",)))
    monkeypatch.setattr(sehlab.AdaptiveRamsey, "result", reworded)
    assert sehlab.load_run("sehlab.db").replay() == stored
    assert cli("show", "--replay").exit_code == 0


def test_an_older_run_resumes_from_its_shots(monkeypatch):
    with pytest.raises(KeyboardInterrupt):
        sense(rounds=4)
    before = sehlab.load_run("sehlab.db").rounds
    revise(monkeypatch, 0.5)
    result, after = sehlab.resume(), sehlab.load_run("sehlab.db")
    assert (result.status, holds(result, TRUTH), after.revision) == ("converged", True, NOW + 1)
    assert after.rounds[:4] == before
    assert after.replay() == result
