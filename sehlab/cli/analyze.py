"""`sehlab analyze`."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import sehlab
from sehlab.base import render
from sehlab.cli import flags
from sehlab.cli.command import argument, command, flag
from sehlab.cli.output import DONE, STOPPED_SHORT, Output, facts, picture_saver

_reading = partial(flag, panel="How to read the record")
_COLUMN = "Give a column, by title or number, a role: delay, signal, i, q, phase, ones, shots..."
_CALIBRATION_POINTS = "How many end the record unmarked. By default they are looked for."


@command(
    argument("record", "FILE", "CSV, Quantify HDF5 or a QCoDeS database.", Path, required=True),
    _reading("run", "RUN", "Of a database: a run ID, a GUID or `last`."),
    _reading("column", "ROLE=NAME", _COLUMN, kind=list[str]),
    _reading("delay_unit", "UNIT", "If the record names none: s, us, ns..."),
    _reading("calibration_points", "N", _CALIBRATION_POINTS, kind=int),
    flag("near", "HZ", "Of aliases that fit equally well, take the nearest."),
    flags.PLOT,
)
def analyze(output: Output, plot: Path | None = None, **given: Any) -> int:
    """Fit a recorded Ramsey trace: its frequency and decay, with errors, and with no starting guess.

    Exits with 3 if the trace gives no frequency.

    Example: `sehlab analyze trace.csv --plot fit.png`
    """
    save_picture, columns = picture_saver(plot), flags.column_roles(given.pop("column", []))
    result = sehlab.analyze(**given, columns=columns)
    save_picture(result.plot)
    output.show(result.to_dict(), facts(_rows(result) | {"Picture": str(plot or "")}))
    return STOPPED_SHORT if result.frequency is None else DONE


def _rows(result: "sehlab.TraceAnalysis") -> dict[str, str]:
    from sehlab.analysis.result import with_error

    rows = {"Status": result.status, "Why": result.message if result.frequency is None else ""}
    if result.frequency is not None and result.frequency_error is not None:
        remarks = "one standard error" if result.sign_known else "one standard error, sign unknown"
        remarks += ", centre of two tones" if result.tones else ""
        rows["Frequency"] = f"{with_error(result.frequency, result.frequency_error, 'Hz')} ({remarks})"
        tones = zip(result.tones, result.tone_errors, strict=True)
        rows["Tones"] = " and ".join(with_error(*tone, "Hz") for tone in tones)
        rows["Decay"] = "not resolved by these delays"
    if result.decay_time and result.decay_time_error:
        is_plain = math.isclose(result.decay_exponent or 1, 1)
        law = "exp(-t/T)" if is_plain else f"exp(-(t/T)^{result.decay_exponent:.2g})"
        rows["Decay"] = f"T = {with_error(result.decay_time, result.decay_time_error, 's')} in {law}"
    scatter = "" if result.reduced_chi_squared is None else f", reduced χ² {result.reduced_chi_squared:.3g}"
    return rows | {
        "Aliases": ", ".join(render(alias, "Hz", 6) for alias in result.aliases),
        "Points": f"{result.points:,} from {result.source}{scatter}",
        "Notes": "\n".join(result.notes),
    }
