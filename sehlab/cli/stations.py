"""The commands that copy, test and serve a station."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import sehlab
from sehlab.cli import flags
from sehlab.cli.command import argument, command, flag
from sehlab.cli.output import Output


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
