"""A file is replaced whole or not at all."""

import sys
from pathlib import Path

import pytest

from sehlab.base import StorageError
from sehlab.base.files import replacing, storage_errors

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs links and POSIX permissions")


@pytest.fixture
def old():
    Path("folder").mkdir()
    Path("folder/file").write_text("old")
    return Path("folder/file")


def write(target, **options):
    with replacing(target, **options) as draft:
        draft.write_text("new")


@posix_only
@pytest.mark.parametrize(("is_shared", "text"), [(False, "new"), (True, "old")])
def test_links_and_permissions_are_kept_except_in_a_shared_folder(old, is_shared, text):
    old.chmod(0o750)
    Path("link").symlink_to(old)
    write(Path("link"), in_shared_folder=is_shared)
    assert (Path("link").read_text(), old.read_text()) == ("new", text)
    assert (Path("link").stat().st_mode & 0o777 == 0o750) != is_shared


@pytest.mark.parametrize(("refusals", "text"), [(3, "new"), (100, "old")])
def test_a_busy_target_is_tried_again_and_no_draft_is_left(old, monkeypatch, refusals, text):
    replace, busy = Path.replace, iter(range(refusals))

    def replace_unless_busy(draft, target):
        if next(busy, None) is not None:
            raise PermissionError("in use")
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", replace_unless_busy)
    monkeypatch.setattr("sehlab.base.files._RETRY_WAIT", 0)
    if text == "new":
        write(old)
    else:
        with pytest.raises(StorageError, match=r"cannot save.*in use"), storage_errors("save"):
            write(old)
    assert [each.read_text() for each in old.parent.iterdir()] == [text]
