"""The page and the map of a chip."""

import math
import random
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sehlab
from sehlab.core import Estimate
from sehlab.reporting.chip_map import _limits
from sehlab.reporting.graph_layout import chip_places
from sehlab.reporting.presenters import present
from sehlab.reporting.presenters.chip_table import exact_rows
from sehlab.reporting.quantities import Quantity
from sehlab_sim import SimulatedChip
from sehlab_sim.chip.lattices import links_of
from support import cli_json

NAMES = ["Q1", "<b>$Q2$", "a/Q3"]
QUICK = {"max_detuning": 1e6, "precision": 2e4, "protocol": "rfe", "qubits": "all", "seed": 1}


@pytest.fixture(scope="module")
def chip(tmp_path_factory):
    dead = {NAMES[1]: {"readout_error_0": 0.5, "readout_error_1": 0.5}}
    with SimulatedChip(qubits=NAMES, per_qubit=dead) as device:
        return sehlab.sense(device, **QUICK, links="all", db=tmp_path_factory.mktemp("chip") / "lab.db")


def lengths(places, links):
    return np.array([math.dist(places[first], places[second]) for first, second in links])


@given(st.sampled_from(["chain", "grid", "heavy-hex"]), st.integers(1, 200), st.randoms())
@settings(max_examples=40)
def test_a_lattice_is_drawn_with_every_link_one_step_long(lattice, qubits, rng):
    names, links = [f"Q{k + 1}" for k in range(qubits)], links_of(lattice, qubits)
    links = [(names[first], names[second]) for first, second in links]
    places = chip_places(rng.sample(names, qubits), links)
    assert len(set(places.values())) == qubits
    assert (lengths(places, links) == 1).all()


def test_a_grid_keeps_its_rows_and_a_long_chain_is_folded():
    assert chip_places(range(9), links_of("grid", 9)) == {k: (k % 3, k // 3) for k in range(9)}
    assert np.ptp(list(chip_places(range(1000), links_of("chain", 1000)).values()), axis=0).max() < 50


def test_a_grid_that_is_numbered_at_random_and_loose_qubits_do_not_overlap():
    names = random.Random(0).sample(range(20), 20)
    links = [(names[first], names[second]) for first, second in links_of("grid", 16)]
    places = chip_places(names, links)
    assert lengths(places, links).max() < 1.3
    assert lengths(places, [(a, b) for a in names for b in names if a < b]).min() > 0.7


def test_the_map_shows_status_by_shape_and_value_by_lightness(chip):
    axes = chip.plot().axes[0]
    links, good, dead = axes.collections
    assert len(links.get_segments()) == 2  # the device's, though each qubit played alone
    assert (len(good.get_offsets()), dead.get_offsets().tolist()) == (2, [[1, 0]])
    assert len(good.get_paths()[0].vertices) != len(dead.get_paths()[0].vertices)
    lightness = good.get_facecolors()[:, :3] @ (0.3, 0.59, 0.11)
    detunings = [chip.qubits[name].detuning for name in NAMES[::2]]
    assert np.argmax(lightness) == np.argmax(detunings)
    assert str(chip.qubits[NAMES[1]].status) in axes.get_legend().get_texts()[1].get_text()


def test_the_page_has_the_map_and_the_table_and_leads_to_each_qubit(chip):
    written = cli_json("report", "--db", chip.db)
    page = Path(written["out"]).read_text(encoding="utf-8")
    assert written["sentence"].startswith("2 of 3 qubits converged")
    assert "<b>" not in page
    table = page[page.index('<table class="numbers">') :]
    assert page.index("<svg") < page.index(table)
    assert table.index("&lt;b&gt;$Q2$") < table.index("Q1") < table.index("sehlab report 1 --qubit")
    own = cli_json("report", "--db", chip.db, "--qubit", "a/Q3")
    assert (own["out"], own["detuning"]) == ("run-1-a_Q3.html", chip.qubits["a/Q3"].detuning)
    assert "The interval closing in" in Path(own["out"]).read_text(encoding="utf-8")


def test_a_chip_draws_itself_with_no_log_and_a_qubit_with_it(chip):
    html = replace(chip, guid=None, db=None)._repr_html_()
    assert (html.count("<img"), html.count("Q1</td>")) == (1, 1)
    assert len(sehlab.show(chip.db, qubit="Q1").result.plot().subfigs) == 3


@pytest.mark.parametrize(("values", "limits"), [((74.3, 74.5), (67.4, 81.4)), ((40, 90), (40, 90))])
def test_the_shades_span_at_least_the_usual_interval(values, limits):
    same = {"quantity": "t1", "label": "T1", "unit": "s", "status": "converged"}
    estimates = {
        name: Estimate(value=at, interval=(at - 7, at + 7), **same) for name, at in enumerate(values)
    }
    quantity = Quantity("t1", "T1", "s", estimates)
    assert _limits(quantity, quantity.known) == pytest.approx(limits)


def test_an_unknown_detuning_is_exported_with_no_interval():
    (row,) = exact_rows({0: present(sehlab.AdaptiveRamsey(1e6, 1e3).result)})
    assert [row[f"{key}_Hz"] for key in ("detuning", "interval_low", "interval_high")] == [None] * 3
