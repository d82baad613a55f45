"""The interface of a chip, whose qubits share shots. docs/chips.md describes it."""

from sehlab.core import Chip, ChipCapabilities, ChipOutcome, ChipRequest, chip_of, chosen_qubits

__all__ = ["Chip", "ChipCapabilities", "ChipOutcome", "ChipRequest", "chip_of", "chosen_qubits"]
