"""`sehlab check`."""

from typing import Annotated

import typer
from rich.table import Table
from rich.text import Text

from sehlab.base import checked
from sehlab.cli.options import DEFAULT_DB, Db, DeviceName, Json, Overrides, Seed, Station, parse_overrides
from sehlab.cli.output import FAILURE, command_output

_STYLES = {"ok": "green", "failed": "bold red", "skipped": "yellow"}


def check(
    station: Station,
    max_detuning: Annotated[str, typer.Option(metavar="HZ", help="The detuning is within ± this.")] = "1MHz",
    overrides: Overrides = None,
    device: DeviceName = None,
    db: Db = DEFAULT_DB,
    seed: Seed = None,
    as_json: Json = False,
) -> None:
    """Test the wiring: instruments, trigger, pulse amplitude, readout, contrast and the detuning's sign.

    Example: `sehlab check --station sim-bench --set qubit.fault=swapped_iq`
    """
    with command_output(as_json) as output:
        reach = checked("max_detuning", max_detuning, "Hz", low=1, high=1e12)
        from sehlab.calibration.check.station import check_station
        from sehlab.hardware.station.loader import open_station
        from sehlab.log.database import check_writable

        check_writable(db)
        with open_station(station, parse_overrides(overrides), device=device) as qubit:
            report = check_station(qubit, reach, db, seed)
        table = Table.grid(padding=(0, 2))
        for finding in report["findings"]:
            verdict = finding["verdict"]
            table.add_row(Text(verdict, style=_STYLES[verdict]), finding["step"], Text(finding["detail"]))
        table.add_row("", "run", Text(f"{report['run_id']} in {db}, GUID {report['guid']}"))
        output.show(report, table)
        if not report["passed"]:
            raise typer.Exit(FAILURE)
