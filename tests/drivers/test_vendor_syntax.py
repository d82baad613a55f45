"""Every header that the bench sends is in the command reference of the vendors' own Python packages.

The packages are only read, so `pip install --no-deps tm-devices RsSgt` is enough.
"""

import re
from importlib.util import find_spec
from pathlib import Path

import pytest

import sehlab
from sehlab_sim.bench.scpi import header_pattern

# Nodes that SCPI lets a sender leave out. Tektronix's package writes them all without brackets.
OPTIONAL_ENDINGS = ("", ":IMMediate", ":NEXT", ":LEVel:IMMediate:AMPLitude")


def folder_of(package):
    spec = find_spec(package)
    if spec is None:
        pytest.skip(f"{package} is not installed")
    return Path(spec.origin).parent


def tektronix_headers(model):
    commands = folder_of("tm_devices") / "commands"
    modules = re.findall(
        r"from \.(gen_\w+)\.(\w+) import", (commands / f"{model}_commands.py").read_text("utf-8")
    )
    text = "".join((commands / folder / f"{name}.py").read_text("utf-8") for folder, name in set(modules))
    return {re.sub(r"\[[nm]\]|<x>", "#", header) for header in re.findall(r"The ``([^`]+)`` command\.", text)}


def rohde_schwarz_headers():
    text = "".join(file.read_text("utf-8") for file in folder_of("RsSgt").rglob("*.py"))
    headers = set(re.findall(r"SCPI: (\S+)", text)) | {"*IDN", "*CLS", "*ESR"}  # these are IEEE 488.2's
    return {h.replace("<HW>]:", "#:]").replace("<HW>", "#").replace(":[", "[:") for h in headers}


@pytest.mark.parametrize("box", ["awg", "scope", "source"])
def test_every_header_is_the_vendors(box):
    known = (
        rohde_schwarz_headers()
        if box == "source"
        else tektronix_headers({"awg": "awg5200", "scope": "dpo7k"}[box])
    )
    with sehlab.open_station("sim-bench") as device:
        twin = getattr(device.station.twins, box)
        sent = set(twin.received)
        device.play([sehlab.Request(1e-5, 0, 10)])
        device.play([sehlab.Request(2e-5, 1, 10)])
        device.station.qubit.fault("missing_trigger")
        device.station.scope.write("nonsense")
        for _ in range(2):
            with pytest.raises(sehlab.InstrumentError):
                device.play([sehlab.Request(2e-5, 1, 10)])
        headers = {message.split()[0].removesuffix("?") for message in sent | set(twin.received)} - {
            "nonsense"
        }
    patterns = [header_pattern(header) for header in known if re.fullmatch(r"[\w:*#\[\]]+", header)]
    unknown = [
        h for h in headers if not any(p.fullmatch(h + end) for end in OPTIONAL_ENDINGS for p in patterns)
    ]
    assert len(headers) > 5
    assert unknown == []
