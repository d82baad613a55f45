from . import (
    analysis as analysis,
    chip as chip,
    conformance as conformance,
    hardware as hardware,
    model as model,
    register as register,
)
from ._version import __version__ as __version__
from .analysis.ramsey import analyze as analyze
from .analysis.result import TraceAnalysis as TraceAnalysis
from .base import (
    InputError as InputError,
    InstrumentError as InstrumentError,
    NoTriggerError as NoTriggerError,
    SehlabError as SehlabError,
    StorageError as StorageError,
    TransientError as TransientError,
)
from .calibration.check.station import check as check
from .calibration.update import undo as undo, update as update
from .commands.measure import (
    coherence as coherence,
    learn as learn,
    noise as noise,
    resume as resume,
    sense as sense,
    track as track,
)
from .commands.show import show as show
from .commands.simulate import simulate as simulate
from .commands.try_out import copy_station as copy_station, demo as demo, serve as serve
from .core import (
    Capabilities as Capabilities,
    Clock as Clock,
    Device as Device,
    Echo as Echo,
    Outcome as Outcome,
    Relaxation as Relaxation,
    Request as Request,
    SignalOutcome as SignalOutcome,
)
from .core import (
    Estimate as Estimate,
    LearningResult as LearningResult,
    Protocol as Protocol,
    Question as Question,
    Result as Result,
    RunResult as RunResult,
    Status as Status,
)
from .engine.logged_run import (
    LoggedLearning as LoggedLearning,
    LoggedRun as LoggedRun,
    list_runs as list_runs,
    load_run as load_run,
)
from .engine.loop import Event as Event
from .engine.runner import run as run
from .hardware.readout import Discriminator as Discriminator
from .hardware.station.loader import (
    open_chip as open_chip,
    open_register as open_register,
    open_station as open_station,
)
from .model_files.model_file import load_model as load_model
from .model_files.terms_file import load_terms as load_terms
from .protocols.adaptive import AdaptiveRamsey as AdaptiveRamsey
from .protocols.chip.result import ChipResult as ChipResult
from .protocols.coherence import Coherence as Coherence
from .protocols.learning import HamiltonianLearner as HamiltonianLearner
from .protocols.noise_scan import NoiseScan as NoiseScan
from .protocols.ramsey import ExtendedRamsey as ExtendedRamsey, Ramsey as Ramsey
from .protocols.rfe import RFE as RFE, ExtendedRFE as ExtendedRFE, StrongExtendedRFE as StrongExtendedRFE
from .protocols.sweep import Sweep as Sweep
from .protocols.tracking import DriftTracker as DriftTracker
from .reporting.export import export as export
from .reporting.page import report as report
from .studies.campaign.run import campaign as campaign
from .studies.paper import paper as paper
from .studies.plan import plan as plan
