"""`sehlab analyze`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sehlab.base import InputError, render
from sehlab.cli.options import Json
from sehlab.cli.output import STOPPED_SHORT, command_output, facts

if TYPE_CHECKING:
    from sehlab.analysis.result import TraceAnalysis


def _reading(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel="How to read the record")


def analyze(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="CSV, Quantify HDF5 or a QCoDeS database.")],
    run: Annotated[str | None, _reading("RUN", "Of a database: a run ID, a GUID or `last`.", "--run")] = None,
    columns: Annotated[
        list[str] | None,
        _reading(
            "ROLE=NAME",
            "Give a column, by title or number, a role: delay, signal, i, q, phase, ones, shots...",
            "--column",
        ),
    ] = None,
    delay_unit: Annotated[str | None, _reading("UNIT", "If the record names none: s, us, ns...")] = None,
    calibration_points: Annotated[
        int | None, _reading("N", "How many end the record unmarked. By default they are looked for.")
    ] = None,
    near: Annotated[
        str | None, typer.Option(metavar="HZ", help="Of aliases that fit equally well, take the nearest.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw fit and residuals: .png, .svg or .pdf.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Fit a recorded Ramsey trace: its frequency and decay, with errors, and with no starting guess.

    Exits with 3 if the trace gives no frequency.

    Example: `sehlab analyze trace.csv --plot fit.png`
    """
    with command_output(as_json) as output:
        from sehlab.analysis.ramsey import analyze_trace
        from sehlab.analysis.sources import read_trace

        if plot:
            from sehlab.reporting.saving import check_picture

            check_picture(plot)
        trace = read_trace(
            file,
            run=run,
            columns=_roles(columns or []),
            delay_unit=delay_unit,
            calibration_points=calibration_points,
        )
        result, fitted = analyze_trace(trace, near)
        if plot:
            from sehlab.reporting.trace import save_trace_plot

            save_trace_plot(trace, result, fitted, plot)
        output.show(result.to_dict(), facts(_rows(result) | {"Picture": str(plot or "")}))
        if result.frequency is None:
            raise typer.Exit(STOPPED_SHORT)


def _roles(assignments: list[str]) -> dict[str, str]:
    roles: dict[str, str] = {}
    for assignment in assignments:
        role, _, name = (part.strip() for part in assignment.partition("="))
        if not name or role.lower() in roles:
            raise InputError(f"--column takes ROLE=NAME, once for each role, got {assignment!r}")
        roles[role.lower()] = name
    return roles


def _rows(result: "TraceAnalysis") -> dict[str, str]:
    from sehlab.analysis.result import with_error

    rows = {"Status": result.status, "Why": result.message * (result.frequency is None)}
    if result.frequency is not None and result.frequency_error is not None:
        remarks = ["one standard error", *["sign unknown"] * (not result.sign_known)]
        remarks += ["centre of two tones"] * bool(result.tones)
        rows["Frequency"] = (
            f"{with_error(result.frequency, result.frequency_error, 'Hz')} ({', '.join(remarks)})"
        )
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
