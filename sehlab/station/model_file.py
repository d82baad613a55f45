"""Reads a Hamiltonian and its noise from YAML."""

import os
from inspect import signature
from pathlib import Path
from typing import Any

from pydantic import Field

from sehlab.checked import Checked
from sehlab.errors import InputError, choices_hint
from sehlab.model.hamiltonian import Hamiltonian
from sehlab.model.processes import Brownian, GeometricBrownian, OrnsteinUhlenbeck, Process, StaticDisorder
from sehlab.station.source import read_yaml

_KINDS = {each.kind: each for each in (Brownian, OrnsteinUhlenbeck, GeometricBrownian, StaticDisorder)}


class _ModelFile(Checked):
    terms: Any = Field(description="each Pauli term with its coefficient")
    noise: Any = None
    qubits: Any = None


def load_model(path: str | os.PathLike[str]) -> Hamiltonian:
    """Read a model file: `terms`, and optionally `noise` and `qubits`."""
    content = _ModelFile.parse(read_yaml(Path(path).expanduser()), f"{path}: ")
    entries = content.noise if isinstance(content.noise, list | None) else [content.noise]
    try:
        return Hamiltonian(content.terms, [_process(entry) for entry in entries or ()], qubits=content.qubits)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _process(entry: object) -> Process:
    if not isinstance(entry, dict) or "kind" not in entry:
        raise InputError(f"noise.kind: this key is required. {choices_hint('', _KINDS)}")
    settings = dict(entry)
    written = settings.pop("kind")
    name = "-".join(str(written).lower().replace("_", " ").replace("\N{EN DASH}", " ").split())
    if name not in _KINDS:
        raise InputError(f"noise.kind: unknown kind {written!r}. {choices_hint(written, _KINDS)}")
    keywords = signature(_KINDS[name]).parameters
    for key in settings:
        if key not in keywords:
            raise InputError(f"noise.{key}: unknown key for {name}. {choices_hint(key, keywords)}")
    for key, keyword in keywords.items():
        if keyword.default is keyword.empty and key not in settings:
            raise InputError(f"noise.{key}: this key is required for {name}")
    try:
        process: Process = _KINDS[name](**settings)
    except InputError as error:
        raise InputError(f"noise.{error}") from None
    return process
