"""Echo and relaxation on the three twins, which see only waveforms, programs and circuits."""

import math
from importlib.util import find_spec

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sehlab
from sehlab.core import Echo, Relaxation, Request
from sehlab_drivers.bench import Shot
from sehlab_drivers.bench.steps import I_TRACK, TRIGGER, SequencerLimits, steps_of

T1, T2, SPREAD, SHOTS = 80e-6, 60e-6, 15e3, 600
LOSSES = {"qubit.t1": T1, "qubit.t2": T2, "qubit.static_disorder": SPREAD, "qubit.seed": 1}


@pytest.mark.parametrize(
    ("station", "package", "overrides"),
    [
        ("bench", "pyvisa_py", {"bench.intermediate_frequency": 37e6, "bench.pulse_amplitude": 0.234}),
        ("qblox", "q1simulator", {}),
        ("qiskit", "qiskit_aer", {"qubit.sx_samples": 250, "qubit.granularity": 2}),
    ],
)
def test_a_mixed_batch_decays_as_it_should(station, package, overrides):
    if not find_spec(package):
        pytest.skip(f"{package} is not installed")
    with sehlab.open_station(f"sim-{station}", LOSSES | overrides | {f"{station}.max_delay": 3e-4}) as device:
        declared = device.capabilities
        ends = declared.min_delay, declared.delay_at_most(3e-4)
        short = declared.delay_at_least(12e-6)
        batch = [Echo(40e-6, 0.0, SHOTS), Echo(40e-6, math.pi / 2, SHOTS), Relaxation(60e-6, SHOTS)]
        batch += [Request(short, math.tau * 310e3 * short, SHOTS), Relaxation(60e-6, SHOTS, excited=False)]
        batch += [each for delay in ends for each in (Echo(delay, math.pi, 50), Relaxation(delay, 50))]
        for sequence, outcome in zip(batch, device.play(batch), strict=True):
            t = outcome.delay
            if isinstance(sequence, Relaxation):
                expected = math.exp(-t / T1) if sequence.excited else 0
            elif isinstance(sequence, Echo):
                expected = (1 + math.exp(-t / T2) * math.cos(sequence.phase)) / 2
            else:
                expected = (1 + math.exp(-t / T2 - (math.tau * SPREAD * t) ** 2 / 2)) / 2
            scatter = math.sqrt(sequence.shots * expected * (1 - expected))
            assert abs(outcome.ones - sequence.shots * expected) < 4 * scatter + 2, sequence
            assert min(sequence.delay, 3e-4 - 2 * declared.delay_step) - 1e-15 <= t <= 3e-4 + 1e-15


@given(
    st.lists(st.integers(1, 30), min_size=1, max_size=4),
    st.integers(0, 200),
    st.integers(1, 7),
    st.integers(1, 3),
)
def test_the_sequencers_steps_keep_every_gap(sizes, gap, granularity, repeats):
    shot = Shot(50, tuple(np.ones(size, dtype=complex) for size in sizes), gap, np.ones(5), 1)
    steps = steps_of(shot, SequencerLimits(20, granularity, repeats, steps=99, memory=9999))
    played = np.hstack([np.tile(step.samples, step.repeats) for step in steps])
    before_readout = played[I_TRACK, : played[TRIGGER].argmax()].tolist()
    expected = ([0] * gap + [1] * size for size in sizes)
    assert before_readout[:50] == [0] * 50
    assert np.trim_zeros(before_readout, "f") == np.trim_zeros([x for part in expected for x in part], "f")
