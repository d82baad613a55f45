"""Reads the terms that a device may have, from YAML or from a table."""

from collections.abc import Iterable
from typing import Any

from pydantic import Field

from sehlab.base import input_errors
from sehlab.base.files import StrPath
from sehlab.base.settings import Checked
from sehlab.model.pauli import Pauli
from sehlab.model.terms import checked_terms
from sehlab.model_files.model_file import model_of, read_content
from sehlab.model_files.term_table import TermTable


class _TermsFile(Checked):
    """The one key of a YAML list of terms."""

    terms: Any = Field(description="a list of Pauli terms, such as [X0 X1, Z0]")


def load_terms(path: StrPath) -> list[str]:
    """Read the Pauli terms whose coefficients are to be learned, as they are spelt in the file.

    Args:
        path: Text with a term on each line, a table with a column of terms, or YAML with a list under
            `terms`. From a model file it takes the terms, without the identity.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("terms.yaml").write_text("terms: [X0 X1, Z0]")
        >>> sehlab.load_terms("terms.yaml")
        ['X0 X1', 'Z0']
    """
    content = read_content(path)
    if isinstance(content, TermTable):
        given = _without_identity(content.terms)
    elif isinstance(content, dict) and isinstance(content.get("terms"), dict):
        model_of(content, path)
        return _without_identity(content["terms"])
    else:
        given = _TermsFile.parse(content, f"{path}: ").terms
    with input_errors(str(path)):
        return checked_terms(given)


def _without_identity(terms: Iterable[str]) -> list[str]:
    return [text for text in terms if Pauli.parse(text).min_qubits]
