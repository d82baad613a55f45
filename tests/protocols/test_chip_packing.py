"""Whatever the qubits ask for, it is all played, in order, and never beside a linked qubit."""

from itertools import combinations, groupby

from hypothesis import given
from hypothesis import strategies as st

from fixtures.lab_chip import grid_links
from sehlab.core import Request
from sehlab.protocols.chip.packing import packed, packed_by_delay
from sehlab.protocols.chip.schedule import Schedule

NAMES = range(6)
requests = st.builds(
    Request, st.sampled_from([0.0, 1e-6, 2e-6]), st.sampled_from([0.0, 1.0]), st.integers(1, 9)
)
batches = st.dictionaries(st.sampled_from(NAMES), st.lists(requests, min_size=1, max_size=5), min_size=1)
links = st.none() | st.lists(st.sampled_from(list(combinations(NAMES, 2))), unique=True)


def shot_by_shot(sequences):
    return [(each.delay, each.phase) for each in sequences for _ in range(each.shots)]


@given(batches, links, st.sampled_from([packed, packed_by_delay]))
def test_every_shot_is_played_in_order_and_apart_from_linked_qubits(batches, links, pack):
    played = pack(batches, links)
    for name, batch in batches.items():
        assert shot_by_shot(each.parts[name] for each in played if name in each.parts) == shot_by_shot(batch)
    apart = list(combinations(NAMES, 2)) if links is None else links
    assert not any(set(link) <= each.parts.keys() for each in played for link in apart)
    if pack is packed_by_delay:
        assert all(len({part.delay for part in each.parts.values()}) == 1 for each in played)
    else:
        for name in batches:  # one unbroken stretch, so that its mean is over one span of time
            assert sum(plays for plays, _ in groupby(name in each.parts for each in played)) == 1


@given(st.lists(st.integers(1, 100), min_size=12, max_size=12), st.permutations(range(12)))
def test_a_round_on_a_grid_lasts_as_long_as_the_two_neighbours_that_need_most(lengths, order):
    links = grid_links(3, 4)
    duration = Schedule(order, links).duration(dict(enumerate(lengths)))
    assert duration == max(lengths[first] + lengths[second] for first, second in links)
