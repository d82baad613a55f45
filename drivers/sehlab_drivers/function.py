"""Makes a device of a plain function that measures one Ramsey setting."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from pydantic import ValidationInfo, field_serializer, field_validator

from sehlab.base import qualified_name
from sehlab.base.settings import setting
from sehlab.core import Outcome, Request, SignalOutcome
from sehlab_drivers.adapter import Adapter, AdapterSettings
from sehlab_drivers.lab_parameters import imported

Measure = Callable[..., object]


class FunctionSettings(AdapterSettings):
    """The station keys of a `FunctionDevice`."""

    phase_knob: bool = setting(True, "Whether the function takes a phase")
    function: Measure = setting(..., "Function of delay, phase and shots")

    @field_validator("function", mode="before")
    @classmethod
    def _import(cls, function: object, info: ValidationInfo) -> object:
        if not info.data.get("phase_knob", True):
            return imported(function, "delay", "shots")
        return imported(function, "delay", "phase", "shots")

    @field_serializer("function")
    def _name(self, function: Measure) -> str:
        return qualified_name(function)

    @property
    def has_phase_knob(self) -> bool:
        return self.phase_knob


class FunctionDevice(Adapter[FunctionSettings]):
    """A device that calls a lab's function for each Ramsey request.

    Args:
        name: The instrument's name in QCoDeS.
        function: Takes the delay in s, the phase in rad and the shots, and returns what `returns` says: by
            default the count of ones, or the single shots. Its dotted name will do too. With
            `phase_knob=False` and a `drive`, it takes only the delay and the shots.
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

    def _measure(self, requests: Sequence[Request]) -> Iterator[tuple[object, float]]:
        return map(self._measure_one, requests)

    def _measure_one(self, request: Request) -> tuple[object, float]:
        phase = [request.phase] if self.settings.phase_knob else []
        result = self.settings.function(request.delay, *phase, request.shots)
        if isinstance(result, Outcome):
            return list(result.single_shots or ()) or result.ones, result.delay
        if isinstance(result, SignalOutcome):
            return result.signal, result.delay
        return result, request.delay
