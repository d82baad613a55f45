"""Makes a device of a function that measures a whole round at once, on one qubit or several."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from numbers import Integral
from operator import attrgetter
from typing import Any, Literal, Self

import numpy as np
from pydantic import ValidationInfo, field_serializer, field_validator, model_validator
from qcodes.parameters import ParameterBase

from sehlab.base import InstrumentError, checked_count, qualified_name, quoted
from sehlab.base.arrays import Floats
from sehlab.base.settings import setting
from sehlab.core import Capabilities, ChipCapabilities, ChipOutcome, QubitName, Request
from sehlab.core.qubit_names import Link, link_pairs, qubit_name
from sehlab.model.pauli import MOST_QUBITS
from sehlab_drivers.adapter import Adapter, AdapterSettings
from sehlab_drivers.drive import Drive
from sehlab_drivers.lab_parameters import imported, resolved
from sehlab_drivers.readings import SIGNALS

MeasureBatch = Callable[[Floats, Floats, int], Any]


class BatchSettings(AdapterSettings):
    """The station keys of a `BatchDevice`."""

    function: MeasureBatch = setting(..., "Function of delays, phases and shots")
    qubits: tuple[QubitName, ...] | None = setting(None, "Names of a chip's qubits, or their number")
    links: tuple[Link, ...] | None = setting(None, "Pairs of qubits that shift each other")
    sharing: Literal["own_delays", "one_delay", "in_turn"] = setting(
        "own_delays", "What a shot's qubits share"
    )
    drives: dict[QubitName, ParameterBase] | None = setting(
        None, "Parameter for each qubit's drive frequency"
    )

    @field_validator("function", mode="before")
    @classmethod
    def _import(cls, function: object) -> object:
        return imported(function, "delays", "phases", "shots")

    @field_validator("qubits", mode="before")
    @classmethod
    def _names(cls, given: object) -> object:
        if isinstance(given, Integral):
            return tuple(range(checked_count("qubits", given, low=1, high=MOST_QUBITS)))
        given = given.split(",") if isinstance(given, str) else given
        return tuple(map(qubit_name, given)) if isinstance(given, Iterable) else given

    @field_validator("links", mode="before")
    @classmethod
    def _pairs(cls, given: object) -> object:
        return None if given is None else link_pairs(given)

    @field_validator("drives", mode="before")
    @classmethod
    def _resolve_drives(cls, given: object, info: ValidationInfo) -> object:
        if not isinstance(given, Mapping):
            return given
        return {qubit_name(name): resolved(parameter, info) for name, parameter in given.items()}

    @field_serializer("function")
    def _name(self, function: MeasureBatch) -> str:
        return qualified_name(function)

    @field_serializer("drives")
    def _name_drives(self, drives: Mapping[QubitName, ParameterBase] | None) -> dict[str, str] | None:
        return None if drives is None else {str(name): each.full_name for name, each in drives.items()}

    @model_validator(mode="after")
    def _check_chip(self) -> Self:
        if self.qubits is None:
            if self.links is not None or self.drives is not None:
                raise ValueError("links and drives are for a chip, so give its qubits too")
            return self
        if not self.qubits or len(set(self.qubits)) < len(self.qubits):
            raise ValueError(f"qubits must name each qubit once, got {list(self.qubits)}")
        if self.returns in SIGNALS:
            raise ValueError(
                f"a chip cannot have returns={self.returns!r}: its runs compare counts to find crosstalk, "
                "and log counts. Return counts or single shots, or measure each qubit as a device of its own"
            )
        if self.drive is not None:
            raise ValueError("a chip has a drive for each qubit: give them as drives, by the qubits' names")
        if unknown := [name for name in self.drives or () if name not in self.qubits]:
            raise ValueError(f"drives names {unknown[0]!r}, which is not among the qubits")
        self.of_the_chip()
        return self

    def of_the_chip(self) -> ChipCapabilities:
        each = dict.fromkeys(self.qubits or (), self.declared())
        return ChipCapabilities.of(each, sharing=self.sharing, links=self.links)

    def movable_drives(self) -> list[Drive]:
        if self.drives is None or len(self.drives) < len(self.qubits or ()):  # a check moves all, or none
            return super().movable_drives()
        return [
            Drive(each, self.drive_step, self.drive_settling) for each in dict.fromkeys(self.drives.values())
        ]


class BatchDevice(Adapter[BatchSettings]):
    """A device that hands a lab's function a whole round, so that a round is one upload.

    Args:
        name: The instrument's name in QCoDeS.
        function: Takes an array of delays in s, one of phases in rad, and the shots that each setting gets.
            It returns a result for each setting, in order. Its dotted name will do too.
        **settings: Those of `FunctionDevice`; see docs/own-setup.md. With `qubits`, a number or a list of
            names, the device is a chip. The arrays and the results then have a column for each qubit, and a
            qubit whose delay is NaN must get no pulse. A chip also takes `links`, `sharing` and `drives`.

    Example:
        >>> from sehlab_drivers import BatchDevice
        >>> def ramsey(delays, phases, shots):
        ...     return np.round(shots * (1 + np.cos(2 * np.pi * 250e3 * delays - phases)) / 2)
        >>> with BatchDevice("qubit", ramsey) as qubit:
        ...     qubit.play([sehlab.Request(1e-6, 0.0, 100), sehlab.Request(2e-6, 0.0, 100)])
        [Outcome(ones=50, delay=1e-06), Outcome(ones=0, delay=2e-06)]
    """

    settings_model = BatchSettings

    def __init__(self, name: str, function: MeasureBatch | str, **settings: Any) -> None:
        super().__init__(name, function=function, **settings)

    def play(self, requests: Sequence[Any]) -> list[Any]:
        return super().play(requests) if self.settings.qubits is None else self._play_on_chip(requests)

    def drive_parameters(self) -> Mapping[QubitName, ParameterBase]:
        return self.settings.drives or {}

    def _of_the_measurement(self) -> Capabilities:
        return self.settings.declared() if self.settings.qubits is None else self.settings.of_the_chip()

    def _measure(self, requests: Sequence[Request]) -> Iterator[tuple[object, float]]:
        for shots, batch in _uploads(requests):
            delays, phases = np.array([(each.delay, each.phase) for each in batch]).T.copy()
            results = self._one_each(self.settings.function(delays, phases, shots), len(batch), "settings")
            yield from zip(results, [each.delay for each in batch], strict=True)

    def _play_on_chip(self, requests: Sequence[Any]) -> list[ChipOutcome]:
        chip = self.settings.of_the_chip()
        translated = [
            {
                name: self._translated(delay, each.parts[name])
                for name, delay in chip.delays_to_play(each).items()
            }
            for each in requests
        ]
        columns, outcomes = {name: column for column, name in enumerate(chip.of_qubit)}, list[ChipOutcome]()
        for shots, batch in _uploads(requests):
            rows = translated[len(outcomes) :][: len(batch)]
            delays, phases = np.full((2, len(rows), len(columns)), np.nan)
            for row, parts in enumerate(rows):
                for name, part in parts.items():
                    delays[row, columns[name]], phases[row, columns[name]] = part.delay, part.phase
            results = self._one_each(self.settings.function(delays, phases, shots), len(rows), "settings")
            for parts, result in zip(rows, results, strict=True):
                own = self._one_each(result, len(columns), "qubits")
                read = {
                    name: self._outcome(own[columns[name]], part.delay, shots) for name, part in parts.items()
                }
                outcomes.append(ChipOutcome(read))
        return outcomes

    def _one_each(self, results: Any, count: int, of_what: str) -> list[object]:
        is_list = isinstance(results, Iterable) and getattr(results, "ndim", 1) > 0
        listed = list(results) if is_list and not isinstance(results, str | Mapping) else None
        if listed is None or len(listed) != count:
            got = quoted(results) if listed is None else f"{len(listed)} results"
            raise InstrumentError(
                f"{self.name}: the measurement returned {got} for {count} {of_what}. Its axes must be the "
                "settings, then on a chip the qubits, and last any single shots."
            )
        return listed


def _uploads(requests: Sequence[Any]) -> Iterator[tuple[int, list[Any]]]:
    """A sequencer repeats all settings equally often, so a change of the shots starts another call."""
    return ((shots, list(batch)) for shots, batch in groupby(requests, key=attrgetter("shots")))
