"""Reads a grid file, and checks every cell of it before any is played."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, field_validator

from sehlab.base import (
    InputError,
    checked_count,
    choices_hint,
    input_errors,
    quoted,
    render,
    with_decimal_point,
)
from sehlab.base.settings import Checked, Hertz, Number, setting, user_path
from sehlab.base.unit_hints import hint_units
from sehlab.base.yaml_text import read_yaml
from sehlab.core import readout_pair
from sehlab.model.limits import least_time, least_time_with_decay
from sehlab.protocols import PROTOCOLS, build_protocol, keywords_of
from sehlab.studies.campaign.priors import true_priors, why_unproved
from sehlab.studies.campaign.trial import Cell

MAX_CELLS, MAX_RUNS, MAX_NOISE_LEVELS = 500, 200_000, 20
_LONGEST_NAME = 60
_SET_BY_THE_GRID = {"max_detuning", "precision", "confidence", "seed"}
_FREQUENCIES = {"nominal_frequency", "drive_frequency", "min_frequency", "max_frequency"}
_NOT_NOISE = {"detuning", "seed", "single_shots", *_FREQUENCIES}


def _empty_if_none(value: object) -> object:
    return {} if value is None else value


def _by_name(value: object) -> object:
    """Names with their keys. A name such as 0.5 is taken as text."""
    if not isinstance(value, Mapping):
        raise ValueError(f"expected names, each with its keys below it, got {quoted(value)}")
    pairs = [(str(name), each) for name, each in value.items()]
    for name, _ in pairs:
        if not (0 < len(name) <= _LONGEST_NAME and name.isprintable()):
            raise ValueError(f"a name is 1 to {_LONGEST_NAME} printable characters, got {quoted(name)}")
    _distinct([name for name, _ in pairs])
    return {name: _empty_if_none(each) for name, each in pairs}


def _bare_names(value: object) -> object:
    """Protocols that need no keys may be a list."""
    names = [value] if isinstance(value, str) else value
    if isinstance(names, list) and all(isinstance(name, str) for name in names):
        return dict.fromkeys(_distinct(names))
    return value


def _listed(value: object) -> object:
    return value if isinstance(value, list) else [with_decimal_point(value)]


def _seeds(value: object) -> object:
    """A list of seeds, or a number N for the seeds 0 to N - 1."""
    if isinstance(value, list):
        return [checked_count("a seed", seed) for seed in value]
    return list(range(checked_count("the number of seeds", value, low=1, high=MAX_RUNS)))


def _distinct(values: list[Any]) -> list[Any]:
    if not values:
        raise ValueError("needs at least one entry")
    seen = set()
    for value in map(repr, values):
        if value in seen:
            raise ValueError(f"{value} is listed twice")
        seen.add(value)
    return values


_Keys = Annotated[dict[str, Any], BeforeValidator(_empty_if_none)]
_Named = Annotated[dict[str, dict[str, Any]], BeforeValidator(_by_name)]
_Values = Annotated[list[Any], AfterValidator(_distinct)]
_Precisions = Annotated[list[Hertz], BeforeValidator(_listed), AfterValidator(_distinct)]
_Seeds = Annotated[list[int], BeforeValidator(_seeds), AfterValidator(_distinct)]
_Protocols = Annotated[_Named, BeforeValidator(_bare_names)]
_Prior = Literal["truth", "nothing"]


class _GridFile(Checked):
    """The keys of a grid file. docs/campaign.md describes them."""

    max_detuning: Hertz = setting(..., "the detuning is within ± this", "Hz", gt=0)
    precisions: _Precisions = Field(description="half-widths to reach")
    seeds: _Seeds = Field(description="how many runs for each cell")
    protocols: _Protocols = Field(description="names, each with its settings")
    noise: _Named = Field(default={"qubit": {}})
    qubit: _Keys = Field(default={})
    told: _Prior = "truth"
    confidence: Number = setting(0.99, "Confidence", ge=0.5, le=1 - 1e-12)
    max_stopped: Number = setting(0.05, "Share of runs that may stop short", ge=0, le=1)

    @field_validator("max_detuning", "confidence", "max_stopped", mode="before")
    @classmethod
    def _take_decimal_comma(cls, value: object) -> object:
        return with_decimal_point(value)


class _Candidate(Checked):
    """The keys of one of a grid's protocols."""

    protocol: str
    told: _Prior
    settings: _Keys = Field(default={})
    vary: Annotated[dict[str, _Values], BeforeValidator(_empty_if_none)] = Field(default={})


@dataclass(frozen=True)
class Condition:
    """A qubit and a precision, for which one protocol is to be chosen."""

    noise: str
    precision: float
    t_min: float
    """The least evolution time for a perfect qubit, in s."""
    limit: float
    """The same at this qubit's contrast and decay."""


@dataclass(frozen=True)
class Entry:
    """One row of a campaign's table: a cell, under the name that the grid gives it.

    `told` says where the protocol's priors come from, and `given` holds them. `untold` names the true
    noise that it has no keyword for. `unproved` says why its interval is not proved to hold, if it is not.
    """

    name: str
    told: str
    given: dict[str, Any]
    untold: list[str]
    unproved: str
    cell: Cell


@dataclass(frozen=True)
class Grid:
    """A checked grid file: the rows to compare under each condition, and the seeds to play."""

    entries: dict[Condition, list[Entry]]
    seeds: list[int]
    confidence: float
    max_stopped: float

    @property
    def cells(self) -> list[Cell]:
        """Each different cell once, though the grid may name it twice."""
        return list({each.cell.key: each.cell for row in self.entries.values() for each in row}.values())


def load_grid(path: Path, qubit_settings: type[Checked]) -> Grid:
    """Read and check a grid file. `qubit_settings` is the model of the simulated qubit's keys."""
    file = _GridFile.parse(content := read_yaml(user_path(path)), f"{path}: ")
    hint_units(content, f"{path}: ")
    candidates = {
        name: _Candidate.parse({"protocol": name, "told": file.told} | keys, f"{path}: protocols.{name}")
        for name, keys in file.protocols.items()
    }
    with input_errors(str(path)):
        _check_size(file, candidates)
        variants = [each for name, candidate in candidates.items() for each in _variants(name, candidate)]
        entries = {}
        _check_keys(qubit_settings, file.qubit, "qubit")
        for noise, keys in file.noise.items():
            _check_keys(qubit_settings, keys, f"noise.{noise}")
            qubit: Any = qubit_settings.parse(_with_decimal_points(file.qubit | keys), f"noise.{noise}")
            with input_errors(f"noise.{noise}"):
                contrast = 1 - sum(readout_pair((qubit.readout_error_0, qubit.readout_error_1)))
            for precision in file.precisions:
                goal = file.model_dump(include={"max_detuning", "confidence"}) | {"precision": precision}
                with input_errors(f"noise {noise!r} at {render(precision, 'Hz')}"):
                    row = [_entry(*variant, goal, qubit) for variant in variants]
                    t_min = least_time(precision, file.confidence)
                    limit = least_time_with_decay(precision, file.confidence, contrast, qubit.noise())
                entries[Condition(noise, precision, t_min, limit)] = row
    return Grid(entries, sorted(file.seeds), file.confidence, file.max_stopped)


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
    """The label, the candidate and the settings for each combination of the values under `vary`."""
    with input_errors(f"protocols.{name}"):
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
        yield label, candidate, _with_decimal_points(candidate.settings | varied)


def _with_decimal_points(keys: Mapping[str, Any]) -> dict[str, Any]:
    # In `delays` a comma parts one delay from the next.
    return {key: value if key == "delays" else with_decimal_point(value) for key, value in keys.items()}


def _check_keys(model: type[Checked], keys: Mapping[str, Any], where: str) -> None:
    valid = model.model_fields.keys() - _NOT_NOISE
    for key in keys:
        if key not in valid:
            why = "a campaign sets this itself" if key in _NOT_NOISE else "unknown key"
            raise InputError(f"{where}.{key}: {why}. {choices_hint(key, valid)}")


def _entry(name: str, candidate: _Candidate, stated: _Keys, goal: _Keys, qubit: Any) -> Entry:
    """Build the protocol once, so that bad settings are refused before any run."""
    keywords = keywords_of(candidate.protocol)
    truth, untold = true_priors(qubit, keywords) if candidate.told == "truth" else ({}, [])
    if stated.keys() & {"diffusion", "max_diffusion"}:  # two ways to state one thing
        truth = {key: value for key, value in truth.items() if key not in ("diffusion", "max_diffusion")}
    as_in_sense = {"verify": True} if "verify" in keywords else {}
    with input_errors(f"protocols.{name}"):
        protocol = build_protocol(candidate.protocol, goal | as_in_sense | truth | stated)
        settings = {key: value for key, value in protocol.settings.items() if key != "seed"}
        protocol.adapt(qubit.capabilities())
    told = candidate.told if not stated else f"{candidate.told} + settings".removeprefix("nothing + ")
    cell = Cell(candidate.protocol, settings, qubit.model_dump(mode="json", exclude_defaults=True))
    return Entry(name, told, truth | stated, untold, why_unproved(candidate.protocol, settings, qubit), cell)
