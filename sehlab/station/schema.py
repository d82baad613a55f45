"""The shape of a station file: that of QCoDeS, with unknown keys refused."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from sehlab.checked import Checked

_Section = Annotated[dict[str, Any], BeforeValidator(lambda section: {} if section is None else section)]


class StationFile(Checked):
    instruments: dict[str, Any] = Field(min_length=1)


class InstrumentEntry(Checked):
    type: str
    address: str | None = None
    port: int | None = None
    enable_forced_reconnect: bool = False
    init: _Section = Field(default_factory=dict)
    parameters: _Section = Field(default_factory=dict)
    add_parameters: _Section = Field(default_factory=dict)


class _ParameterOptions(Checked):
    label: str | None = None
    unit: str | None = None
    scale: float | None = None
    offset: float | None = None
    step: float | None = None
    inter_delay: float | None = None
    post_delay: float | None = None
    # QCoDeS also takes the two limits as one text, "low, high".
    limits: Annotated[
        tuple[Any, Any] | None,
        BeforeValidator(lambda limits: limits.split(",") if isinstance(limits, str) else limits),
    ] = None
    initial_value: Any = None
    monitor: bool = False


class ParameterEntry(_ParameterOptions):
    alias: str | None = None


class AddedParameterEntry(_ParameterOptions):
    source: str | None = None
