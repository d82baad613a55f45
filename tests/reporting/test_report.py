"""The HTML report, and what a result shows of itself."""

import math
import pickle
import re
import shutil
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import sehlab
from learning_support import learn
from sehlab.analysis.noise import analyze_decay, analyze_noise
from sehlab.base import render
from sehlab.core import Round
from sehlab.engine.logged_run import find_run, list_runs
from sehlab.log.writer import RunWriter
from sehlab.model.noise import Noise
from sehlab.reporting import page
from sehlab.reporting.folding import Folded, fold_learning, fold_sensing
from sehlab.reporting.limits import IdealFilter, StatedQubit
from sehlab.reporting.presenters import present
from sehlab.reporting.style import Picture, picture_of
from sehlab.studies.plan.sensing import Planner
from sehlab_sim import SimulatedQubit
from support import ROOT, cli, cli_json

MARKUP = "<script>alert(1)</script> $\\oops$ {{ 7*7 }} &amp; 量子"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.text += data


def reported(*arguments):
    summary = cli_json("report", *arguments, "--db", "lab.db")
    return summary, Page(Path(summary["out"]).read_text(encoding="utf-8"))


def played(protocol, qubit=None, **options):
    with SimulatedQubit(**{"detuning": 310e3} | (qubit or {})) as device:
        return sehlab.run(protocol, device, **{"db": "lab.db", "seed": 1} | options)


def content(db="lab.db"):
    return present(run=find_run(db)).content()


@pytest.fixture
def undrawn(monkeypatch):
    """For tests of the words, since drawing takes most of the time."""
    monkeypatch.setattr(page, "picture_of", lambda *_: Picture(1, 1))


def test_a_page_stands_alone_and_users_text_stays_text():
    settings = {"max_detuning": 1e6, "precision": 1e4, "t2": 5e-5, "readout_error": 0.05}
    result = played(sehlab.RFE(**settings), {"t2": 5e-5}, name=MARKUP, sample="a\u202eb\x1b")
    summary, shown = reported()
    assert summary["out"] == "run-1.html"
    assert summary["interval"] == list(result.interval)
    assert shown.tags.count("svg") == shown.text.count(f"run 1, GUID {result.guid}") == 3
    assert all(link.startswith(("#", "data:")) for link in shown.links)
    assert "script" not in shown.tags
    for text in (MARKUP, "a\\u202eb\\x1b", summary["sentence"], *result.assumptions, "310 kHz"):
        assert text in shown.text
    for limit in Planner(settings).limits(sehlab.Capabilities()):
        assert render(limit, "s") in shown.text


@pytest.mark.usefixtures("undrawn")
@pytest.mark.parametrize("name", ["adaptive.db", "format-1.db", "format-2.db"])
def test_old_runs_have_reports(name):
    shutil.copy(ROOT / "tests" / "fixtures" / name, "lab.db")
    for run in list_runs("lab.db"):
        summary, shown = reported(run.guid)
        assert summary["status"] == run.result.status
        assert run.guid in shown.text
        assert "The data against the model" in shown.text


def test_refused_and_empty_handed_runs_claim_nothing():
    refused = played(sehlab.Ramsey(1e6, 1))
    summary, shown = reported()
    assert "refused at once" in summary["sentence"]
    assert refused.message in shown.text
    played(sehlab.RFE(1e6, 1e4), {"t2": 1e-9})
    summary, shown = reported()
    assert summary["sentence"] == "The run stopped short (no_contrast): the detuning is unknown."
    assert "svg" in shown.tags


@pytest.mark.usefixtures("undrawn")
def test_a_failure_and_its_events_are_shown():
    def fail(result):
        if result.rounds == 2:
            raise sehlab.InstrumentError(MARKUP)

    with pytest.raises(sehlab.InstrumentError):
        played(sehlab.RFE(1e6, 1e4), on_round=fail)
    with RunWriter.reopen("lab.db", find_run("lab.db").guid) as log:
        log.note("retry", message="<b>timeout</b>")
        log.note("update", file="rack.yaml", old_text="5 GHz", new_text="5.1 GHz")
    summary, shown = reported()
    assert summary["sentence"].startswith("The run failed")
    for text in (MARKUP, "2 rounds: retry (<b>timeout</b>)", "rack.yaml from 5 GHz to 5.1 GHz"):
        assert text in shown.text


@pytest.mark.usefixtures("undrawn")
@pytest.mark.parametrize("ending", ["converged", "unfinished", "running"])
def test_watching_ends_with_the_run_or_its_process_or_ctrl_c(ending, monkeypatch):
    monkeypatch.setattr(page, "_PAUSE", 0)
    monkeypatch.setattr(page, "_IDLE_SHARE", 0)
    out, watcher = Path("live.html"), []

    def look(result):
        if not watcher:
            watcher.append(page.watch_report("lab.db", result.guid, out))
        if result.rounds < 3:
            assert next(watcher[0]).result.rounds == result.rounds
            assert 'http-equiv="refresh"' in out.read_text(encoding="utf-8")
        elif result.rounds == 3 and ending == "running":
            assert watcher[0].throw(KeyboardInterrupt).status == "running"

    if ending == "unfinished":
        monkeypatch.setattr(RunWriter, "finish", lambda *_: None)
    played(sehlab.RFE(1e6, 1e4), on_round=look)
    assert [each.status for each in watcher[0]] == [ending] * (ending != "running")
    assert 'http-equiv="refresh"' not in out.read_text(encoding="utf-8")
    assert not list(Path().glob(".sehlab-*"))


def test_no_other_file_is_overwritten():
    played(sehlab.Ramsey(1e6, 1))
    Path("run-1.html").write_text("mine")
    for more, status in (((), 2), (("--out", "lab.db"), 2), (("--out", "absent/run.html"), 1), (("9",), 2)):
        assert cli("report", "--db", "lab.db", *more).exit_code == status
    assert Path("run-1.html").read_text() == "mine"
    Path("run-1.html").unlink()
    assert reported()[0] == reported("--watch")[0]


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.floats(-1e6, 1e6), st.floats(0.1, 1), st.floats(-0.05, 0.05))
def test_folding_finds_the_contrast_whatever_the_readout_offset(detuning, contrast, offset):
    folded = Folded(offset)
    for delay, phase in zip(np.geomspace(1e-7, 1e-4, 50), np.arange(50.0), strict=True):
        chance = (1 + offset + contrast * math.cos(math.tau * detuning * delay - phase)) / 2
        folded.add(detuning, delay, phase, round(1e9 * chance), 10**9)
    phases, signals, _ = folded.by_phase().T
    assert signals == pytest.approx(contrast * np.cos(phases), abs=0.01)
    assert folded.by_delay()[:, 1] == pytest.approx(contrast, abs=1e-3)


def misfit(folded, contrast=lambda delay: 1):
    delays, contrasts, errors = folded.by_delay().T
    return np.max(np.abs(contrasts - contrast(delays)) / errors)


def test_the_data_follow_the_model_of_the_right_detuning_only():
    played(sehlab.ExtendedRFE(1e6, 2e3, t2=1e-4), {"t2": 1e-4})
    run = sehlab.load_run("lab.db")
    right, wrong = (misfit(fold_sensing(run, f), lambda t: np.exp(-t / 1e-4)) for f in (310e3, 330e3))
    assert right < 4 < 10 < wrong


@pytest.mark.usefixtures("undrawn")
def test_learning_has_a_map_and_follows_the_right_coefficients_only():
    truth = {"X0 X1": 31e3, "Z1 Z2": 7e3, "Z1": -42e3, "X0": 20e3}
    result = learn(list(truth), truth, 5e3, db="lab.db")
    run = sehlab.load_run("lab.db")
    assert misfit(fold_learning(run, replace(result, coefficients=truth))) < 4
    assert misfit(fold_learning(run, replace(result, coefficients=truth | {"Z1 Z2": -7e3}))) > 6
    summary, shown = reported()
    assert summary["sentence"].startswith("4 coefficients are known")
    assert "The coefficients" in shown.text
    content().panels[0].draw(figure := Figure())
    assert len(figure.axes) == 3  # the map, and a scale each for fields and couplings
    assert "db" not in result.to_dict()


def test_the_ideal_filter_settles_where_the_riccati_equation_does():
    ideal = IdealFilter(StatedQubit(0.8, 0, Noise(diffusion=100), 0.99), 1e6)
    each = Round((sehlab.Request(1e-5, 0, 10),), (sehlab.Outcome(5, 1e-5),), 1e-2)
    information_rate = 10 * (math.tau * 1e-5 * 0.8) ** 2 / 1e-2
    settled = [ideal.half_width_after(each) for _ in range(20_000)][-1]
    assert settled == pytest.approx(2.5758 * math.sqrt(100 / math.sqrt(information_rate)), rel=1e-3)


def test_tracking_has_its_trace_and_allan_deviation():
    wandering = {"clock": "free_running", "diffusion": 100, "t2": 1e-4, "shot_overhead": 2e-3}
    tracker = sehlab.DriftTracker(max_detuning=1e6, diffusion=100, t2=1e-4, contrast=1, duration=10)
    played(tracker, wandering)
    told = content()
    assert [panel.title for panel in told.panels[:2]] == ["The trace", "The Allan deviation"]
    assert set(analyze_noise("lab.db").notes) <= set(told.notes)
    assert "Allan deviation" in Page(picture_of(told.panels[1], find_run("lab.db")).as_svg()).text


@pytest.mark.usefixtures("undrawn")
def test_a_scan_names_its_law():
    played(sehlab.NoiseScan(max_shots=100_000), {"t2": 1e-4})
    summary, shown = reported()
    assert "T2, exp(-t)" in summary["sentence"]
    assert render(analyze_noise("lab.db").parameters["t2"].value, "s", 4) in shown.text


def test_a_result_shows_itself_with_its_log_or_without(monkeypatch):
    seen = []
    result = played(sehlab.RFE(1e6, 1e4), on_round=seen.append)
    bare = sehlab.Result.from_dict(result.to_dict())
    assert bare == result
    assert (repr(bare), hash(bare), bare.to_dict()) == (repr(result), hash(result), result.to_dict())
    stored = sehlab.load_run("lab.db").result
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    for each in (stored, pickle.loads(pickle.dumps(result))):
        assert len(each.plot().subfigs) == 3
    assert len(seen[2].plot().axes[0].collections[0].get_segments()) == 2
    shown = Page(replace(result, message=MARKUP)._repr_html_())
    assert MARKUP in shown.text
    assert shown.links[0].startswith("data:image/png")
    Path("../lab.db").rename("../moved.db")
    assert isinstance(figure := result.plot(), Figure)
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert tuple(figure.axes[0].collections[0].get_segments()[0][:, 0]) == result.interval
    assert re.search("The detuning is 3.* kHz", bare._repr_html_())
    assert "nothing was played" in sehlab.HamiltonianLearner(["Z0"], 1e5, 1e3).result._repr_html_()


def test_a_trace_and_a_decay_draw_themselves():
    delays, noise = np.linspace(0, 30e-6, 61), np.random.default_rng(0).normal(0, 0.005, 61)
    decay = np.exp(-delays / 1e-5)
    fit = sehlab.analyze(delays, decay * np.cos(2e6 * delays) + noise)
    assert "_data" not in fit.to_dict()
    for result in (fit, analyze_decay(delays, decay + noise)):
        assert any(axes.lines for axes in result.plot().axes)
