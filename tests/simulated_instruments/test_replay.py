import math
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import hypergeom

import sehlab
from sehlab import Request
from sehlab_sim import RecordedQubit
from sehlab_sim.replay import read_record
from support import PROTOCOLS, cli_json, fringe, half_width, holds, xy_record

TABLE = "delay_s,phase_rad,ones,shots\n2.5e-06,0,30,100\n2.5e-06,1.5,1200,2000\n"
COUNTS = {(2.5e-6, 0.0): (30, 100), (2.5e-6, 1.5): (1200, 2000)}
Q45 = 43_364


def record(text, encoding="utf-8"):
    Path("record.csv").write_bytes(text.encode(encoding))
    return Path("record.csv")


def test_each_shot_is_served_once():
    qubit = RecordedQubit(file=record(TABLE), seed=1)
    parts = [qubit.play([Request(2.5e-6, 0.0, shots)])[0].ones for shots in (10, 50, 39, 1)]
    assert sum(parts) == 30
    assert qubit.capabilities.record == (Request(2.5e-6, 0.0, 0), Request(2.5e-6, 1.5, 2000))
    with pytest.raises(sehlab.InputError, match="0 shots left"):
        qubit.play([Request(2.5e-6, 0.0, 1)])


@pytest.mark.parametrize(
    "second", [Request(2.5e-6, 0.0, 41), Request(2.6e-6, 0.0, 1), Request(2.5e-6, 1.0, 1)]
)
def test_nothing_is_invented_and_a_refused_batch_uses_nothing_up(second):
    qubit = RecordedQubit(file=record(TABLE))
    before = qubit.capabilities
    with pytest.raises(sehlab.InputError, match="shots left"):
        qubit.play([Request(2.5e-6, 0.0, 60), second])
    assert qubit.capabilities == before


def test_part_of_a_count_is_hypergeometric():
    file, draws = record(TABLE), []
    for seed in range(500):
        with RecordedQubit(file=file, seed=seed) as qubit:
            draws.append(qubit.play([Request(2.5e-6, 0.0, 80)])[0].ones)
    expected = hypergeom(100, 30, 80)  # a binomial draw would have five times the variance
    assert np.mean(draws) == pytest.approx(expected.mean(), abs=0.3)
    assert np.var(draws) == pytest.approx(expected.var(), rel=0.2)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TABLE, "utf-8-sig"),
        (TABLE.replace("\n", "\r\n"), "utf-16"),
        (TABLE.replace(",", ";").replace(".", ","), "utf-8"),
        (TABLE.replace(",", "\t").upper(), "utf-8"),
        ("Cooldown 7, qubit 2\n\n" + TABLE + ",,,\n\n", "utf-8"),
        (TABLE.replace("_", " ").title(), "utf-8"),
        ("# " + TABLE.replace(",30,", ",3.000000e+01,"), "utf-8"),
        (",Shots,Ones,Phase [rad],Delay (µs)\n0,100,30,0,2.5\n1,2000,1200,1.5,2.5\n", "cp1252"),
        ("time_ns,phase,ones,shots\n2500,0,10,40\n2500,1.5,1200,2000\n2500,0,20,60\n", "utf-8"),
    ],
)
def test_files_as_people_save_them(text, encoding):
    assert read_record(record(text, encoding)) == COUNTS


def test_ibm_columns():
    text = "delay_s,quadrature,count0,shots,p0\n1e-6,X,9,10,0.9\n1e-6,Y,4,10,0.4\n1e-6,Z,5,10,0.5\n"
    assert read_record(record(text)) == {(1e-6, 0): (9, 10), (1e-6, math.pi / 2): (4, 10)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no header"),
        ("delay_s,signal\n1,2\n", "phase or quadrature; ones or count0; shots"),
        ("delay_s,phase_rad,ones,shots\n", "no rows"),
        (TABLE + "1e-6,0,101,100\n", "line 4: ones must be from 0 to 100"),
        (TABLE + "1e-6,0,0.5,100\n", "line 4: ones must be a whole number"),
        (TABLE + "-1e-6,0,5,100\n", "line 4: delay must be"),
        (TABLE + "#DIV/0!,0,5,100\n", "line 4: delay"),
        (TABLE + "1e-6,0,5\n", "line 4: no value for shots"),
        (TABLE + "1,5e-6,0,5,100\n", "line 4: 5 cells"),
        (TABLE + "1e-6,0,5,1.024\n", "thousands separator"),
        (TABLE + '"1,500",0,5,100\n', "'1,500' is ambiguous"),
        (TABLE.replace("ones", "ones (%)"), "a count has no unit"),
        (TABLE.replace("delay_s", "delay_V"), "not a multiple of s"),
        ("delay_s,delay_us,phase,ones,shots\n", "more than one column"),
        ("delay_s,quadrature,count0,shots\n1,W,1,1\n", "unknown quadrature"),
    ],
)
def test_a_bad_record_is_named(text, message):
    with pytest.raises(sehlab.InputError, match=message):
        read_record(record(text))


@pytest.mark.parametrize("precision", [20e3, 10])
@pytest.mark.parametrize("name", PROTOCOLS)
def test_every_protocol_takes_what_a_record_has(name, precision):
    qubit = RecordedQubit(file=xy_record(fringe(-31e3)), seed=0)
    result = sehlab.run(PROTOCOLS[name](100e3, precision), qubit)
    assert result.status == ("converged" if precision > 10 else "record_exhausted")
    assert holds(result, -31e3)
    assert half_width(result) <= 20e3
    assert sehlab.load_run("sehlab.db").replay() == result


@pytest.mark.parametrize("chance", [0.0, 0.3, 0.5, 0.7, 1.0])
@pytest.mark.parametrize("name", PROTOCOLS)
def test_a_dead_record_does_not_converge_even_without_opposite_phases(name, chance):
    qubit = RecordedQubit(file=xy_record(lambda delay, phase: chance), seed=0)
    assert sehlab.run(PROTOCOLS[name](100e3, 20e3), qubit, db=None).status == "no_contrast"


def test_stated_readout_errors_are_taken_out_of_a_record():
    file = xy_record(fringe(-31e3, readout=(0.01, 0.15)), shots=10**6)
    for stated in (0.08, (0.01, 0.15)):
        with RecordedQubit(file=file, seed=0) as qubit:
            result = sehlab.run(sehlab.ExtendedRamsey(100e3, 1e3, readout_error=stated), qubit, db=None)
        assert holds(result, -31e3) == (stated != 0.08)
        assert "Readout errors" in result.assumptions[-1]


def sense_q45(reference_data, precision, status):
    return cli_json(
        *("sense", "--station", "replay", "--protocol", "extended-ramsey", "--seed", 1),
        *("--set", f"qubit.file={reference_data / 'ibm_cusco_ramsey_xy' / 'Q45.csv'}"),
        *("--max-detuning", "100kHz", "--precision", precision),
        status=status,
    )


def test_a_real_transmon_from_the_command_line(reference_data):
    low, high = sense_q45(reference_data, "5kHz", status=0)["interval"]
    assert 0 < low <= Q45 <= high <= low + 10e3


def test_a_real_record_gives_the_interval_that_its_shots_support(reference_data):
    result = sense_q45(reference_data, "100Hz", status=3)
    low, high = result["interval"]
    assert result["status"] == "record_exhausted"
    assert low <= Q45 <= high <= low + 10e3


@pytest.mark.parametrize(("file", "centre"), [("Q45.csv", Q45), ("Q2.csv", 49_577)])
def test_real_records_hold_the_authors_frequency_over_many_draws(reference_data, file, centre):
    misses = 0
    for seed in range(100):
        with RecordedQubit(file=reference_data / "ibm_cusco_ramsey_xy" / file, seed=seed) as qubit:
            misses += not holds(sehlab.run(sehlab.ExtendedRamsey(100e3, 8e3), qubit, db=None), centre)
    assert misses <= 1
