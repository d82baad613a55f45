"""Logged rounds that the protocol would not have chosen itself."""

import copy
import math

import numpy as np
import pytest

import sehlab
from sehlab.inference.phase.quadratures import PHASES
from sehlab.protocols.noise_scan import NoiseScanResult

DETUNING, T2 = 1.7e5, 20e-6


def counts(requests):
    rng = np.random.default_rng(len(requests))
    fringes = [math.exp(-r.delay / T2) * math.cos(math.tau * DETUNING * r.delay - r.phase) for r in requests]
    return rng.binomial([request.shots for request in requests], (1 + np.array(fringes)) / 2)


def follow(protocol, delays, shots):
    requests = [sehlab.Request(float(delay), phase, shots) for delay in delays for phase in PHASES]
    assert protocol._follow(requests)
    protocol.tell(counts(requests))


def finish(protocol):
    while requests := protocol.ask():
        protocol.tell(counts(requests))
    return protocol.result


def test_a_sweep_fits_other_delays_and_takes_rounds_beyond_its_own_end():
    sweep = sehlab.Sweep(1e6, 1e4)
    follow(sweep, np.geomspace(2e-7, 1e-5, 12), 200)
    first = sweep.result
    follow(sweep, np.geomspace(3e-7, 2e-5, 12), 200)
    low, high = sweep.result.interval
    assert first.status == sweep.result.status == "converged"
    assert low < DETUNING < high < low + first.interval[1] - first.interval[0]
    assert copy.deepcopy(sweep).result == sweep.result


def test_a_sweep_goes_on_with_the_delays_that_are_missing():
    sweep = sehlab.Sweep(1e6, 1e4, delays="0:8us:21")
    follow(sweep, [0, 1e-7], 50)
    assert sweep.result.status == "running"
    result = finish(sweep)
    assert (result.status, result.shots) == ("converged", 22 * 200)
    assert result.interval[0] < DETUNING < result.interval[1]
    x, y = sweep._curves()
    assert (x.label, y.label, len(x.delays)) == ("X", "Y", 22)
    assert np.interp(y.delays, *y.fit) == pytest.approx(y.values, abs=0.35)


def test_a_scan_goes_on_with_the_budget_that_is_left():
    scan = sehlab.NoiseScan(max_shots=40_000)
    follow(scan, np.linspace(0, 4e-5, 10), 400)
    assert (scan.result.status, scan.result.estimates) == ("running", ())
    result = finish(scan)
    assert (result.status, result.law, result.detuning) == ("completed", "t2", None)
    assert 39_000 < result.shots <= 40_000
    assert result.estimate("t2").interval[0] < T2 < result.estimate("t2").interval[1]
    assert scan.result.analysis is result.analysis
    loaded = NoiseScanResult.from_dict(result.to_dict() | {"detuning": 0.0, "interval": [-1e6, 1e6]})
    assert (loaded, loaded.estimates, loaded.analysis) == (result, result.estimates, None)


def test_a_scan_whose_budget_others_have_spent_is_complete():
    scan = sehlab.NoiseScan(max_shots=40_000)
    follow(scan, np.linspace(0, 5e-5, 20), 490)
    assert (scan.result.status, scan.ask()) == ("completed", [])


@pytest.mark.parametrize("protocol", [sehlab.Sweep(1e6, 1e4), sehlab.NoiseScan()], ids=["sweep", "scan"])
@pytest.mark.parametrize(
    "requests", [[sehlab.Request(1e-6, 0, 10)], [sehlab.Request(1e-6, 1, 10)], [sehlab.Relaxation(1e-6, 10)]]
)
def test_shots_that_give_no_x_and_y_are_refused(protocol, requests):
    assert not protocol._follow(requests)


@pytest.mark.parametrize("kind", [sehlab.Ramsey, sehlab.RFE, sehlab.StrongExtendedRFE])
def test_the_papers_protocols_insist_on_their_own_rounds(kind):
    protocol = kind(1e6, 1e4)
    assert not protocol._follow([sehlab.Request(1e-7, phase, 500) for phase in PHASES])
    assert protocol._follow(protocol.ask())
