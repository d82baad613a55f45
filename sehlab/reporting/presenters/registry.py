"""Which presenter each class of result gets. A chip's presenter uses these for its qubits.

A result of any other class gets the plain `Presenter`, which needs to know nothing of its protocol.
"""

from sehlab.core import LearningResult, Result, RunResult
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


def presenter_class(result_type: type) -> type[Presenter]:
    return next(_PRESENTERS[each] for each in result_type.__mro__ if each in _PRESENTERS)
