"""`--update`, and `sehlab undo`."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sehlab.base import InputError, SehlabError
from sehlab.cli.options import DEFAULT_DB, Db, Json
from sehlab.cli.output import BAD_INPUT, FAILURE, command_output, facts
from sehlab.core import Result

if TYPE_CHECKING:
    from sehlab.calibration.update import DriveUpdate

Update = Annotated[
    bool, typer.Option("--update", help="On success, move the drive onto the qubit in the station file.")
]


@dataclass(frozen=True)
class Updated:
    """What came of `--update`. The run's result is shown whatever that is."""

    data: dict[str, Any] = field(default_factory=dict)
    rows: dict[str, str] = field(default_factory=dict)
    exit_status: int = 0

    def exit_if_failed(self) -> None:
        if self.exit_status:
            raise typer.Exit(self.exit_status)


def prepare_update(device: Any, wanted: bool) -> "DriveUpdate | None":
    from sehlab.calibration.update import DriveUpdate

    return DriveUpdate(device) if wanted else None


def apply_update(update: "DriveUpdate | None", result: Result, succeeded: bool, db: Path) -> Updated:
    if update is None:
        return Updated()
    if not succeeded:
        return _left_alone(f"the run ended as {result.status}", 0)
    try:
        change = update.apply(result, db)
    except SehlabError as error:
        return _left_alone(str(error), BAD_INPUT if isinstance(error, InputError) else FAILURE)
    text = f"{_described(change, 'old_text', 'new_text')}\n`sehlab undo` goes back."
    return Updated({"update": {"applied": True, **change}}, {"Drive": text})


def undo(
    run: Annotated[
        str | None,
        typer.Argument(metavar="RUN", help="A GUID or its start, or a run ID.", show_default="newest update"),
    ] = None,
    db: Db = DEFAULT_DB,
    as_json: Json = False,
) -> None:
    """Put back the drive frequency that `--update` replaced. Each call goes one update further back.

    Example: `sehlab undo --db lab.db`
    """
    with command_output(as_json) as output:
        from sehlab.calibration.update import undo_update

        change = undo_update(db, run)
        rows = {
            "Drive": _described(change, "new_text", "old_text"),
            "Undone": f"run {change['run_id']} in {db}",
        }
        output.show(change, facts(rows))


def _left_alone(why: str, exit_status: int) -> Updated:
    return Updated(
        {"update": {"applied": False, "message": why}}, {"Drive": f"not changed: {why}"}, exit_status
    )


def _described(change: dict[str, Any], before: str, after: str) -> str:
    return f"{change[before]} → {change[after]}, at {'.'.join(change['keys'])} in {change['file']}"
