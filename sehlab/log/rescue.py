"""Keeps what was measured but could not be stored."""

import json
import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

_PRINTED_IF_SAVED = 2000  # characters


def rescue(db: str | Path, guid: str, unsaved: Mapping[str, Any], readable: str) -> str:
    """Write `unsaved` to the first place that takes it, and say where. Failing that, give `readable`."""
    text = json.dumps({"guid": guid, **unsaved})
    for path in _places(db, guid):
        try:
            with path.open("x", encoding="utf-8") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
        except FileExistsError:
            continue
        except OSError:
            with suppress(OSError):
                path.unlink()
            continue
        shown = f" Measured but not stored:\n{readable}" if len(readable) <= _PRINTED_IF_SAVED else ""
        return f"The outcomes are saved in {path}.{shown}"
    return f"No other folder took the outcomes either. Measured but not stored:\n{readable}"


def rescued_round(db: str | Path, guid: str, round_index: int) -> tuple[Path, dict[str, Any]] | None:
    """The file that holds this round, if there is one, and its content."""
    for path in _places(db, guid):
        with suppress(OSError, ValueError, KeyError, TypeError):
            saved = json.loads(path.read_text(encoding="utf-8"))
            if (saved["guid"], saved["round_index"]) == (guid, round_index) and saved["rows"]:
                return path, saved
    return None


def _places(db: str | Path, guid: str) -> Iterator[Path]:
    for folder in (Path(db).absolute().parent.resolve, Path.cwd, Path.home, tempfile.gettempdir):
        with suppress(OSError, RuntimeError):
            place = Path(folder())
            yield from (place / f"sehlab-unsaved-{guid}-{number}.json" for number in range(1, 10))
