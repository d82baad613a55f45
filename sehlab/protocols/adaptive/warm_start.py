"""What an earlier run found. It steers the first round of a new one, whose interval does not rest on it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sehlab.base import InputError
from sehlab.base.settings import Keywords, keyword


@dataclass(frozen=True, kw_only=True)
class WarmStart(Keywords):
    """The detuning, and the entries of a result's `fringe`. A `t2` of None means that no decay was seen."""

    detuning: float = keyword(unit="Hz", ge=-1e15, le=1e15)
    contrast: float = keyword(0.9, ge=1e-3, le=1)
    t2: float | None = keyword(None, "s", ge=1e-15)
    pulse_phase: float = keyword(0.0, "rad", ge=-7, le=7)

    @classmethod
    def of(cls, values: Mapping[str, Any] | None) -> "WarmStart | None":
        return None if values is None else cls(**values)


def checked_warm_start(given: object) -> dict[str, float | None]:
    """The setting `warm_start`, in the form that is logged."""
    known = WarmStart.__dataclass_fields__
    if not isinstance(given, Mapping) or "detuning" not in given or given.keys() - known.keys():
        raise InputError(
            f"warm_start needs a detuning, and may have a contrast, t2 and pulse_phase; got {given!r}"
        )
    return dict(vars(WarmStart(**given)))
