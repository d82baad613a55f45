"""The rows of a chip's run give its rounds back exactly, and a long run leaves nothing in memory."""

import gc
import json
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sehlab
from sehlab.core import ChipOutcome, ChipRequest, Round
from sehlab.log.layout import RecordWriter, read_rounds
from sehlab_sim import SimulatedChip

HEADER = {"capabilities": {"sequences": ["simultaneous"]}, "progress": {}}
DELAYS = st.sampled_from([0.0, 1e-6 / 3, 8e-6])
PARTS = st.one_of(
    st.builds(sehlab.Request, DELAYS, st.sampled_from([0.0, 0.1]), st.just(3)),
    st.builds(sehlab.Echo, DELAYS, st.sampled_from([0.0, 1.0]), st.just(3)),
    st.builds(sehlab.Relaxation, DELAYS, st.just(3), st.booleans()),
)


def rows_of(played):
    return [(row["record"], row["single_shots"]) for row in RecordWriter().rows(played, 0, 0, 0.0)]


@settings(max_examples=50)
@given(st.dictionaries(st.sampled_from([0, 7, "q1"]), PARTS, min_size=1), st.booleans(), st.data())
def test_any_round_is_read_back_as_it_was(parts, has_bits, data):
    outcomes = {}
    for name, part in parts.items():
        bits = bytes(data.draw(st.lists(st.integers(0, 1), min_size=3, max_size=3)))
        delay = part.delay + data.draw(st.sampled_from([0.0, 4e-9]))
        outcomes[name] = sehlab.Outcome(sum(bits), delay, bits if has_bits else None)
    played = Round((ChipRequest(parts),), (ChipOutcome(outcomes),), 0.25)
    (again,) = read_rounds(rows_of(played), HEADER)
    assert (again.requests, again.outcomes, again.elapsed) == (played.requests, played.outcomes, 0.25)


def test_what_all_qubits_share_is_stored_once():
    request = ChipRequest(dict.fromkeys(range(3), sehlab.Request(1e-6, 0.5, 10)))
    outcome = ChipOutcome({name: sehlab.Outcome(name, 1e-6) for name in range(3)})
    record = json.loads(rows_of(Round((request,), (outcome,), 0.0))[0][0])
    assert (record["delays"], record["phases"], record["counts"]) == (1e-6, 0.5, [0, 1, 2])
    assert "requested_delays" not in record


@pytest.mark.slow
def test_memory_does_not_grow_while_a_chip_is_tracked_into_a_database():
    blocks = {}

    def on_round(result):
        if result.rounds in (100, 300) and result.status == "running":
            gc.collect()
            blocks[result.rounds] = sys.getallocatedblocks()
        if len(blocks) == 2 and result.status == "running":
            raise KeyboardInterrupt

    with SimulatedChip(qubits=3, shot_overhead=250e-6) as chip:
        sehlab.track(chip, 1e6, qubits="all", seed=1, on_round=on_round)
    assert blocks[300] - blocks[100] < 1000  # keeping each round would take over 40 blocks for each
