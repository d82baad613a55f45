# mypy: disable-error-code="import-untyped"
"""A sampler job that can be cancelled."""

from collections.abc import Callable, Sequence
from typing import Any

from qcodes.utils import DelayedKeyboardInterrupt
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2
from qiskit.providers import BackendV2, Options

from sehlab.errors import InstrumentError, NoTriggerError
from sehlab_drivers.qiskit import ibm


class Job:
    """One call of a sampler, with whatever that starts on the back end."""

    def __init__(self) -> None:
        self._handles: list[Any] = []
        self._cancelled = False

    def run(self, backend: BackendV2, sampler: Any, circuits: Sequence[QuantumCircuit], shots: int) -> Any:
        """Submit, and wait for the result."""
        if sampler is None:
            # This sampler waits in a thread, and cancelling it leaves the back end's own job running.
            sampler = BackendSamplerV2(backend=_Watched(backend, self._watch))
        ibm.check_options(sampler)
        with DelayedKeyboardInterrupt():  # a job whose handle is lost could not be cancelled
            handle = sampler.run([(circuit,) for circuit in circuits], shots=shots)
            self._watch(handle)
        return handle.result()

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


class _Watched(BackendV2):  # type: ignore[misc]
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
        return _WithShots(job)


class _WithShots:
    """A job whose result must list its shots: BackendSamplerV2 would take missing ones as zeros."""

    def __init__(self, job: Any) -> None:
        self._job = job

    def result(self) -> Any:
        result = self._job.result()
        if not result.success:
            raise InstrumentError(f"the job on {result.backend_name} failed: {result.status}")
        if any(not each.shots for each in result.results):
            raise NoTriggerError(f"the job on {result.backend_name} ended without any shots")
        if not all(getattr(each.data, "memory", None) for each in result.results):
            raise InstrumentError(f"{result.backend_name} returned no single shots; it must support memory")
        return result
