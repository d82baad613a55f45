"""Measure a drifting qubit's frequency to a stated precision and confidence.

The names in `__all__` are public, here and in `sehlab.analysis.noise`, `sehlab.conformance`, `sehlab.model`
and `sehlab.register`. Other submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sehlab._version import __version__
from sehlab.base.errors import (
    InputError,
    InstrumentError,
    NoTriggerError,
    SehlabError,
    StorageError,
    TransientError,
)
from sehlab.core.device import Capabilities, Clock, Device, Outcome, Request
from sehlab.core.protocol import Protocol
from sehlab.core.result import Result, Status
from sehlab.protocols.adaptive import AdaptiveRamsey
from sehlab.protocols.learning import HamiltonianLearner
from sehlab.protocols.learning.result import LearningResult
from sehlab.protocols.noise_scan import NoiseScan
from sehlab.protocols.ramsey import ExtendedRamsey, Ramsey
from sehlab.protocols.rfe import RFE, ExtendedRFE, StrongExtendedRFE
from sehlab.protocols.sweep import Sweep
from sehlab.protocols.tracking import DriftTracker

if TYPE_CHECKING:
    from sehlab.analysis.ramsey import analyze
    from sehlab.analysis.result import TraceAnalysis
    from sehlab.engine.recovery import resume
    from sehlab.engine.runner import run
    from sehlab.hardware.readout import Discriminator
    from sehlab.hardware.station.loader import open_register, open_station
    from sehlab.log.reader import LoggedLearning, LoggedRun, load_run
    from sehlab.model_files.model_file import load_model
    from sehlab.model_files.terms_file import load_terms

# These import NumPy or QCoDeS, which takes seconds, so they load on first use.
_LAZY = {
    "Discriminator": "sehlab.hardware.readout",
    "LoggedLearning": "sehlab.log.reader",
    "LoggedRun": "sehlab.log.reader",
    "TraceAnalysis": "sehlab.analysis.result",
    "analyze": "sehlab.analysis.ramsey",
    "load_model": "sehlab.model_files.model_file",
    "load_run": "sehlab.log.reader",
    "load_terms": "sehlab.model_files.terms_file",
    "open_register": "sehlab.hardware.station.loader",
    "open_station": "sehlab.hardware.station.loader",
    "resume": "sehlab.engine.recovery",
    "run": "sehlab.engine.runner",
}

__all__ = [
    "RFE",
    "AdaptiveRamsey",
    "Capabilities",
    "Clock",
    "Device",
    "Discriminator",
    "DriftTracker",
    "ExtendedRFE",
    "ExtendedRamsey",
    "HamiltonianLearner",
    "InputError",
    "InstrumentError",
    "LearningResult",
    "LoggedLearning",
    "LoggedRun",
    "NoTriggerError",
    "NoiseScan",
    "Outcome",
    "Protocol",
    "Ramsey",
    "Request",
    "Result",
    "SehlabError",
    "Status",
    "StorageError",
    "StrongExtendedRFE",
    "Sweep",
    "TraceAnalysis",
    "TransientError",
    "__version__",
    "analyze",
    "load_model",
    "load_run",
    "load_terms",
    "open_register",
    "open_station",
    "resume",
    "run",
]


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'sehlab' has no attribute {name!r}")
    return getattr(import_module(_LAZY[name]), name)


def __dir__() -> list[str]:
    return __all__
