"""Reads a grid file, and checks every cell of it before any is played."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator

from sehlab.base import InputError, checked_count, choices_hint, quoted, render, with_decimal_point
from sehlab.base.settings import Checked, Hertz, Number, setting, user_path
from sehlab.base.yaml_text import read_yaml
from sehlab.core import readout_pair
from sehlab.model.noise import Noise
from sehlab.protocols import PROTOCOLS, build_protocol, keywords_of
from sehlab.studies.campaign.telling import the_truth, why_unproved
from sehlab.studies.campaign.trial import Cell

MAX_CELLS, MAX_RUNS, MAX_NOISE_LEVELS = 500, 200_000, 20
_LONGEST_NAME = 60
_SET_BY_THE_GRID = {"max_detuning", "precision", "confidence", "seed"}
_NOT_NOISE = {"detuning", "seed", "single_shots"} | {
    f"{which}_frequency" for which in ("nominal", "drive", "min", "max")
}


def _keys(value: object) -> object:
    return {} if value is None else value


def _by_name(value: object) -> object:
    """Names with their keys. A name such as 0.5 is taken as text."""
    if not isinstance(value, Mapping):
        raise ValueError(f"expected names, each with its keys below it, got {quoted(value)}")
    pairs = [(str(name), each) for name, each in value.items()]
    for name, _ in pairs:
        if not (0 < len(name) <= _LONGEST_NAME and name.isprintable()):
            raise ValueError(f"a name is 1 to {_LONGEST_NAME} printable characters, got {quoted(name)}")
    _require_distinct([name for name, _ in pairs])
    return {name: _keys(each) for name, each in pairs}


def _bare_names(value: object) -> object:
    """Protocols that need no keys may be a list."""
    names = [value] if isinstance(value, str) else value
    if isinstance(names, list) and all(isinstance(name, str) for name in names):
        _require_distinct(names)
        return dict.fromkeys(names)
    return value


def _listed(value: object) -> object:
    return value if isinstance(value, list) else [with_decimal_point(value)]


def _seeds(value: object) -> object:
    if isinstance(value, list):
        return [checked_count("a seed", seed) for seed in value]
    return list(range(checked_count("the number of seeds", value, low=1, high=MAX_RUNS)))


def _require_distinct(values: list[Any]) -> None:
    if not values:
        raise ValueError("needs at least one entry")
    seen = set()
    for value in map(repr, values):
        if value in seen:
            raise ValueError(f"{value} is listed twice")
        seen.add(value)


_Keys = Annotated[dict[str, Any], BeforeValidator(_keys)]
_Named = Annotated[dict[str, dict[str, Any]], BeforeValidator(_by_name)]
_Told = Literal["truth", "nothing"]


class _GridFile(Checked):
    max_detuning: Hertz = setting(..., "the detuning is within ± this", "Hz", gt=0)
    precisions: Annotated[list[Hertz], BeforeValidator(_listed)] = Field(description="half-widths to reach")
    seeds: Annotated[list[int], BeforeValidator(_seeds)] = Field(description="how many runs for each cell")
    protocols: Annotated[_Named, BeforeValidator(_bare_names)] = Field(
        description="names, each with its settings"
    )
    noise: _Named = Field(default={"qubit": {}})
    qubit: _Keys = Field(default={})
    told: _Told = "truth"
    confidence: Number = setting(0.99, "Confidence", ge=0.5, le=1 - 1e-12)
    max_stopped: Number = setting(0.05, "Share of runs that may stop short", ge=0, le=1)

    @field_validator("precisions", "seeds")
    @classmethod
    def _check_distinct(cls, values: list[Any]) -> list[Any]:
        _require_distinct(values)
        return values

    @field_validator("max_detuning", "confidence", "max_stopped", mode="before")
    @classmethod
    def _take_decimal_comma(cls, value: object) -> object:
        return with_decimal_point(value)


class _Candidate(Checked):
    protocol: str
    told: _Told
    settings: _Keys = Field(default={})
    vary: Annotated[dict[str, list[Any]], BeforeValidator(_keys)] = Field(default={})

    @field_validator("vary")
    @classmethod
    def _check_distinct(cls, vary: dict[str, list[Any]]) -> dict[str, list[Any]]:
        for values in vary.values():
            _require_distinct(values)
        return vary


@dataclass(frozen=True)
class Condition:
    """A qubit and a precision, for which one protocol is to be chosen."""

    noise: str
    precision: float
    contrast: float
    decay: Noise


@dataclass(frozen=True)
class Entry:
    """A cell as the grid names it. `untold` is the true noise that the protocol has no keyword for."""

    name: str
    told: str
    given: dict[str, Any]
    untold: list[str]
    unproved: str
    cell: Cell


@dataclass(frozen=True)
class Grid:
    entries: dict[Condition, list[Entry]]
    seeds: list[int]
    confidence: float
    max_stopped: float

    @property
    def cells(self) -> list[Cell]:
        """Each once, though the grid may name it twice."""
        return list({each.cell.key: each.cell for row in self.entries.values() for each in row}.values())


def load_grid(path: Path, qubit_settings: type[Checked]) -> Grid:
    """`qubit_settings` is the model of the simulated qubit's keys."""
    file = _GridFile.parse(read_yaml(user_path(path)), f"{path}: ")
    candidates = {
        name: _Candidate.parse({"protocol": name, "told": file.told} | keys, f"{path}: protocols.{name}")
        for name, keys in file.protocols.items()
    }
    with _under(str(path)):
        _check_size(file, candidates)
        variants = [each for name, candidate in candidates.items() for each in _variants(name, candidate)]
        entries = {}
        _check_keys(qubit_settings, file.qubit, "qubit")
        for noise, keys in file.noise.items():
            _check_keys(qubit_settings, keys, f"noise.{noise}")
            qubit: Any = qubit_settings.parse(_with_points(file.qubit | keys), f"noise.{noise}")
            with _under(f"noise.{noise}"):
                contrast = 1 - sum(readout_pair((qubit.readout_error_0, qubit.readout_error_1)))
            for precision in file.precisions:
                goal = {
                    "max_detuning": file.max_detuning,
                    "precision": precision,
                    "confidence": file.confidence,
                }
                with _under(f"noise {noise!r} at {render(precision, 'Hz')}"):
                    entries[Condition(noise, precision, contrast, qubit.noise())] = [
                        _entry(*variant, goal, qubit) for variant in variants
                    ]
    return Grid(entries, sorted(file.seeds), file.confidence, file.max_stopped)


@contextmanager
def _under(where: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def _check_size(file: _GridFile, candidates: Mapping[str, _Candidate]) -> None:
    variants = sum(math.prod(map(len, each.vary.values())) for each in candidates.values())
    cells = variants * len(file.noise) * len(file.precisions)
    for count, limit, what in (
        (len(file.noise), MAX_NOISE_LEVELS, "noise levels"),
        (cells, MAX_CELLS, "cells (protocols times noise levels times precisions)"),
        (cells * len(file.seeds), MAX_RUNS, "runs (cells times seeds)"),
    ):
        if count > limit:
            raise InputError(f"{count:,} {what} are more than the limit of {limit:,}. Split the grid.")


def _variants(name: str, candidate: _Candidate) -> Iterator[tuple[str, _Candidate, dict[str, Any]]]:
    with _under(f"protocols.{name}"):
        if candidate.protocol not in PROTOCOLS:
            hint = choices_hint(candidate.protocol, PROTOCOLS)
            raise InputError(f"unknown protocol {candidate.protocol!r}. {hint}")
        keywords = keywords_of(candidate.protocol) - _SET_BY_THE_GRID
        for key in [*candidate.settings, *candidate.vary]:
            if key in _SET_BY_THE_GRID:
                raise InputError(f"{key} is set at the top of the grid, for all protocols alike")
            if key not in keywords:
                raise InputError(f"{candidate.protocol} does not take {key}. {choices_hint(key, keywords)}")
            if key in candidate.settings and key in candidate.vary:
                raise InputError(f"{key} is under both settings and vary")
    for values in product(*candidate.vary.values()):
        varied = dict(zip(candidate.vary, values, strict=True))
        label = " ".join([name, *(f"{key}={value}" for key, value in varied.items())])
        yield label, candidate, _with_points(candidate.settings | varied)


def _with_points(keys: Mapping[str, Any]) -> dict[str, Any]:
    # In `delays` a comma parts one delay from the next.
    return {key: value if key == "delays" else with_decimal_point(value) for key, value in keys.items()}


def _check_keys(model: type[Checked], keys: Mapping[str, Any], where: str) -> None:
    valid = model.model_fields.keys() - _NOT_NOISE
    for key in keys:
        if key not in valid:
            why = "a campaign sets this itself" if key in _NOT_NOISE else "unknown key"
            raise InputError(f"{where}.{key}: {why}. {choices_hint(key, valid)}")


def _entry(
    name: str, candidate: _Candidate, stated: dict[str, Any], goal: dict[str, Any], qubit: Any
) -> Entry:
    keywords = keywords_of(candidate.protocol)
    truth, untold = the_truth(qubit, keywords) if candidate.told == "truth" else ({}, [])
    if stated.keys() & {"diffusion", "max_diffusion"}:  # two ways to state one thing
        truth = {key: value for key, value in truth.items() if key not in ("diffusion", "max_diffusion")}
    as_in_sense = {"verify": True} if "verify" in keywords else {}
    with _under(f"protocols.{name}"):
        protocol = build_protocol(candidate.protocol, goal | as_in_sense | truth | stated)
        settings = {key: value for key, value in protocol.settings.items() if key != "seed"}
        protocol.adapt(qubit.capabilities())
    told = candidate.told if not stated else f"{candidate.told} + settings".removeprefix("nothing + ")
    cell = Cell(candidate.protocol, settings, qubit.model_dump(mode="json", exclude_defaults=True))
    return Entry(name, told, truth | stated, untold, why_unproved(candidate.protocol, settings, qubit), cell)
