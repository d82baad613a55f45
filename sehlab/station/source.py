"""Finds a station file and parses its YAML."""

import os
from pathlib import Path
from typing import Any

from sehlab.checked import user_path
from sehlab.errors import InputError, choices_hint
from sehlab.station.yaml_text import MOST_BYTES, BeyondLimitError, parse_yaml
from sehlab.textfile import read_text


def shipped_stations() -> dict[str, Path]:
    folder = Path(__file__).parent / "shipped"
    if not folder.is_dir():  # an editable install
        folder = Path(__file__).parents[2] / "station_configs"
    return {path.stem: path for path in folder.glob("*.yaml")}


def locate(station: str | os.PathLike[str]) -> Path:
    """The file of this path, or of this shipped name."""
    path, shipped = user_path(station), shipped_stations()
    if path.is_file():
        return path
    if str(station) in shipped:
        return shipped[str(station)]
    raise InputError(f"{str(station)!r} is no file and no shipped station. {choices_hint(station, shipped)}")


def read_source(path: Path) -> str:
    """The text of a station, model or terms file."""
    return read_text(path, max_bytes=MOST_BYTES)


def read_yaml(path: Path) -> Any:
    return parse_yaml(read_source(path), str(path))


def parse_value(text: str) -> Any:
    """A number, truth value, null or list as YAML reads it; anything else, such as a path, as it is."""
    try:
        value = parse_yaml(text, "--set")
    except BeyondLimitError:
        raise
    except InputError:
        return text
    return value if "#" not in text and isinstance(value, int | float | list | None) else text
