"""Whatever the text, a parser gives a value or our own error. SEHLAB_FUZZ_EXAMPLES sets how long to try."""

import math
import os
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sehlab
from sehlab.base import checked_count, parse_in_own_unit, parse_quantity, with_decimal_point
from sehlab.cli.flags import yaml_values
from sehlab.model.pauli import Pauli

fuzzed = settings(max_examples=int(os.environ.get("SEHLAB_FUZZ_EXAMPLES", 40)))

WORDS = r"""
    0 1 -1 1.5 1,5 1,500 1e6 1e999 1e-999 .inf .nan inf 0x1f 0o8 1_0 ٣ ² null true ~ ~x 2026-13-01 2026-01-01
    [] {} [[1]] [1,2] {1:2} '' = << *a !!binary !!set !!omap !!int !!bool !!float !!timestamp !x ${a.b}
    Z0 z1 I X0Y1 Z99999 kHz mhz us % (kHz) rad term c unit status noise kind rate qubits
    "\0" "\ud800" "\U99999999"
"""
VALUES = [*WORDS.split(), "&a [*a]", "{? [1]: 2}", "{1: 2}", "{Z0: []}", "9" * 350]
MARKS = [*" \t\n,;:|#-[]{}\"'&*?\\\0\x1c\x85\xa0\ufeff", ": ", "\n  ", "\n- ", "---\n", "%YAML 1.3\n---\n"]
PIECES = st.sampled_from(VALUES) | st.sampled_from(MARKS)
TEXTS = st.lists(PIECES | st.characters(codec="utf-8"), max_size=5).map("".join)

# Split at each space, so that an edit replaces a whole key or value.
MODELS = [
    "terms: { X0X1 : 31kHz , Z0 : -1 }\nqubits: 2 \n"
    "noise: [ { kind : brownian , diffusion : { Z0 : [ 1 , 2 ] } } ]",
    "terms: \n\tZ0 : 1,5 \nnoise: \n\tkind: ornstein-uhlenbeck \n\trate: 1 \n"
    "\tdiffusion: { Z0 : 1 } \n\tmean: {}",
    "terms: [ X0X1 , Z0 ]",
    "title \n term ; c (kHz) ; unit \n X0 X1 ; 1,5 ; kHz \n Z0 ; 2 ; ",
    " , Z0 , Z1 \n 0 , 1.5 , 2 ",
    "# term c \n Z0 1 \n X0 X1 2 ",
]
STATION = (
    "instruments: { qubit : { type: sehlab_sim.SimulatedQubit, "
    "init : { t2 : 1us , seed : 1 , clock : restart } , "
    "parameters : { detuning : { initial_value : 1 , limits : [ 0 , 2 ] , "
    "alias : f , scale : 1 , unit : Hz } } , "
    "add_parameters : { twice : { source : detuning , step : 1 , label : x } } } , "
    "rack : { type: lab_rack.Rack, parameters : { wait : { initial_value : 1us , offset : 0 } } } }"
)


@st.composite
def edited(draw, samples):
    words = draw(st.sampled_from(samples)).split(" ")
    for _ in range(draw(st.integers(1, 3))):
        words[draw(st.integers(0, len(words) - 1))] = draw(st.sampled_from(VALUES) | TEXTS)
    return " ".join(words)


@fuzzed
@given(TEXTS | st.text("IXYZxz0129 \t", max_size=12))
def test_terms(text):
    with suppress(sehlab.InputError):
        term = Pauli.parse(text)
        assert Pauli.parse(str(term)) == term


@fuzzed
@given(TEXTS | st.integers() | st.floats(), st.sampled_from(["", "s", "Hz", "ns", "Hz/√s", "dBm", "%", "("]))
def test_quantities(value, unit):
    for parse in (parse_quantity, parse_in_own_unit):
        with suppress(sehlab.InputError):
            assert not math.isnan(parse(with_decimal_point(value), unit))
    with suppress(sehlab.InputError):
        assert 0 <= checked_count("shots", value) <= 10**18


@pytest.mark.parametrize("name", ["file.yaml", "file.csv"])
@fuzzed
@given(edited(MODELS).map(str.encode) | TEXTS.map(str.encode) | st.binary(max_size=12))
def test_model_and_terms_files(name, content):
    Path(name).write_bytes(content)
    with suppress(sehlab.InputError):
        assert all(map(math.isfinite, sehlab.load_model(name).terms.values()))
    with suppress(sehlab.InputError):
        assert all(Pauli.parse(term).factors for term in sehlab.load_terms(name))


@fuzzed
@given(edited([STATION]))
def test_station_files(text):
    Path("station.yaml").write_text(text, encoding="utf-8")
    with suppress(sehlab.InputError), sehlab.open_station("station.yaml"):
        pass


@fuzzed
@given(
    st.sampled_from(["qubit.t2", "qubit.seed", "qubit.clock", "qubit.single_shots", "register.model"])
    | TEXTS,
    st.sampled_from(VALUES) | TEXTS,
)
def test_overrides(target, value):
    opened, name = (
        (sehlab.open_register, "register") if "register" in target else (sehlab.open_station, "qubit")
    )
    with suppress(sehlab.InputError), opened(f"sim-{name}", yaml_values([f"{target}={value}"])):
        pass


def test_the_samples_that_are_edited_are_sound():
    for text in MODELS:
        Path("file.csv").write_text(text)
        assert sehlab.load_terms("file.csv")
    Path("station.yaml").write_text(STATION)
    with sehlab.open_station("station.yaml") as qubit:
        assert qubit.twice() == 1
