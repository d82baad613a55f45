import math
import subprocess
import sys
from pathlib import Path

import matplotlib.image
import numba
import pytest

import sehlab
from sehlab.model import expectations
from sehlab.model.simd import compiled
from support import cli, cli_json

TRUTH = """
terms:
  X0 X1: 31 kHz
  Z0: -12 kHz
noise:
  kind: brownian
  diffusion:
    X0 X1: [2.0e6, 0]
    Z0: [1.0e6, 3.0e6]
"""


@pytest.fixture(autouse=True)
def _models(_own_folder_and_instruments):
    Path("truth.yaml").write_text(TRUTH)
    Path("field.yaml").write_text("terms: {Z0: 10 kHz, Z1: 0}")
    Path("twice.yaml").write_text("terms: {X0 Z0: 1}")
    Path("ragged.yaml").write_text(TRUTH.replace("[2.0e6, 0]", "[2.0e6]"))
    Path("wide.yaml").write_text("terms: {X0 X49: 1 kHz, Z0: 1 kHz}")


def test_one_time():
    arguments = ["simulate", "truth.yaml", "--state", "+0", "--time", "20us", "--observe", "X0"]
    arguments += ["--observe", "Z1 Y0", "--shots", "2e3"]
    found = cli_json(*arguments)
    same = expectations(
        sehlab.load_model("truth.yaml"), "+0", 20e-6, ["X0", "Z1 Y0"], shots=2000, seed=found["seed"]
    )
    assert (found["expectations"], found["errors"]) == (same.values, same.errors)
    assert (found["time"], found["shots"], found["method"]) == (20e-6, 2000, "trajectories")
    assert (
        f"{same.values['X0']:.4f} ± {same.errors['X0']:.4f}"
        in cli(*arguments, "--seed", found["seed"]).stdout
    )


def test_a_range_with_a_plot():
    arguments = ["simulate", "field.yaml", "--state", "-1", "--time", "0:50us:11", "--observe", "Y0 Z1"]
    found = cli_json(*arguments, "--plot", "out.png")
    assert found["time"] == pytest.approx([5e-6 * k for k in range(11)])
    assert found["expectations"]["Y0 Z1"] == pytest.approx(
        [math.sin(4e4 * math.pi * t) for t in found["time"]]
    )
    assert matplotlib.image.imread("out.png").std() > 0.05
    assert "10 us   0.951057" in cli(*arguments).stdout


def test_by_default_each_qubit_starts_in_0_and_is_seen_along_z():
    assert cli_json("simulate", "field.yaml", "--time", "0,1us")["expectations"] == {
        "Z0": [1, 1],
        "Z1": [1, 1],
    }


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("twice.yaml --time 1us", "'X0 Z0' names qubit 0 twice"),
        ("ragged.yaml --time 1us", "ragged"),
        ("wide.yaml --time 1us", "a model of 50 qubits would need"),
        ("missing.yaml --time 1us", "missing.yaml"),
        ("truth.yaml --time 2,5us", "ambiguous"),
        ("truth.yaml --time 1:5us:9", "ambiguous"),
        ("truth.yaml --time 0:1us:1", "count of times"),
        ("truth.yaml --time 1us --plot out.png", "needs a range"),
        ("truth.yaml --time 0:1us --plot out.bmp", "unknown suffix"),
        ("truth.yaml --time 1us --seed -1", "seed must be"),
    ],
)
def test_bad_input_exits_with_2(arguments, message):
    assert message in cli_json("simulate", *arguments.split(), status=2)["error"]


def test_a_closed_form_loads_neither_numba_nor_qcodes():
    code = (
        "import sys, atexit; from sehlab.cli import main; "
        "heavy = {'numba', 'qcodes', 'matplotlib', 'qutip'}; "
        "atexit.register(lambda: print(heavy & set(sys.modules))); main()"
    )
    command = [sys.executable, "-c", code, "simulate", "field.yaml", "--time", "1us"]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout.endswith("set()\n")


def test_a_kernel_compiles_where_no_cache_can_be_kept():
    names = {}
    exec("def double(x): return 2 * x", names)  # it has no file, so numba finds no folder for it
    with pytest.raises(RuntimeError, match="cannot cache"):
        numba.njit(names["double"], cache=True)
    assert compiled(names["double"])(4) == 8
