"""The makers' package compiles the example's program, which is then played on a simulated qubit."""

import json
import math
import runpy
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest

import sehlab

qick = pytest.importorskip("qick")
EXAMPLE = str(Path(__file__).parents[2] / "examples" / "qick_ramsey.py")
QUBIT, T2, TICK, DAC = 4200.23e6, 30e-6, 1 / 430.08e6, 9584.64


def firmware():
    """As much of a ZCU216's description as the compiler reads."""
    oscillator = {"b_dds": 32, "b_phase": 32}
    generator = oscillator | {"type": "axis_signal_gen_v6", "has_dds": True, "has_mixer": False}
    generator |= {"fs": DAC, "f_dds": DAC, "f_fabric": DAC / 16, "fs_mult": 39, "fdds_div": 1}
    generator |= {"samps_per_clk": 16, "maxv": 32766, "maxv_scale": 1.0, "maxlen": 65536, "interpolation": 1}
    readout = oscillator | {"ro_type": "axis_dyn_readout_v1", "tproc_ctrl": 4, "iq_offset": 0.0}
    readout |= {
        "fs": 2457.6,
        "f_dds": 2457.6,
        "f_output": 307.2,
        "f_fabric": 307.2,
        "fs_mult": 40,
        "fdds_div": 4,
    }
    readout |= {"trigger_type": "tport", "trigger_port": 10, "trigger_bit": 0, "has_outsel": True}
    readout |= {"has_weights": False, "has_edge_counter": False, "avg_maxlen": 8192, "buf_maxlen": 4096}
    processor = {"type": "qick_processor", "revision": 27, "f_time": 1e-6 / TICK, "dreg_qty": 16}
    processor |= {"pmem_size": 4096, "wmem_size": 1024, "dmem_size": 16384}
    return {
        "sw_version": qick.get_version(),
        "refclk_freq": 245.76,
        "gens": [generator | {"tproc_ch": channel} for channel in (0, 1)],
        "readouts": [readout],
        "tprocs": [processor],
    }


def chances(program):
    """P(excited) at each trigger, from the times, frequencies and phases that the instructions hold."""
    origin, pulses, found = 0, [], []
    for step in program.prog_list:
        if step["CMD"] == "TIME":
            origin += int(step["LIT"][1:])
        elif step["CMD"] == "WPORT_WR" and step["DST"] == "0":
            pulses.append(((origin + int(step["TIME"][1:])) * TICK, program.waves[int(step["ADDR"][1:])]))
        elif step["CMD"] == "TRIG" and step["SRC"] == "set":
            ((start, first), (end, second)), pulses = pulses, []
            length, drive = int(first["length"]) * 16e-6 / DAC, int(first["freq"]) * DAC * 1e6 / 2**32
            delay = end - start + (4 / math.pi - 1) * length
            phase = math.tau * (int(second["phase"]) - int(first["phase"])) / 2**32
            found.append(
                0.5 + 0.45 * math.exp(-delay / T2) * math.cos(math.tau * (QUBIT - drive) * delay - phase)
            )
    return np.array(found)


@pytest.fixture
def example():
    return runpy.run_path(EXAMPLE)


@pytest.fixture
def board(example, monkeypatch):
    """Stands in for a QickSoc: it streams the shots of the program that was loaded last."""
    soc, rng, loaded = Mock(), np.random.default_rng(0), []
    configure = example["RamseyRound"].config_all

    def load(program, *others, **options):
        loaded.append(program)
        configure(program, *others, **options)

    def poll():
        expected, shots = chances(loaded[-1]), loaded[-1].reps
        in_phase = np.where(rng.random((shots, len(expected))) < expected, 5000, -5000).ravel()
        return [(shots, ([np.column_stack([in_phase, 0 * in_phase])], None))]

    monkeypatch.setattr(example["RamseyRound"], "config_all", load)
    soc.poll_data = poll
    return soc


@pytest.mark.slow
def test_a_round_is_one_upload_and_the_qubit_is_found(example, board):
    with example["qick_qubit"](board, qick.QickConfig(firmware())) as qubit:
        result = sehlab.sense(qubit, 1e6, 2e3, db=None, seed=1)
    assert result.status == "converged"
    assert result.frequency == pytest.approx(QUBIT, abs=2e3)
    assert board.load_bin_program.call_count == result.rounds


def test_the_largest_round_fits_and_has_the_delays_and_phases_asked_for(example):
    soccfg, rng = qick.QickConfig(firmware()), np.random.default_rng(1)
    with example["qick_qubit"](None, soccfg) as qubit:
        device, offset = qubit.capabilities, qubit.settings.delay_offset
    delays = np.array(
        [device.delay_at_most(each) for each in np.geomspace(1e-7, 1, device.max_round_requests)]
    )
    phases = rng.uniform(0, math.tau, len(delays))
    program = example["program"](soccfg, example["CONFIG"], delays - offset, phases, 10)
    expected = 0.5 + 0.45 * np.exp(-delays / T2) * np.cos(math.tau * 230e3 * delays - phases)
    assert chances(program) == pytest.approx(expected, abs=1e-3)


def test_it_prints_a_program_with_no_board(tmp_path, monkeypatch, capsys):
    (tmp_path / "soccfg.json").write_text(json.dumps(firmware()))
    monkeypatch.setattr("sys.argv", [EXAMPLE, str(tmp_path / "soccfg.json")])
    runpy.run_path(EXAMPLE, run_name="__main__")
    assert capsys.readouterr().out.count("WPORT_WR p0") == 4
