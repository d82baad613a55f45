"""Reads the terms that a device may have from YAML."""

import os
from pathlib import Path
from typing import Any

from pydantic import Field

from sehlab.checked import Checked
from sehlab.errors import InputError
from sehlab.protocols.learning.settings import checked_terms
from sehlab.station.model_file import load_model
from sehlab.station.source import read_yaml


class _TermsFile(Checked):
    terms: Any = Field(description="a list of Pauli terms, such as [X0 X1, Z0]")


def load_terms(path: str | os.PathLike[str]) -> list[str]:
    """Read `terms: [X0 X1, Z0]`. Of a model file it reads the terms' names, and nothing else."""
    content = read_yaml(Path(path).expanduser())
    if isinstance(content, dict) and isinstance(content.get("terms"), dict):
        as_typed = zip(content["terms"], load_model(path).terms, strict=True)
        return [text for text, term in as_typed if term != "I"]
    given = _TermsFile.parse(content, f"{path}: ").terms
    try:
        return checked_terms(given)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
