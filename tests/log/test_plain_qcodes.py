"""A run is pleasant to use in QCoDeS alone."""

import json
from contextlib import closing

import matplotlib.pyplot as plt
import numpy as np
import pytest
from qcodes.dataset import connect, extract_runs_into_db, load_by_id, plot_dataset

import sehlab
from sehlab_sim import SimulatedChip, SimulatedQubit

WANDERING = {"clock": "free_running", "diffusion": 100, "t2": 50e-6, "shot_overhead": 200e-6}


def press_ctrl_c_after(rounds):
    def on_round(result):
        if result.rounds == rounds and result.status == "running":
            raise KeyboardInterrupt

    return on_round


def track(rounds, **options):
    with SimulatedQubit("q7", **WANDERING) as qubit:
        return sehlab.track(qubit, 1e6, 100, seed=1, on_round=press_ctrl_c_after(rounds), **options)


def is_completed():
    with closing(connect("sehlab.db")) as connection:
        return load_by_id(1, conn=connection).completed


def test_columns_are_numbers_with_units_a_time_and_the_qubits_name():
    result = track(40)
    with closing(connect("sehlab.db")) as connection:
        dataset = load_by_id(1, conn=connection)
        frame, specs = dataset.to_pandas_dataframe(), dataset.paramspecs
        drawn = [axes.get_ylabel() for axes in plot_dataset(dataset)[0]]
    plt.close("all")
    assert all(np.issubdtype(dtype, np.number) for dtype in frame.dtypes)
    assert (specs["time"].unit, specs["detuning"].unit, specs["detuning"].label) == (
        "s",
        "Hz",
        "q7: Detuning",
    )
    assert frame["time"].is_monotonic_increasing
    assert frame["time"].iloc[-1] == pytest.approx(result.elapsed)
    assert len(drawn) == len(frame.columns)


def test_a_track_that_ctrl_c_ended_can_be_copied_and_both_copies_resumed():
    stopped = track(10)
    extract_runs_into_db("sehlab.db", "shared.db", 1)
    assert sehlab.load_run("shared.db").replay() == sehlab.load_run("sehlab.db").result == stopped
    states = []

    def on_round(result):
        states.append(is_completed())
        press_ctrl_c_after(12)(result)

    for db in ("shared.db", "sehlab.db"):
        states.clear()
        with SimulatedQubit("q7", **WANDERING) as qubit, pytest.raises(KeyboardInterrupt):
            sehlab.resume(db, device=qubit, on_round=on_round)
        assert len(sehlab.load_run(db).rounds) == 12
    assert states == [False, False, False, True]
    with closing(connect("sehlab.db")) as connection:
        times = load_by_id(1, conn=connection).to_pandas_dataframe()["time"]
    assert times.iloc[-1] == pytest.approx(sum(each.elapsed for each in sehlab.load_run("sehlab.db").rounds))


def test_a_track_that_was_cut_off_before_its_duration_stays_incomplete():
    with pytest.raises(KeyboardInterrupt):
        track(10, duration=100)
    assert not is_completed()


def test_a_chips_shots_and_results_need_only_qcodes_and_json():
    with SimulatedChip(qubits=["A", "B", "C"], shot_overhead=250e-6, delay_step=4e-9) as chip:
        result = sehlab.sense(chip, 1e6, 1e5, protocol="rfe", qubits="all", seed=1)
    extract_runs_into_db("sehlab.db", "shared.db", 1)
    with closing(connect("shared.db")) as connection:
        dataset = load_by_id(1, conn=connection)
        frame, header = dataset.to_pandas_dataframe(), json.loads(dataset.metadata["sehlab"])
        records = list(map(json.loads, dataset.get_parameter_data("record")["record"]["record"]))
        assert dataset.to_xarray_dataset().sizes == {"request_index": len(records)}
    assert all(np.issubdtype(dtype, np.number) for dtype in frame.dtypes)
    assert (frame["shots"].sum(), frame["qubits_running"].iloc[-1]) == (result.shots, 0)
    assert list(frame["qubit_count"]) == [len(record["qubits"]) for record in records]
    assert header["result"]["qubits"]["C"]["frequency"] == result.qubits["C"].frequency
    columns = "qubits", "delays", "phases", "counts"
    stored = [
        row for each in records for row in zip(*np.broadcast_arrays(*map(each.get, columns)), strict=True)
    ]
    assert stored == [
        (name, outcome.parts[name].delay, part.phase, outcome.parts[name].ones)
        for played in sehlab.load_run("sehlab.db").rounds
        for request, outcome in played.pairs
        for name, part in request.parts.items()
    ]
