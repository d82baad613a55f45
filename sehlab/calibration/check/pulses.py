"""Checks of a pulsed device by trains of π/2 pulses: trigger, drive, amplitude and readout."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sehlab.base import NoTriggerError
from sehlab.calibration.check.amplitude import judge_amplitude, turn_per_pulse
from sehlab.calibration.check.finding import Finding
from sehlab.hardware.pulsed import PulsedDevice
from sehlab.hardware.readout import Discriminator, held_out_errors

Clouds = list[NDArray[np.complex128]]
"""The shots after 0, 1, 2... pulses."""

_LONGEST_TRAIN = 8
_SHOTS = 400
_STALE_DISCRIMINATOR = 0.05
LEAST_CONTRAST = 0.3
SWAP_ADVICE = "Swap the I and Q cables, or change swap_iq."


def check_pulses(
    device: PulsedDevice[Any], max_detuning: float, keep: Callable[[Clouds], None]
) -> Iterator[Finding]:
    def play_trains() -> Clouds:
        clouds = device.measure([device.timing.train(n, _SHOTS) for n in range(_LONGEST_TRAIN + 1)])
        keep(clouds)
        return clouds

    try:
        clouds = play_trains()
    except NoTriggerError as error:
        yield Finding("trigger", "failed", str(error))
        return
    yield Finding("trigger", "ok", "Every shot was recorded.")
    if not _responds(clouds):
        yield Finding("drive", "failed", _why_silent(device, play_trains))
        return
    turn = turn_per_pulse(clouds)
    amplitude = judge_amplitude(device, turn, (0.0, max_detuning))
    if amplitude.verdict == "failed":  # then two pulses do not prepare state 1
        yield amplitude
        return
    yield Finding("drive", "ok", f"Each pulse turns the qubit by {math.degrees(turn):.1f}°.", {"turn": turn})
    yield _readout(device, clouds[0], clouds[2])


def _responds(clouds: Clouds) -> bool:
    return any(
        abs(cloud.mean() - clouds[0].mean()) > 6 * math.sqrt((cloud.var() + clouds[0].var()) / _SHOTS)
        for cloud in clouds[1:]
    )


def _why_silent(device: PulsedDevice[Any], play_trains: Callable[[], Clouds]) -> str:
    # With an intermediate frequency, swapped cables move the drive to the other sideband.
    swap = device.parameters["swap_iq"]
    as_stated = swap.get()
    swap.set(not as_stated)
    try:
        if _responds(play_trains()):
            return f"The qubit answers only when I and Q are exchanged. {SWAP_ADVICE}"
    finally:
        swap.set(as_stated)
    return "The readout is the same with and without pulses. Check the drive's cable, power and frequency."


def _readout(device: PulsedDevice[Any], *prepared: NDArray[np.complex128]) -> Finding:
    fitted, stated = Discriminator.fit(*prepared), device.stated_discriminator
    best = held_out_errors(*prepared)
    errors = stated.errors(*prepared) if stated else best
    values = {
        "readout_error": errors,
        "readout_rotation": fitted.rotation,
        "readout_threshold": fitted.threshold,
    }
    seen = f"P(read 1 | 0) = {errors[0]:.1%} and P(read 0 | 1) = {errors[1]:.1%}."
    better = f"readout_rotation to {fitted.rotation:.4g} and readout_threshold to {fitted.threshold:.4g}"
    if sum(best) > 1 - LEAST_CONTRAST:
        return Finding("readout", "failed", f"{seen} The two states overlap: tune the readout pulse.", values)
    if sum(errors) > 1:
        return Finding("readout", "failed", f"The readout is inverted: {seen} Set {better}.", values)
    if sum(errors) > sum(best) + _STALE_DISCRIMINATOR:
        return Finding(
            "readout", "failed", f"{seen} A fresh discriminator does better: set {better}.", values
        )
    return Finding("readout", "ok", seen, values)
