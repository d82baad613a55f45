"""Checks of any device by Ramsey shots: contrast, and the sign of the detuning."""

import cmath
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

from sehlab.base import InputError, render
from sehlab.calibration.check.finding import Finding
from sehlab.calibration.check.pulses import LEAST_CONTRAST, SWAP_ADVICE
from sehlab.core import Device, Protocol, Request, Result, Status, play_checked
from sehlab.hardware.pulsed import PulsedDevice
from sehlab.inference.phase.quadratures import PHASES
from sehlab.protocols.adaptive import AdaptiveRamsey
from sehlab.protocols.rfe import StrongExtendedRFE

_Sense = Callable[[Protocol, str], Result]  # plays a protocol as a logged run of this name
_SHOTS = 500
_SHIFT_IN_RANGES = 0.2


def play_phases(
    device: Device, delay: float, phases: Sequence[float], shots: int
) -> tuple[list[float], list[int], float]:
    """Play at least so many shots at each phase. Returns their shares of ones, the counts and the delay."""
    each = min(shots, device.capabilities.max_request_shots or shots)
    repeats = math.ceil(shots / each)
    outcomes = play_checked(device, [Request(delay, phase % math.tau, each) for phase in phases] * repeats)
    ones = [outcome.ones for outcome in outcomes]
    shares = [sum(ones[k :: len(phases)]) / (each * repeats) for k in range(len(phases))]
    return shares, ones, outcomes[0].delay


def check_contrast(device: Device, max_detuning: float) -> Finding:
    """Measure the Ramsey fringe at the shortest delay in four phases, and judge its size and its phase."""
    capabilities = device.capabilities
    (x, y, minus_x, minus_y), ones, delay = play_phases(device, capabilities.min_delay, PHASES, _SHOTS)
    fringe, shots = complex(x - minus_x, y - minus_y), min(_SHOTS, capabilities.max_request_shots or _SHOTS)
    values = {"contrast": abs(fringe), "delay": delay, "ones": ones, "shots": shots}
    seen = f"{abs(fringe):.2f} at a delay of {render(delay, 's')}."
    if abs(fringe) < LEAST_CONTRAST:
        return Finding("contrast", "failed", f"{seen} Check the pulses' amplitude and the readout.", values)
    if abs(cmath.phase(fringe)) > math.pi / 2 + math.tau * max_detuning * delay:
        advice = "Two pulses in phase must read as one. In an adapter, exchange `returns: ones` and `zeros`."
        return Finding("contrast", "failed", f"The readout is inverted. {advice}", values)
    if not isinstance(device, PulsedDevice):
        # The fringe's extremes, which are the two states if the pulses are right.
        middle = (x + y + minus_x + minus_y) / 4
        errors = max(middle - abs(fringe) / 2, 0), max(1 - middle - abs(fringe) / 2, 0)
        seen += f" That puts P(read 1 | 0) near {errors[0]:.1%} and P(read 0 | 1) near {errors[1]:.1%}."
        values["readout_error"] = errors
    return Finding("contrast", "ok", seen, values)


def check_sign(device: Device, max_detuning: float, run: _Sense) -> Iterator[Finding]:
    """Measure the detuning, move the drive by a known amount, and see that it follows."""
    step = _SHIFT_IN_RANGES * max_detuning

    def sense(name: str) -> Result:
        # The paper's protocols can only refuse a stated pulse phase, and the adaptive one corrects for it.
        protocol = AdaptiveRamsey if device.capabilities.pulse_phase else StrongExtendedRFE
        return run(protocol(max_detuning + step, step / 5, max_shots=200_000), name)

    before = sense("check: drive as set")
    if before.status != Status.CONVERGED:
        yield Finding("detuning", "failed", f"{before.status}: {before.message}", {"guid": before.guid})
        return
    seen = f"About {render(before.detuning, 'Hz', 2)}."
    values = {"detuning": before.detuning, "interval": list(before.interval), "guid": before.guid}
    yield Finding("detuning", "ok", seen, values)

    try:
        shift = _shift_within_limits(device, step)
        after = sense("check: drive shifted") if shift else None
    finally:
        device.shift_drive(0.0)
    if after is None:
        advice = "Raise the drive by hand: the detuning must fall by as much."
        obstacle = f"This station cannot move its drive by {render(step, 'Hz')}."
        yield Finding("sign", "skipped", f"{obstacle} {advice}")
    elif after.status != Status.CONVERGED:
        yield Finding("sign", "failed", f"With the drive shifted, {after.status}: {after.message}")
    else:
        yield _judge_sign(device, shift, before, after)


def _shift_within_limits(device: Device, step: float) -> float:
    """Shift the drive up by `step`, or else down. Returns the shift in Hz, which is 0 if neither is
    possible.
    """
    for shift in (step, -step):
        with suppress(InputError):
            return shift if device.shift_drive(shift) else 0.0
    return 0.0


def _judge_sign(device: Device, shift: float, before: Result, after: Result) -> Finding:
    """The detuning must have fallen by as much as the drive rose."""
    least, most = after.interval[0] - before.interval[1], after.interval[1] - before.interval[0]
    change = after.detuning - before.detuning
    seen = f"Moving the drive by {render(shift, 'Hz')} changed the detuning by {render(change, 'Hz', 2)}."
    values = {"shift": shift, "change": change, "guid": after.guid}
    if least <= -shift <= most:
        return Finding("sign", "ok", seen, values)
    if not least <= shift <= most:
        advice = "Check that this source drives the qubit, and its clock."
    elif isinstance(device, PulsedDevice):
        advice = f"The sign is wrong. {SWAP_ADVICE}"
    else:
        advice = "The sign is wrong. Change phase_sign, or swap the I and Q cables."
    return Finding("sign", "failed", f"{seen} {advice}", values)
