"""Station files, models and term lists as people save them, and their limits."""

import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sehlab
from lab_rack import Rack
from sehlab.analysis.ramsey import MAX_POINTS
from sehlab.base.text_table import MAX_COLUMNS, MAX_ROWS
from sehlab.base.textfile import MAX_BYTES
from sehlab.base.yaml_text import MOST_BYTES, MOST_LEVELS, parse_yaml
from sehlab.model import Hamiltonian, expectations
from sehlab.model.pauli import MOST_QUBITS, MOST_TERMS, Pauli
from support import ROOT, cli_json

TRUTH = {"X0 X1": 31.5e3, "Z0": -12.25e3}
SIM = "instruments:\n  qubit:\n    type: sehlab_sim.SimulatedQubit\n"
RACK = SIM + "  rack:\n    type: lab_rack.Rack\n"
NOISY = "terms: {Z0: 1, Z1: 2}\nnoise:\n  kind: brownian\n  diffusion:\n    "
BOMB = "a0: &a0 [x, x, x, x, x, x, x, x, x]\n" + "".join(
    f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(30)
)


def write(text, name="file.yaml", encoding="utf-8"):
    Path(name).write_bytes(text.encode(encoding))
    return name


def open_station(path, overrides=None):
    with sehlab.open_station(path, overrides) as qubit:
        return qubit.detuning(), qubit.t2(), qubit.clock()


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("m.yaml", "TERMS:\n\n\tx0 x1:\t31,5 kHz\n\t\n\tz0: -12,25 kHz\t# µ\n"),
        ("m.yaml", "Terms: {X0 X1: 31,5 kHz, Z0: -12250,0}"),
        ("m.yaml", "terms:\n\xa0\xa0X0 X1:\xa031.5\xa0kHz\n\xa0\xa0Z0: \N{EN DASH}12.25e3"),
        ("m.yaml", "X0 X1: 3.15e4\nZ0: -12250"),
        ("m.yaml", "X0 X1 31500\nZ0 -12250"),
        ("m.json", json.dumps({"terms": TRUTH}, indent="\t")),
        ("model", "terms:\n  X0 X1: 31500\n  Z0: -12250"),
        ("m.txt", "Terms:\nX0 X1 = 31.5 kHz  # measured\n\nZ0: -12,25 kHz"),
        ("m.csv", "X0 X1,31500\nZ0,-12250"),
        ("m.csv", "Chip A, 2026;;\n;;\nTerm;Coefficient (kHz);Note\nx0 x1;31,500;µ\n;;\nz0;-12,25;"),
        ("m.csv", 'sep=,\n"COEFFICIENT [MHz]","TERM"\n"0,0315","X0 X1"\n"-0,01225","Z0"'),
        ("m.csv", "term,coefficient_kHz,coefficient_err\nX0 X1,31.5,1\nZ0,-12.25,1"),
        ("m.csv", "term,value\n,(kHz)\nX0 X1,31.5\nZ0,-12.25"),
        ("m.csv", "term,value,unit\nX0 X1,31.5,kHz\nZ0,-12250,Hz"),
        ("m.tsv", "Pauli\tCoeff in kHz\nX0 X1\t31,5\nZ0\t-12,25 kHz"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_one_model_in_many_forms(name, text, encoding):
    write(text.replace("\n", "\r\n"), name, encoding)
    assert sehlab.load_model(name).terms == TRUTH
    assert [term.upper() for term in sehlab.load_terms(name)] == list(TRUTH)


@pytest.mark.parametrize(
    "save",
    [
        lambda path: pd.Series(TRUTH).to_csv(path),
        lambda path: pd.DataFrame(TRUTH.items()).to_csv(path),
        lambda path: pd.DataFrame([TRUTH]).to_csv(path),
        lambda path: pd.DataFrame(TRUTH.items(), columns=["term", "c"]).to_csv(path, sep=";", decimal=","),
        lambda path: np.savetxt(path, list(TRUTH.items()), fmt="%s"),
        lambda path: np.savetxt(
            path, [(t, c / 1e3) for t, c in TRUTH.items()], fmt="%s", header="term coefficient (kHz)"
        ),
    ],
)
def test_what_pandas_and_numpy_write(save):
    save("model.csv")
    assert sehlab.load_model("model.csv").terms == TRUTH
    assert sehlab.load_terms("model.csv") == list(TRUTH)


def test_a_list_from_pandas():
    pd.Series(list(TRUTH)).to_csv("terms.csv")
    assert sehlab.load_terms("terms.csv") == list(TRUTH)


@pytest.mark.parametrize("name", ["terms.txt", "terms.csv", "terms.yaml"])
@pytest.mark.parametrize(
    "text",
    [
        "X0 X1\n\nZ0\n",
        "My chip\nTerm\nX0 X1\nZ0",
        "X0 X1, Z0",
        "# terms\nX0 X1\nZ0",
        "- X0 X1\n- Z0",
        "X0 X1;\nZ0;",
    ],
)
def test_lists_of_terms(name, text):
    assert sehlab.load_terms(write(text, name)) == ["X0 X1", "Z0"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("X0,X1\nY0,Y1", "several terms, or the factors of one"),
        ("XO X1\nZ0", "line 1: 'XO X1' is no Pauli term"),
        ("ZZ\nZ0", "line 1: 'ZZ' is no Pauli term"),
        ("Z0\nX0 Q1", "line 2: 'X0 Q1' is no Pauli term"),
        ("Z0\nX0 1", "line 2: the count of cells is 2"),
        ("X0 1\nZ0", "line 2: the count of cells is 1"),
        ("term\nfield\nZ0", "line 2: 'field' is no Pauli term"),
        ("Z0\nX1\nz0", "line 3: 'z0' is the same term as one on line 1"),
        ("", "found no Pauli term"),
    ],
)
def test_no_term_of_a_list_is_dropped_or_guessed(text, cause):
    with pytest.raises(sehlab.InputError, match=f"terms.csv.*{cause}"):
        sehlab.load_terms(write(text, "terms.csv"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("term,c\nZ0,1,5", "decimal comma needs quotes"),
        ("Z0,1,5", "more than one column"),
        ("term;c\nZ0;1.500", "'1.500' is ambiguous"),
        ("term\tc\nZ0\t1,500", "'1,500' is ambiguous"),
        ("term\tc\nZ0\t1.500\nZ1\t2,5", "'1.500' is ambiguous"),
        ("term,c (mhz)\nZ0,1", "MHz for megahertz"),
        ("term,c (rad/s)\nZ0,1", "not a multiple of Hz"),
        ("term,c (MHz)\nZ0,1 kHz", "ambiguous in a column of MHz"),
        ("term,c (MHz),unit\nZ0,1,kHz", "both MHz and kHz"),
        ("# all in kHz\nterm,c\nZ0,1", "line 1 names a unit"),
        ("term,detuning\nZ0,1", "no column of coefficients"),
        ("term,c,diffusion\nZ0,1,2", "cannot hold noise"),
        ("term,c (kHz)\nZ0,NaN", "expected a number in Hz, got 'NaN'"),
        ("term,c\nZ0,", "Z0: expected a number"),
        ("field,5.0\nZ0,1", "line 1: this row has a number, but no Pauli term"),
        ("term,coefficient_Hz,status\nZ0,0.0,over_budget", "ended as 'over_budget'"),
        ("terms:\n  Z0: 1,500 kHz", "ambiguous"),
        ("terms: {Z0: 1, z0: 1}", "the same term"),
        ("terms: {Z0: 1}\nTerms: {Z1: 1}", "'terms' and 'Terms' differ only by letter case"),
        ("terms: {<<: {X0 Z1: 1}, Z1 X0: 2}", "the same term"),
        ("terms: {<<: {Z1: 1}, Z0: 1, Z0: 2}", "duplicate key 'Z0'"),
        ("terms: {<<: {Z0: 1}, <<: {Z1: 2}}", "duplicate key '<<'"),
        (NOISY + "Z0: 1\n  Diffusion: {}", "differ only by letter case"),
        (NOISY + "Z0: [1,5, 2,5]", r"line 5: a comma in '\[1,5, 2,5\]' is ambiguous"),
        (NOISY.replace("Z0: 1", "Z0: 1,5") + "Z0: [1,5]", "line 5: a comma"),
        (NOISY + "Z0: 0,1e6", "ambiguous"),
    ],
)
def test_a_doubtful_model_is_refused_with_the_cause(text, cause):
    with pytest.raises(sehlab.InputError, match=f"model.csv.*{cause}"):
        sehlab.load_model(write(text, "model.csv"))


@pytest.mark.parametrize("text", ["terms: {Z0: 1mHz}", "term,c (mHz)\nZ0,1", "Z0 1 mHz"])
def test_a_unit_keeps_its_letter_case(text):
    assert sehlab.load_model(write(text, "model.txt")).terms == {"Z0": 1e-3}


def test_noise_in_other_case_with_decimal_commas_and_compact_rows():
    text = "terms: {Z0: 1,5}\nNOISE:\n  Kind: Ornstein-Uhlenbeck\n  Diffusion: {z0: 2,5e6}\n  RATE: 0,125"
    (noise,) = sehlab.load_model(write(text)).to_dict()["noise"]
    assert (noise["diffusion"], noise["rate"]) == ({"Z0": 2.5e6}, {"Z0": 0.125})
    (noise,) = sehlab.load_model(write(NOISY + "Z0: [1,5]")).to_dict()["noise"]
    assert noise["diffusion"] == {"Z0": [1, 5]}


def test_a_mapping_may_replace_what_it_merges():
    text = "terms: {<<: [{Z0: 1, Z1: &same 2}, {Z0: 3, Z1: *same}], Z0: 4}"
    assert sehlab.load_model(write(text)).terms == {"Z0": 4, "Z1": 2}


@pytest.mark.parametrize(
    "text",
    [
        "INSTRUMENTS:\n\tQUBIT:\n\t\tTYPE:\tsehlab_sim.SimulatedQubit\n\n\t\tINIT:\n"
        "\t\t\tDetuning: 1,5 MHz\n\t\t\tT2: 2,5 µs\n\t\t\tCLOCK: Free_Running",
        SIM + "    init: {detuning: 1,5e6, t2: 2,5 us, clock: free_running}",
        SIM + "    init: {clock: free_running}\n    Parameters:\n      T2:\t{Initial_Value: 2,5us}\n"
        "      detuning: {initial_value: 15e5}",
    ],
)
def test_one_station_in_many_forms(text):
    assert open_station(write(text, encoding="cp1252")) == (1.5e6, 2.5e-6, "free_running")
    assert open_station("file.yaml", {"Qubit.T2": "1 ms"})[1] == 1e-3


def test_another_driver_gets_its_own_spelling_and_its_text_unchanged():
    Rack.sent.clear()
    text = (
        RACK + "    init:\n      ADDRESS: 1,5\n    parameters: {Source.Frequency: {initial_value: 5,1 GHz}}"
    )
    with sehlab.open_station(write(text), device="QUBIT") as qubit:
        assert (qubit.station.rack.address, Rack.sent[0]) == ("1,5", ("frequency", 5.1e9))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SIM + "    init: {t2: 1, T2: 2}", "'t2' and 'T2' differ only by letter case"),
        (SIM + "    init: {<<: {T2: 1}, t2: 2}", "differ only by letter case"),
        (SIM + "    init: {t2: 1}\n    parameters: {T2: {initial_value: 2}}", "both init and parameters"),
        (RACK + "    parameters: {wait: {}, WAIT: {}}", "'wait' and 'WAIT' differ"),
        (RACK + "    parameters: {wait: {scale: 0}}", "scale: must not be 0"),
        (SIM + "    init: {detuning: 1,500 kHz}", "ambiguous"),
        (SIM + "    init:\n\taddress: x", "depends on the width of a tab"),
    ],
)
def test_a_doubtful_station_is_refused_with_the_cause(text, cause):
    with pytest.raises(sehlab.InputError, match=f"file.yaml.*{cause}"):
        open_station(write(text))


@pytest.mark.parametrize("load", [open_station, sehlab.load_model, sehlab.load_terms])
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (lambda: BOMB, "line 8: with its aliases written out"),
        (lambda: f"a: &a {'x' * 20_000}\nb: [{'*a, ' * 600}]", "with its aliases written out"),
        (lambda: "terms: &a [*a]", r"the alias \*a contains itself"),
        (lambda: "terms: &a {<<: *a}", "contains itself"),
        (lambda: "- " * 10_000, "nested deeper"),
        (
            lambda: "a0: &a0 1\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(99)),
            "nested deeper",
        ),
        (lambda: "terms: 0x" + "f" * 5000, "over 400 digits"),
        (lambda: "#" * (MOST_BYTES + 1), "limit of 10 MB"),
    ],
)
def test_the_limits_of_yaml(load, text, cause):
    with pytest.raises(sehlab.InputError, match=f"file.yaml.*{cause}"):
        load(write(text()))


def test_the_deepest_nesting_is_allowed():
    assert str(parse_yaml("[" * MOST_LEVELS + "]" * MOST_LEVELS, "")).count("[") == MOST_LEVELS


def test_the_limit_of_terms():
    terms = [f"Z{a} Z{b}" for a, b in itertools.combinations(range(450), 2)][: MOST_TERMS + 1]
    endless = (f"Z{qubit}" for qubit in itertools.count())
    for call in (
        lambda: sehlab.load_terms(write("\n".join(terms), "terms.txt")),
        lambda: sehlab.load_terms(write(json.dumps({"terms": terms}))),
        lambda: Hamiltonian(dict.fromkeys(terms, 1)),
        lambda: sehlab.HamiltonianLearner(endless, 1e5, 1e3),
        lambda: expectations(Hamiltonian({"Z0": 1}), "0", 1, itertools.repeat("Z0")),
    ):
        with pytest.raises(sehlab.InputError, match="limit of 100,000"):
            call()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("simulate wide.txt --time 1", "names qubit 999999999; the last is 99999"),
        ("simulate many.yaml --time 1", "qubits must be from 1 to 100000"),
        ("simulate one.txt --time 1 --observe Z999999999", "the last is 99999"),
        ("simulate one.txt --time 1 --shots 1e13", "shots must be from 2 to 1e+12"),
        ("simulate ~nobody/one.txt --time 1", "one.txt"),
        (f"plan --station {'x' * 5000} --max-detuning 2 --precision 1", "xxx"),
        (
            "plan one.txt --max-coefficient 2 --precision 1 --max-shots 1e19",
            "max_shots must be from 1 to 1e+18",
        ),
        (
            f"plan --station sim-qubit --max-detuning 2 --precision 1 --set qubit.t2={'[' * 99}",
            "nested deeper",
        ),
    ],
    ids=lambda text: text[:50],
)
def test_limits_on_the_command_line(arguments, cause):
    (
        write("Z999999999 1", "wide.txt"),
        write("Z0 1", "one.txt"),
        write("terms: {Z0: 1}\nqubits: 1e9", "many.yaml"),
    )
    assert cause in cli_json(*arguments.split(), status=2)["error"]


def test_the_terms_of_a_large_register_do_not_share_their_hashes():
    assert len({hash(Pauli.parse(f"Z{qubit}")) for qubit in range(1000)}) == 1000


def test_the_manual_states_the_limits():
    text = (ROOT / "docs" / "files.md").read_text(encoding="utf-8")
    for row, limit in {
        "Station, model or terms file": f"{MOST_BYTES // 10**6} MB",
        "YAML nesting": f"{MOST_LEVELS} levels",
        "Qubits": f"{MOST_QUBITS:,}",
        "Trace or recorded counts, as text": f"{MAX_BYTES // 10**6} MB",
        "Any table": f"{MAX_ROWS:,} rows and {MAX_COLUMNS:,} columns",
        "Ramsey trace that is fitted": f"{MAX_POINTS:,}",
        "Terms": f"{MOST_TERMS:,}",
    }.items():
        assert f"| {row} | {limit}" in text


def test_as_in_qcodes_names_keep_their_case_and_an_address_replaces_the_one_under_init():
    text = RACK + "    address: one\n    init: {address: other}\n  Qubit: {type: sehlab_sim.SimulatedQubit}\n"
    Path("station.yaml").write_text(text)
    with sehlab.open_station("station.yaml", device="Qubit") as qubit:
        assert (qubit.name, qubit.station.rack.address) == ("Qubit", "one")
        assert "qubit" in qubit.station.components


def test_the_first_of_two_merged_mappings_wins():
    Path("station.yaml").write_text(
        SIM + "    init: {<<: [{detuning: 1 kHz}, {detuning: 2 kHz, t2: 1 ms}]}\n"
    )
    with sehlab.open_station("station.yaml") as qubit:
        assert (qubit.detuning(), qubit.t2()) == (1e3, 1e-3)
