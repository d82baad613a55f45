"""Checks that each qubit of a chip is read out on its own line.

Qubits that all play the same sequence look alike, so crossed lines would pass every other step. Here each is
flipped or not by the binary digits of its place on the chip, and its readout must spell that number.
"""

import math

from sehlab.base import NoTriggerError
from sehlab.calibration.check.finding import Finding, Findings
from sehlab.calibration.check.group import SharedShots
from sehlab.core import Request

_SHOTS = 400
_LEAST_SWING = 0.15  # over four standard errors, and half of the least contrast that passes


def check_addressing(chip: SharedShots) -> Findings:
    """All qubits play at once, since ZZ does nothing in the shortest delay."""
    names = list(chip.qubits)
    if len(names) < 2 or chip.links is None:  # a qubit that plays alone shows no contrast on another's line
        return
    digits = (len(names) - 1).bit_length() + 1  # the last is 0 for all, which allows for an inverted readout
    each = chip.device.capabilities.shots_at_least(_SHOTS)
    repeats = math.ceil(_SHOTS / each)
    batches = {
        name: [
            Request(own.capabilities.min_delay, math.pi * ((place >> digit & 1) ^ opposite), each)
            for digit in range(digits)
            for opposite in (0, 1)
        ]
        * repeats
        for place, (name, own) in enumerate(chip.qubits.items())
    }
    try:
        played = chip.play(batches, all_at_once=True)
    except NoTriggerError:  # the next step reports it
        return
    for place, name in enumerate(names):
        ones = [sum(outcome.ones for outcome in played[name][k :: 2 * digits]) for k in range(2 * digits)]
        swings = [(one - other) / (each * repeats) for one, other in zip(ones[::2], ones[1::2], strict=True)]
        spelt = sum(1 << digit for digit, swing in enumerate(swings) if swing * swings[-1] < 0)
        if min(map(abs, swings)) < _LEAST_SWING or spelt >= len(names):
            yield name, Finding("addressing", "skipped", "Its readout clearly follows no qubit's pulses.")
        elif spelt == place:
            yield name, Finding("addressing", "ok", "Its readout follows its own pulses.")
        else:
            seen = f"Its readout follows the pulses of qubit {names[spelt]}. Their lines are crossed."
            yield name, Finding("addressing", "failed", seen, {"follows": names[spelt]})
