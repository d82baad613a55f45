"""Tables that release 0.1.0 read as a model keep their meaning, whatever stands above their header."""

from pathlib import Path

import pytest

import sehlab


@pytest.mark.parametrize(
    ("text", "coefficient"),
    [
        ("Term list\n# term, c, note\nZ0, 0.25\n", 0.25),
        ("My chip\nTerm list\n#term|c|note\n# note\nZ0|0.25\n", 0.25),
        ("# chip A, terms\n# name\tvalue\n# note\nZ0\t0.25\n", 0.25),
        ("Measured 2026-01-01\nterm,value (kHz)\n\tkHz\nZ0\t0.25\n", 250),
    ],
)
def test_a_title_or_a_line_of_units_does_not_hide_the_header(text, coefficient):
    Path("model.csv").write_text(text)
    assert sehlab.load_model("model.csv").terms == {"Z0": coefficient}


def test_a_column_of_diffusions_does_not_pass_for_the_coefficients():
    Path("model.csv").write_text("#label|diffusion||\nZ0|0.25||\n")
    with pytest.raises(sehlab.InputError, match="cannot hold noise"):
        sehlab.load_model("model.csv")
