import lzma

import pytest

from released import facts, lab, recipes


@pytest.fixture(scope="session")
def archive(tmp_path_factory):
    """The folder of the unpacked databases. A test that writes takes a copy."""
    folder = tmp_path_factory.mktemp("released")
    for packed in facts.FIXTURES.glob("*.db.xz"):
        (folder / packed.stem).write_bytes(lzma.decompress(packed.read_bytes()))
    return folder


@pytest.fixture
def lab_folder(_own_folder_and_instruments, tmp_path, monkeypatch):
    """The lab's files in the current folder, and its plugin installed."""
    recipes.write_files()
    lab.install("site")
    monkeypatch.syspath_prepend(tmp_path / "site")
