"""Picks the instruments of a station that play the shots."""

from collections.abc import Mapping, Sequence
from typing import Any

from sehlab.base import InputError, choices_hint
from sehlab.base.keys import known_as
from sehlab.core import Chip, Device, RegisterDevice

_SEVERAL = "has several devices: measure them with --qubits, or name one with --device"


def choose(title: str, kinds: Mapping[str, type], wanted: Any, kind: type) -> list[str]:
    """The names of the devices to use, given the class of each instrument and the `kind` wanted."""
    return (
        _choose_chip(title, kinds, wanted) if kind is Chip else [_choose_device(title, kinds, wanted, kind)]
    )


def _choose_device(title: str, kinds: Mapping[str, type], wanted: str | None, kind: type) -> str:
    """The name of the instrument that plays the shots."""
    registers = [name for name, each in kinds.items() if issubclass(each, RegisterDevice)]
    others = [name for name, each in kinds.items() if issubclass(each, kind) and name not in registers]
    devices = registers if kind is RegisterDevice else others
    if not devices and kind is RegisterDevice:
        raise InputError(
            f"{title}: no instrument here is a register of many qubits. "
            "Use sim-register or sim-qiskit-register, or add a sehlab_drivers.qiskit.QiskitRegister."
        )
    if registers and not devices:
        raise InputError(
            f"{title}: {registers[0]!r} is a register of many qubits, and cannot play Ramsey shots on one. "
            "Name its qubits with --qubits, or use a one-qubit station, such as sim-qubit."
        )
    if not devices:
        raise InputError(
            f"{title}: no instrument here can play Ramsey shots. Add one of type "
            "sehlab_drivers.ParameterDevice, sehlab_drivers.FunctionDevice or sehlab_sim.SimulatedQubit."
        )
    wanted = known_as(wanted, devices)
    if wanted in devices or (wanted is None and len(devices) == 1):
        return wanted or devices[0]
    problem = _SEVERAL if wanted is None else f"has no device {wanted!r}"
    raise InputError(f"{title} {problem}. {choices_hint(wanted or '', devices)}")


def _choose_chip(title: str, kinds: Mapping[str, type], wanted: str | Sequence[str] | None) -> list[str]:
    """The name of one device of any kind, or those of several of one qubit."""
    devices = [name for name, each in kinds.items() if issubclass(each, Device)]
    if not devices:
        return [_choose_device(title, kinds, None, Device)]
    listed = devices if wanted is None else [wanted] if isinstance(wanted, str) else wanted
    chosen = list(dict.fromkeys(known_as(name, devices) for name in listed))
    if unknown := [name for name in chosen if name not in devices]:
        raise InputError(f"{title} has no device {unknown[0]!r}. {choices_hint(unknown[0], devices)}")
    of_many = [name for name in chosen if kinds[name].has_many_qubits]  # type: ignore[attr-defined]
    if wanted is None and len(of_many) == 1:
        return of_many
    if not chosen or (of_many and len(chosen) > 1):
        hint = choices_hint("", devices)
        raise InputError(f"{title}: name one chip or register with --device, or devices of one qubit. {hint}")
    return chosen
