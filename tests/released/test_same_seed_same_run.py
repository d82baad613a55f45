"""A seed gives the run that it gave in 0.1.0. Replay alone misses a change in how shots are chosen."""

import pytest

from released import facts, recipes

RUNS = facts.stored("runs")


@pytest.mark.usefixtures("lab_folder")
@pytest.mark.parametrize("name", recipes.FINISHED)
def test_a_fresh_run_gives_the_stored_numbers(name):
    header, expected = RUNS[name]["header"], RUNS[name]["numbers"]
    result = recipes.FINISHED[name].play(db=None)
    assert result.status == expected["status"]
    facts.assert_agrees(facts.numbers(result, header["kind"]), expected, header, wander=800)
