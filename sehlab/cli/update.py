"""What the terminal says of an update of the drive, and the command that takes one back."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import sehlab
from sehlab.base import counted, render
from sehlab.base.command_line import command_line
from sehlab.base.defaults import DEFAULT_DB
from sehlab.cli import flags
from sehlab.cli.command import argument, command
from sehlab.cli.output import Output, facts

_MOST_LINES = 8


@command(argument("run", "RUN", "A GUID or its start, or a run ID.", default="newest update"), flags.DB)
def undo(output: Output, **given: Any) -> None:
    """Put back the drive frequencies that `--update` replaced. Each call goes one update further back.

    Example: `sehlab undo --db lab.db`
    """
    change = sehlab.undo(**given)
    undone = f"run {change['run_id']} in {given.get('db', DEFAULT_DB)}"
    output.show(change, facts({"Drive": _change_text(change, "new", "old"), "Undone": undone}))


def drive_text(update: Mapping[str, Any] | None, db: object) -> str:
    """What came of `--update`, or an empty text if it was not given."""
    from sehlab.protocols.chip.result import listed

    if not update or not update["applied"]:
        return f"not changed: {update['message']}" if update else ""
    skipped = defaultdict(list)
    for name, status in update.get("skipped", {}).items():
        skipped[status].append(name)
    left = [f"Left alone: {listed(names)} ({status})." for status, names in skipped.items()]
    left += [f"Qubit {name}: {why}" for name, why in list(update.get("refused", {}).items())[:_MOST_LINES]]
    lines = [_change_text(update, "old", "new"), _confirmation_text(update), *left]
    return "\n".join([*lines, f"`{command_line('undo', db=db)}` goes back."])


def _confirmation_text(update: Mapping[str, Any]) -> str:
    facts = update["confirmation"]
    of_moved = [facts[name] for name in update["qubits"]] if "qubits" in update else [facts]
    if all(each["sign_tested"] for each in of_moved):
        return "A second measurement, with the drive moved, confirms it."
    return "A second measurement agrees. The sign is untested, since the drive did not move while connected."


def _change_text(change: Mapping[str, Any], before: str, after: str) -> str:
    """What an update or its undoing changed. Of many qubits it lists those that moved furthest."""

    def arrow(move: Mapping[str, Any]) -> str:
        return f"{move[f'{before}_text']} → {move[f'{after}_text']}"

    if (moves := change.get("qubits")) is None:
        return f"{arrow(change)}, at {'.'.join(change['keys'])} in {change['file']}"
    shifts = {name: move[after] - move[before] for name, move in moves.items()}
    shown = list(moves)
    if len(shown) > _MOST_LINES:
        shown = sorted(shown, key=lambda name: -abs(shifts[name]))[: _MOST_LINES - 1]
    lines = [f"qubit {name}: {arrow(moves[name])}, by {render(shifts[name], 'Hz')}" for name in shown]
    if hidden := len(moves) - len(shown):
        lines.append(f"and {hidden:,} more that moved no further. --json lists all.")
    files = " and ".join(dict.fromkeys(move.get("file", change["file"]) for move in moves.values()))
    return "\n".join([f"{counted(len(moves), 'qubit')} in {files}", *lines])
