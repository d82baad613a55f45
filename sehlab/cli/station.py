"""`sehlab station`."""

from pathlib import Path
from typing import Annotated

import typer

from sehlab.base import InputError, StorageError, choices_hint
from sehlab.cli.options import Json
from sehlab.cli.output import command_output


def station(
    name: Annotated[str, typer.Argument(metavar="NAME", help="`bench`, `qblox`, `qiskit`, `sim-qubit`...")],
    out: Annotated[Path | None, typer.Option(metavar="FILE", show_default="NAME.yaml")] = None,
    as_json: Json = False,
) -> None:
    """Copy a shipped station file, to make it your own.

    Example: `sehlab station bench --out testbed.yaml`
    """
    with command_output(as_json) as output:
        from sehlab.hardware.station.source import shipped_stations

        if name not in (shipped := shipped_stations()):
            raise InputError(f"no station {name!r} is shipped. {choices_hint(name, shipped)}")
        out = out or Path(f"{name}.yaml")
        try:
            with out.open("xb") as file:
                file.write(shipped[name].read_bytes())
        except FileExistsError:
            raise InputError(f"{out} exists. Name another file with --out.") from None
        except OSError as error:
            raise StorageError(f"cannot write {out}: {error.strerror}") from None
        output.show({"out": str(out)}, f"Wrote {out}")
