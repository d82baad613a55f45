from . import analysis, conformance, hardware, model, register
from ._version import __version__
from .analysis.ramsey import analyze
from .analysis.result import TraceAnalysis
from .base import InputError, InstrumentError, NoTriggerError, SehlabError, StorageError, TransientError
from .calibration.check.station import check
from .calibration.update import undo, update
from .commands.measure import learn, noise, resume, sense, track
from .commands.show import show
from .commands.simulate import simulate
from .commands.try_out import copy_station, demo, serve
from .core import Capabilities, Clock, Device, Echo, Outcome, Relaxation, Request, SignalOutcome
from .core import Estimate, LearningResult, Protocol, Question, Result, RunResult, Status
from .engine.logged_run import LoggedLearning, LoggedRun, list_runs, load_run
from .engine.loop import Event
from .engine.runner import run
from .hardware.readout import Discriminator
from .hardware.station.loader import open_register, open_station
from .model_files.model_file import load_model
from .model_files.terms_file import load_terms
from .protocols.adaptive import AdaptiveRamsey
from .protocols.learning import HamiltonianLearner
from .protocols.noise_scan import NoiseScan
from .protocols.ramsey import ExtendedRamsey, Ramsey
from .protocols.rfe import RFE, ExtendedRFE, StrongExtendedRFE
from .protocols.sweep import Sweep
from .protocols.tracking import DriftTracker
from .reporting.export import export
from .reporting.page import report
from .studies.campaign.run import campaign
from .studies.paper import paper
from .studies.plan import plan
