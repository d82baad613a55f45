# mypy: disable-error-code="import-untyped"
"""Runs a sampler's job, checks that every shot came back, and cancels the job on request."""

from collections.abc import Callable, Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any

from qcodes.utils import DelayedKeyboardInterrupt
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, PrimitiveJob
from qiskit.providers import BackendV2, JobTimeoutError, Options

from sehlab.base import InstrumentError, NoTriggerError, TransientError, cause_of
from sehlab.base.arrays import Mask
from sehlab_drivers.qiskit import ibm
from sehlab_drivers.qiskit.circuits import REGISTER


class Job:
    """One call of a sampler, with whatever that starts on the back end."""

    def __init__(self, name: str, resubmit: bool) -> None:
        self._name, self._resubmit = name, resubmit
        self._handles: list[Any] = []
        self._cancelled = False

    def run(self, backend: BackendV2, sampler: Any, circuits: list[QuantumCircuit], shots: int) -> list[Mask]:
        """Submit, wait, and give bits[shot, classical bit] of each circuit."""
        is_default, step = sampler is None, "submitting"
        if is_default:
            # This sampler waits in a thread, and cancelling it leaves the back end's own job running.
            sampler = BackendSamplerV2(backend=_ReportingBackend(backend, self._watch))
        ibm.check_options(sampler)
        try:
            with DelayedKeyboardInterrupt():  # a job whose handle is lost could not be cancelled
                handle = sampler.run([(circuit,) for circuit in circuits], shots=shots)
                self._watch(handle)
            step = "waiting for"
            bits = [result.data[REGISTER].to_bool_array(order="little") for result in handle.result()]
            _check_shots([len(each) for each in bits], len(circuits), shots)
        except Exception as error:
            # The default sampler's own job is no more than a thread here.
            jobs = [each for each in self._handles if not (is_default and isinstance(each, PrimitiveJob))]
            raise self._failure(error, step if jobs else "submitting", jobs, backend) from None
        return bits

    def _failure(self, error: Exception, step: str, jobs: list[Any], backend: BackendV2) -> InstrumentError:
        ids = "".join(f" {job.job_id()}" for job in jobs if hasattr(job, "job_id"))
        cause = error if isinstance(error, InstrumentError) else cause_of(error)
        message = f"{self._name}: {step} the job{ids} on {backend.name} failed. {cause}"
        if isinstance(error, NoTriggerError):
            return NoTriggerError(message)
        if not isinstance(error, OSError | JobTimeoutError | _WrongShotsError):
            return InstrumentError(message)
        if self._resubmit:
            return TransientError(message)
        # Even a submission that failed may have arrived.
        return InstrumentError(
            f"{message}. It may have been billed, so only `resubmit: true` submits it again."
        )

    def cancel(self) -> None:
        self._cancelled = True
        for handle in list(self._handles):
            _cancel(handle)

    def _watch(self, handle: Any) -> None:
        self._handles.append(handle)
        if self._cancelled:  # the sampler's thread submitted it after the interrupt
            _cancel(handle)


def _cancel(handle: Any) -> None:
    if handle.in_final_state():
        return
    try:
        handle.cancel()
    except Exception:
        if not handle.in_final_state():  # a job that has just ended refuses to be cancelled
            raise


class _ReportingBackend(BackendV2):  # type: ignore[misc]
    """A back end that reports each job that it starts."""

    def __init__(self, backend: BackendV2, report: Callable[[Any], None]) -> None:
        super().__init__(name=backend.name)
        self._backend, self._report = backend, report

    @property
    def target(self) -> Any:
        return self._backend.target

    @property
    def max_circuits(self) -> Any:
        return self._backend.max_circuits

    @classmethod
    def _default_options(cls) -> Options:
        return Options()

    def run(self, run_input: Any, **options: Any) -> Any:
        # The sampler passes seed_simulator=None, which would override a seed set on the back end.
        job = self._backend.run(run_input, **{k: v for k, v in options.items() if v is not None})
        self._report(job)
        return SimpleNamespace(result=partial(_checked_result, job, len(run_input), options["shots"]))


class _WrongShotsError(InstrumentError):
    """A job returned too few or too many circuits or shots."""


def _check_shots(counts: Sequence[int], circuits: int, shots: int) -> None:
    if counts and not any(counts):
        raise NoTriggerError("It ended without any shots")
    if len(counts) != circuits:
        raise _WrongShotsError(f"It gave the results of {len(counts)} of {circuits} circuits")
    if wrong := [count for count in counts if count != shots]:
        raise _WrongShotsError(f"It gave {wrong[0]} shots of a circuit, not {shots}")


def _checked_result(job: Any, circuits: int, shots: int) -> Any:
    """A job's result, which must list its shots: BackendSamplerV2 would take missing ones as zeros."""
    result = job.result()
    if not result.success:
        raise InstrumentError(f"The back end reports: {result.status}")
    counts = [len(getattr(each.data, "memory", None) or ()) for each in result.results]
    if any(each.shots for each in result.results) and not any(counts):
        raise InstrumentError("It returned no single shots; the back end must support memory")
    _check_shots(counts, circuits, shots)
    return result
