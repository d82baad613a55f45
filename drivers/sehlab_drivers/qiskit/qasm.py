# mypy: disable-error-code="import-untyped"
"""Exports circuits as OpenQASM 3 programs."""

from collections.abc import Sequence
from pathlib import Path

from qiskit import QuantumCircuit, qasm3
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import ApplyLayout, SetLayout

from sehlab.base import StorageError, cause_of


def program(circuit: QuantumCircuit, shots: int, dt: float) -> str:
    """The circuit on physical qubits, with a comment for what the language cannot say."""
    # Only a circuit that has a layout is written with physical qubits, such as $3.
    placed = PassManager([SetLayout(list(range(circuit.num_qubits))), ApplyLayout()]).run(circuit)
    # With constants on, an angle near a fraction of π would be written as that fraction.
    return f"{qasm3.dumps(placed, disable_constants=True)}// shots = {shots}, dt = {dt!r} s\n"


def write_round(folder: Path, programs: Sequence[str]) -> None:
    """Write a new subfolder, numbered on from those that are there."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        suffixes = [path.name.removeprefix("round-") for path in folder.glob("round-*")]
        number = max((int(suffix) for suffix in suffixes if suffix.isdecimal()), default=0) + 1
        subfolder = folder / f"round-{number:05}"
        subfolder.mkdir()
        for index, text in enumerate(programs, start=1):
            (subfolder / f"circuit-{index:04}.qasm").write_text(text, encoding="utf-8")
    except OSError as error:
        raise StorageError(f"cannot write circuits into {folder}. {cause_of(error)}") from None
