"""A device made from a plain function."""

from collections.abc import Callable, Sequence
from inspect import signature
from typing import Any

from pydantic import field_serializer, field_validator

from sehlab.base import import_object, qualified_name
from sehlab.base.settings import setting
from sehlab.core import Outcome, Request
from sehlab_drivers.adapter import Adapter, AdapterSettings

Measure = Callable[[float, float, int], object]


class FunctionSettings(AdapterSettings):
    function: Measure = setting(..., "Function of delay, phase and shots")

    @field_validator("function", mode="before")
    @classmethod
    def _import(cls, function: object) -> object:
        found = import_object(function) if isinstance(function, str) else function
        if callable(found):
            try:
                signature(found).bind(0.0, 0.0, 1)
            except TypeError:
                raise ValueError(f"must take (delay, phase, shots), but takes {signature(found)}") from None
        return found

    @field_serializer("function")
    def _name(self, function: Measure) -> str:
        return qualified_name(function)


class FunctionDevice(Adapter[FunctionSettings]):
    """Calls `function(delay, phase, shots)`, in s and rad, for each request; see docs/own-setup.md."""

    settings_model = FunctionSettings

    def __init__(self, name: str, function: Measure | str, **settings: Any) -> None:
        super().__init__(name, function=function, **settings)

    def _measure(self, requests: Sequence[Request]) -> list[tuple[object, float]]:
        measured: list[tuple[object, float]] = []
        for request in requests:
            result = self._settings.function(request.delay, request.phase, request.shots)
            if isinstance(result, Outcome):
                measured.append((list(result.single_shots or ()) or result.ones, result.delay))
            else:
                measured.append((result, request.delay))
        return measured
