"""Makes a device of the QCoDeS parameters by which a lab already runs a Ramsey measurement."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pydantic import ValidationInfo, field_serializer, field_validator
from qcodes.instrument import Instrument
from qcodes.parameters import ParameterBase
from qcodes.validators import Ints, Numbers

from sehlab.base import InputError, choices_hint, unit_size
from sehlab.base.settings import setting
from sehlab.core import Capabilities, Request
from sehlab.hardware.instrument import find_parameter
from sehlab_drivers.adapter import Adapter, AdapterSettings

_ROLES = ("delay", "phase", "shots", "result")


class ParameterSettings(AdapterSettings):
    """The station keys of a `ParameterDevice`."""

    delay: ParameterBase = setting(..., "Parameter for the delay")
    phase: ParameterBase = setting(..., "Parameter for the phase of the second pulse")
    shots: ParameterBase = setting(..., "Parameter for the number of shots")
    result: ParameterBase = setting(..., "Parameter that measures when it is read")

    drive: ParameterBase | None = setting(None, "Parameter for the drive's oscillator, for the sign check")

    @field_validator(*_ROLES, "drive", mode="before")
    @classmethod
    def _resolve(cls, parameter: object, info: ValidationInfo) -> object:
        if isinstance(parameter, str):
            owner, _, path = parameter.partition(".")
            in_station = (info.context or {}).get("instruments")
            if in_station is not None and owner not in in_station:
                raise ValueError(f"{parameter!r} names no instrument. {choices_hint(owner, in_station)}")
            if in_station is not None:
                return ParameterBase(info.field_name or "", instrument=None)  # nothing is connected yet
            if not Instrument.exist(owner):
                raise ValueError(f"{parameter!r} names no open instrument")
            parameter = find_parameter(Instrument.find_instrument(owner), path)
            if info.field_name == "result":
                parameter.snapshot_exclude = True  # or loading the station would start a measurement
        if isinstance(parameter, ParameterBase):
            access = "gettable" if info.field_name == "result" else "settable"
            if not getattr(parameter, access):
                raise ValueError(f"{parameter.full_name} is not {access}")
            if unit := {"delay": "s", "phase": "rad", "drive": "Hz"}.get(info.field_name or ""):
                _size(parameter, unit)
        return parameter

    @field_serializer(*_ROLES, "drive")
    def _name(self, parameter: ParameterBase | None) -> str | None:
        return None if parameter is None else parameter.full_name


class ParameterDevice(Adapter[ParameterSettings]):
    """A device that sets a lab's parameters for each Ramsey request, and then reads the result.

    Each parameter can also be given by name, as in "awg.wait".

    Args:
        name: The instrument's name in QCoDeS.
        delay: The parameter for the delay. Its own unit is used, and its validators give the grid.
        phase: The parameter for the second pulse's phase, in rad or degrees.
        shots: The parameter for the number of shots.
        result: The parameter that measures when it is read.
        drive: The parameter for the drive's frequency, if `sehlab check` is to prove the sign.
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
    _unshifted: float | None = None

    @property
    def capabilities(self) -> Capabilities:
        """As declared, and within what the parameters' validators allow."""
        lab, declared = self.settings, self.settings.declared()
        size = _size(lab.delay, "s")
        if declared.delay_step is None and (step := _step(lab.delay)):
            declared = replace(declared, delay_step=step * size)
        shortest, longest = (limit * size + lab.delay_offset for limit in _limits(lab.delay))
        shortest_on_grid = declared.delay_at_least(shortest)
        if shortest_on_grid is None:
            raise InputError(f"{self.name}: max_delay is below the least that {lab.delay.full_name} allows")
        longest = min(longest, declared.max_delay or math.inf)
        most_shots = min(_limits(lab.shots)[1], declared.max_request_shots or math.inf)
        max_delay = longest if longest < 1e9 else None
        max_shots = int(most_shots) if most_shots < 1e18 else None
        return replace(declared, min_delay=shortest_on_grid, max_delay=max_delay, max_request_shots=max_shots)

    def drive_parameter(self) -> ParameterBase | None:
        return self.settings.drive

    def shift_drive(self, shift: float) -> bool:
        drive = self.settings.drive
        if drive is None:
            return False
        if shift or self._unshifted is not None:
            unshifted = drive.get() if self._unshifted is None else self._unshifted
            drive.set(_accepted(drive, unshifted + shift / _size(drive, "Hz")) if shift else unshifted)
            self._unshifted = unshifted if shift else None
        return True

    def snapshot_base(self, update: Any = False, params_to_skip_update: Sequence[str] | None = None) -> Any:
        # From their caches only: reading `result` would start a measurement.
        parameters = [getattr(self.settings, role) for role in _ROLES]
        sources = {source.full_name: source for p in parameters for source in [p.root_instrument or p]}
        cached = {name: source.snapshot(update=False) for name, source in sources.items()}
        return super().snapshot_base(update, params_to_skip_update) | {"sources": cached}

    def _measure(self, requests: Sequence[Request]) -> list[tuple[object, float]]:
        lab = self.settings
        second, radian = _size(lab.delay, "s"), _size(lab.phase, "rad")
        batch = []
        for request in requests:  # the whole batch is checked before anything is set
            delay = _accepted(lab.delay, request.delay / second)
            phase = _accepted(lab.phase, request.phase / radian, (request.phase - math.tau) / radian)
            batch.append((delay, phase, _accepted(lab.shots, request.shots)))
        measured: list[tuple[object, float]] = []
        for delay, phase, shots in batch:
            lab.delay.set(delay)
            lab.phase.set(phase)
            lab.shots.set(shots)
            if lab.shots.gettable and (taken := lab.shots.get()) != shots:
                raise InputError(f"{lab.shots.full_name} was set to {shots} but reads {taken!r}")
            played = float(lab.delay.get()) if lab.delay.gettable else delay
            measured.append((lab.result.get(), played * second))
        return measured


def _size(parameter: ParameterBase, unit: str) -> float:
    """How many of `unit` make one of the parameter's own unit."""
    written = getattr(parameter, "unit", "")
    if not written:
        raise InputError(
            f"{parameter.full_name} has no unit. Set its `unit`, to {unit} or whichever it takes."
        )
    return float(unit_size(written, unit))


def _step(parameter: ParameterBase) -> float:
    """The grid that its validators demand; 0 if none."""
    steps = [float(getattr(rule, "divisor", isinstance(rule, Ints))) for rule in parameter.validators]
    return max(steps, default=0.0)


def _limits(parameter: ParameterBase) -> tuple[float, float]:
    """The lowest and highest values that its validators allow."""
    ranges = [rule for rule in parameter.validators if isinstance(rule, Numbers | Ints)]
    lowest = max([0.0, *(float(rule.min_value) for rule in ranges)])
    return lowest, min([math.inf, *(float(rule.max_value) for rule in ranges)])


def _accepted(parameter: ParameterBase, *equivalents: float) -> float:
    """The first of these values that the parameter takes, once rid of the float error of converting it."""
    reason = ""
    for value in equivalents:
        tidy = value if isinstance(value, int) else float(f"{value:.13g}")
        for form in (tidy, value, *([int(tidy)] if tidy == int(tidy) else [])):
            try:
                parameter.validate(form)
            except (TypeError, ValueError) as error:
                reason = str(error)
            else:
                return form
    raise InputError(f"{parameter.full_name} refuses {equivalents[0]:.13g}: {reason}")
