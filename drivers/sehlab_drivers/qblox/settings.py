"""The station keys of a Qblox device: those of its one qubit, or those of several and what they share."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

from pydantic import create_model, field_validator, model_validator

from sehlab.base import InputError, quoted
from sehlab.base.keys import parse_section
from sehlab.base.settings import setting, unit_of
from sehlab.core import Link, QubitName, link_pairs, links_among, qubit_name
from sehlab.hardware.pulsed_settings import PulsedSettings
from sehlab_drivers.qblox.multiplexing import check_multiplexing, sharing_a_drive
from sehlab_drivers.qblox.program import Shot
from sehlab_drivers.qblox.qubit import WIDEST_NCO, QubitSettings

ONLY = "qubit"
"""The name under which a device without `qubits` keeps its one qubit."""
# These describe a whole shot or a whole round.
_COMMON_KEYS = (
    *("cluster", "clock", "timer", "timeout", "reset_time", "readout_wait", "calibration_shots", "keep_iq"),
    *("round_latency", "request_overhead", "max_round_requests", "shot_order"),
)
_INTERMEDIATE = {"drive": "intermediate_frequency", "readout": "readout_intermediate_frequency"}
_FIELDS: dict[str, Any] = QubitSettings.model_fields

if TYPE_CHECKING:
    _Keys = QubitSettings
else:  # the same keys, with None for a required one that is missing, since each qubit may give its own
    _Keys = create_model(
        "_Keys",
        __base__=PulsedSettings,
        **{
            key: (field.annotation | None, setting(None, field.description, unit_of(field)))
            if field.is_required()
            else (field.annotation, field)
            for key, field in _FIELDS.items()
        },
    )


class QbloxSettings(_Keys):
    """The station keys of a `QbloxDevice`. A key beside `qubits` holds for each that has none of its own."""

    cluster: str = _FIELDS["cluster"]
    reset_time: float = _FIELDS["reset_time"]
    qubits: dict[str, dict[str, Any]] = setting({}, "Each qubit's own keys, by its name")
    links: tuple[Link, ...] | None = setting(None, "Pairs of qubits that shift each other's frequency")
    _of_qubit: dict[QubitName, QubitSettings]

    @field_validator("qubits", mode="before")
    @classmethod
    def _by_name(cls, given: object) -> dict[str, Any]:
        if not isinstance(entries := {} if given is None else given, Mapping):
            raise ValueError(f"expected each qubit's keys under its name, got {quoted(given)}")
        parsed = {str(qubit_name(name)): _own_keys(str(name), entry) for name, entry in entries.items()}
        if len({name.casefold() for name in parsed}) < len(entries):
            raise ValueError(f"two of the qubits {list(entries)} have the same name")
        return parsed

    @field_validator("links", mode="before")
    @classmethod
    def _pairs(cls, given: object) -> tuple[Link, ...] | None:
        return None if given is None else link_pairs(given)

    @model_validator(mode="after")
    def _check_qubits(self) -> Self:
        if not self.qubits:
            if self.links:
                raise ValueError("links join the qubits that are named under `qubits`, and there are none")
            self._of_qubit = {ONLY: self._resolved({}, "")}
            return self
        self._of_qubit = {
            qubit_name(name): self._resolved(own, f"qubits.{name}") for name, own in self.qubits.items()
        }
        check_multiplexing(self._of_qubit)
        if self.all_links() is None and (pairs := sharing_a_drive(self._of_qubit)):
            raise ValueError(
                "{} and {} share a drive output, so they must take turns, which needs the key links. "
                "Give `links: []` if no other qubits must.".format(*pairs[0])
            )
        return self

    @property
    def of_qubit(self) -> Mapping[QubitName, QubitSettings]:
        """Each qubit's complete settings."""
        return self._of_qubit

    def shots(self) -> dict[QubitName, Shot]:
        return {name: own.shot() for name, own in self._of_qubit.items()}

    def drive_oscillators(self, shift: float) -> dict[QubitName, int]:
        """Those for drives `shift` Hz above their set frequencies, if every qubit's limits allow it."""
        return {name: own.drive_oscillator(shift) for name, own in self._of_qubit.items()}

    def all_links(self) -> tuple[Link, ...] | None:
        """The stated links, and the pairs on one drive line: a pulse for one Stark-shifts the other."""
        if self.links is None:
            return None
        stated = links_among(self.links, self._of_qubit, self._of_qubit)
        return link_pairs([*stated, *sharing_a_drive(self._of_qubit)])

    def _resolved(self, own: Mapping[str, Any], where: str) -> QubitSettings:
        values = {key: getattr(self, key) for key in _FIELDS} | dict(own)
        prefix = f"{where}: " if where else ""
        for line, key in _INTERMEDIATE.items():
            fixed, tone = f"{line}_lo_frequency", f"{line}_frequency"
            if values[fixed] is None or values[tone] is None:
                continue
            if key in own or (fixed not in own and values[key] != _FIELDS[key].default):
                raise InputError(f"{prefix}give {fixed} or {key}, since each follows from the other")
            values[key] = values[tone] - values[fixed]
            if abs(values[key]) > WIDEST_NCO:
                raise InputError(
                    f"{prefix}{tone} is {values[key] / 1e6:+.9g} MHz from {fixed}, "
                    f"and a sequencer's NCO reaches ±{WIDEST_NCO / 1e6:g} MHz"
                )
        given = {
            key: each for key, each in values.items() if each is not None or not _FIELDS[key].is_required()
        }
        return QubitSettings.parse(given, where)


def _own_keys(name: str, entry: object) -> dict[str, Any]:
    """The keys under a qubit's name, as plain values."""
    own = parse_section(_Keys, entry, name).model_dump(exclude_unset=True)
    if common := [key for key in own if key in _COMMON_KEYS]:
        raise InputError(f"{name}.{common[0]}: all qubits share this key, so give it beside `qubits`")
    return own
