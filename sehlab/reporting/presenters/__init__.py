"""Presenters put a result into words, tables and figures."""

from typing import Any

from sehlab.engine.logged_run import RunSummary
from sehlab.protocols import result_class
from sehlab.protocols.chip.result import ChipResult
from sehlab.reporting.presenters.chip import ChipPresenter
from sehlab.reporting.presenters.plain import Presenter
from sehlab.reporting.presenters.registry import presenter_class


def present(result: Any = None, run: RunSummary | None = None) -> Presenter:
    """The presenter of a result, or else of what this run stored or its rounds so far support."""
    if result is None and run is not None:
        kind = ChipPresenter if run.qubits else presenter_class(result_class(run.protocol, run.kind, None))
        result = run.result or kind.result_so_far(run)
    return (ChipPresenter if isinstance(result, ChipResult) else presenter_class(type(result)))(result, run)
