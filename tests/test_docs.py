"""The manual's code runs, and its links and tables match the product."""

import re
import shlex
from dataclasses import fields
from importlib import import_module
from pathlib import Path

import pytest

import sehlab
from sehlab.hardware.pulsed_settings import WaveformSettings
from sehlab.protocols.tracking import TrackerEstimate
from sehlab_drivers.adapter import AdapterSettings
from sehlab_sim.qubit import QubitSettings
from sehlab_sim.twin_qubit import TwinQubitSettings
from support import ROOT, cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# Placed before a block, "<!-- file: NAME -->" saves it and "<!-- not run -->" skips it.
BLOCK = re.compile(r"(?:<!-- (.+?) -->\n)?```(\w*)\n((?s:.*?))```")


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.slow
def test_code_blocks_run_and_links_lead_somewhere(page, monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    text, names = page.read_text(encoding="utf-8"), {}
    for marker, language, code in BLOCK.findall(text):
        if marker.startswith("file: "):
            Path(marker.removeprefix("file: ")).write_text(code, encoding="utf-8")
        elif language == "python" and not marker:
            exec(code, names)
        elif language == "sh" and not marker:
            for line in re.findall(r"^sehlab (.*)", code.replace("\\\n", ""), re.MULTILINE):
                done = cli(*shlex.split(line, comments=True))
                assert done.exit_code == 0, done.output
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", text)):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors_of(linked), f"{target}#{anchor}"


@pytest.mark.parametrize(
    "module",
    [
        "",
        ".analysis.noise",
        ".chip",
        ".conformance",
        ".model",
        ".register",
        "_drivers",
        "_drivers.bench",
        "_sim",
    ],
)
def test_every_public_name_is_in_the_api(module):
    listed = set(re.findall(r"`(\w+)", (ROOT / "docs" / "api.md").read_text(encoding="utf-8")))
    assert set(import_module(f"sehlab{module}").__all__) - listed == set()


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("protocols.md", [status.value for status in sehlab.Status]),
        ("protocols.md", [spec.name for spec in (*fields(sehlab.ExtendedRFE), *fields(sehlab.Result))]),
        (
            "adaptive.md",
            {spec.name for spec in fields(sehlab.AdaptiveRamsey)}
            - {spec.name for spec in fields(sehlab.RFE)},
        ),
        (
            "learning.md",
            [spec.name for spec in (*fields(sehlab.HamiltonianLearner), *fields(sehlab.LearningResult))],
        ),
        ("tracking.md", [spec.name for spec in (*fields(sehlab.DriftTracker), *fields(TrackerEstimate))]),
        ("simulators.md", QubitSettings.model_fields),
        ("protocols.md", [spec.name for spec in fields(sehlab.Sweep)]),
        ("own-setup.md", AdapterSettings.model_fields),
        ("drivers.md", [spec.name for spec in fields(sehlab.Capabilities)]),
        ("hardware.md", [*WaveformSettings.model_fields, *TwinQubitSettings.model_fields]),
    ],
)
def test_every_setting_and_status_is_in_the_manual(page, names):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    assert [name for name in names if f"`{name}`" not in text] == []
