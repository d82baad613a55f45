"""Makes a device of the QCoDeS parameters by which a lab already runs a Ramsey measurement."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

from pydantic import ValidationInfo, field_serializer, field_validator, model_validator
from qcodes.instrument import Instrument
from qcodes.parameters import ParameterBase

from sehlab.base import InputError, choices_hint
from sehlab.base.settings import setting
from sehlab.core import Capabilities, Request
from sehlab.hardware.instrument import find_parameter, tightest
from sehlab_drivers.adapter import Adapter, AdapterSettings
from sehlab_drivers.allowed_values import accepted, allowed_by, common_multiple, size_in

_ROLES = ("delay", "phase", "shots", "result")


class ParameterSettings(AdapterSettings):
    """The station keys of a `ParameterDevice`."""

    delay: ParameterBase = setting(..., "Parameter for the delay")
    phase: ParameterBase = setting(..., "Parameter for the phase of the second pulse")
    shots: ParameterBase | None = setting(None, "Parameter for the number of shots")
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
                size_in(parameter, unit)
        return parameter

    @model_validator(mode="after")
    def _check_roles(self) -> Self:
        if self.shots is None and not self.fixed_shots:
            raise ValueError("give the parameter for the number of shots as shots, or else fixed_shots")
        return self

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
        shots: The parameter for the number of shots, whose validators say which counts it takes. It may be
            left out with `fixed_shots`.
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

    def drive_parameter(self) -> ParameterBase | None:
        return self.settings.drive

    def shift_drive(self, shift: float) -> bool:
        drive = self.settings.drive
        if drive is None:
            return False
        if shift or self._unshifted is not None:
            unshifted = drive.get() if self._unshifted is None else self._unshifted
            drive.set(accepted(drive, unshifted + shift / size_in(drive, "Hz")) if shift else unshifted)
            self._unshifted = unshifted if shift else None
        return True

    def snapshot_base(self, update: Any = False, params_to_skip_update: Sequence[str] | None = None) -> Any:
        # From their caches only: reading `result` would start a measurement.
        parameters = [each for role in _ROLES if (each := getattr(self.settings, role)) is not None]
        sources = {source.full_name: source for p in parameters for source in [p.root_instrument or p]}
        cached = {name: source.snapshot(update=False) for name, source in sources.items()}
        return super().snapshot_base(update, params_to_skip_update) | {"sources": cached}

    def _measure(self, requests: Sequence[Request]) -> list[tuple[object, float]]:
        lab = self.settings
        second, radian = size_in(lab.delay, "s"), size_in(lab.phase, "rad")
        batch = []
        for request in requests:  # the whole batch is checked before anything is set
            delay = accepted(lab.delay, request.delay / second)
            phase = accepted(lab.phase, request.phase / radian, (request.phase - math.tau) / radian)
            batch.append((delay, phase, lab.shots and accepted(lab.shots, request.shots)))
        measured: list[tuple[object, float]] = []
        for delay, phase, shots in batch:
            lab.delay.set(delay)
            lab.phase.set(phase)
            if lab.shots is not None:
                lab.shots.set(shots)
                if lab.shots.gettable and (taken := lab.shots.get()) != shots:
                    raise InputError(f"{lab.shots.full_name} was set to {shots} but reads {taken!r}")
            played = float(lab.delay.get()) if lab.delay.gettable else delay
            measured.append((lab.result.get(), played * second))
        return measured
