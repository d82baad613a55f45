"""The `sehlab` command. Each subcommand parses its flags, calls one public function, and prints the result.

Commands import the rest of sehlab only when they run, so that `--help` is quick.
"""

import signal
from types import FrameType
from typing import Annotated

import typer

from sehlab._version import __version__
from sehlab.base.warning import without_tracebacks
from sehlab.cli.analyze import analyze
from sehlab.cli.browse import export, report, runs, show
from sehlab.cli.campaign import campaign
from sehlab.cli.check import check
from sehlab.cli.measure import coherence, demo, learn, resume, sense, track
from sehlab.cli.noise import noise
from sehlab.cli.paper import paper
from sehlab.cli.plan import plan
from sehlab.cli.simulate import simulate
from sehlab.cli.stations import serve, station
from sehlab.cli.update import undo

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode="markdown"
)
_PANELS = {
    "Measure": (demo, station, plan, check, sense, track, coherence, learn, noise, resume, undo),
    "Look at data": (runs, show, report, export, analyze),
    "Simulate": (simulate, campaign, paper, serve),
}
for panel, commands in _PANELS.items():
    for function in commands:
        app.command(rich_help_panel=panel)(function)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"sehlab {__version__}")
        raise typer.Exit


@app.callback()
def _sehlab(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Measure a drifting qubit's frequency to a stated precision and confidence.

    Exit status: 0 done, 1 instrument or storage failure, 2 bad input, 3 stopped short of the precision.
    """


def _as_ctrl_c(number: int, frame: FrameType | None) -> None:
    # Going through the handler of SIGINT lets a write or a query in progress finish first.
    handler = signal.getsignal(signal.SIGINT)
    (handler if callable(handler) else signal.default_int_handler)(signal.SIGINT, frame)


def main() -> None:
    """Run the command that the process's arguments name."""
    # A plain kill or a closed terminal must turn the outputs off too. Under nohup, SIGHUP stays ignored.
    for name in ("SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name) and signal.getsignal(number := getattr(signal, name)) == signal.SIG_DFL:
            signal.signal(number, _as_ctrl_c)
    with without_tracebacks():
        app(prog_name="sehlab")
