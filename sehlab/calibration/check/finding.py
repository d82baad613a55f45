"""The outcome of one step of a check."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

from sehlab.core import QubitName


@dataclass(frozen=True)
class Finding:
    """The verdict of one step, with the numbers that it measured in `values`."""

    step: str
    verdict: Literal["ok", "failed", "skipped"]
    detail: str
    """What was seen and, after a failure, what to change."""
    values: dict[str, Any] = field(default_factory=dict)


Findings = Iterator[tuple[QubitName, Finding]]
"""What a step finds, each with its qubit."""
