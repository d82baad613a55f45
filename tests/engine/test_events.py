"""What the engine tells its subscribers."""

import pytest

import sehlab
from sehlab_sim import SimulatedQubit


def test_each_round_is_committed_before_it_is_announced():
    seen = []

    def follow(event):
        seen.append((event.name, event.result.rounds, len(sehlab.load_run("sehlab.db").rounds)))
        if event.name == "round":
            assert event.round.pairs == sehlab.load_run("sehlab.db").rounds[-1].pairs

    result = sehlab.sense("sim-qubit", 1e6, 3e5, protocol="rfe", seed=1, on_event=follow)
    rounds = [("round", count, count) for count in range(1, result.rounds + 1)]
    assert seen == [("start", 0, 0), *rounds, ("stop", result.rounds, result.rounds)]


@pytest.mark.parametrize(
    ("error", "status"), [(KeyboardInterrupt, "interrupted"), (sehlab.InstrumentError, "failed")]
)
def test_the_stop_event_comes_however_the_run_ends(error, status):
    class Breaking(SimulatedQubit):
        def play(self, requests):
            if self.now():
                raise error("broken")
            return super().play(requests)

    events = []
    with Breaking() as qubit, pytest.raises(error) as raised:
        sehlab.run(sehlab.RFE(1e6, 1e3), qubit, on_event=events.append)
    assert [event.name for event in events] == ["start", "round", "stop"]
    assert (events[-1].error, events[-1].result.status) == (raised.value, status)
    assert sehlab.load_run("sehlab.db").result == events[-1].result
