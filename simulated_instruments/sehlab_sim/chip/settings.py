"""The station keys of the simulated chip, and the qubits and couplings that are drawn from them."""

import math
import zlib
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import PlainSerializer, ValidationInfo, field_validator, model_validator

from sehlab.base import InputError, checked, checked_count, choices_hint, quoted, with_decimal_point
from sehlab.base.keys import known_as, respelt
from sehlab.base.settings import setting, unit_of
from sehlab.core import Clock, QubitName, qubit_name
from sehlab.hardware.pulsed_settings import DelayGridSettings
from sehlab_sim.chip.lattices import Lattice, links_of
from sehlab_sim.qubit import QubitSettings
from sehlab_sim.seeded import SeededSettings

MOST_QUBITS = 1000
_DRAWN = (
    "detuning",
    "nominal_frequency",
    "t1",
    "t2",
    "readout_error_0",
    "readout_error_1",
    "flicker",
    "diffusion",
    "drift_rate",
    "static_disorder",
    "pulse_phase",
)
_OWN_KEYS = (
    *_DRAWN,
    "fluctuators",
    "parity_splitting",
    "parity_rate",
    "tones",
    "ou_diffusion",
    "ou_rate",
    "phase_jitter",
    "min_frequency",
    "max_frequency",
)
_SHARED = (*DelayGridSettings.model_fields, "latency", "request_overhead", "max_round_requests")

Range = tuple[float, float]
"""Its low and high end. Each qubit, or each link, gets a value that is drawn evenly between them."""
_JSON_KEYS = PlainSerializer(lambda values: {str(name): value for name, value in values.items()})


class ChipSettings(DelayGridSettings, SeededSettings):
    """The station keys of a `SimulatedChip`."""

    qubits: int | tuple[QubitName, ...] = setting(6, "Number of qubits, or their names")
    lattice: Lattice = setting("chain", "Which qubits are linked")
    chip_seed: int = setting(0, "Seed of the draw from the ranges")
    detuning: Range = setting((-500e3, 500e3), "Detuning at the start", "Hz")
    nominal_frequency: Range = setting((4.8e9, 5.2e9), "The drive that `detuning` refers to", "Hz")
    t1: Range | None = setting((60e-6, 140e-6), "T1", "s")
    t2: Range | None = setting((30e-6, 90e-6), "T2", "s")
    readout_error_0: Range = setting((0.01, 0.03), "P(read 1 | state 0)")
    readout_error_1: Range = setting((0.03, 0.07), "P(read 0 | state 1)")
    flicker: Range = setting((150.0, 450.0), "Amplitude A of the spectrum A²/f", "Hz")
    diffusion: Range = setting((0.0, 0.0), "Brownian diffusion", "Hz/√s")
    drift_rate: Range = setting((0.0, 0.0), "Linear drift", "Hz/s")
    static_disorder: Range = setting((0.0, 0.0), "Shot-to-shot spread of the detuning", "Hz")
    pulse_phase: Range = setting((-0.1, 0.1), "Phase that the pulses add", "rad")
    zz: Range = setting((20e3, 100e3), "Shift of a qubit by a linked one in 1", "Hz")
    per_qubit: Annotated[dict[QubitName, dict[str, Any]], _JSON_KEYS] = setting({}, "Single qubits' own keys")
    drive_frequencies: Annotated[dict[QubitName, float], _JSON_KEYS] = setting({}, "Each drive", "Hz")
    declare_links: bool = setting(True, "Whether protocols are told the links")
    sharing: Literal["own_delays", "one_delay"] = setting("own_delays", "Whether a shot has one delay")
    latency: float = setting(0.0, "Real time spent per round", "s", ge=0, le=3600)
    request_overhead: float = setting(0.0, "Time per request besides its shots", "s", ge=0, le=1e9)
    max_round_requests: int | None = setting(None, "Most requests that a round should hold", ge=1)
    single_shots: bool = setting(False, "Return each shot")

    @field_validator("qubits", mode="before")
    @classmethod
    def _count_or_names(cls, given: object) -> int | tuple[QubitName, ...]:
        if not isinstance(given, list | tuple):
            return checked_count("qubits", given, low=1, high=MOST_QUBITS)
        names = tuple(map(qubit_name, given))
        if not 1 <= len(names) <= MOST_QUBITS or len(set(names)) < len(names):
            raise ValueError(f"expected 1 to {MOST_QUBITS:,} different names, got {quoted(given)}")
        return names

    @field_validator(*_DRAWN, "zz", mode="before")
    @classmethod
    def _one_value_or_two(cls, given: object, info: ValidationInfo) -> Range | None:
        key = str(info.field_name)
        if given is None and key in ("t1", "t2"):
            return None
        ends = given if isinstance(given, list | tuple) else [given, given]
        values = [_number(key, end, unit_of(cls.model_fields[key])) for end in ends]
        if len(values) != 2 or values[0] > values[1]:
            raise ValueError(f"expected one value, or a range as [low, high]; got {quoted(given)}")
        for end in values if key in _DRAWN else ():
            try:
                QubitSettings.parse({key: end}, "")
            except InputError as error:
                raise ValueError(str(error).removeprefix(f"{key} ")) from None
        return values[0], values[1]

    @field_validator("per_qubit", "drive_frequencies", mode="before")
    @classmethod
    def _by_qubit(cls, given: object, info: ValidationInfo) -> dict[QubitName, Any]:
        given = {} if given is None else given
        if not isinstance(given, Mapping):
            raise ValueError(f"expected an entry for each qubit, under its name; got {quoted(given)}")
        texts = [name for name in _names(info.data.get("qubits", 0)) if isinstance(name, str)]
        known, found = dict.fromkeys(texts), {}
        for written, value in given.items():
            if (name := known_as(qubit_name(written), known)) in found:
                raise ValueError(f"qubit {name} is listed twice")
            is_drive = info.field_name == "drive_frequencies"
            found[name] = _number(f"qubit {name}", value, "Hz") if is_drive else _own_keys(name, value)
        return found

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        # An update may have written the drives of more numbered qubits than the chip has now.
        drives = [
            name for name in self.drive_frequencies if isinstance(name, str) or self.qubits == self.names
        ]
        known = dict.fromkeys(self.names)
        for key, names in ("per_qubit", self.per_qubit), ("drive_frequencies", drives):
            if unknown := [name for name in names if name not in known]:
                raise ValueError(f"{key}: {self.no_such_qubit(unknown[0])}")
        return self

    @property
    def names(self) -> tuple[QubitName, ...]:
        return _names(self.qubits)

    def no_such_qubit(self, name: object) -> str:
        if isinstance(self.qubits, int):
            return f"the chip has no qubit {name}. It has 0 to {self.qubits - 1}."
        return f"the chip has no qubit {name}. {choices_hint(str(name), [*map(str, self.qubits)])}"

    def drawn_qubits(self, where: str) -> dict[QubitName, QubitSettings]:
        """The settings that each would have as a `SimulatedQubit`."""
        shared = {key: getattr(self, key) for key in _SHARED} | {"clock": Clock.FREE_RUNNING}
        drawn = {key: self._draw(key, len(self.names)) for key in _DRAWN if getattr(self, key)}
        found = {}
        for place, name in enumerate(self.names):
            own = {key: values[place] for key, values in drawn.items()} | self.per_qubit.get(name, {})
            own["drive_frequency"] = self.drive_frequencies.get(name, own["nominal_frequency"])
            found[name] = QubitSettings.parse(shared | own, f"{where}: qubit {name}: ")
        return found

    def drawn_couplings(self) -> dict[tuple[QubitName, QubitName], float]:
        """The ZZ of each link, in Hz."""
        names = self.names
        links = [(names[first], names[second]) for first, second in links_of(self.lattice, len(names))]
        return dict(zip(links, self._draw("zz", len(links)), strict=True))

    def _draw(self, key: str, count: int) -> list[float]:
        """Each key has its own random numbers, so a qubit is the same on a larger chip or with other keys."""
        low, high = getattr(self, key)
        if low == high:
            return [low] * count
        values = np.random.default_rng([self.chip_seed, zlib.crc32(key.encode())]).uniform(low, high, count)
        digits = 4 - math.floor(math.log10(high - low))  # drives stay short in the station file
        return [min(max(round(value, digits), low), high) for value in values.tolist()]


def _names(qubits: int | tuple[QubitName, ...]) -> tuple[QubitName, ...]:
    return tuple(range(qubits)) if isinstance(qubits, int) else qubits


def _number(name: str, given: object, unit: str) -> float:
    return checked(name, with_decimal_point(given), unit, low=-1e18, high=1e18)


def _own_keys(name: QubitName, given: object) -> dict[str, Any]:
    """One qubit's entry, in plain numbers, so that snapshots compare equal however it was written."""
    if not isinstance(given, Mapping):
        raise ValueError(f"qubit {name}: expected keys with values, as {{t2: 5 us}}; got {quoted(given)}")
    own = respelt(dict(given), _OWN_KEYS, f"qubit {name}")
    if unknown := [key for key in own if key not in _OWN_KEYS]:
        raise ValueError(f"qubit {name}: unknown key {unknown[0]!r}. {choices_hint(unknown[0], _OWN_KEYS)}")
    limits = {
        key: _number(key, own.pop(key), "Hz") for key in ("min_frequency", "max_frequency") if key in own
    }
    parsed = QubitSettings.parse({key: with_decimal_point(own[key]) for key in own}, f"qubit {name}: ")
    return parsed.model_dump(mode="json", include=set(own)) | limits
