import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sehlab import Capabilities, InputError
from sehlab.base import checked_count, parse_in_own_unit, parse_quantity


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("2.5us", "s", 2.5e-6),
        ("2.5 \N{MICRO SIGN}s", "s", 2.5e-6),
        ("2.5\N{NO-BREAK SPACE}\N{GREEK SMALL LETTER MU}s", "s", 2.5e-6),
        ("1 MHz", "Hz", 1e6),
        ("1e6", "Hz", 1e6),
        ("1mHz", "Hz", 1e-3),
        ("1Mhz", "Hz", 1e6),
        ("5.1 ghz", "Hz", 5.1e9),
        ("\N{MINUS SIGN}640 KHz", "Hz", -640e3),
        ("+.5e3kHz", "Hz", 5e5),
        ("20 kHz/sqrt(s)", "Hz/√s", 2e4),
        ("3 kHz / s", "Hz/s", 3e3),
        ("1e3 /s", "1/s", 1e3),
        ("90°", "rad", math.pi / 2),
        ("2 %", "", 0.02),
        ("10M", "", 1e7),
        ("-20 dBm", "dBm", -20),
    ],
)
def test_quantities_as_people_type_them(text, unit, value):
    assert parse_quantity(text, unit) == value


@pytest.mark.parametrize(
    "value", ["1mhz", "1,5 MHz", "1 000 Hz", "1 ms", "1M", "MHz", "", "nan", True, None, [1]]
)
def test_anything_doubtful_is_refused(value):
    with pytest.raises(InputError):
        parse_quantity(value, "Hz")


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("2.5 us", "ns", 2500),
        ("40", "ns", 40),
        ("5100 MHz", "GHz", 5.1),
        ("0.2 V", "mV", 200),
        ("200 mV", "V", 0.2),
    ],
)
def test_values_for_a_parameter_in_its_own_unit(text, unit, value):
    assert parse_in_own_unit(text, unit) == value


@given(
    st.text("0123456789.e+-, kMmµuHzs%", max_size=10) | st.text(max_size=6), st.sampled_from(["Hz", "s", ""])
)
def test_any_text_gives_a_number_or_our_error(text, unit):
    try:
        value = parse_quantity(text, unit)
    except InputError:
        return
    assert not math.isnan(value)


@given(st.floats(allow_nan=False))
def test_a_printed_float_reads_back_exactly(value):
    assert parse_quantity(f"{value!r} Hz", "Hz") == value


@pytest.mark.parametrize("value", [10**18, "1000000000000000000", "999999999999999999"])
def test_a_large_count_is_not_rounded(value):
    assert checked_count("seed", value) == int(value)


@given(st.floats(0, 1e-7), st.floats(1e-10, 1e-7), st.floats(0, 1e-3))
def test_the_grid_brackets_a_delay_and_leaves_its_own_points_alone(start, step, wanted):
    grid = Capabilities(min_delay=start, delay_step=step)
    above, below = grid.delay_at_least(wanted), grid.delay_at_most(max(wanted, start))
    assert below - 1e-6 * step <= max(wanted, start) <= above + 1e-6 * step
    assert above - below <= step * (1 + 1e-6)
    assert grid.delay_at_least(above) == pytest.approx(above, rel=0, abs=1e-6 * step)
    assert grid.delay_at_most(above) == pytest.approx(above, rel=0, abs=1e-6 * step)
