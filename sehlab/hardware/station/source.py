"""Finds a station file by its path, or by the name of one that is shipped with sehlab."""

from pathlib import Path

from sehlab.base import InputError, choices_hint
from sehlab.base.files import StrPath
from sehlab.base.settings import user_path


def shipped_stations() -> dict[str, Path]:
    """The files of the shipped stations, by name."""
    folder = Path(__file__).parent / "shipped"
    if not folder.is_dir():  # an editable install
        folder = Path(__file__).parents[3] / "station_configs"
    return {path.stem: path for path in folder.glob("*.yaml")}


def locate(station: StrPath) -> Path:
    """The file of this path, or of this shipped name."""
    path, shipped = user_path(station), shipped_stations()
    if path.is_file():
        return path
    if str(station) in shipped:
        return shipped[str(station)]
    raise InputError(f"{str(station)!r} is no file and no shipped station. {choices_hint(station, shipped)}")
