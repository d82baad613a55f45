"""Records as people save them, and the command that reads them."""

import hashlib
import math
from contextlib import closing
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from qcodes.dataset import Measurement, connect, do1d, new_experiment
from qcodes.parameters import ManualParameter, Parameter
from qcodes.validators import ComplexNumbers

import sehlab
from sehlab import InputError
from sehlab.analysis.ramsey import analyze
from sehlab.analysis.sources import read_trace
from sehlab.base import text_table
from sehlab.base.table import read_table
from sehlab.base.textfile import read_text
from support import ROOT, cli, cli_json

MICROSECONDS = np.arange(60) * 0.25
DELAYS = MICROSECONDS * 1e-6
SIGNAL = np.round(0.5 + 0.4 * np.exp(-DELAYS / 2e-5) * np.cos(math.tau * 310e3 * DELAYS), 5)
BOTH = np.column_stack([DELAYS, SIGNAL])
BODY = "".join(f"{delay:.3f},{value}\n" for delay, value in zip(MICROSECONDS, SIGNAL, strict=True))
TABLE = "delay_us,signal\n" + BODY
FILE = Path("trace.csv")


def saved(text, encoding="utf-8"):
    FILE.write_bytes(text.encode(encoding))
    return FILE


def is_the_trace(trace):
    return trace.delays == pytest.approx(DELAYS, abs=1e-15) and trace.signal == pytest.approx(SIGNAL)


def is_the_frequency(result):
    return result.frequency == pytest.approx(310e3, rel=1e-3)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TABLE, "utf-8-sig"),
        (TABLE.replace("\n", "\r\n"), "utf-16"),
        ("Delay (µs),Signal [V]\n" + BODY, "cp1252"),
        *((TABLE.replace(",", mark).replace(".", ","), "utf-8") for mark in ";\t"),
        *((TABLE.replace(",", mark).upper(), "utf-8") for mark in ("\t", "|", "   ", ", ")),
        ("Run,7,2024\nTime,noon\n\n" + TABLE + ",\n\n# the end\n", "utf-8"),
        (TABLE.replace("\n", ",,\n"), "utf-8"),
        ("Delay,Signal\nus,V\n" + BODY, "utf-8"),
        ("delay,signal\n" + BODY.replace(",", " us,"), "utf-8"),
        *((title + "\n" + BODY, "utf-8") for title in ("tau/us,P1", '"Wait time <µs>","Pe"', "lag_us,adc")),
        ("# Delay (µs)  Signal (V)\n" + BODY.replace(",", " "), "utf-8"),
        ("delay_us,signal\n" + BODY.replace(",", " "), "utf-8"),
        ("delay_us,signal\nus,V\n" + BODY.replace(",", ",\t"), "utf-8"),
        (TABLE.replace("\n5.000", "\ndelay_us,signal\n5.000"), "utf-8"),
    ],
    ids=lambda value: value[:16],
)
def test_files_as_people_save_them(text, encoding):
    assert is_the_trace(read_trace(saved(text, encoding)))


@pytest.mark.parametrize(
    "save",
    [
        lambda: np.savetxt(FILE, BOTH),
        lambda: np.savetxt(FILE, BOTH.T),
        lambda: np.savetxt(FILE, BOTH, delimiter=","),
        lambda: np.savetxt(FILE, BOTH.astype(complex)),
        lambda: np.savetxt(FILE, BOTH, header="delay_s signal"),
        lambda: np.savetxt(FILE, BOTH, header="delay_s,signal"),
        lambda: np.savetxt(FILE, BOTH, header="delay_s,signal", comments=""),
        lambda: np.savetxt(FILE, BOTH, header="delay_s signal", delimiter=","),
        lambda: np.savetxt(FILE, BOTH, header="Ramsey of the second qubit", footer="done"),
        lambda: pd.DataFrame(BOTH).to_csv(FILE),
        lambda: pd.DataFrame(BOTH).to_csv(FILE, index=False),
        lambda: pd.DataFrame({"signal": SIGNAL, "time_ns": DELAYS * 1e9}).to_csv(FILE),
        lambda: pd.DataFrame({"delay_s": DELAYS, "signal": SIGNAL + 0j}).to_csv(FILE),
        lambda: pd.Series(SIGNAL, DELAYS).to_csv(FILE),
    ],
)
def test_what_numpy_and_pandas_write(save):
    save()
    assert is_the_trace(read_trace(FILE))


@pytest.mark.parametrize("header", ["", "delay_s phase_rad ones shots", "delay_s,phase_rad,ones,shots"])
def test_counts_from_numpy(header):
    np.savetxt(FILE, [[1e-6, 0, 30, 100], [2e-6, 1.5, 1200, 2000]], header=header)
    trace = read_trace(FILE)
    assert (list(trace.phases), list(trace.signal), list(trace.shots)) == ([0, 1.5], [0.3, 0.6], [100, 2000])
    if header:
        rows = read_table(FILE, {"delay": ("delay",), "ones": ("ones",)})
        assert [row.count("ones", high=2000) for row in rows] == [30, 1200]


def test_rows_that_are_not_ramsey_data_are_set_aside_with_a_note():
    rows = "1,X,9,10,data\n1,y,4,10,data\n1,Z,5,10,data\n2,X,,10,data\n3,X,0,10,cal0\n4,X,NaN,10,data\n"
    trace = read_trace(saved("delay_us,quadrature,count0,shots,role\n" + rows))
    assert (list(trace.signal), list(trace.phases)) == ([0.9, 0.4], [0, math.pi / 2])
    assert [note.split(":")[0] for note in trace.notes] == [
        f"Set aside {n}" for n in ("1 row",) * 2 + ("2 rows",)
    ]


@pytest.mark.parametrize("titles", [("I_mV", "Q_V"), ("Amplitude (V)", "Phase (deg)")])
def test_readout_is_projected_and_is_no_pair_of_quadratures(titles):
    readout = 0.5j + (SIGNAL - 0.5) * 0.3
    parts = (
        (1e3 * readout.real, readout.imag) if "I" in titles[0] else (abs(readout), np.angle(readout, True))
    )
    pd.DataFrame({"delay_s": DELAYS, **dict(zip(titles, parts, strict=True))}).to_csv(FILE)
    result = analyze(FILE)
    assert is_the_frequency(result)
    assert (result.amplitude, result.sign_known) == (pytest.approx(0.12, rel=1e-3), False)


def test_stated_errors_weight_the_fit():
    errors = np.where(np.arange(60) % 2, 0.2, 0.01)
    signal = SIGNAL + np.random.default_rng(0).normal(0, errors)
    pd.DataFrame({"delay_s": DELAYS, "p1": signal, "p1_err": errors}).to_csv(FILE)
    assert analyze(FILE).frequency_error < 600


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows of numbers"),
        ("delay_s\n1\n2\n", "two columns"),
        (BODY, "no unit, and reach 14.75.*--delay-unit"),
        ("1e-6,2,3\n2e-6,3,4\n", "more than one column could be the signal: 2, 3"),
        ("a,b,c\n1,2,3\n", "found no delay. The columns are: a, b, c"),
        ("delay_s,delay_us,signal\n1,2,3\n", "more than one column could be the delay"),
        ("delay_V,signal\n1,2\n", "not a multiple of s"),
        ("delay_ns\tsignal\n1,500\t0.5\n", "line 2: delay_ns: '1,500' is ambiguous"),
        ("delay_ns;signal\n500;0,5\n1.000;0,4\n", "line 3: delay_ns: '1.000' is ambiguous"),
        ("delay_s,phase_rad,ones,shots\n0,0,5,1.024\n", "thousands separator"),
        ("delay_s,phase_rad,ones,shots\n0,0,5,4\n", "line 2: ones exceeds the shots"),
        ("delay_s,phase,ones,shots\n0,0,5,9\n0,90,5,9\n", "may be in degrees"),
        ("qubit,delay_s,signal\nQ1,0,1\nQ2,0,1\n", "several qubits"),
        ("delay_s,signal,role\n0,1,spare\n", "must be data, cal0 or cal1"),
        (TABLE + "15,high\n", "line 62: signal: expected a number"),
        (TABLE + "15,5,0,5\n", "line 62: 4 cells"),
        (TABLE + "15", "line 62: only 1 of 2 cells"),
        (TABLE + "-1,0.5\n", "line 62: delay_us must not be negative"),
        ("PK\x03\x04", "Save the trace as CSV"),
    ],
    ids=lambda value: value[-16:],
)
def test_what_is_wrong_or_ambiguous_is_named(text, message):
    with pytest.raises(InputError, match=message):
        read_trace(saved(text))


def test_flags_settle_an_ambiguity():
    np.savetxt(FILE, np.column_stack([np.ones(60), MICROSECONDS, SIGNAL]))
    assert is_the_trace(read_trace(FILE, columns={"delay": "2", "signal": "3"}, delay_unit="us"))
    with pytest.raises(InputError, match="is in us, not in ns"):
        read_trace(saved(TABLE), delay_unit="ns")
    with pytest.raises(InputError, match="Did you mean 'signal'"):
        read_trace(FILE, columns={"signl": "2"})


def test_optional_roles_and_names_of_several_words():
    saved("time_utc,elapsed_s,Detuning err (Hz),detuning_kHz\nnoon,1,3,2\nnoon,2,,4\n")
    roles = {"time": ("time", "elapsed"), "detuning": ("detuning",)}
    rows = list(read_table(FILE, roles, optional={"error": ("detuning_err",), "chi2": ("chi2_red",)}))
    assert [row.number("detuning", "Hz", low=0, high=1e9) for row in rows] == [2e3, 4e3]
    assert [(row.text("time"), row.has("error"), row.has("chi2")) for row in rows] == [
        ("1", True, False),
        ("2", False, False),
    ]


@pytest.mark.parametrize(
    "text",
    [
        "Run,7,2024\ntime,detuning\nms,kHz\n1,2\n3,4\n",
        "# time_ms detuning_kHz\n1,2\n3,4\n",
        "time_ms  detuning_kHz\n1\t2\n3  4\n",
        "time_ms,detuning_kHz,note\n# first\n1,2,\ntime_ms,detuning_kHz,note\n3,4,\n",
    ],
)
def test_named_columns_are_found_in_the_forms_of_a_trace(text):
    rows = read_table(saved(text), {"time": ("time",), "detuning": ("detuning",)})
    read = [
        (row.number("time", "s", low=0, high=1), row.number("detuning", "Hz", low=0, high=1e9))
        for row in rows
    ]
    assert read == [(1e-3, 2e3), (3e-3, 4e3)]


def test_limits_on_size_and_rows(monkeypatch):
    with pytest.raises(InputError, match=r"limit of 0\.0001 MB"):
        read_text(saved(TABLE), max_bytes=100)
    assert read_text(FILE, max_bytes=len(TABLE)) == TABLE
    monkeypatch.setattr(text_table, "MAX_ROWS", 59)
    with pytest.raises(InputError, match="limit of 59 rows"):
        read_trace(FILE)


TITLES = "delay_s|Delay (µs)|t|signal|p1_err|phase|phase_deg|ones|shots|I|Q|role|quadrature|mag [dB]|0|1|# t|"
CELLS = '0|1|2|7|0.5|1e-6|-3|1,5|1.024|1e999|inf|nan||X|Z|cal0|(1+2j)|3 us|5%|"|#|1e-320|٣|1_0|9e99'
CELL = st.sampled_from(CELLS.split("|")) | st.integers(0, 9).map(str) | st.text(max_size=3)


@st.composite
def tables(draw):
    header = draw(st.lists(st.sampled_from(TITLES.split("|")), max_size=4))
    header = (
        draw(st.sampled_from([[], ["delay_s"], ["delay_s", "signal"], ["t_ns", "ones", "shots"]])) + header
    )
    rows = draw(st.lists(st.lists(CELL, min_size=len(header), max_size=max(len(header), 2)), max_size=4))
    delimiter = draw(st.sampled_from(",;\t| "))
    return "\n".join(delimiter.join(row) for row in (header, *rows)).encode()


@settings(max_examples=150, suppress_health_check=[HealthCheck.too_slow])
@given(tables() | st.binary(max_size=40) | st.binary(max_size=40).map(b"\x89HDF\r\n\x1a\n".__add__))
def test_the_parser_gives_a_sound_trace_or_our_own_error(content):
    FILE.write_bytes(content)
    try:
        trace = read_trace(FILE)
    except InputError:
        return
    assert len(trace) == len(trace.signal) > 0
    assert np.isfinite(trace.signal).all()
    assert (trace.delays >= 0).all()


def test_a_quantify_folder_with_references_and_unmeasured_points():
    readout = np.concatenate([SIGNAL, [0.1, 0.9, np.nan]]) * np.exp(1j) + 2
    columns = {"x0": ("tau", "ns", np.arange(63) * 250), "y0": ("I", "V", readout.real)}
    with h5py.File("dataset.hdf5", "w") as file:
        for key, (name, unit, values) in (columns | {"y1": ("Q", "V", readout.imag)}).items():
            file.create_dataset(key, data=values).attrs.update(name=name, units=unit)
    result = analyze(".")
    assert is_the_frequency(result)
    assert (result.points, result.calibration_points) == (60, 2)


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """A lab's own database. Its runs are: I and Q, complex, one array, single shots, two signals, a map."""
    db = tmp_path_factory.mktemp("lab") / "lab.db"
    wait, flux = ManualParameter("awg_gap", unit="ns"), ManualParameter("flux", unit="V")

    def reading(name, factor=1, **more):
        return Parameter(name, get_cmd=lambda: factor * SIGNAL[round(wait() / 250)], unit="V", **more)

    with closing(connect(db)) as connection:
        experiment = new_experiment("ramsey", "chip", conn=connection)

        def store(setpoints, names, paramtype, rows):
            measurement = Measurement(experiment)
            for each in setpoints:
                measurement.register_parameter(each, paramtype="array" if len(rows) == 1 else "numeric")
            for name in names:
                measurement.register_custom_parameter(name, setpoints=setpoints, paramtype=paramtype)
            with measurement.run() as saver:
                for row in rows:
                    saver.add_result(*zip([*setpoints, *names], row, strict=True))

        for measured in (
            [reading("dig_I"), reading("dig_Q", -2)],
            [reading("s", 1j + 1, vals=ComplexNumbers())],
        ):
            do1d(wait, 0, 14_750, 60, 0, *measured, exp=experiment, do_plot=False, show_progress=False)
        points, rng = list(zip(DELAYS * 1e9, SIGNAL, strict=True)), np.random.default_rng(0)
        store([ManualParameter("axis", unit="ns")], ["buffer"], "array", [(DELAYS * 1e9, SIGNAL)])
        store([wait], ["bits"], "array", [(t, 1.0 * (rng.random(400) < p)) for t, p in points])
        store([wait], ["left", "right"], "numeric", [(t, 1.0, p) for t, p in points])
        store([flux, wait], ["level"], "numeric", [(x, t, p) for x in (0, 1) for t, p in points])
    return db


def test_runs_of_a_lab_are_read_and_left_unchanged(lab):
    before = hashlib.sha256(lab.read_bytes()).digest()
    assert all(is_the_frequency(analyze(lab, run=run)) for run in (1, 2, 3))
    shots = analyze(lab, run=4)
    assert abs(shots.frequency - 310e3) < 3 * shots.frequency_error < 3e3
    assert is_the_frequency(analyze(lab, run=5, columns={"signal": "right"}))
    assert is_the_frequency(analyze(lab, run="last", columns={"repeat": "flux"}))
    assert hashlib.sha256(lab.read_bytes()).digest() == before


@pytest.mark.parametrize(
    ("run", "message"),
    [(None, "choose a run"), (9, "Its runs are 1 to 6"), (5, "left, right"), (6, "flux is swept too")],
)
def test_an_unclear_run_is_named(lab, run, message):
    with pytest.raises(InputError, match=message):
        analyze(lab, run=run)


def test_our_own_runs_give_the_signed_detuning():
    with sehlab.open_station("sim-qubit", {"qubit.detuning": -123e3}) as qubit:
        run = sehlab.run(sehlab.RFE(1e6, 1e3), qubit, seed=1)
    result = cli_json("analyze", "sehlab.db", "--run", run.guid)
    assert abs(result["frequency"] + 123e3) < 3.5 * result["frequency_error"] < 1e3
    assert (result["sign_known"], result["aliases"]) == (True, [])
    Path("learned.db").write_bytes((ROOT / "tests" / "fixtures" / "format-2.db").read_bytes())
    with pytest.raises(InputError, match="not a Ramsey record"):
        analyze("learned.db", run="last")


def test_the_command_prints_draws_and_sets_its_exit_status():
    done = cli("analyze", saved(TABLE), "--plot", "fit.svg")
    assert done.exit_code == 0
    assert "sign unknown" in done.output
    assert "Residual" in Path("fit.svg").read_text(encoding="utf-8")
    refused = cli_json("analyze", saved("".join(TABLE.splitlines(True)[:10])), status=3)
    assert (refused["frequency"], refused["frequency_error"]) == (None, None)
    assert "ROLE=NAME" in cli_json("analyze", FILE, "--column", "2", status=2)["error"]
    assert "missing.csv" in cli_json("analyze", "missing.csv", status=2)["error"]


def test_a_failed_cell_is_set_aside_with_a_note_and_a_comment_is_skipped():
    trace = read_trace(saved("delay_us,signal\n1,0.2\n#NAME?,0.3\n2,#WERT!\n3,0.4\n#TODO!\n"))
    assert (list(trace.signal), trace.notes) == ([0.2, 0.4], ("Set aside 2 rows: a value is missing.",))
