"""Reads a Hamiltonian and its noise from YAML, or its coefficients from a table."""

import re
from inspect import signature
from typing import Any

from pydantic import Field

from sehlab.base import InputError, choices_hint, input_errors, quoted, with_decimal_point
from sehlab.base.files import StrPath
from sehlab.base.keys import respelt
from sehlab.base.settings import Checked, user_path
from sehlab.base.yaml_text import parse_yaml, read_source
from sehlab.model.hamiltonian import Hamiltonian
from sehlab.model.pauli import MOST_TERMS, too_many_terms
from sehlab.model.processes import (
    Brownian,
    Flicker,
    GeometricBrownian,
    OrnsteinUhlenbeck,
    Process,
    StaticDisorder,
    Telegraph,
)
from sehlab.model_files.term_table import TERM, TermTable

_KINDS: dict[str, type[Process]] = {
    each.kind: each
    for each in (Brownian, OrnsteinUhlenbeck, GeometricBrownian, StaticDisorder, Flicker, Telegraph)
}
_NOISE_KEYS = {"kind", *(key for kind in _KINDS.values() for key in signature(kind).parameters)}
_ROW_KEYS = ("diffusion", "volatility", "spread", "amplitude", "size")
_YAML_SUFFIXES = (".yaml", ".yml", ".json")
# Not a title above a table, such as "Terms: chip A".
_TERMS_KEY = re.compile(
    r"""(?im)^(?:[^#\n]*?[{,])?[ \t]*+["']?terms["']?[ \t]*:[ \t]*+(?:[\[{&!#]|\n++[ \t#-])"""
)


class _ModelFile(Checked):
    """The keys at the top of a model file."""

    terms: Any = Field(description="each Pauli term with its coefficient")
    noise: Any = None
    qubits: Any = None


def load_model(path: StrPath) -> Hamiltonian:
    """Read a Hamiltonian and its noise from a file. docs/model.md and docs/files.md describe the formats.

    Args:
        path: YAML or JSON with `terms`, and optionally `noise` and `qubits`. Or a table of terms and their
            coefficients. A coefficient with no unit is in Hz.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("model.yaml").write_text("terms: {X0 X1: 31 kHz, Z0: -12e3}")
        >>> sehlab.load_model("model.yaml").terms
        {'X0 X1': 31000.0, 'Z0': -12000.0}
    """
    return model_of(read_content(path), path)


def read_content(path: StrPath) -> object:
    """A model or terms file as a TermTable, or as its YAML, with the key `terms` added if it lacks it."""
    file = user_path(path)
    text, suffix = read_source(file), file.suffix.lower()
    starts_as_yaml = _TERMS_KEY.search(text) or re.search(r"(?m)^(?:- |\[)[\s\"']*[IXYZixyz][0-9]", text)
    if suffix not in _YAML_SUFFIXES and not starts_as_yaml:
        return TermTable(file, text)
    code = re.sub(r"(?m)(?:^|(?<=\s))#.*", "", text)
    # YAML is slow to parse, so an oversized model is refused from its text.
    if len(text) > MOST_TERMS and len({term.strip() for term in re.findall(TERM, code)}) > MOST_TERMS:
        raise too_many_terms(str(path))
    content = parse_yaml(text, str(path))
    if isinstance(content, str):  # YAML would run the lines of a plain list together
        return TermTable(file, text)
    if isinstance(content, list) or (isinstance(content, dict) and content and all(map(_is_term, content))):
        content = {"terms": content}
    content = respelt(content, _ModelFile.model_fields, str(path))
    if isinstance(content, dict) and content.get("noise"):
        _require_clear_rows(code, _has_decimal_commas(content.get("terms")), path)
    return content


def model_of(content: object, path: StrPath) -> Hamiltonian:
    """The Hamiltonian that `read_content` found. The path is for messages."""
    if isinstance(content, TermTable):
        return Hamiltonian(content.coefficients())
    file = _ModelFile.parse(content, f"{path}: ")
    entries = file.noise if isinstance(file.noise, list | None) else [file.noise]
    with input_errors(str(path)):
        noise = [_process(entry, _has_decimal_commas(file.terms)) for entry in entries or ()]
        return Hamiltonian(_with_points(file.terms), noise, qubits=file.qubits)


def _is_term(key: object) -> bool:
    return isinstance(key, str) and re.fullmatch(f"{TERM}|[Ii]", key) is not None


def _has_decimal_commas(terms: object) -> bool:
    return isinstance(terms, dict) and any(with_decimal_point(each) is not each for each in terms.values())


def _with_points(values: Any, *, bare: bool = True) -> Any:
    """Turn decimal commas into points, in one number or in a number or a row for each term.

    Unless `bare`, a term's 1,5 is left alone, since it may be a row without its brackets.
    """
    if not isinstance(values, dict):
        return with_decimal_point(values)
    rows = {term: [*map(with_decimal_point, row)] for term, row in values.items() if isinstance(row, list)}
    return {term: with_decimal_point(value) if bare else value for term, value in values.items()} | rows


def _require_clear_rows(code: str, has_decimal_commas: bool, path: object) -> None:
    """[1,5, 2] has three columns to YAML, but perhaps two to its author."""
    for row in re.finditer(r"\[[^][{}\"']*+\]", code):
        if re.search(r"[\[,\s][-+]?[0-9]++,[0-9]", row[0]) and (has_decimal_commas or ", " in row[0]):
            line = code.count("\n", 0, row.start()) + 1
            raise InputError(
                f"{path}, line {line}: a comma in {quoted(row[0])} is ambiguous. "
                "In brackets, use decimal points, and a space after each comma."
            )


def _process(entry: object, has_decimal_commas: bool) -> Process:
    """The noise process that one entry under `noise` describes."""
    entry = respelt(entry, _NOISE_KEYS, "noise")
    if not isinstance(entry, dict) or "kind" not in entry:
        raise InputError(f"noise.kind: this key is required. {choices_hint('', _KINDS)}")
    settings = {
        key: _with_points(value, bare=has_decimal_commas or key not in _ROW_KEYS)
        for key, value in entry.items()
        if key != "kind"
    }
    written = entry["kind"] if isinstance(entry["kind"], str) else quoted(entry["kind"])
    name = "-".join(written.lower().replace("_", " ").replace("\N{EN DASH}", " ").split())
    if name not in _KINDS:
        raise InputError(f"noise.kind: unknown kind {quoted(written)}. {choices_hint(name, _KINDS)}")
    keywords = signature(_KINDS[name]).parameters
    for key in settings:
        if key not in keywords:
            raise InputError(f"noise.{key}: unknown key for {name}. {choices_hint(key, keywords)}")
    for key, keyword in keywords.items():
        if keyword.default is keyword.empty and key not in settings:
            raise InputError(f"noise.{key}: this key is required for {name}")
    try:
        return _KINDS[name](**settings)
    except InputError as error:
        raise InputError(f"noise.{error}") from None
