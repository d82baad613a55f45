"""Patches, groups and layer counts, against commutation rules and dense matrices."""

import math
from functools import reduce
from itertools import combinations, product

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import sehlab
from learning_support import BOUND, chain, heisenberg, matrix, vector
from sehlab.model.pauli import Pauli
from sehlab.protocols.learning.experiments import Experiments
from sehlab.protocols.learning.gaps import TURN, DelayStep
from sehlab.protocols.learning.pacing import Pacing
from sehlab.register import Cycle, RegisterCapabilities, Twirl

FACTORS = st.dictionaries(st.integers(0, 7), st.sampled_from("XYZ"), min_size=1, max_size=3)
TERMS = st.lists(
    FACTORS.map(lambda factors: " ".join(f"{factors[qubit]}{qubit}" for qubit in sorted(factors))),
    min_size=1,
    max_size=12,
    unique=True,
)


def design_of(terms, precision=1e3, device=None, **options):
    learner = sehlab.HamiltonianLearner(terms, BOUND, precision, **options)
    if device:
        learner.adapt(device)
    return learner._design


def within(term, patch):
    return term.factors.items() <= patch.term.factors.items()


@settings(max_examples=60)
@given(TERMS, st.booleans())
def test_exactly_the_diagonal_terms_of_the_patches_survive_and_every_term_is_measured(terms, verify):
    measured = set()
    for each in design_of(terms, verify=verify).colour_plans:
        patches, group = each.colour.patches, each.reshaping.group
        wanted = [float(any(within(Pauli.parse(term), patch) for patch in patches)) for term in terms]
        assert Cycle(group.frames).shares(terms) == Twirl(group.generators, 1, 0).shares(terms) == wanted
        assert group.frames == group.frames[::-1]
        assert not any(a.term.factors.keys() & b.term.factors for a, b in combinations(patches, 2))
        measured |= {str(part) for patch in patches for part in patch.parts}
    assert measured >= set(terms)


def test_no_unlisted_term_on_three_neighbours_can_flip_a_patch():
    for each in design_of([f"Z{qubit} Z{qubit + 1}" for qubit in range(8)]).colour_plans:
        inside = {qubit for patch in each.colour.patches for qubit in patch.term.factors}
        cycle = Cycle(each.reshaping.group.frames)
        for first, letters in product(range(7), product("IXYZ", repeat=3)):
            if any(letter in "XY" and qubit in inside for qubit, letter in enumerate(letters, first)):
                assert cycle.shares([" ".join(f"{p}{q}" for q, p in enumerate(letters, first))]) == [0]


def test_colours_group_and_layers_do_not_grow_with_the_register():
    small, large = design_of(chain(12)), design_of(chain(120))
    assert (len(small.colours), small.experiments) == (len(large.colours), large.experiments) == (9, 18)
    for design in (small, large):
        assert {each.reshaping.group.rank for each in design.colour_plans} == {4}
    waits = [min(each.reshaping.pacing.longest_wait for each in d.colour_plans) for d in (small, large)]
    assert waits[1] == pytest.approx(waits[0], rel=0.02)
    ideal = RegisterCapabilities(qubits=64, ideal_reshaping=True)
    assert len(design_of(heisenberg(nx.grid_2d_graph(8, 8)), device=ideal).colours) <= 36


@pytest.mark.parametrize("reshaping", ["cycle", "qdrift"])
@pytest.mark.parametrize("precision", [1e3, 3e4])
@pytest.mark.parametrize("terms", [["X0", "Y0", "Z0"], [*chain(3), "X0", "X1", "X0 Y1 Z2"]], ids=["1", "3"])
def test_the_shift_bounds_the_exact_error_of_the_layers_and_is_not_idle(terms, precision, reshaping):
    design, rng, worst = (
        design_of(terms, precision, verify=False, reshaping=reshaping),
        np.random.default_rng(1),
        0,
    )
    qubits = design.device.qubits
    for each in design.colour_plans:
        experiments, frames = Experiments(0, each), [matrix(f, qubits) for f in each.reshaping.group.frames]
        exact = sum(BOUND * rng.choice([-1, 1]) * matrix(term, qubits) for term in terms)
        step = DelayStep(
            rng.uniform(0.02, 0.15) / precision, 1, rng.integers(TURN, size=(experiments.gaps, 2))
        )
        requests = list(experiments.requests(step, rng))
        delay, steps = requests[0].delay, requests[0].layers.steps
        wait = expm(-1j * math.tau * exact * delay / steps)
        maps = [np.kron(step, step.conj()) for step in (frame @ wait @ frame for frame in frames)]
        period = reduce(np.matmul, maps) if reshaping == "cycle" else np.mean(maps, axis=0)
        played = np.linalg.matrix_power(period, steps // each.reshaping.pacing.period)
        ideal = expm(-1j * math.tau * delay * np.mean([frame @ exact @ frame for frame in frames], axis=0))
        for request, patch in product(requests, each.colour.patches):
            start, read = vector(request.state), matrix(f"{request.basis[patch.probe]}{patch.probe}", qubits)
            state = (played @ np.outer(start, start.conj()).ravel()).reshape(read.shape)
            error = np.trace(read @ state) - np.vdot(ideal @ start, read @ ideal @ start)
            worst = max(worst, abs(error) / (math.tau * delay * each.reshaping.shift))
    assert 0.1 < worst < 1


def test_the_cycle_needs_far_fewer_pulses_than_qdrift():
    cycle, qdrift = (
        design_of(chain(6), reshaping=name).cost(1e3, drifting=False) for name in ("cycle", "qdrift")
    )
    assert cycle.pulses < qdrift.pulses / 20


def test_gap_diffusion_is_that_of_levels_which_share_their_noise():
    assert design_of(["Z0", "Z0 Z1"], max_diffusion=10, noise_sources=9).gap_diffusion == 2 * 2 * 3 * 10
    assert design_of(["X0", "Y0", "Z0", "Z1"], max_diffusion=10).gap_diffusion == 2 * 1 * 2 * 10


@given(
    st.floats(0, 1e-3),
    st.sampled_from([0, 4e-9, 37e-9]),
    st.sampled_from([None, 1e-9, 4e-9]),
    st.sampled_from([None, 2e-6, 1e-4]),
    st.sampled_from([48e-9, 1e-6, math.inf]),
)
def test_a_device_plays_each_cut_as_it_is(next_steps, spacing, step, limit, longest):
    device = RegisterCapabilities(qubits=1, min_pulse_spacing=spacing, delay_step=step, max_delay=limit)
    delay, cycles = Pacing(device, 8, longest).cut(min(next_steps, limit or next_steps))
    request = sehlab.register.RegisterRequest("0", delay, "Z", 1, Cycle(["I"] * 8, cycles))
    assert device.delay_to_play(request) == pytest.approx(delay, rel=1e-9, abs=0)
    assert delay / (8 * cycles) <= longest * (1 + 1e-6)
