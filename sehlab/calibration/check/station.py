"""Runs the steps of a check in order, and logs them."""

import json
from collections.abc import Iterator
from contextlib import closing
from dataclasses import asdict
from typing import Any

from qcodes.instrument import Instrument

from sehlab.base import InputError, checked, instrument_errors
from sehlab.base.defaults import DEFAULT_DB, DEFAULT_EXPERIMENT
from sehlab.base.files import StrPath
from sehlab.calibration.check.finding import Finding
from sehlab.calibration.check.fringe import check_contrast, check_sign
from sehlab.calibration.check.pulse_phase import check_pulse_phase
from sehlab.calibration.check.pulses import Clouds, check_pulses, judge_amplitude
from sehlab.core import Device, Protocol, name_of, off_on_error
from sehlab.engine.runner import DeviceSource, connected, run, seed_simulators
from sehlab.hardware.pulsed import PulsedDevice
from sehlab.log.database import check_writable, experiment_id, open_database, writing
from sehlab.log.raw import NO_REQUEST, RawWriter, Shots
from sehlab.log.snapshot import snapshot_of

_METADATA_TAG = "sehlab_check"


def check(
    device: DeviceSource,
    max_detuning: float | str = 1e6,
    *,
    db: StrPath = DEFAULT_DB,
    seed: int | None = None,
) -> dict[str, Any]:
    """Test a station's wiring: trigger, pulse amplitude, readout, contrast and sign. This is `sehlab check`.

    It also measures the constant phase that the pulses add, and gives the line that states it.

    Args:
        device: A device, the path or the shipped name of a station file, or what `open_station` returns.
        max_detuning: The detuning is known to lie within ± this, in Hz.
        db: The QCoDeS database, where the findings and the raw shots go into a run named "check".
        seed: Seeds a simulated device.

    Returns:
        Whether it `passed`, and the `findings`, each with its `step`, `verdict`, `detail` and `values`.

    Example:
        >>> sehlab.check("sim-qubit", db="lab.db", seed=1)["passed"]
        True
    """
    max_detuning = checked("max_detuning", max_detuning, "Hz", low=1, high=1e12)
    check_writable(db)
    with connected(device) as opened:
        if opened.capabilities.record is not None:
            raise InputError(f"{name_of(opened)} replays a record, so it has no wiring to check")
        return _check(opened, max_detuning, db, seed)


def _check(device: Device, max_detuning: float, db: StrPath, seed: int | None) -> dict[str, Any]:
    """Run the steps, and store their findings even if one of them raises."""
    findings: list[Finding] = []
    report: dict[str, Any] = {"seed": seed_simulators(device, seed)}
    with closing(open_database(db, write=True)) as connection:
        exp_id = experiment_id(connection, DEFAULT_EXPERIMENT, None)
        log = RawWriter(connection, "check", exp_id, snapshot_of(device), parent=None)
        try:
            with off_on_error(device), instrument_errors(name_of(device)):
                for finding in _steps(device, max_detuning, db, log):
                    findings.append(finding)
                device.shutdown()
        finally:
            report["findings"] = [asdict(finding) for finding in findings]
            with writing(connection, f"store the check in {db}"):
                log.dataset.add_metadata(_METADATA_TAG, json.dumps(report))
                log.dataset.mark_completed()
        passed = all(finding.verdict != "failed" for finding in findings)
        return {"passed": passed, **report, "guid": log.dataset.guid, "run_id": log.dataset.run_id}


def _steps(device: Device, max_detuning: float, db: StrPath, log: RawWriter) -> Iterator[Finding]:
    """Yield the findings stage by stage, up to the first stage that fails."""

    def log_shots(clouds: Clouds) -> None:
        log.add([Shots(NO_REQUEST, pulses, cloud) for pulses, cloud in enumerate(clouds)])

    def sense(protocol: Protocol, name: str) -> Any:
        return run(protocol, device, db=db, name=name)

    values: dict[str, Any] = {}

    def stages() -> Iterator[list[Finding]]:
        yield _identities(device)
        if isinstance(device, PulsedDevice):
            yield list(check_pulses(device, max_detuning, log_shots))
        yield [check_contrast(device, max_detuning)]
        yield list(check_sign(device, max_detuning, sense))
        if isinstance(device, PulsedDevice):  # only now is the detuning's part in the turn known
            yield [judge_amplitude(device, values["turn"], (values["detuning"],) * 2)]
        yield [check_pulse_phase(device, values["interval"])]

    # Each stage relies on the ones before it.
    for findings in stages():
        for finding in findings:
            values |= finding.values
            yield finding
        if any(finding.verdict == "failed" for finding in findings):
            return


def _identities(device: Device) -> list[Finding]:
    """Ask each instrument of the station what it is."""
    parts = device.station.components.values() if device.station else [device]
    findings = []
    for instrument in (part for part in parts if isinstance(part, Instrument)):
        identity = instrument.get_idn()
        detail = " ".join(str(value) for value in identity.values() if value)
        findings.append(Finding("identity", "ok", f"{instrument.name}: {detail}", identity))
    return findings
