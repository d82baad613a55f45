"""Pulse timing and its bias, against QuTiP's time-resolved solution."""

import cmath
import math
from functools import cache

import numpy as np
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st

import sehlab
from sehlab.hardware.pulses import Pulse, Schedule, Timing, split_batch
from sehlab.hardware.pulses.schedule import whole_samples
from sehlab_sim import TwinQubit
from support import PROTOCOLS

NS = 1e-9
PULSES = [("square", None), ("gaussian", None), ("square", -250e6), ("gaussian", -250e6), ("drag", -250e6)]


def make_pulse(shape, anharmonicity, samples=40):
    return Pulse(shape=shape, samples=samples, sample_period=NS, anharmonicity=anharmonicity)


def ramsey(gap):
    return Schedule(((1, 0.0), (1, 0.0)), gap, 1)


def rabi_frequencies(pulse):
    return pulse.envelope() / (4 * pulse.envelope().real.sum() * NS)


@cache
def solved(pulse, detuning):
    """The free Hamiltonian in rad/ns, and the unitary of the pulse at phase 0."""
    lower = qutip.destroy(3 if pulse.anharmonicity else 2)
    number = lower.dag() * lower
    free = math.tau * NS * (detuning * number + (pulse.anharmonicity or 0) / 2 * number * (number - 1))
    turn = qutip.qeye(lower.shape[0])
    for rabi in rabi_frequencies(pulse):
        turn = (-1j * (free + math.pi * NS * (rabi * lower + np.conj(rabi) * lower.dag()))).expm() * turn
    return free.diag(), turn.full()


def chance_of_one(pulse, detuning, gap, phase):
    energies, turn = solved(pulse, detuning)
    frame = np.exp(-1j * phase * np.arange(energies.size))
    second = frame[:, None] * turn * frame.conj()
    return 1 - abs((second @ (np.exp(-1j * energies * gap) * turn[:, 0]))[0]) ** 2


def test_two_square_pulses_add_four_over_pi_of_their_length():
    assert make_pulse("square", None).precession_time == pytest.approx(4 / math.pi * 40 * NS, rel=1e-7)


@pytest.mark.parametrize("samples", [16, 40, 400])
@pytest.mark.parametrize(("shape", "anharmonicity"), PULSES)
def test_the_declared_phase_error_bounds_the_real_one(shape, anharmonicity, samples):
    pulse = make_pulse(shape, anharmonicity, samples)
    declared, timing = (
        sehlab.Capabilities(phase_error=pulse.phase_error),
        Timing(pulse=pulse, reset=0, readout=0),
    )
    worst = 0
    for turns in (-0.3, -0.04, 0, 0.004, 0.04, 0.3):
        detuning = turns / pulse.length
        x, y, minus_x, minus_y = (chance_of_one(pulse, detuning, 300, k * math.pi / 2) for k in range(4))
        expected = cmath.exp(1j * math.tau * detuning * timing.delay(ramsey(300)))
        error = abs(cmath.phase(complex(x - minus_x, y - minus_y) / expected))
        assert error <= declared.phase_error_at(detuning) + 2e-6
        worst = max(worst, error)
    assert worst > 0.4 * declared.phase_error_at(0.3 / pulse.length)


def test_drag_cancels_the_third_levels_phase():
    assert make_pulse("drag", -250e6).phase_error[0] < 1e-3 * make_pulse("gaussian", -250e6).phase_error[0]


@pytest.mark.parametrize(("shape", "anharmonicity"), PULSES)
@pytest.mark.parametrize("name", [*PROTOCOLS, "sweep"])
def test_the_bias_is_under_a_tenth_of_the_precision_or_the_run_is_refused(name, shape, anharmonicity):
    statuses = set()
    for samples, reach, ratio in [
        (40, 1e6, 50),
        (40, 1e6, 3000),
        (40, 5e6, 50),
        (200, 1e6, 300),
        (400, 1e6, 30),
        (16, 1e4, 10),
    ]:
        pulse = make_pulse(shape, anharmonicity, samples)
        timing = Timing(pulse=pulse, reset=0, readout=0)
        for detuning in (reach, -0.64 * reach):
            # A high confidence takes so many shots that rounding their expected counts adds no bias.
            protocol = PROTOCOLS.get(name, sehlab.Sweep)(reach, reach / ratio, 1 - 1e-12, max_shots=10**12)
            device = sehlab.Capabilities(
                min_delay=timing.delay(ramsey(0)), delay_step=NS, phase_error=pulse.phase_error
            )
            protocol.adapt(device)
            while requests := protocol.ask():
                schedules = [timing.schedule(r) for r in requests]
                counts = [
                    round(s.shots * chance_of_one(pulse, detuning, s.gap, s.rotations[1].phase))
                    for s in schedules
                ]
                protocol.tell(counts, delays=[timing.delay(s) for s in schedules])
            result = protocol.result
            statuses.add(result.status)
            if result.status == "converged":
                assert abs(result.detuning - detuning) < 0.1 * protocol.precision
            elif name != "sweep":
                assert (result.shots, result.status in ("pulse_limited", "delay_limited")) == (0, True)
    assert "converged" in statuses or ("ramsey" in name and anharmonicity and shape != "drag")
    assert len(statuses) > 1 or name == "sweep" or anharmonicity


def test_a_range_too_wide_for_the_pulse_is_refused_with_a_precision_that_works():
    pulse = make_pulse("square", None, 200)
    protocol = sehlab.ExtendedRamsey(1e6, 5e3)
    protocol.adapt(sehlab.Capabilities(min_delay=pulse.precession_time, phase_error=pulse.phase_error))
    assert (protocol.result.status, protocol.ask()) == ("pulse_limited", [])
    assert 5e3 < protocol.result.best_precision < 5e5


@pytest.mark.parametrize(("shape", "anharmonicity"), PULSES)
def test_the_twins_qubit_agrees_with_qutip(shape, anharmonicity):
    pulse, qubit = (
        make_pulse(shape, anharmonicity),
        TwinQubit("qubit", detuning=3e6, anharmonicity=anharmonicity),
    )
    volts = rabi_frequencies(pulse) / qubit.rabi_per_volt()
    for phase in (0, 1, 4):
        drive = [500, np.concatenate([volts, np.zeros(23)]), 100, volts * cmath.exp(1j * phase)]
        expected = chance_of_one(pulse, 2e6, 123, phase)
        assert qubit.excited_population(drive, NS, oscillator=5.001e9) == pytest.approx(expected, abs=1e-9)


def test_the_twins_qubit_dephases_over_the_whole_gap_however_it_is_cut():
    qubit, volts = TwinQubit("qubit", t1=30e-6, t2=20e-6, diffusion=5e6), np.full(5, 1 + 0j)
    contrast = math.exp(-0.5 - (math.tau * 5e6) ** 2 * 1e-15 / 6)
    drive = [volts, 4000, np.zeros(1000, dtype=complex), 5000, volts]
    assert qubit.excited_population(drive, NS, 5e9) == pytest.approx((1 + contrast) / 2)


@pytest.mark.parametrize("anharmonicity", [None, -250e6])
def test_the_twins_static_disorder_is_the_mean_over_detunings(anharmonicity):
    pulse = make_pulse("gaussian", anharmonicity)
    half, spread = rabi_frequencies(pulse) / 5e7, 20e3
    qubit = TwinQubit("qubit", anharmonicity=anharmonicity, t1=30e-6)
    offsets, weights = np.polynomial.hermite_e.hermegauss(15)
    for drive in ([half, 8000, 1j * half], [half, 9000, 1j * half, 1j * half, 2000, half, 5000]):
        qubit.static_disorder(0)
        chances = [qubit.excited_population(drive, NS, 5e9 - 310e3 - spread * each) for each in offsets]
        qubit.static_disorder(spread)
        mean = qubit.excited_population(drive, NS, 5e9 - 310e3)
        assert mean == pytest.approx(np.average(chances, weights=weights), abs=1e-3)


@given(st.floats(0, 1), st.integers(0, 9), st.integers(1, 16), st.integers(0, 40))
def test_every_sequence_is_as_long_as_asked_within_the_longest_delay(share, min_gap, gap_step, silence):
    timing = Timing(
        pulse=make_pulse("square", None),
        reset=0,
        readout=0,
        min_gap=min_gap,
        gap_step=gap_step,
        silence=silence,
    )
    asked, longest = share * 1e-6, 1e-6
    echo, relaxation = (
        timing.schedule(each, longest) for each in (sehlab.Echo(asked, 0, 1), sehlab.Relaxation(asked, 1))
    )
    for schedule in (echo, relaxation):
        assert min(asked, longest - 2 * gap_step * NS) - 1e-15 <= timing.delay(schedule) <= longest + 1e-15
    first, second, third, last = (start for start, _ in timing.pulses(echo))
    assert (second - first, third - second) == (last - third, 40 + min_gap)
    assert timing.delay(echo) == pytest.approx((last - first - 40 + 160 / math.pi) * NS)
    wait = timing.readout_start(relaxation) - timing.pulses(relaxation)[-1][0] - 40
    assert timing.delay(relaxation) == pytest.approx(wait * NS)


def test_a_setting_off_the_grid_is_refused():
    assert whole_samples("pulse_length", 40e-9, 0.4e-9) == 100
    with pytest.raises(sehlab.InputError, match=r"pulse_length .* nearest that is: 4.08e-08 s"):
        whole_samples("pulse_length", 40.9e-9, 0.4e-9)


@given(st.lists(st.integers(1, 300), min_size=1, max_size=8), st.integers(1, 200), st.integers(1, 3))
def test_a_split_batch_keeps_every_shot_in_order(shots, bins, steps):
    def fits(load):
        return len(load) <= steps and sum(schedule.shots for schedule in load) <= bins

    loads = split_batch([Schedule(((1, 0.0),), gap, count) for gap, count in enumerate(shots)], fits)
    assert all(fits([part for _, part in load]) for load in loads)
    played = [(index, part.gap) for load in loads for index, part in load for _ in range(part.shots)]
    assert played == [(index, index) for index, count in enumerate(shots) for _ in range(count)]
