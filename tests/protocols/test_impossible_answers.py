"""An answer that cannot be true is refused, and the protocol goes on as if it had never come."""

import math
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sehlab
from support import PROTOCOLS, adaptive, fringe, make

MAKERS = {name: partial(make, name) for name in PROTOCOLS} | {
    "adaptive": partial(adaptive, 20e3, contrast=1, diffusion=0, t2=math.inf),
    "sweep": partial(sehlab.Sweep, 1e6, 2e4),
    "noise": sehlab.NoiseScan,
    "learner": partial(sehlab.HamiltonianLearner, ["Z0", "X1"], 1e5, 2e4, seed=1),
}
NO_NUMBERS = [math.nan, math.inf, -math.inf, None, "many", 1j, [1, 2], {}, 10**400]
SPOILERS = st.one_of(
    st.tuples(st.just("count"), st.sampled_from([-1, 0.5, "too many", *NO_NUMBERS])),
    st.tuples(st.just("delay"), st.sampled_from([-1e-9, *NO_NUMBERS])),
    st.tuples(st.just("elapsed"), st.sampled_from([-1.0, math.nan, math.inf, "soon"])),
    st.tuples(st.sampled_from(["counts", "delays"]), st.sampled_from(["fewer", "more", "no list"])),
)


def truth(request):
    if isinstance(request, sehlab.Request):
        return round(request.shots * fringe(1e5)(request.delay, request.phase))
    return np.zeros((request.shots, len(request.state)), int)


def spoilt(requests, what, value, position):
    answer = {"counts": list(map(truth, requests)), "delays": [r.delay for r in requests], "elapsed": None}
    position %= len(requests)
    if what == "count":
        count = answer["counts"][position]
        if isinstance(count, np.ndarray):
            answer["counts"][position] = count.tolist()
            answer["counts"][position][-1][0] = 2 if value == "too many" else value
        else:
            answer["counts"][position] = requests[position].shots + 1 if value == "too many" else value
    elif what == "delay":
        answer["delays"][position] = value
    elif what == "elapsed":
        answer["elapsed"] = value
    else:
        answer[what] = {"fewer": answer[what][1:], "more": answer[what] * 2, "no list": object()}[value]
    return answer


@pytest.mark.parametrize("name", MAKERS)
def test_tell_refuses_and_changes_nothing(name):
    protocol, untouched = MAKERS[name](), MAKERS[name]()

    @settings(max_examples=25)
    @given(SPOILERS, st.integers(0, 50))
    def refuse(spoiler, position):
        answer = spoilt(requests, *spoiler, position)
        with pytest.raises(sehlab.InputError):
            protocol.tell(answer.pop("counts"), **answer)

    rounds = 0
    while requests := untouched.ask():
        assert protocol.ask() == requests
        if rounds < 2:
            refuse()
        for each in (protocol, untouched):
            each.tell([truth(request) for request in requests])
        assert protocol.result == untouched.result
        rounds += 1
    assert rounds
