"""What happened to a run besides its rounds, as lines of text."""

from typing import Any

from sehlab.base import counted, render, when
from sehlab.base.command_line import command_line
from sehlab.engine.logged_run import RunSummary


def event_lines(run: RunSummary, most: int = 200) -> list[str]:
    """The last `most` of a run's retries, resumes and updates."""
    lines = [
        f"{when(event['time'])}, after {counted(event['round'], 'round')}: {_event(event)}"
        + (f" ({event['message']})" if event.get("message") else "")
        for event in run.events[-most:]
    ]
    earlier, show = len(run.events) - len(lines), command_line("show", run.run_id, "--json", db=run.db)
    return [f"{earlier:,} earlier events are in `{show}`.", *lines] if earlier else lines


def _event(event: dict[str, Any]) -> str:
    match event["kind"]:
        case "update" if "qubits" in event:
            return (
                f"update of {event['file'] or 'a live station'} for {counted(len(event['qubits']), 'qubit')}"
            )
        case "update":
            place = event["file"] or "a live station"
            return f"update of {place} from {event['old_text']} to {event['new_text']}"
        case "resume":
            return f"resume after a pause of {render(event.get('pause') or 0, 's')}"
    return str(event["kind"])
