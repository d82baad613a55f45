"""What learning asks a register for."""

from dataclasses import dataclass

from sehlab.core.register import RegisterRequest


@dataclass(frozen=True, kw_only=True)
class ColourRequest(RegisterRequest):
    """A request that says whose patches it serves."""

    colour: int
