"""Checks that several qubits can share a Cluster's modules, outputs and feedlines."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from itertools import combinations, permutations

from sehlab.base import InputError
from sehlab.core import Link, QubitName
from sehlab_drivers.qblox.qubit import QubitSettings

Qubits = Mapping[QubitName, QubitSettings]

_SEQUENCERS = 6
_MOST_LEAKAGE = 0.1  # of another tone into a qubit's integral, as a share of its own
_LEAST_DRIVE_SPACING = 4  # over the pulse's length, where a Gaussian pulse excites less than 0.1 %


def check_multiplexing(qubits: Qubits) -> None:
    """Raise InputError if the qubits ask of a module what it cannot do for all of them at once."""
    for slot, group in _grouped(qubits, lambda own: f"slot {own.drive_slot}").items():
        _check_sequencers(slot, "drive_sequencer", {name: own.sequencers[0] for name, own in group.items()})
    for output, group in _grouped(qubits, _drive_output).items():
        _check_drive_line(output, group)
    for slot, group in _grouped(qubits, lambda own: f"slot {own.readout_slot}").items():
        _check_sequencers(slot, "readout_sequencer", {name: own.sequencers[1] for name, own in group.items()})
        _check_feedline(f"the feedline of {slot}", group)


def sharing_a_drive(qubits: Qubits) -> list[Link]:
    """The pairs of qubits that are driven from one output."""
    return [pair for group in _grouped(qubits, _drive_output).values() for pair in combinations(group, 2)]


def _drive_output(own: QubitSettings) -> str:
    return f"output {own.drive_output} of slot {own.drive_slot}"


def _grouped(qubits: Qubits, place: Callable[[QubitSettings], str]) -> dict[str, Qubits]:
    """The qubits in each place that has more than one."""
    groups: dict[str, dict[QubitName, QubitSettings]] = defaultdict(dict)
    for name, own in qubits.items():
        groups[place(own)][name] = own
    return {where: group for where, group in groups.items() if len(group) > 1}


def _check_sequencers(slot: str, key: str, indices: Mapping[QubitName, int]) -> None:
    if len(indices) > _SEQUENCERS:
        raise InputError(f"{len(indices)} qubits use {slot}, and a module has {_SEQUENCERS} sequencers")
    for first, second in combinations(indices, 2):
        if indices[first] == indices[second]:
            raise InputError(
                f"{first} and {second} both use sequencer {indices[first]} of {slot}. "
                f"Give each its own {key}."
            )


def _check_drive_line(line: str, group: Qubits) -> None:
    # Were the oscillator to follow drive_frequency, an update would ask for two of them.
    if lacking := [name for name, own in group.items() if own.drive_lo_frequency is None]:
        raise InputError(
            f"{_listed(group)} share {line}, which has one local oscillator. "
            f"Give {lacking[0]} its drive_lo_frequency, in place of an intermediate_frequency."
        )
    for key in ("drive_lo_frequency", "drive_attenuation", "swap_iq"):
        _require_same(line, key, {name: getattr(own, key) for name, own in group.items()})
    _check_sum(line, "drive", {name: own.shot().drive_peak for name, own in group.items()})
    peaks = [own.pulse_amplitude * own.shot().drive_peak / own.shot().drive_level for own in group.values()]
    _check_safety(line, group, sum(peaks))
    for (first, one), (second, other) in combinations(group.items(), 2):
        least = _LEAST_DRIVE_SPACING / min(one.pulse_length, other.pulse_length)
        if (spacing := abs(one.drive_frequency - other.drive_frequency)) < least:
            raise InputError(
                f"the drives of {first} and {second} on {line} are {spacing / 1e6:.6g} MHz apart, so a pulse "
                f"for one would turn the other. Pulses of this length need {least / 1e6:.4g} MHz."
            )


def _check_feedline(line: str, group: Qubits) -> None:
    oscillators = {name: own.readout_oscillator() for name, own in group.items()}
    _require_same(line, "readout_lo_frequency", oscillators)
    for key in ("readout_attenuation", "input_attenuation"):
        _require_same(line, key, {name: getattr(own, key) for name, own in group.items()})
    _check_sum(line, "readout", {name: own.shot().readout_level for name, own in group.items()})
    _check_safety(line, group, sum(own.readout_amplitude for own in group.values()))
    for (name, own), (other_name, other) in permutations(group.items(), 2):
        # Integrated for a time T, a tone that is Δ away leaves up to 1/(π·Δ·T) of its amplitude.
        least = (
            other.readout_amplitude / own.readout_amplitude / (math.pi * _MOST_LEAKAGE * own.readout_length)
        )
        if (spacing := abs(own.readout_frequency - other.readout_frequency)) < least:
            raise InputError(
                f"the readout tones of {name} and {other_name} on {line} are {spacing / 1e6:.6g} MHz apart. "
                f"To keep that of {other_name} below {_MOST_LEAKAGE:.0%} of the signal of {name} takes "
                f"{least / 1e6:.3g} MHz, or a longer readout_length."
            )


def _require_same(line: str, key: str, values: Mapping[QubitName, float]) -> None:
    if len(set(values.values())) > 1:
        stated = ", ".join(f"{name} has {value:.12g}" for name, value in values.items())
        raise InputError(f"{line} has one {key} for all its qubits, but {stated}")


def _check_sum(line: str, kind: str, levels: Mapping[QubitName, float]) -> None:
    if (total := sum(levels.values())) > 1:
        raise InputError(
            f"the tones of {_listed(levels)} on {line} add up to {100 * total:.4g} % of {kind}_full_scale "
            f"after attenuation, and would clip. Lower {kind}_attenuation."
        )


def _check_safety(line: str, group: Qubits, volts: float) -> None:
    if volts > (limit := min(own.max_amplitude for own in group.values())) * (1 + 1e-12):
        raise InputError(
            f"the tones of {_listed(group)} on {line} add up to {volts:.4g} V, "
            f"above max_amplitude ({limit:g} V)"
        )


def _listed(names: Mapping[QubitName, object]) -> str:
    *others, last = map(str, names)
    return f"{', '.join(others)} and {last}"
