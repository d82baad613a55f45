"""Makes a device of the QCoDeS parameters by which a lab already runs a Ramsey measurement."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Self

from pydantic import ValidationInfo, field_serializer, field_validator, model_validator
from qcodes.parameters import ParameterBase

from sehlab.base import InputError
from sehlab.base.settings import setting
from sehlab.core import Capabilities, Request
from sehlab.hardware.instrument import tightest
from sehlab_drivers.adapter import Adapter, AdapterSettings
from sehlab_drivers.allowed_values import accepted, allowed_by, common_multiple, size_in
from sehlab_drivers.borrowed import Borrowed
from sehlab_drivers.lab_parameters import resolved

_ROLES = ("delay", "phase", "shots", "result")


class ParameterSettings(AdapterSettings):
    """The station keys of a `ParameterDevice`."""

    delay: ParameterBase = setting(..., "Parameter for the delay")
    phase: ParameterBase | None = setting(None, "Parameter for the phase of the second pulse")
    shots: ParameterBase | None = setting(None, "Parameter for the number of shots")
    result: ParameterBase = setting(..., "Parameter that measures when it is read")

    @field_validator(*_ROLES, mode="before")
    @classmethod
    def _resolve(cls, parameter: object, info: ValidationInfo) -> object:
        return resolved(parameter, info)

    @model_validator(mode="after")
    def _check_roles(self) -> Self:
        if self.shots is None and not self.fixed_shots:
            raise ValueError("give the parameter for the number of shots as shots, or else fixed_shots")
        return self

    @field_serializer(*_ROLES)
    def _name(self, parameter: ParameterBase | None) -> str | None:
        return None if parameter is None else parameter.full_name

    @property
    def has_phase_knob(self) -> bool:
        return self.phase is not None


class ParameterDevice(Adapter[ParameterSettings]):
    """A device that sets a lab's parameters for each Ramsey request, and then reads the result.

    Each parameter can also be given by name, as in "awg.wait". Each has its earlier value again after a run,
    however that ends, and once the device is closed.

    Args:
        name: The instrument's name in QCoDeS.
        delay: The parameter for the delay. Its own unit is used, and its validators give the grid.
        phase: The parameter for the second pulse's phase, in rad or degrees. Without it, `drive` is moved.
        shots: The parameter for the number of shots, whose validators say which counts it takes. It may be
            left out with `fixed_shots`.
        result: The parameter that measures when it is read.
        drive: The parameter for the drive's frequency, for `result.frequency`, `check` and `--update`.
        **settings: The overheads and the lab's conventions; see docs/own-setup.md.

    Example:
        >>> from qcodes.parameters import ManualParameter, Parameter
        >>> from sehlab_drivers import ParameterDevice
        >>> wait, angle = ManualParameter("wait", unit="ns"), ManualParameter("angle", unit="deg")
        >>> repeats, excited = ManualParameter("repeats"), Parameter("excited", get_cmd=lambda: 42)
        >>> with ParameterDevice("qubit", delay=wait, phase=angle, shots=repeats, result=excited) as qubit:
        ...     qubit.play([sehlab.Request(2e-6, np.pi, 100)])[0].ones, wait(), angle()
        (42, 2000.0, 180.0)
    """

    settings_model = ParameterSettings

    def __init__(self, name: str, **settings: Any) -> None:
        self._borrowed = Borrowed()
        super().__init__(name, **settings)

    def shutdown(self) -> None:
        """Give the delay, the phase and the shots their earlier values back."""
        self._borrowed.give_back()

    def _of_the_measurement(self) -> Capabilities:
        """As declared, and within what the parameters' validators allow."""
        return self._within_shots(self._within_delays(self.settings.declared()))

    def _within_delays(self, declared: Capabilities) -> Capabilities:
        lab = self.settings
        size, allowed = size_in(lab.delay, "s"), allowed_by(lab.delay)
        if declared.delay_step is None and allowed.step:
            declared = replace(declared, delay_step=allowed.step * size)
        shortest = declared.delay_at_least(max(allowed.low, 0) * size + lab.delay_offset)
        if shortest is None:
            raise InputError(f"{self.name}: max_delay is below the least that {lab.delay.full_name} allows")
        longest = min(allowed.high * size + lab.delay_offset, declared.max_delay or math.inf)
        return replace(declared, min_delay=shortest, max_delay=longest if longest < 1e9 else None)

    def _within_shots(self, declared: Capabilities) -> Capabilities:
        if (shots := self.settings.shots) is None:
            return declared
        allowed, counts = allowed_by(shots), declared.shot_counts
        if allowed.listed is not None:
            whole = {int(each) for each in allowed.listed if each >= 1 and each.is_integer()}
            counts = tuple(whole.intersection(counts or whole))
        most = int(allowed.high) if allowed.high < 1e18 else None
        try:
            return replace(
                declared,
                min_request_shots=math.ceil(max(allowed.low, declared.min_request_shots)),
                max_request_shots=tightest(most, declared.max_request_shots),
                shot_step=round(common_multiple(allowed.step, declared.shot_step)),
                shot_counts=counts,
            )
        except InputError:
            raise InputError(
                f"{self.name}: no count of shots suits both its settings and {shots.full_name}, which takes "
                f"{' and '.join(map(repr, shots.validators))}"
            ) from None

    def snapshot_base(self, update: Any = False, params_to_skip_update: Sequence[str] | None = None) -> Any:
        # From their caches only: reading `result` would start a measurement.
        parameters = [each for role in _ROLES if (each := getattr(self.settings, role)) is not None]
        sources = {source.full_name: source for p in parameters for source in [p.root_instrument or p]}
        cached = {name: source.snapshot(update=False) for name, source in sources.items()}
        return super().snapshot_base(update, params_to_skip_update) | {"sources": cached}

    def _measure(self, requests: Sequence[Request]) -> Iterator[tuple[object, float]]:
        batch = [self._values_for(each) for each in requests]  # all are checked before anything is set
        return map(self._measure_at, batch)

    def _values_for(self, request: Request) -> dict[ParameterBase, float]:
        lab = self.settings
        values = {lab.delay: accepted(lab.delay, request.delay / size_in(lab.delay, "s"))}
        if lab.phase is not None:
            radian = size_in(lab.phase, "rad")
            values[lab.phase] = accepted(
                lab.phase, request.phase / radian, (request.phase - math.tau) / radian
            )
        if lab.shots is not None:
            values[lab.shots] = accepted(lab.shots, request.shots)
        return values

    def _measure_at(self, values: dict[ParameterBase, float]) -> tuple[object, float]:
        lab = self.settings
        for parameter in values:
            self._borrowed.note(parameter)
        for parameter, value in values.items():
            parameter.set(value)
        if lab.shots is not None and lab.shots.gettable and (taken := lab.shots.get()) != values[lab.shots]:
            raise InputError(f"{lab.shots.full_name} was set to {values[lab.shots]} but reads {taken!r}")
        played = float(lab.delay.get()) if lab.delay.gettable else values[lab.delay]
        return lab.result.get(), played * size_in(lab.delay, "s")
