from . import analysis, conformance, hardware, model, register
from ._version import __version__
from .analysis.ramsey import analyze
from .analysis.result import TraceAnalysis
from .base import InputError, InstrumentError, NoTriggerError, SehlabError, StorageError, TransientError
from .core import Capabilities, Clock, Device, Echo, Outcome, Relaxation, Request, SignalOutcome
from .core import Estimate, LearningResult, Protocol, Question, Result, RunResult, Status
from .engine.recovery import resume
from .engine.runner import run
from .hardware.readout import Discriminator
from .hardware.station.loader import open_register, open_station
from .log.reader import LoggedLearning, LoggedRun, load_run
from .model_files.model_file import load_model
from .model_files.terms_file import load_terms
from .protocols.adaptive import AdaptiveRamsey
from .protocols.learning import HamiltonianLearner
from .protocols.noise_scan import NoiseScan
from .protocols.ramsey import ExtendedRamsey, Ramsey
from .protocols.rfe import RFE, ExtendedRFE, StrongExtendedRFE
from .protocols.sweep import Sweep
from .protocols.tracking import DriftTracker

__all__ = [
    "RFE",
    "AdaptiveRamsey",
    "Capabilities",
    "Clock",
    "Device",
    "Discriminator",
    "DriftTracker",
    "Echo",
    "Estimate",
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
    "Question",
    "Ramsey",
    "Relaxation",
    "Request",
    "Result",
    "RunResult",
    "SehlabError",
    "SignalOutcome",
    "Status",
    "StorageError",
    "StrongExtendedRFE",
    "Sweep",
    "TraceAnalysis",
    "TransientError",
    "__version__",
    "analysis",
    "analyze",
    "conformance",
    "hardware",
    "load_model",
    "load_run",
    "load_terms",
    "model",
    "open_register",
    "open_station",
    "register",
    "resume",
    "run",
]
