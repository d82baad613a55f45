"""The keys that a station file may have. They are those of QCoDeS and two more. Others are refused."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, FiniteFloat, field_validator

from sehlab.base import with_decimal_point
from sehlab.base.settings import Checked

_Section = Annotated[dict[str, Any], BeforeValidator(lambda section: {} if section is None else section)]
_Number = Annotated[FiniteFloat | None, BeforeValidator(with_decimal_point)]
# QCoDeS also takes the two limits as one text, "low, high".
_FROM_ONE_TEXT = BeforeValidator(lambda limits: limits.split(",") if isinstance(limits, str) else limits)
_FROM_ONE_NAME = BeforeValidator(lambda names: [names] if isinstance(names, str) else names)


class StationFile(Checked):
    """The top level of the file."""

    instruments: dict[str, Any] = Field(min_length=1)
    only_needed: bool = False


class InstrumentEntry(Checked):
    """One entry under `instruments`."""

    type: str
    address: str | None = None
    port: int | None = None
    enable_forced_reconnect: bool = False
    needs: Annotated[list[str], _FROM_ONE_NAME] = Field(default_factory=list)
    init: _Section = Field(default_factory=dict)
    parameters: _Section = Field(default_factory=dict)
    add_parameters: _Section = Field(default_factory=dict)


class _ParameterOptions(Checked):
    """What may be said of any parameter."""

    label: str | None = None
    unit: str | None = None
    scale: _Number = None
    offset: _Number = None
    step: _Number = None
    inter_delay: _Number = None
    post_delay: _Number = None
    limits: Annotated[tuple[Any, Any] | None, _FROM_ONE_TEXT] = None
    initial_value: Any = None
    monitor: bool = False

    @field_validator("scale")
    @classmethod
    def _can_be_undone(cls, scale: float | None) -> float | None:
        if scale == 0:
            raise ValueError("must not be 0, since values are divided by it")
        return scale


class ParameterEntry(_ParameterOptions):
    """One entry under `parameters`, for a parameter that the driver has."""

    alias: str | None = None


class AddedParameterEntry(_ParameterOptions):
    """One entry under `add_parameters`, which delegates to its `source` or else just holds a value."""

    source: str | None = None
