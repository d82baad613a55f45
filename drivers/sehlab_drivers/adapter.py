"""The base of devices that adapt a lab's own Ramsey measurement: it converts delays, phases and counts."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, Literal, Self, TypeVar

from pydantic import ValidationInfo, field_serializer, field_validator, model_validator
from qcodes.parameters import ParameterBase

from sehlab.base import InputError, input_errors, render
from sehlab.base.settings import setting
from sehlab.core import Capabilities, Request
from sehlab.hardware.instrument import InstrumentDevice, capabilities_from
from sehlab.hardware.pulsed_settings import DelayGridSettings, RoundSettings
from sehlab_drivers.drive import Drive
from sehlab_drivers.drive_phase import (
    MOST_TURN,
    PHASE_TOLERANCE,
    SHIFT_IF_PULSES_UNKNOWN,
    USUAL_SHIFT,
    USUAL_TURN,
    DriveShifts,
)
from sehlab_drivers.lab_parameters import resolved
from sehlab_drivers.readings import SIGNALS, Reader, Returns


class AdapterSettings(RoundSettings, DelayGridSettings):
    """The station keys of all adapters. Their delays are the lab's own, without `delay_offset`."""

    returns: Returns = setting("ones", "What the measurement returns")
    phase_sign: Literal[1, -1] = setting(1, "Sign of the lab's phase")
    delay_offset: float = setting(0.0, "Precession time added by the pulses", "s", ge=0, le=1e9)
    max_request_shots: int | None = setting(None, "Most shots in one call", ge=1)
    min_request_shots: int = setting(1, "Fewest shots in one call", ge=1)
    shot_step: int = setting(1, "The shots of a call are a multiple of this", ge=1)
    shot_counts: tuple[int, ...] | None = setting(None, "The only counts of shots that a call may have")
    fixed_shots: int | None = setting(None, "The one count of shots that every call has", ge=1)

    drive: ParameterBase | None = setting(None, "Parameter for the drive's frequency")
    drive_step: float | None = setting(None, "Grid of the drive's frequency", "Hz", gt=0, le=1e9)
    drive_settling: float = setting(0.0, "Wait after each change of the drive", "s", ge=0, le=60)
    max_drive_shift: float | None = setting(None, "Largest shift that gives a phase", "Hz", gt=0, le=1e9)

    @field_validator("drive", mode="before")
    @classmethod
    def _resolve_drive(cls, parameter: object, info: ValidationInfo) -> object:
        return resolved(parameter, info)

    @field_serializer("drive")
    def _name_drive(self, parameter: ParameterBase | None) -> str | None:
        return None if parameter is None else parameter.full_name

    @field_validator("shot_counts", mode="before")
    @classmethod
    def _counts(cls, given: Any) -> tuple[int, ...] | None:
        if given is not None and (isinstance(given, str) or not isinstance(given, Iterable)):
            raise ValueError(f"must be a list, got {given!r}. For one count, use fixed_shots")
        return Capabilities(shot_counts=None if given is None else tuple(given)).shot_counts

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.fixed_shots and self.shot_counts:
            raise ValueError("give fixed_shots or shot_counts, and not both")
        if not self.has_phase_knob:
            self._check_drive_for_phase()
        self.declared()
        return self

    def _check_drive_for_phase(self) -> None:
        if self.drive is None:
            raise ValueError(
                "give the second pulse a phase, or else the drive's frequency as drive, to move it"
            )
        if self.phase_sign != 1:
            raise ValueError("phase_sign has no meaning without a phase knob: the drive gives the sign")
        if self.largest_shift * math.tau * self.delay_offset > MOST_TURN:
            raise ValueError(
                f"max_drive_shift must be at most {render(MOST_TURN / math.tau / self.delay_offset, 'Hz')} "
                "at this delay_offset, since pulses that are detuned further are no π/2 pulses"
            )

    @property
    def has_phase_knob(self) -> bool:
        """Whether the measurement takes a phase. If not, the drive is moved to give one."""
        return True

    @property
    def largest_shift(self) -> float:
        """`max_drive_shift` in Hz, or its default, which is lower for slow pulses and for unknown ones."""
        usual = USUAL_TURN / math.tau / self.delay_offset if self.delay_offset else SHIFT_IF_PULSES_UNKNOWN
        return self.max_drive_shift or min(usual, USUAL_SHIFT)

    def movable_drives(self) -> list[Drive]:
        return [] if self.drive is None else [Drive(self.drive, self.drive_step, self.drive_settling)]

    def declared(self) -> Capabilities:
        """The capabilities that these settings state, in effective delays."""
        shortest = self.min_delay + self.delay_offset
        longest = self.max_delay and self.max_delay + self.delay_offset
        return capabilities_from(
            Capabilities,
            self,
            qubits=1,
            links=None,
            min_delay=shortest,
            max_delay=longest,
            readout="signal" if self.returns in SIGNALS else "counts",
            shot_counts=(self.fixed_shots,) if self.fixed_shots else self.shot_counts,
        )


S = TypeVar("S", bound=AdapterSettings)


class Adapter(InstrumentDevice[S]):
    """Translates requests into the lab's terms, and the lab's results into outcomes."""

    def __init__(self, name: str, **settings: Any) -> None:
        self._reader, self._drives = Reader(name), list[Drive]()
        super().__init__(name, **settings)
        self._drives = self.settings.movable_drives()

    @abstractmethod
    def _measure(self, requests: Sequence[Request]) -> Iterator[tuple[object, float]]:
        """Check requests that are in the lab's terms, and give each one's result and played delay.

        With no phase knob, each must be measured only when its result is asked for.
        """

    def _of_the_measurement(self) -> Capabilities:
        """The capabilities but for the limits that come from having no phase knob."""
        return self.settings.declared()

    @property
    def capabilities(self) -> Capabilities:
        declared, lab = self._of_the_measurement(), self.settings
        if lab.has_phase_knob:
            return declared
        declared = replace(declared, request_overhead=declared.request_overhead + lab.drive_settling)
        with input_errors(self.name):
            return self._shifts().limit(declared, lab.delay_offset)

    def play(self, requests: Sequence[Request]) -> list[Any]:
        if not self.settings.has_phase_knob:
            return self._play_by_drive(requests)
        capabilities = self.capabilities
        translated = [self._translated(capabilities.delay_to_play(each), each) for each in requests]
        measured = zip(requests, self._measure(translated), strict=True)
        return [self._outcome(result, delay, request.shots) for request, (result, delay) in measured]

    def drive_parameter(self) -> ParameterBase | None:
        return self.settings.drive

    @property
    def drive_grid(self) -> float:
        """The grid of the drive's frequency in Hz, to which an update keeps. 0 if there is none."""
        return max((drive.step for drive in self._drives), default=0.0)

    def shift_drive(self, shift: float) -> bool:
        with ExitStack() as every_drive:  # one that fails must not keep the others from going back
            for drive in self._drives:
                every_drive.callback(drive.hold, shift)
        return bool(self._drives)

    def _before_change(self, key: str, changed: S) -> None:
        if key in ("drive", "drives", "drive_step", "drive_settling"):
            self.shift_drive(0.0)
            self._drives = changed.movable_drives()

    def _before_close(self) -> None:
        try:
            self.shift_drive(0.0)
        finally:
            self.shutdown()

    def _translated(self, delay: float, request: Request) -> Request:
        lab = self.settings
        return Request(delay - lab.delay_offset, lab.phase_sign * request.phase % math.tau, request.shots)

    def _outcome(self, result: object, delay: float, shots: int) -> Any:
        return self._reader.outcome(self.settings.returns, result, delay + self.settings.delay_offset, shots)

    def _shifts(self) -> DriveShifts:
        (drive,), most = self._drives, self.settings.largest_shift
        low, high = drive.room()
        return DriveShifts(max(low, -most), min(high, most), drive.step)

    def _play_by_drive(self, requests: Sequence[Request]) -> list[Any]:
        """The drive is back after every round, so all that reads it in between sees the set frequency."""
        (drive,) = self._drives
        origin, capabilities, shifts = drive.frequency(), self.capabilities, self._shifts()
        plans = [
            shifts.choose(capabilities, capabilities.delay_to_play(each), each.phase) for each in requests
        ]
        frequencies = [drive.shifted(origin, shift) for _, shift in plans]
        measured = self._measure(
            [self._translated(delay, each) for (delay, _), each in zip(plans, requests, strict=True)]
        )
        outcomes, set_to, shift = [], origin, 0.0
        with drive.put_back(origin):
            for request, frequency in zip(requests, frequencies, strict=True):
                if frequency != set_to:
                    set_to, shift = frequency, drive.move(frequency, origin)
                outcomes.append(self._outcome(*next(measured), request.shots))
                self._require_phase(request, outcomes[-1].delay, shift)
        return outcomes

    def _require_phase(self, request: Request, delay: float, shift: float) -> None:
        """Only the delay of a request can be reported as other than asked, and not its phase."""
        error = abs(math.remainder(math.tau * shift * delay - request.phase, math.tau))
        if error > PHASE_TOLERANCE:
            raise InputError(
                f"{self.name}: the instruments report a delay of {render(delay, 's')} and a drive moved by "
                f"{render(shift, 'Hz')}, which miss the phase by {error:.2g} rad. They round what they are "
                "given, so state their grids as delay_step and drive_step."
            )
