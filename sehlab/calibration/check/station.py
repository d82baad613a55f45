"""Runs the steps of a check in order, and logs them."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import asdict
from itertools import chain
from typing import Any

from qcodes.instrument import Instrument

from sehlab.base import InputError, checked, instrument_errors
from sehlab.base.defaults import DEFAULT_DB, DEFAULT_EXPERIMENT
from sehlab.base.files import StrPath
from sehlab.base.unit_hints import with_unit_hints
from sehlab.base.warning import without_tracebacks
from sehlab.calibration.check.addressing import check_addressing
from sehlab.calibration.check.delay_offset import check_delay_offset
from sehlab.calibration.check.finding import Finding, Findings
from sehlab.calibration.check.fringe import check_contrast, check_sign
from sehlab.calibration.check.group import Clouds, Group, OneQubit, SharedShots
from sehlab.calibration.check.pulse_phase import check_pulse_phase
from sehlab.calibration.check.pulses import check_pulses, judge_amplitude
from sehlab.core import (
    ByQubit,
    Capabilities,
    ChipCapabilities,
    Device,
    Protocol,
    QubitName,
    name_of,
    off_on_error,
)
from sehlab.core.chip_adapters import QubitsInTurn
from sehlab.engine.runner import DeviceSource, connected, on_qubits, seed_simulators
from sehlab.hardware.station.loader import open_chip, open_station
from sehlab.log.database import check_writable, experiment_id, open_database, writing
from sehlab.log.raw import NO_REQUEST, RawWriter, Shots
from sehlab.log.snapshot import snapshot_of
from sehlab.protocols.adaptive import AdaptiveRamsey
from sehlab.protocols.chip import ChipProtocol, checked_links

_METADATA_TAG = "sehlab_check"


@with_unit_hints
def check(
    device: DeviceSource,
    max_detuning: float | str = 1e6,
    *,
    qubits: object = None,
    links: object = None,
    db: StrPath = DEFAULT_DB,
    seed: int | None = None,
) -> dict[str, Any]:
    """Test a station's wiring: trigger, pulse amplitude, readout, contrast and sign. This is `sehlab check`.

    It also measures the constant phase that the pulses add and, on an adapter, the time that they add to a
    delay. It gives the lines that state them.

    Args:
        device: A device, the path or the shipped name of a station file, or what `open_station` returns.
        max_detuning: The detuning is known to lie within ± this, in Hz.
        qubits: Check each of these qubits, in shots that they share: "all", a list, or text like "0,5-8".
        links: The pairs of qubits that must not play at once, as for `sehlab.run`.
        db: The QCoDeS database, where the findings and the raw shots go into a run named "check".
        seed: Seeds a simulated device.

    Returns:
        Whether it `passed`, and the `findings`, each with its `step`, `verdict`, `detail` and `values`. With
        `qubits`, those are the station's, and `qubits` has each qubit's `passed` and `findings` by its name.

    Example:
        >>> sehlab.check("sim-qubit", db="lab.db", seed=1)["passed"]
        True
        >>> sehlab.check("sim-chip", qubits=[0, 1], db="lab.db", seed=1)["qubits"][1]["passed"]
        True
    """
    max_detuning = checked("max_detuning", max_detuning, "Hz", low=1, high=1e12)
    check_writable(db)
    checked_links(links)
    with connected(device, open_station if qubits is None else open_chip) as opened:
        protocol, chosen = on_qubits(AdaptiveRamsey(max_detuning, max_detuning / 10), opened, qubits, links)
        groups = _groups(chosen, protocol)
        for group in groups:
            if any(each.capabilities.record is not None for each in group.qubits.values()):
                raise InputError(f"{name_of(group.device)} replays a record, so it has no wiring to check")
        return _check(chosen, groups, max_detuning, db, seed)


def _groups(device: Device, protocol: Protocol) -> Sequence[Group]:
    """Devices that take turns are checked one after the other, each as it is when alone."""
    if isinstance(device, QubitsInTurn):
        return [OneQubit(each, name) for name, each in device.devices.items()]
    if isinstance(protocol, ChipProtocol):
        return [SharedShots(device, protocol.links)]
    if isinstance(device.capabilities, ChipCapabilities):
        raise InputError(f"{name_of(device)} is a chip. Name the qubits to check, as with --qubits all.")
    return [OneQubit(device)]


def _check(
    device: Device, groups: Sequence[Group], max_detuning: float, db: StrPath, seed: int | None
) -> dict[str, Any]:
    """Run the steps, and store their findings even if one of them raises."""
    declared, identities = device.capabilities, []
    found: dict[QubitName, list[Finding]] = {name: [] for group in groups for name in group.qubits}
    is_chip, places = (
        isinstance(declared, ChipCapabilities),
        {name: place for place, name in enumerate(found)},
    )
    report: dict[str, Any] = {"seed": seed_simulators(device, seed)}
    with closing(open_database(db, write=True)) as connection:
        exp_id = experiment_id(connection, DEFAULT_EXPERIMENT, None)
        log = RawWriter(connection, "check", exp_id, snapshot_of(device), parent=None, of_chip=is_chip)

        def log_shots(name: QubitName, clouds: Clouds) -> None:
            place = places[name] if is_chip else None
            log.add([Shots(NO_REQUEST, pulses, cloud, place) for pulses, cloud in enumerate(clouds)])

        try:
            with off_on_error(device), instrument_errors(name_of(device)):
                identities = _identities(device)
                for group in groups:
                    for name, finding in _steps(group, max_detuning, db, log_shots):
                        found[name].append(finding)
                    group.device.shutdown()
        finally:
            report |= _summary(identities, found, declared)
            with writing(connection, f"store the check in {db}"):
                log.dataset.add_metadata(_METADATA_TAG, json.dumps(report))
                log.dataset.mark_completed()
        passed = all(map(_passed, found.values()))
        return {"passed": passed, **report, "guid": log.dataset.guid, "run_id": log.dataset.run_id}


def _steps(
    group: Group, max_detuning: float, db: StrPath, log_shots: Callable[[QubitName, Clouds], None]
) -> Findings:
    """Each stage relies on the ones before it, so a qubit takes no part in those after one that it fails."""
    values: dict[QubitName, dict[str, Any]] = {name: {} for name in group.qubits}  # of those that are left
    is_pulsed = all(each.timing for each in group.qubits.values())

    def amplitudes() -> Findings:
        for name, own in values.items():
            yield name, judge_amplitude(group.qubits[name], own["turn"], (own["detuning"],) * 2)

    def stages() -> Iterator[Findings]:
        if any(each.capabilities.readout == "signal" for each in group.qubits.values()):
            yield _without_counts(values, "contrast")
            yield check_sign(group, values, max_detuning, db)
            yield _without_counts(values, "delay_offset", "pulse_phase")
            return
        if isinstance(group, SharedShots):
            yield check_addressing(group)
        if is_pulsed:
            yield check_pulses(group, values, max_detuning, log_shots)
        yield check_contrast(group, values, max_detuning)
        yield check_sign(group, values, max_detuning, db)
        if is_pulsed:  # only now is the detuning's part in the turn known
            yield amplitudes()
        yield check_delay_offset(group, {name: own["detuning"] for name, own in values.items()}, max_detuning)
        offsets = {
            name: (own["to_be_stated"], own["delay_offset"][1])
            for name, own in values.items()
            if "to_be_stated" in own
        }
        yield check_pulse_phase(group, {name: own["interval"] for name, own in values.items()}, offsets)

    for findings in map(list, stages()):
        yield from findings
        for name, finding in findings:
            values[name] |= finding.values
        for name in {name for name, finding in findings if finding.verdict == "failed"}:
            del values[name]
        if not values:
            return


def _without_counts(names: Iterable[QubitName], *steps: str) -> Findings:
    why = "This step needs counts of single shots, and the device returns an averaged signal."
    return ((name, Finding(step, "skipped", why)) for name in names for step in steps)


def _passed(findings: list[Finding]) -> bool:
    return all(finding.verdict != "failed" for finding in findings)


def _summary(
    identities: list[Finding], found: dict[QubitName, list[Finding]], declared: Capabilities
) -> dict[str, Any]:
    """The findings of a device of one qubit follow the station's. A chip has them by qubit."""
    if not isinstance(declared, ChipCapabilities):
        return {"findings": [asdict(each) for each in chain(identities, *found.values())]}
    qubits = {
        name: {"passed": _passed(own), "findings": list(map(asdict, own))} for name, own in found.items()
    }
    left_out = ByQubit(declared.left_out or {})
    return {"findings": list(map(asdict, identities)), "qubits": ByQubit(qubits), "left_out": left_out}


def _identities(device: Device) -> list[Finding]:
    """Ask each instrument of the station what it is."""
    parts = device.station.components.values() if device.station else [device]
    findings = []
    for instrument in (part for part in parts if isinstance(part, Instrument)):
        with without_tracebacks():
            identity = instrument.get_idn()
        detail = " ".join(str(value) for value in identity.values() if value)
        findings.append(Finding("identity", "ok", f"{instrument.name}: {detail}", identity))
    return findings
