"""Reads recorded Ramsey counts from a CSV, and serves them as a device."""

import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationInfo, field_validator

from sehlab.base import InputError, checked_count, choices_hint
from sehlab.base.settings import located, setting
from sehlab.base.table import Row, read_table
from sehlab.core import Capabilities, Device, Outcome, Request
from sehlab.hardware.instrument import capabilities_from
from sehlab.hardware.pulsed_settings import PulsePhaseSettings
from sehlab_sim.seeded import SeededInstrument, SeededSettings

_QUADRATURES = {"x": 0.0, "y": math.pi / 2, "z": None}
_MAX_SHOTS = 10**9 - 1  # numpy's limit for a hypergeometric draw
_COLUMNS = {
    "delay": ("delay", "time", "tau"),
    "phase": ("phase", "quadrature"),
    # IBM's count0 is the outcome that is certain at zero delay, which here is called one.
    "ones": ("ones", "count0"),
    "shots": ("shots",),
}


class Counts(NamedTuple):
    """The shots on record at one delay and phase."""

    ones: int
    shots: int


def read_record(path: Path) -> dict[tuple[float, float], Counts]:
    """Counts by delay and phase. Repeated settings are added up, and Z rows are skipped."""
    record: dict[tuple[float, float], Counts] = {}
    for row in read_table(path, _COLUMNS):
        phase = _phase(row)
        if phase is None:
            continue
        key = row.number("delay", "s", low=0, high=1e9), phase
        before = record.get(key, Counts(0, 0))
        shots = row.count("shots", high=_MAX_SHOTS - before.shots)
        record[key] = Counts(before.ones + row.count("ones", high=shots), before.shots + shots)
    if not record:
        raise InputError(f"{path}: no rows with counts")
    return record


def _phase(row: Row) -> float | None:
    if row.columns["phase"].name == "phase":
        return row.number("phase", "rad", low=-1e9, high=1e9)
    letter = row.text("phase").lower()
    if letter not in _QUADRATURES:
        raise InputError(f"{row.where}: unknown quadrature {letter!r}. {choices_hint(letter, 'XYZ')}")
    return _QUADRATURES[letter]


class RecordSettings(SeededSettings, PulsePhaseSettings):
    """The station keys of a `RecordedQubit`."""

    file: Path = setting(..., "CSV of recorded counts")

    @field_validator("file")
    @classmethod
    def _locate(cls, file: Path, info: ValidationInfo) -> Path:
        if not (file := located(file, info)).is_file():
            raise ValueError(f"no such file: {file}")
        return file


class RecordedQubit(Device, SeededInstrument[RecordSettings]):
    """A device that serves each recorded shot at most once, at the delay and phase on record.

    Args:
        name: The instrument's name in QCoDeS.
        file: A CSV with the columns delay, phase, ones and shots; see docs/simulators.md.
        seed: The seed of the draws, for a request that takes only some of a row's shots.
        pulse_phase: The constant phase that the pulses added and its bound, in rad, if they are known.

    Example:
        >>> from pathlib import Path
        >>> from sehlab_sim import RecordedQubit
        >>> _ = Path("counts.csv").write_text("delay_us,quadrature,ones,shots\\n2,X,94,100\\n2,Y,67,100\\n")
        >>> with RecordedQubit(file="counts.csv") as qubit:
        ...     qubit.play([sehlab.Request(delay=2e-6, phase=0.0, shots=100)])
        [Outcome(ones=94, delay=2e-06)]
    """

    settings_model = RecordSettings
    fixed_keys = ("file",)

    def __init__(self, name: str = "qubit", **settings: Any) -> None:
        super().__init__(name, **settings)
        self._left = read_record(self.settings.file)

    @property
    def capabilities(self) -> Capabilities:
        left = (Request(delay, phase, counts.shots) for (delay, phase), counts in self._left.items())
        return capabilities_from(Capabilities, self.settings, record=tuple(left))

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
                    f"{self.settings.file.name} has {left} shots left at a delay of {delay!r} s "
                    f"and a phase of {phase!r} rad, and {shots} were asked for"
                )
        return [self._draw(request) for request in requests]

    def _draw(self, request: Request) -> Outcome:
        ones, shots = self._left[request.delay, request.phase]
        drawn = int(self._generator.hypergeometric(ones, shots - ones, int(request.shots)))
        self._left[request.delay, request.phase] = Counts(ones - drawn, shots - int(request.shots))
        return Outcome(drawn, request.delay)
