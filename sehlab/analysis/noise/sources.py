"""Finds out what a file or a logged run holds, and gives it the analysis that suits it."""

import math
import os
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, cast

from numpy.typing import ArrayLike

from sehlab.analysis.noise.fringes import analyze_fringe
from sehlab.analysis.noise.tables import of_qubit, read_contrasts, read_frequencies
from sehlab.analysis.sources import is_database, read_trace
from sehlab.base import InputError, checked, is_unit, size_of
from sehlab.base.command_line import command_line
from sehlab.base.files import StrPath, storage_errors
from sehlab.core import Capabilities, Clock
from sehlab.inference.noise.contrasts import analyze_contrasts
from sehlab.inference.noise.counts import spectrum_of_counts
from sehlab.inference.noise.drift import fit_drift
from sehlab.inference.noise.record import FrequencyRecord, checked_measurements
from sehlab.inference.noise.results import DecayResult, DriftResult
from sehlab.inference.noise.spectrum import checked_tolerance

if TYPE_CHECKING:
    from sehlab.engine.logged_run import RunSummary

_FORMS = "`sehlab noise` reads a Ramsey record, or a table of delay_s,contrast or of time_s,frequency_Hz."


def analyze_noise(
    path: StrPath,
    *,
    run: str | int | None = None,
    qubit: str | int | None = None,
    confidence: float | str | None = None,
    clock: Clock | str | None = None,
    max_chi2: float | str | None = None,
    max_error: float | str | None = None,
    columns: Mapping[str, str] | None = None,
    delay_unit: str | None = None,
    within: float | str | None = None,
) -> DecayResult | DriftResult | dict[str, DriftResult]:
    """Name the noise in a file or a logged run, bound its diffusion, and find its spectrum.

    This is what `sehlab noise FILE` does.

    A Ramsey record, a table of contrasts or a noise scan gives a `DecayResult`. A table of frequency against
    time or a tracking run gives a `DriftResult`. A table of several qubits, or the tracking of a
    chip, gives one for each, by name.

    Args:
        path: A text table, a Quantify dataset or a QCoDeS database.
        run: Which run of a database: its ID, its GUID or "last".
        qubit: Which qubit of a table of frequencies, or of a run on a chip.
        confidence: How often each interval must hold. The default is 0.99, or what a scan was run with.
        clock: For a Ramsey record, `free_running` if the noise runs on between shots. The default is
            `restart`.
        max_chi2: A frequency counts as a failed fit from this reduced χ² on. The default is 3.
        max_error: It also does from this error on, in Hz. The default is 100 kHz.
        columns: Gives roles to the columns of a Ramsey record, as for `sehlab.analyze`.
        delay_unit: The unit of delays that have none, such as "us".
        within: Also forecast how long a calibration stays within ± this, in Hz, for the result's `to_dict`
            and its plot.

    Example:
        >>> from sehlab.analysis.noise import analyze_noise
        >>> rows = np.column_stack([60 * np.arange(50), np.random.default_rng(1).normal(0, 300, 50)])
        >>> np.savetxt("drift.csv", rows, delimiter=",", header="time_s,detuning_Hz")
        >>> analyze_noise("drift.csv").law
        'white'
    """
    file, level = Path(os.path.expanduser(path)), _confidence(confidence)  # noqa: PTH111
    tolerance = None if within is None else checked_tolerance(within)

    def drift(record: FrequencyRecord) -> DriftResult:
        return replace(fit_drift(record, level), within=tolerance)

    is_plain = file.is_file() and not columns
    if is_plain and is_database(file) and (logged := _own_run(file, run)):
        given = {"clock": clock, "max_chi2": max_chi2, "max_error": max_error}
        _refuse("a logged scan or tracking run", given | {"delay_unit": delay_unit})
        if logged.capabilities.clock == Clock.RESTART:
            _refuse("a run on the restart clock, where nothing drifts", {"within": within})

        def noise_of(part: "RunSummary") -> DecayResult | DriftResult:
            found = analyze_run(part, confidence)
            return replace(found, within=tolerance or found.within)

        if qubit is not None or not logged.qubits:
            return noise_of(logged if qubit is None else logged.of_qubit(qubit))
        if logged.kind != "track":
            raise InputError(
                f"run {logged.run_id} is a scan of a chip: name one qubit with --qubit. "
                f"`{command_line('show', logged.run_id, db=file)}` gives the table of all."
            )
        whole = logged._with_rounds()  # so that the log is read once
        return {str(name): cast(DriftResult, noise_of(whole.of_qubit(name))) for name in logged.qubits}
    is_table = is_plain and run is None and not is_database(file)
    chi2_limit = checked("max_chi2", 3 if max_chi2 is None else max_chi2, low=0, high=math.inf)
    error_limit = checked("max_error", 1e5 if max_error is None else max_error, "Hz", low=0, high=math.inf)
    if is_table and (records := read_frequencies(file, chi2_limit, error_limit)):
        _refuse("a record of frequency against time", {"clock": clock, "delay_unit": delay_unit})
        if qubit is None and len(records) > 1:
            return {record.qubit or "": drift(record) for record in records}
        return drift(records[0] if qubit is None else of_qubit(records, str(qubit), file))
    _refuse("a Ramsey record", {"qubit": qubit, "max_chi2": max_chi2, "max_error": max_error})
    stationary = _is_free_running(clock)
    if is_table and (table := read_contrasts(file, delay_unit)):
        _refuse("a table of contrasts, which has no times", {"within": within})
        return analyze_contrasts(*table, level, stationary)
    try:
        trace = read_trace(file, run=run, columns=columns, delay_unit=delay_unit)
    except InputError as error:
        if is_table:
            error.add_note(_FORMS)
        raise
    if is_unit(trace.unit, ["Hz"]):
        record = FrequencyRecord(trace.delays, trace.signal * size_of(trace.unit, "Hz"), notes=trace.notes)
        return drift(record)
    _refuse("a Ramsey record, which has no times", {"within": within})
    return analyze_fringe(trace, level, stationary)


def analyze_decay(
    delays: ArrayLike,
    contrasts: ArrayLike,
    errors: ArrayLike | None = None,
    *,
    confidence: float = 0.99,
    clock: Clock | str = Clock.RESTART,
) -> DecayResult:
    """Find which decay law a Ramsey contrast follows: T2, static, Brownian, Ornstein-Uhlenbeck or a mix.

    Args:
        delays: In s.
        contrasts: The fringe's amplitude at each delay, which is 1 for a perfect qubit. NaN marks a missing
            one.
        errors: Their standard errors. If None, the scatter about the fit gives them.
        confidence: How often each interval must hold.
        clock: `free_running` if the noise runs on between shots, or `restart` if each shot starts it anew.

    Example:
        >>> from sehlab.analysis.noise import analyze_decay
        >>> delays = np.linspace(0, 200e-6, 40)
        >>> noise = np.random.default_rng(1).normal(0, 0.003, 40)
        >>> decay = analyze_decay(delays, np.exp(-delays / 80e-6) + noise)
        >>> decay.law, round(decay.parameters["t2"].value, 5)
        ('t2', 8e-05)
    """
    arrays = checked_measurements(errors, delays=delays, contrasts=contrasts)
    return analyze_contrasts(*arrays, _confidence(confidence), _is_free_running(clock))


def analyze_drift(
    times: ArrayLike, frequencies: ArrayLike, errors: ArrayLike | None = None, *, confidence: float = 0.99
) -> DriftResult:
    """Separate a record of frequency against time into white scatter and a random walk.

    Args:
        times: In s, in any order and with any gaps.
        frequencies: In Hz. NaN marks a failed fit.
        errors: Their quoted standard errors, in Hz. They serve only to weight the worse points down.
        confidence: How often each interval must hold.

    Example:
        >>> from sehlab.analysis.noise import analyze_drift
        >>> walk = np.cumsum(np.random.default_rng(1).normal(0, 200, 100))
        >>> diffusion = analyze_drift(np.arange(100.0), walk).parameters["diffusion"]
        >>> diffusion.low < 200 < diffusion.high
        True
    """
    record = FrequencyRecord(*checked_measurements(errors, times=times, frequencies=frequencies))
    return fit_drift(record.without_failed_fits(), _confidence(confidence))


def analyze_run(run: "RunSummary", confidence: float | str | None = None) -> DecayResult | DriftResult:
    """The noise that a logged run shows, for a protocol that can tell: a noise scan or a tracker."""
    level = None if confidence is None else _confidence(confidence)
    run = run._as_counts()
    found: DecayResult | DriftResult = run._new_protocol()._analyze_noise(
        tuple(run._rounds()), run.result, level
    )
    if isinstance(found, DecayResult):
        return found
    # A tracker's estimates have correlated errors, so its spectrum comes from the counts.
    spectrum = spectrum_of_counts(
        run._rounds(), run.capabilities, run.settings["max_detuning"], found.confidence
    )
    return replace(found, _spectrum=spectrum)


def _confidence(given: float | str | None) -> float:
    return checked("confidence", 0.99 if given is None else given, low=0.5, high=1 - 1e-6)


def _is_free_running(clock: Clock | str | None) -> bool:
    return Capabilities(clock=clock or Clock.RESTART).clock == Clock.FREE_RUNNING  # type: ignore[arg-type]


def _refuse(what: str, given: Mapping[str, object]) -> None:
    for name, value in given.items():
        if value is not None:
            raise InputError(f"--{name.replace('_', '-')} does not apply to {what}")


def _own_run(db: Path, run: str | int | None) -> "RunSummary | None":
    """The run, if its protocol can analyse its noise. Any other run is read as a Ramsey record."""
    from sehlab.analysis.qcodes_run import _pick
    from sehlab.engine.logged_run import RunSummary
    from sehlab.engine.run_summary import fields_in
    from sehlab.log.database import open_database
    from sehlab.log.reading import reading

    with closing(open_database(db, write=False)) as connection, storage_errors(f"read {db}"):
        guid = _pick(connection, run, db)[1]
    with reading(db) as log:
        found = next((RunSummary(**fields_in(each)) for each in log.headers() if each["guid"] == guid), None)
    return found if found and found._offers("_analyze_noise") else None
