import math
from pathlib import Path

import numpy as np
import pytest

import sehlab
from sehlab_sim import RecordedQubit, SimulatedQubit
from support import RANGE, brownian, cli_json, detunings, drive, fringe, half_width, holds

EVEN = "0:12us:31"
UNEVEN = [9e-6, 0.1e-6, 0.45e-6, 1.2e-6, 2.9e-6, 4.1e-6, 6.7e-6, 13.3e-6]


@pytest.mark.parametrize(
    ("delays", "qubit"),
    [
        (EVEN, {}),
        (EVEN, {"contrast": lambda t: math.exp(-t / 6e-6), "readout": (0.02, 0.08)}),
        (UNEVEN, {"contrast": brownian(5e6), "extra_phase": lambda t: 0.3}),
    ],
    ids=["ideal", "T2 and readout", "uneven, drift and a phase offset"],
)
@pytest.mark.slow
def test_the_fits_interval_is_calibrated(delays, qubit):
    results = [
        (drive(sehlab.Sweep(RANGE, 10e3, 0.9, delays=delays), fringe(f, **qubit), seed), f)
        for seed, f in enumerate(detunings(300))
    ]
    assert sum(result.status == "converged" for result, _ in results) >= 297
    # It counts each quadrature's variance as its largest, so it errs on the wide side.
    assert 0.03 < np.mean([not holds(result, f) for result, f in results]) <= 0.1


def test_wander_during_the_sweep_is_allowed_for():
    for seed in range(40):
        with SimulatedQubit(detuning=2e5, clock="free_running", diffusion=500, shot_overhead=1e-3) as qubit:
            result = sehlab.run(
                sehlab.Sweep(RANGE, 20e3, delays=EVEN, max_diffusion=500), qubit, db=None, seed=seed
            )
            assert result.status == "converged"
            assert holds(result, qubit.true_detuning())
            assert half_width(result) > 2.5 * 500 * math.sqrt(qubit.now())


def test_aliases_are_named_and_all_held():
    result = drive(sehlab.Sweep(RANGE, 5e3, delays="0:20us:11"), fringe(310e3))
    assert result.status == "imprecise"
    assert "Several detunings fit" in result.message
    assert all(holds(result, 310e3 + k * 500e3) for k in (-2, -1, 0, 1))


@pytest.mark.parametrize(
    ("chance", "status"),
    [
        (lambda t, phase: 0.5, "no_contrast"),
        (lambda t, phase: 1.0, "no_contrast"),
        (fringe(2e5, lambda t: math.cos(math.tau * 50e3 * t)), "inconsistent"),
    ],
    ids=["dead", "stuck", "two tones"],
)
def test_data_that_are_no_single_tone(chance, status):
    for seed in range(5):
        assert drive(sehlab.Sweep(RANGE, 20e3, delays=EVEN), chance, seed).status == status


def test_the_default_delays_expose_a_qubit_outside_the_range():
    for seed, detuning in enumerate(np.linspace(1.02, 6, 40) * RANGE):
        result = drive(sehlab.Sweep(RANGE, 20e3), fringe(detuning), seed)
        assert result.status != "converged" or holds(result, detuning)


@pytest.mark.parametrize("seed", range(4))
def test_delays_after_the_fringe_has_died_change_nothing(seed):
    dying = fringe(310e3, lambda t: math.exp(-t / 3e-6))
    short, long = (
        drive(sehlab.Sweep(RANGE, 25e3, delays=d), dying, seed) for d in ("0:20us:51", "0:200us:501")
    )
    assert short.status == long.status == "converged"
    assert long.interval == pytest.approx(short.interval, abs=2e3)


def test_wander_is_named_as_the_limit():
    with SimulatedQubit(clock="free_running", diffusion=300, shot_overhead=200e-6) as qubit:
        result = sehlab.run(sehlab.Sweep(RANGE, 3e3, delays=EVEN, max_diffusion=300), qubit, db=None, seed=1)
    assert result.status == "drift_limited"


def test_too_short_a_sweep_reports_what_it_supports():
    result = drive(sehlab.Sweep(RANGE, 100, delays=EVEN), fringe(1e5))
    assert (result.status, holds(result, 1e5)) == ("imprecise", True)
    assert half_width(result) < 3e3


@pytest.mark.parametrize("precision", [50e3, 2e3])
def test_the_default_delays_reach_the_precision(precision):
    result = drive(sehlab.Sweep(RANGE, precision, t2=50e-6), fringe(-3e5, lambda t: math.exp(-t / 50e-6)))
    assert (result.status, holds(result, -3e5)) == ("converged", True)


@pytest.mark.parametrize(
    "delays", ["1us,2us", "0:1us", "0:1us:1", "1,2,3,4 MHz", [-1, 1, 2, 3], 5, "0:1us:1e6"]
)
def test_bad_delays_are_refused(delays):
    with pytest.raises(sehlab.InputError, match="delays"):
        sehlab.Sweep(RANGE, 1e3, delays=delays)


def test_a_delay_beyond_the_device_is_refused_at_once():
    result = sehlab.run(sehlab.Sweep(RANGE, 1e3, delays=EVEN), SimulatedQubit(max_delay=10e-6), db=None)
    assert (result.status, result.shots) == ("delay_limited", 0)


def test_the_users_delays_are_played_logged_and_replayed():
    result = cli_json(
        *("sense", "--station", "sim-qubit", "--set", "qubit.delay_step=40ns", "--protocol", "sweep"),
        *("--delays", "0.1us, 0.5us, 1.2us, 3us, 7us", "--shots-per-point", 400, "--seed", 1),
        *("--max-detuning", "1MHz", "--precision", "10kHz"),
    )
    assert result["interval"][0] <= 310e3 <= result["interval"][1]
    (played,) = sehlab.load_run("sehlab.db").rounds
    assert [request.delay for request in played.requests[::4]] == [0.1e-6, 0.5e-6, 1.2e-6, 3e-6, 7e-6]
    assert [o.delay for o in played.outcomes[::4]] == pytest.approx([0.12e-6, 0.52e-6, 1.2e-6, 3e-6, 7e-6])
    assert cli_json("show", "--replay")["shots"] == 4000
    cli_json("show", "--plot", "sweep.svg")
    assert "single tone that fits best" in Path("sweep.svg").read_text(encoding="utf-8")


def test_a_real_record_before_its_beat_sets_in(reference_data):
    with RecordedQubit(file=reference_data / "ibm_cusco_ramsey_xy" / "Q45.csv", seed=0) as qubit:
        result = sehlab.run(
            sehlab.Sweep(100e3, 1e3, delays="0:45.57us:21", shots_per_point=400), qubit, db=None
        )
    assert (result.status, holds(result, 43_364)) == ("converged", True)
