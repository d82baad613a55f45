"""Refuses work that would not fit the computer's memory, before any of it is allocated."""

from decimal import Decimal

import psutil

from sehlab.base.errors import InputError

_ALWAYS_FITS = 1 << 23  # bytes


def require_memory(needed: int, what: str) -> int:
    """Raise unless `needed` bytes are free. Returns how many such pieces of work fit at once."""
    if needed < _ALWAYS_FITS:  # asking takes longer than work of this size
        return 1 << 10
    free = int(psutil.virtual_memory().available)
    if needed > free:
        raise InputError(
            f"{what} would need {Decimal(needed) / 10**9:.3g} GB of memory, and {free / 1e9:.3g} GB is free"
        )
    return max(1, free // 2 // needed)
