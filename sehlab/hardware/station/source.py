"""Finds a station file by its path, or by the name of one that is shipped with sehlab."""

import os
from collections.abc import Sequence
from pathlib import Path

from qcodes.station import Station

from sehlab.base import InputError, choices_hint
from sehlab.base.files import StrPath
from sehlab.base.settings import user_path

StationSource = StrPath | Sequence[StrPath] | Station
"""The path or the shipped name of a station file, a list of those, or a live QCoDeS station."""


def is_station(source: object) -> bool:
    """Whether this is a `StationSource`."""
    if isinstance(source, list | tuple):
        return bool(source) and all(isinstance(each, str | os.PathLike) for each in source)
    return isinstance(source, str | os.PathLike | Station)


def files_of(station: StationSource) -> list[StrPath]:
    """The files as they were named. Those of a live station are the ones that it was made from."""
    if not is_station(station):
        raise InputError(f"expected a station file, a list of them or a QCoDeS Station, got {station!r:.100}")
    if isinstance(station, Station):
        found = (station._get_config_file_path(name) for name in station.config_file)
        return [name for name in found if name]
    return [station] if isinstance(station, str | os.PathLike) else list(station)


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
