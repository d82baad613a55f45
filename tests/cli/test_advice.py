"""A command that sehlab prints must work as it is printed."""

import math
import re
import shlex
from functools import partial

import pytest

import sehlab
from sehlab.cli.progress import watched
from sehlab_drivers import FunctionDevice
from support import cli, cli_json

SENSE = ["sense", "--station", "lab.yaml", "--max-detuning", "1MHz", "--precision", "10kHz", "--seed", 1]


def suggested(text):
    return shlex.split(re.search("`sehlab (.*?)`", text)[1])


def test_a_command_for_a_logged_run_names_its_database():
    sehlab.copy_station("sim-qubit", "lab.yaml")
    undo = suggested(
        cli(*SENSE, "--protocol", "rfe", "--update", "--db", "my chip.db").stdout.split("Drive")[1]
    )
    assert cli_json(*undo)["run_id"] == 1
    listing = suggested(cli_json("show", 7, "--db", "my chip.db", status=2)["error"])
    assert listing == ["runs", "--db", "my chip.db"]


@pytest.mark.parametrize(("value", "resumes"), [(0.123456789, False), (math.nan, True)])
def test_resume_is_not_advised_beside_a_change_that_it_would_refuse(value, resumes):
    device = FunctionDevice("own", lambda delay, phase, shots: value, returns="probability")
    with device, pytest.raises(sehlab.InstrumentError) as caught:
        watched(partial(sehlab.sense, device, 1e6, 1e4, db="lab.db", seed=1), "lab.db", updates=False)
    notes = " ".join(caught.value.__notes__)
    assert ("sehlab resume" in notes, "start a new run" in notes) == (resumes, not resumes)
