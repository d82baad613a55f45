"""A device that serves recorded counts."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationInfo, field_validator

from sehlab.base import InputError, checked_count
from sehlab.base.settings import located, setting
from sehlab.core import Capabilities, Device, Outcome, Request
from sehlab_sim.record import Counts, read_record
from sehlab_sim.seeded import SeededInstrument, SeededSettings


class RecordSettings(SeededSettings):
    file: Path = setting(..., "CSV of recorded counts")

    @field_validator("file")
    @classmethod
    def _locate(cls, file: Path, info: ValidationInfo) -> Path:
        found = located(file, info)
        if not found.is_file():
            raise ValueError(f"no such file: {found}")
        return found


class RecordedQubit(Device, SeededInstrument[RecordSettings]):
    """Serves each recorded shot at most once, at the delay and phase on record, and makes up none."""

    settings_model = RecordSettings

    def __init__(self, name: str = "qubit", **settings: Any) -> None:
        super().__init__(name, **settings)
        self._left = read_record(self._settings.file)

    def _change_setting(self, key: str, value: Any) -> None:
        if key == "file":
            raise InputError(f"{self.name}.file cannot change; make a new RecordedQubit")
        super()._change_setting(key, value)

    @property
    def capabilities(self) -> Capabilities:
        left = (Request(delay, phase, counts.shots) for (delay, phase), counts in self._left.items())
        return Capabilities(record=tuple(left))

    def play(self, requests: Sequence[Request]) -> list[Outcome]:
        wanted: Counter[tuple[float, float]] = Counter()
        for request in requests:
            if getattr(request, "kind", Request.kind) != Request.kind:
                raise InputError(f"a record holds only Ramsey shots, got {request!r}")
            wanted[request.delay, request.phase] += checked_count("shots", request.shots, low=1)
        for (delay, phase), shots in wanted.items():
            left = self._left.get((delay, phase), Counts(0, 0)).shots
            if shots > left:
                raise InputError(
                    f"{self._settings.file.name} has {left} shots left at a delay of {delay!r} s "
                    f"and a phase of {phase!r} rad, and {shots} were asked for"
                )
        return [self._draw(request) for request in requests]

    def _draw(self, request: Request) -> Outcome:
        ones, shots = self._left[request.delay, request.phase]
        drawn = int(self._generator.hypergeometric(ones, shots - ones, int(request.shots)))
        self._left[request.delay, request.phase] = Counts(ones - drawn, shots - int(request.shots))
        return Outcome(drawn, request.delay)
