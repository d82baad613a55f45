"""Makes a device of a plain function that measures one Ramsey setting."""

from collections.abc import Callable, Sequence
from inspect import signature
from typing import Any

from pydantic import field_serializer, field_validator

from sehlab.base import import_object, qualified_name
from sehlab.base.settings import setting
from sehlab.core import Outcome, Request, SignalOutcome
from sehlab_drivers.adapter import Adapter, AdapterSettings

Measure = Callable[[float, float, int], object]


class FunctionSettings(AdapterSettings):
    """The station keys of a `FunctionDevice`."""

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
    """A device that calls a lab's function for each Ramsey request.

    Args:
        name: The instrument's name in QCoDeS.
        function: Takes the delay in s, the phase in rad and the shots, and returns the count of ones or the
            single shots. Its dotted name will do too.
        **settings: The delay grid, the overheads and the lab's conventions; see docs/own-setup.md.

    Example:
        >>> from sehlab_drivers import FunctionDevice
        >>> def ramsey(delay, phase, shots):
        ...     return round(shots * (1 + np.cos(2 * np.pi * 250e3 * delay - phase)) / 2)
        >>> with FunctionDevice("qubit", ramsey, max_delay="100 us") as qubit:
        ...     qubit.play([sehlab.Request(delay=1e-6, phase=0.0, shots=100)])
        [Outcome(ones=50, delay=1e-06)]
    """

    settings_model = FunctionSettings

    def __init__(self, name: str, function: Measure | str, **settings: Any) -> None:
        super().__init__(name, function=function, **settings)

    def _measure(self, requests: Sequence[Request]) -> list[tuple[object, float]]:
        return [self._measure_one(request) for request in requests]

    def _measure_one(self, request: Request) -> tuple[object, float]:
        result = self.settings.function(request.delay, request.phase, request.shots)
        if isinstance(result, Outcome):
            return list(result.single_shots or ()) or result.ones, result.delay
        if isinstance(result, SignalOutcome):
            return result.signal, result.delay
        return result, request.delay
