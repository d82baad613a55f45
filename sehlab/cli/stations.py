"""The commands that copy, test and serve a station."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from rich.table import Table
from rich.text import Text

import sehlab
from sehlab.base.defaults import DEFAULT_DB
from sehlab.cli import flags
from sehlab.cli.command import argument, command, flag
from sehlab.cli.output import DONE, FAILURE, Output

_STYLES = {"ok": "green", "failed": "bold red", "skipped": "yellow"}


@command(
    argument("name", "NAME", "`bench`, `qblox`, `qiskit`, `sim-qubit`...", required=True),
    flag("out", "FILE", "The copy.", kind=Path, default="NAME.yaml"),
)
def station(output: Output, **given: Any) -> None:
    """Copy a shipped station file, to make it your own.

    Example: `sehlab station bench --out testbed.yaml`
    """
    out = sehlab.copy_station(**given)
    output.show({"out": str(out)}, f"Wrote {out}")


@command(
    flags.STATION,
    flag("max_detuning", "HZ", "The detuning is within ± this.", default="1MHz"),
    *(flags.OVERRIDES, flags.DEVICE, flags.DB, flags.SEED),
)
def check(output: Output, **given: Any) -> int:
    """Test the wiring: instruments, trigger, pulse amplitude, readout, contrast and the detuning's sign.

    Example: `sehlab check --station sim-bench --set qubit.fault=swapped_iq`
    """
    report, grid = sehlab.check(**flags.with_station(given)), Table.grid(padding=(0, 2))
    for finding in report["findings"]:
        verdict = Text(finding["verdict"], style=_STYLES[finding["verdict"]])
        grid.add_row(verdict, finding["step"], Text(finding["detail"]))
    run = f"{report['run_id']} in {given.get('db', DEFAULT_DB)}, GUID {report['guid']}"
    grid.add_row("", "run", Text(run))
    output.show(report, grid)
    return DONE if report["passed"] else FAILURE


@command(
    flag("port", "N", "First of three ports; 0 takes any that are free.", kind=int, default="5025"),
    flags.OVERRIDES,
    flags.SEED,
)
def serve(output: Output, **given: Any) -> None:
    """Serve twins of the SCPI bench on loopback, until Ctrl-C.

    Example: `sehlab serve --set qubit.detuning=-640kHz`
    """
    given["overrides"] = flags.yaml_values(given.get("overrides", []))
    with sehlab.serve(**given) as addresses:
        sets = " ".join(f"--set {role}.address={address}" for role, address in addresses.items())
        example = f"sehlab check --station bench {sets}"
        output.show(addresses, f"Serving until Ctrl-C. In another terminal, try:\n\n{example}")
        with suppress(KeyboardInterrupt):
            while True:
                time.sleep(0.2)
