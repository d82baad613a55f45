"""Finds a station file and parses its YAML."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from sehlab.errors import InputError, choices_hint
from sehlab.textfile import read_text


def shipped_stations() -> dict[str, Path]:
    folder = Path(__file__).parent / "shipped"
    if not folder.is_dir():  # an editable install
        folder = Path(__file__).parents[2] / "station_configs"
    return {path.stem: path for path in folder.glob("*.yaml")}


def locate(station: str | os.PathLike[str]) -> Path:
    """The file of this path, or of this shipped name."""
    path, shipped = Path(station).expanduser(), shipped_stations()
    if path.is_file():
        return path
    if str(station) in shipped:
        return shipped[str(station)]
    raise InputError(f"{str(station)!r} is no file and no shipped station. {choices_hint(station, shipped)}")


def parse_yaml(text: str, where: str) -> Any:
    """YAML 1.2, in which 1e6 is a number and a repeated key is an error."""
    try:
        return YAML(typ="safe", pure=True).load(text)
    except MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{where}{line}: not valid YAML: {error.problem}") from None
    except (YAMLError, RecursionError, ValueError, TypeError) as error:
        raise InputError(f"{where}: not valid YAML: {error}") from None


def read_yaml(path: Path) -> Any:
    return parse_yaml(read_text(path), str(path))


def parse_value(text: str) -> Any:
    """A number, truth value, null or list as YAML reads it; anything else, such as a path, as it is."""
    with suppress(InputError):
        value = parse_yaml(text, "")
        if "#" not in text and isinstance(value, int | float | list | None):
            return value
    return text
