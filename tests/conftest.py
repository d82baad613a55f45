import gc
import os
import random
import secrets
from pathlib import Path

import pytest
from hypothesis import settings
from qcodes.instrument import Instrument

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=100, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_cmdline_main(config):
    """Use every core if pytest-xdist is installed and the command does not say otherwise."""
    is_worker = hasattr(config, "workerinput")
    if getattr(config.option, "numprocesses", 0) is None and not is_worker and not config.option.usepdb:
        config.option.numprocesses = min(os.cpu_count() or 1, 8)
        config.option.dist = "worksteal"
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # or the workers fight over the cores
    return (yield)


def pytest_collection_finish():
    """The libraries that were imported stay, so the garbage collector need not go through them again."""
    gc.freeze()


@pytest.fixture(autouse=True)
def _own_folder_and_instruments(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    Instrument.close_all()


@pytest.fixture(autouse=True)
def _repeatable_fresh_seeds(monkeypatch):
    """A run with no seed draws one. Even a 99 % promise would then fail a test now and then."""
    stream = random.Random(0)
    monkeypatch.setattr(secrets, "randbits", stream.getrandbits)
    monkeypatch.setattr(secrets, "randbelow", stream.randrange)


@pytest.fixture
def reference_data():
    folder = os.environ.get("SEHLAB_REFERENCE_DATA")
    if not folder:
        pytest.skip("SEHLAB_REFERENCE_DATA does not name the folder of recorded qubit data")
    return Path(folder)
