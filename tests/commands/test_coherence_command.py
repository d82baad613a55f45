"""A coherence run logs, resumes, lists and reports like any other, on the simulator and on each twin."""

import csv
from pathlib import Path

import pytest

import sehlab
from support import cli, cli_json

T1, T2 = 12e-6, 9e-6  # short, so that the twins' passive resets are long enough
STATIONS = {
    "sim-transmon": {"qubit.latency": 0},
    "sim-bench": {},
    "sim-qblox": {},
    "sim-qiskit": {},
}


def station(name):
    if vendor := {"sim-qblox": "qblox_instruments", "sim-qiskit": "qiskit_aer"}.get(name):
        pytest.importorskip(vendor)
    return sehlab.open_station(name, STATIONS[name] | {"qubit.t1": T1, "qubit.t2": T2})


def press_ctrl_c(result):
    if result.rounds == 1 and result.status == "running":
        raise KeyboardInterrupt


def cut_off_run(name):
    with pytest.raises(KeyboardInterrupt):
        sehlab.coherence(station(name), "50%", confidence=0.999, seed=2, on_round=press_ctrl_c)
    return sehlab.load_run("sehlab.db")


@pytest.mark.parametrize("name", STATIONS)
def test_a_run_that_was_cut_off_resumes_to_intervals_that_hold(name):
    cut_off = cut_off_run(name)
    assert {each.status for each in (cut_off.result, *cut_off.result.estimates)} == {"interrupted"}
    assert cut_off.replay() == cut_off.result

    result = sehlab.resume()
    assert result.status == "converged"
    for estimate, truth in zip(result.estimates, (T1, T2, T2), strict=True):
        low, high = estimate.interval
        assert low < truth < high
        assert high - low <= 2 * 0.5 * estimate.value
    assert sehlab.load_run("sehlab.db").replay() == result
    assert "T2 echo" in cli("runs").stdout


def test_a_resumed_run_is_the_run_that_was_not_cut_off():
    cut_off_run("sim-transmon")
    assert sehlab.resume() == sehlab.coherence(
        station("sim-transmon"), "50%", confidence=0.999, seed=2, db=None
    )


def test_it_is_shown_reported_and_exported():
    result = sehlab.coherence(station("sim-transmon"), "35%", seed=2)
    assert cli_json("show", "--plot", "run.png")["estimates"] == [each.to_dict() for each in result.estimates]
    assert Path("run.png").read_bytes().startswith(b"\x89PNG")

    cli_json("report", "--out", "run.html")
    page = Path("run.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("T1 is", "T2* is", "T2 echo is", "The data against the model"))

    cli_json("export", "--out", "run.csv")
    with Path("run.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert {row["sequence"] for row in rows} == {"ramsey", "echo", "relaxation"}
    assert sum(int(row["shots"]) for row in rows) == result.shots
    assert float(rows[-1]["t1_s"]) == result.estimate("t1").value


def test_a_precision_in_hertz_is_refused_before_anything_is_logged():
    refusal = cli_json("coherence", "--station", "sim-transmon", "--precision", "1kHz", status=2)
    assert "precision" in refusal["error"]
    assert not Path("sehlab.db").exists()
