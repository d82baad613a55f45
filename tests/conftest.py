import os
from pathlib import Path

import pytest
from hypothesis import settings
from qcodes.instrument import Instrument

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=100, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _own_folder_and_instruments(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    Instrument.close_all()


@pytest.fixture
def reference_data():
    folder = os.environ.get("SEHLAB_REFERENCE_DATA")
    if not folder:
        pytest.skip("SEHLAB_REFERENCE_DATA does not name the folder of recorded qubit data")
    return Path(folder)
