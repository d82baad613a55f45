"""The simulated chip against closed forms, and against the graphs that its lattices should be."""

import cmath
import math
from collections import Counter

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, shortest_path

import sehlab
from sehlab import Echo, InputError, Relaxation, Request
from sehlab.chip import ChipRequest
from sehlab_sim import SimulatedChip
from sehlab_sim.chip.lattices import links_of

IDEAL = {"t1": None, "t2": None, "flicker": 0, "pulse_phase": 0, "readout_error_0": 0, "readout_error_1": 0}
SHOTS, DELAY, DETUNING, ZZ, T1 = 10_000, 5e-6, 30e3, 70e3, 8e-6
NOISE = 0.04  # four standard errors of X or Y


def ideal_chip(**settings):
    return SimulatedChip(**IDEAL | {"qubits": 3, "detuning": DETUNING, "zz": ZZ, "seed": 1} | settings)


def fringe(chip, name, others=None, kind=Request, delay=DELAY):
    """X + iY of one qubit, while the others play these sequences."""
    batch = [ChipRequest({name: kind(delay, phase, SHOTS), **(others or {})}) for phase in (0, math.pi / 2)]
    return complex(*(2 * each.parts[name].ones / SHOTS - 1 for each in chip.play(batch)))


def turned(hertz, seconds=DELAY):
    return cmath.exp(1j * math.tau * hertz * seconds)


@pytest.mark.parametrize(
    ("others", "kind", "expected"),
    [
        ({}, Request, turned(DETUNING)),
        ({1: Relaxation(DELAY, SHOTS, excited=False)}, Request, turned(DETUNING)),
        ({2: Relaxation(DELAY, SHOTS)}, Request, turned(DETUNING)),
        ({1: Relaxation(DELAY, SHOTS)}, Request, turned(DETUNING + ZZ)),
        ({1: Relaxation(2 * DELAY, SHOTS)}, Request, turned(DETUNING + ZZ)),
        ({1: Relaxation(DELAY / 4, SHOTS)}, Request, turned(DETUNING + ZZ / 4)),
        (
            {1: Request(DELAY, 1.0, SHOTS)},
            Request,
            turned(DETUNING + ZZ / 2) * math.cos(math.pi * ZZ * DELAY),
        ),
        ({1: Echo(DELAY, 0.0, SHOTS)}, Request, turned(DETUNING + ZZ / 2)),
        ({}, Echo, 1),
        ({1: Request(DELAY, 0.0, SHOTS)}, Echo, 1),
        ({1: Echo(DELAY, 0.0, SHOTS)}, Echo, math.cos(math.pi * ZZ * DELAY)),
    ],
    ids=[
        "alone",
        "neighbour in 0",
        "no link",
        "neighbour in 1",
        "excited earlier",
        "excited later",
        "beating",
        "neighbour's echo",
        "echo",
        "echo cancels ZZ",
        "two echoes do not",
    ],
)
def test_zz(others, kind, expected):
    with ideal_chip() as chip:
        assert fringe(chip, 0, others, kind) == pytest.approx(expected, abs=NOISE)


def test_the_shifts_of_two_neighbours_add_up():
    with ideal_chip(zz=[20e3, 60e3]) as chip:
        shift = chip.couplings[0, 1] + chip.couplings[1, 2]
        both = dict.fromkeys((0, 2), Relaxation(DELAY, SHOTS))
        assert fringe(chip, 1, both) == pytest.approx(turned(DETUNING + shift), abs=NOISE)


def test_a_neighbour_shifts_a_qubit_until_it_relaxes():
    lifetimes = np.random.default_rng(0).exponential(T1, 200_000)
    expected = turned(DETUNING) * np.exp(1j * math.tau * ZZ * np.minimum(lifetimes, DELAY)).mean()
    with ideal_chip(per_qubit={1: {"t1": T1}}) as chip:
        assert fringe(chip, 0, {1: Relaxation(DELAY, SHOTS)}) == pytest.approx(expected, abs=NOISE)


def test_t1_and_readout_errors():
    own = {0: {"t1": T1}, 2: {"readout_error_0": "10 %", "readout_error_1": "30 %"}}
    with ideal_chip(per_qubit=own) as chip:
        batch = [ChipRequest(dict.fromkeys(range(3), Relaxation(DELAY, SHOTS, up))) for up in (True, False)]
        shares = [own.ones / SHOTS for outcome in chip.play(batch) for own in outcome.parts.values()]
    assert shares == pytest.approx([math.exp(-DELAY / T1), 1, 0.7, 0, 0, 0.1], abs=NOISE / 2)


@pytest.mark.parametrize(
    ("own", "ramsey", "echo"),
    [
        ({"t2": 6e-6}, math.exp(-DELAY / 6e-6), math.exp(-DELAY / 6e-6)),
        ({"t1": T1}, math.exp(-DELAY / T1 / 2), math.exp(-DELAY / T1 / 2)),
        ({"static_disorder": 40e3}, math.exp(-((math.tau * 40e3 * DELAY) ** 2) / 2), 1),
        ({"pulse_phase": 0.5}, cmath.exp(0.5j), 1),
        ({"parity_splitting": 80e3}, math.cos(math.pi * 80e3 * DELAY), 1),
        ({"tones": [{"offset": 90e3, "weight": 0.25}]}, 0.75 + 0.25 * turned(90e3), 1),
    ],
    ids=lambda value: next(iter(value)) if isinstance(value, dict) else "",
)
def test_a_qubits_own_keys_shape_its_fringe_and_no_other(own, ramsey, echo):
    with ideal_chip(per_qubit={1: own}) as chip:
        assert fringe(chip, 1) == pytest.approx(turned(DETUNING) * ramsey, abs=NOISE)
        assert fringe(chip, 1, kind=Echo) == pytest.approx(echo, abs=NOISE)
        assert fringe(chip, 0) == pytest.approx(turned(DETUNING), abs=NOISE)


def test_shared_shots_take_the_longest_delay_and_an_idle_qubit_drifts_too():
    timing = {"shot_overhead": 1e-4, "request_overhead": 1e-3, "delay_step": 1e-6}
    with ideal_chip(drift_rate=1e3, single_shots=True, **timing) as chip:
        (outcome,) = chip.play([ChipRequest({0: Request(2.5e-6, 0, 100), 1: Request(20e-6, 0, 100)})])
        assert [own.delay for own in outcome.parts.values()] == pytest.approx([3e-6, 20e-6])
        assert all(sum(own.single_shots) == own.ones for own in outcome.parts.values())
        assert chip.now() == pytest.approx(13e-3)
        assert chip.mean_detuning(1) == pytest.approx(DETUNING + 1e3 * 7e-3, abs=0.1)
        chip.wait(2)
        assert [chip.true_detuning(name) for name in range(3)] == pytest.approx([DETUNING + 2013] * 3)


def test_the_qubits_wander_independently_as_the_diffusion_says():
    with ideal_chip(qubits=300, diffusion=500) as chip:
        chip.wait(4)
        steps = [chip.true_detuning(name) - DETUNING for name in range(300)]
    assert np.std(steps) == pytest.approx(500 * math.sqrt(4), rel=0.15)


def graph(lattice, qubits):
    links = np.array(links_of(lattice, qubits)).reshape(-1, 2)
    return coo_array((np.ones(len(links)), links.T), (qubits, qubits)), Counter(links.ravel().tolist())


@pytest.mark.parametrize(("lattice", "most"), [("chain", 2), ("grid", 4), ("heavy-hex", 3)])
def test_a_lattice_of_any_size_is_one_piece_of_its_degree(lattice, most):
    for qubits in (*range(2, 70), 127, 1000):
        matrix, degrees = graph(lattice, qubits)
        assert connected_components(matrix, directed=False)[0] == 1
        assert max(degrees.values()) <= most
    assert max(degrees.values()) == most


def test_the_links_of_each_lattice():
    assert links_of("chain", 4) == [(0, 1), (1, 2), (2, 3)]
    assert Counter(graph("grid", 100)[1].values()) == {2: 4, 3: 32, 4: 64}
    links, degrees = links_of("heavy-hex", 127), graph("heavy-hex", 127)[1]
    assert all(degrees[first] + degrees[second] < 6 for first, second in links)  # no two vertices touch
    rings = set()
    for link in links:
        others = np.array([each for each in links if each != link]).T
        matrix = coo_array((np.ones(len(links) - 1), others), (127, 127)).tocsr()
        rings.add(shortest_path(matrix, directed=False, indices=link[0])[link[1]] + 1)
    assert rings - {math.inf} == {12}


def drawn(**settings):
    with SimulatedChip(**settings) as chip:
        return [chip.qubit_settings(name) for name in range(4)], chip.couplings[0, 1]


def test_only_the_chip_seed_draws_the_chip():
    qubits, zz = usual = drawn(seed=1)
    assert usual == drawn(seed=2) == drawn(qubits=20) != drawn(seed=1, chip_seed=1)
    assert len({own.t2 for own in qubits}) == 4
    assert all(30e-6 <= own.t2 <= 90e-6 for own in qubits)
    assert 20e3 <= zz <= 100e3
    others, _ = drawn(t2="50 us", per_qubit={1: {"detuning": "3 MHz"}})
    assert [own.detuning for own in others] == [
        qubits[0].detuning,
        3e6,
        *(own.detuning for own in qubits[2:]),
    ]


def test_the_runs_seed_repeats_the_shots_and_leaves_the_chip():
    def counts(seed):
        with SimulatedChip(qubits=2, shot_overhead=1e-4) as chip:
            result = sehlab.sense(chip, 1e6, 2e5, protocol="rfe", qubits="all", db=None, seed=seed)
            return result, chip.qubit_settings(1)

    assert counts(1) == counts(1) != counts(2)
    assert counts(1)[1] == counts(2)[1]


def test_names_hidden_links_and_one_delay():
    with ideal_chip(qubits=["A", "B"], declare_links=False, sharing="one_delay") as chip:
        assert (chip.capabilities.links, chip.couplings) == (None, {("A", "B"): ZZ})
        with pytest.raises(InputError, match="one delay"):
            chip.play([ChipRequest({"A": Request(1e-6, 0, 1), "B": Request(2e-6, 0, 1)})])
        with pytest.raises(InputError, match="no qubit C"):
            chip.true_detuning("C")
        assert chip.now() == 0


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"qubits": 0}, "qubits"),
        ({"qubits": 1001}, "1,?000"),
        ({"qubits": ["a", "a"]}, "different names"),
        ({"lattice": "ring"}, "heavy-hex"),
        ({"t2": ["90 us", "30 us"]}, r"\[low, high\]"),
        ({"t2": "5 kHz"}, "t2"),
        ({"t1": "10 us", "t2": "50 us"}, "qubit 0"),
        ({"readout_error_0": [0.1, 1.5]}, "readout_error_0"),
        ({"zz": math.nan}, "zz"),
        ({"per_qubit": {6: {"t2": 1e-5}}}, "no qubit 6"),
        ({"per_qubit": {1: {"t3": 1e-5}}}, "unknown key 't3'"),
        ({"per_qubit": {1: 5}}, "expected keys"),
        ({"per_qubit": {1: {}, "1": {}}}, "twice"),
        ({"qubits": ["a"], "drive_frequencies": {"b": 5e9}}, "no qubit b"),
        ({"drive_frequencies": {0: -1}}, "qubit 0"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        SimulatedChip(**settings)


def test_a_thousand_qubits_share_a_shot():
    with ideal_chip(qubits=1000, lattice="heavy-hex") as chip:
        parts = {name: Relaxation(DELAY, 20, name % 3 == 0) for name in range(1000)}
        (outcome,) = chip.play([ChipRequest(parts)])
    assert [own.ones for own in outcome.parts.values()] == [20 * part.excited for part in parts.values()]
