"""Presenters put a result into words, tables and figures. This is the one registry of them.

A result of any other class gets the plain `Presenter`, which needs to know nothing of its protocol.
"""

from typing import Any

from sehlab.core import LearningResult, Result, RunResult
from sehlab.engine.logged_run import RunSummary
from sehlab.protocols import result_class
from sehlab.protocols.noise_scan import NoiseScanResult
from sehlab.protocols.tracking import TrackResult
from sehlab.reporting.presenters.detuning import DetuningPresenter
from sehlab.reporting.presenters.learning import LearningPresenter
from sehlab.reporting.presenters.noise_scan import NoiseScanPresenter
from sehlab.reporting.presenters.plain import Presenter
from sehlab.reporting.presenters.tracking import TrackingPresenter

_PRESENTERS: dict[type, type[Presenter]] = {
    RunResult: Presenter,
    Result: DetuningPresenter,
    LearningResult: LearningPresenter,
    TrackResult: TrackingPresenter,
    NoiseScanResult: NoiseScanPresenter,
}


def present(result: Any = None, run: RunSummary | None = None) -> Presenter:
    """The presenter of a result, or else of what this run stored or its rounds so far support."""
    if result is None and run is not None:
        result = run.result or _presenter_class(result_class(run.protocol, run.kind, None)).result_so_far(run)
    return _presenter_class(type(result))(result, run)


def _presenter_class(result_type: type) -> type[Presenter]:
    return next(_PRESENTERS[each] for each in result_type.__mro__ if each in _PRESENTERS)
