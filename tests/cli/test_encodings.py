"""Nothing fails, or turns into question marks, where the output is not Unicode."""

import io
import locale
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.main import get_command

import sehlab
from sehlab.base.encoding import legible
from sehlab.cli import app
from sehlab.cli.output import Output, table

ASCII_LOCALE = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
RANGE = "--max-detuning 1MHz"
FREE = "--station sim-qubit --set qubit.clock=free_running --set qubit.shot_overhead=200us --seed 1"
COMMANDS = [
    "demo --seed 1",
    "station sim-qubit",
    f"plan --station sim-qubit {RANGE} --precision 100kHz",
    "check --station sim-qubit",
    f"sense --station sim-chip --qubits 0,1 {RANGE} --precision 50kHz --seed 1",
    f"track {FREE} {RANGE} --diffusion 100 --duration 0.3",
    "show",
    "coherence --station sim-transmon --precision 30% --seed 1",
    f"noise {FREE} --set qubit.t2=50us --max-shots 2e4",
    f"sense --station sim-qubit --protocol sweep --delays 0:4us:21 {RANGE} --precision 50kHz",
    "runs",
    "report",
    "export --out run.csv",
    "analyze run.csv",
    "resume",
    "simulate model.yaml --time 1us --state + --observe X0",
    "learn terms.yaml --station sim-register --set register.model=model.yaml "
    "--max-coefficient 1e5 --precision 2e4",
    "undo",
    f"track {FREE} {RANGE} --diffusion 1s",
]


def python(code, environment):
    command = [sys.executable, "-X", "warn_default_encoding", "-c", code]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, timeout=300)


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [
        ("ascii", "+-2 us, 5 Hz/sqrt(s), chi^2, pi/2, |0>, 90 deg, \\u91cf"),
        ("cp1252", "±2 µs, 5 Hz/sqrt(s), chi², pi/2, |0>, 90°, \\u91cf"),
        ("utf-8", "±2 µs, 5 Hz/√s, χ², π/2, |0⟩, 90°, 量"),
    ],
)
def test_only_what_the_encoding_lacks_is_spelt_out(encoding, expected):
    assert legible("±2 µs, 5 Hz/√s, χ², π/2, |0⟩, 90°, 量", encoding) == expected


@settings(max_examples=50, derandomize=True)
@given(st.text(), st.sampled_from(["ascii", "cp1252", "cp437", "cp932"]))
def test_any_text_can_be_written(text, encoding):
    legible(text, encoding).encode(encoding)


def test_a_result_can_be_printed_to_a_file_in_a_code_page(monkeypatch):
    monkeypatch.setattr(locale, "getpreferredencoding", lambda _: "cp1252")
    result = sehlab.Result(
        status=sehlab.Status.RUNNING,
        detuning=0.0,
        interval=(-1.0, 1.0),
        shots=0,
        evolution_time=0.0,
        rounds=0,
        message="±5 Hz/√s",
    )
    assert "±5 Hz/sqrt(s)" in str(result)


def test_columns_stay_in_line(monkeypatch):
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), encoding="ascii"))
    Output(as_json=False).show({}, table(["Qubit", "χ²"], [["a", "1 ± 2 µs"], ["b", "3"]]))
    lines = stream.buffer.getvalue().decode().splitlines()
    assert "1 +- 2 us" in lines[3]
    assert len(set(map(len, lines))) == 1


@pytest.mark.slow
@pytest.mark.parametrize("environment", [ASCII_LOCALE, {"PYTHONIOENCODING": "cp1252"}], ids=["C", "cp1252"])
def test_every_help_page_and_command(environment):
    Path("model.yaml").write_text("terms: {Z0: 20 kHz}  # ±1 kHz", encoding="utf-8")
    Path("terms.yaml").write_text("terms: [Z0]", encoding="utf-8")
    pages = [f"{name} --help" for name in ["", *get_command(app).commands]]
    lines = pages + (COMMANDS if environment is ASCII_LOCALE else [])
    code = f"""
import sehlab
from sehlab.cli import app
for line in {lines!a}:
    try:
        app(line.split())
    except SystemExit as stop:
        print("Exit", stop.code, line)
print(sehlab.track.__doc__)
"""
    done = python(code, environment)
    text = (done.stdout + done.stderr).decode("ascii" if environment is ASCII_LOCALE else "cp1252")
    assert done.returncode == 0, text
    assert all(f"Exit 0 {line}" in text for line in pages)
    assert "Exit 1" not in text
    assert "in Hz/sqrt(s)" in text
    assert not [line for line in text.splitlines() if "\\u" in line or "\\x" in line or " ?" in line]
    assert not [
        line for line in text.splitlines() if "EncodingWarning" in line and "site-packages" not in line
    ]
