"""`sehlab noise`, which measures a device or reads a record."""

from functools import partial
from pathlib import Path
from typing import Any

import sehlab
from sehlab import reporting
from sehlab.base import InputError
from sehlab.base.defaults import DEFAULT_DB
from sehlab.cli import flags
from sehlab.cli.command import argument, command, flag
from sehlab.cli.measure import measure
from sehlab.cli.output import DONE, STOPPED_SHORT, Output, picture_saver

_device, _record = partial(flag, panel="To measure a device"), partial(flag, panel="To read a record")
_RECORD = "A Ramsey record, a table of contrast or of frequency against time, or a database."
_CLOCK = "`free_running`: Ornstein-Uhlenbeck noise runs on between shots."
_MEASURING = (
    _device(
        "station",
        "FILE",
        "Station file, or a shipped name: `sim-qubit`... Several are merged.",
        kind=list[str],
    ),
    _device("max_shots", "N", "Shot budget.", "--shots", "--max-shots", default="600,000"),
    _device(
        "duration", "S", "Time to spend on the device, such as `60s`.", default="until the shots are spent"
    ),
    _device("max_delay", "S", "Longest delay.", default="the device's, or 1 s"),
    _device("max_detuning", "HZ", "The search starts at a delay of one over this.", default="1MHz"),
    *(*flags.CHIP, *flags.LOGGED_RUN),
)
_READING = (
    _record("run", "RUN", "Of a database: a GUID, a run ID, or `last`."),
    _record("qubit", "NAME", "Of a chip's run, or a table with several.", default="all", once=True),
    _record("max_chi2", "X", "A fit has failed from this reduced χ².", default="3"),
    _record("max_error", "HZ", "Or from this error.", default="100kHz"),
    _record("column", "ROLE=NAME", "A column's role, as for `analyze`.", kind=list[str]),
    _record("delay_unit", "UNIT", "Of delays that have none: `us`..."),
    _record("clock", "NAME", _CLOCK, default="restart"),
)


@command(
    argument("record", "[RECORD]", _RECORD, Path),
    flag("confidence", "P", "How often each interval must hold.", default="0.99"),
    flag("within", "HZ", "Forecast how long a calibration stays within ± this."),
    *(flags.PLOT, *_MEASURING, *_READING),
)
def noise(output: Output, record: Path | None = None, **given: Any) -> int:
    """Measure the noise on a qubit: the law of its decay, its spectrum, and how long a calibration lasts.

    Example: `sehlab noise --station sim-qubit --set qubit.t2=100us`

    Or from a record: `sehlab noise drift.csv --qubit Q2`, `sehlab noise lab.db --run last`
    """
    if record is None and "run" in given and "station" not in given:
        record = Path(given.pop("db", DEFAULT_DB))
    if ("station" in given) == (record is not None):
        raise InputError("give either a record to read, or --station to measure a device")
    for other in _MEASURING if record else _READING:
        if other.name in given:
            name = other.default.param_decls[-1]
            raise InputError(f"{name} does not go with {'a record' if record else '--station'}")
    if record:
        decided = _read(output, record, **given)
    else:
        decided = measure(output, sehlab.noise, flags.with_station(given), data=_scan_data).decided
    return DONE if decided else STOPPED_SHORT


def _read(output: Output, record: Path, plot: Path | None = None, **given: Any) -> bool:
    """Analyse a record, and return whether that gave a result."""
    from sehlab.analysis.noise import analyze_noise
    from sehlab.cli.noise_output import as_data, as_text

    save_picture, columns = picture_saver(plot), flags.column_roles(given.pop("column", []))
    found = analyze_noise(record, columns=columns, **given)
    output.show(as_data(found), as_text(found))
    source = f"run {given['run']} in {record.name}" if "run" in given else record.name
    save_picture(lambda: reporting.noise.noise_picture(found, source))
    return any(each.decided for each in (found.values() if isinstance(found, dict) else [found]))


def _scan_data(presenter: Any) -> dict[str, Any]:
    """The analysis, as for a record, with the run's cost and its numbers."""
    data: dict[str, Any] = presenter.data()
    if "qubits" in data:
        return data | {"qubits": {name: _analysis_with_cost(own) for name, own in data["qubits"].items()}}
    return _analysis_with_cost(data)


def _analysis_with_cost(data: dict[str, Any]) -> dict[str, Any]:
    of_run = {key: data[key] for key in ("shots", "rounds", "evolution_time", "guid", "run_id")}
    return dict(data["analysis"] or data) | of_run
