"""Checks of a pulsed device by trains of π/2 pulses: trigger, drive, amplitude and readout."""

import math
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sehlab.base import NoTriggerError
from sehlab.calibration.check.finding import Finding, Findings
from sehlab.calibration.check.group import Clouds, Group, Qubit
from sehlab.core import QubitName
from sehlab.hardware.pulses import Timing
from sehlab.hardware.pulses.shapes import rotation
from sehlab.hardware.readout import Discriminator, held_out_errors

_LONGEST_TRAIN = 8  # pulses
_SHOTS = 400
_MOST_EXCESS_ERROR = 0.05  # in the sum of the readout errors, over that of a fresh discriminator
LEAST_CONTRAST = 0.3
SWAP_ADVICE = "Swap the I and Q cables, or change swap_iq."
_SWAPPED = f"The qubit answers only when I and Q are exchanged. {SWAP_ADVICE}"
_SILENT = "The readout is the same with and without pulses. Check the drive's cable, power and frequency."
_AMPLITUDE_TOLERANCE = 0.03
_STRENGTHS = np.linspace(0, 1.9, 39)  # of a pulse, where 1 is exactly π/2


def check_pulses(
    group: Group,
    names: Collection[QubitName],
    max_detuning: float,
    log_shots: Callable[[QubitName, Clouds], None],
) -> Findings:
    """Play trains of up to eight π/2 pulses, and yield a finding for each step until one fails."""

    def play_trains(chosen: Collection[QubitName]) -> dict[QubitName, Clouds]:
        played = group.play_trains(chosen, _LONGEST_TRAIN, _SHOTS)
        for name, clouds in played.items():
            log_shots(name, clouds)
        return played

    try:
        played = play_trains(names)
    except NoTriggerError as error:
        yield from ((name, Finding("trigger", "failed", str(error))) for name in names)
        return
    silent = [name for name in names if not _responds(played[name])]
    swapped = _answering_if_swapped(group, partial(play_trains, silent)) if silent else []
    for name, clouds in played.items():
        yield name, Finding("trigger", "ok", "Every shot was recorded.")
        if name in silent:
            yield name, Finding("drive", "failed", _SWAPPED if name in swapped else _SILENT)
        else:
            yield from ((name, each) for each in _judge_trains(group.qubits[name], clouds, max_detuning))


def _judge_trains(qubit: Qubit, clouds: Clouds, max_detuning: float) -> list[Finding]:
    turn = turn_per_pulse(clouds)
    amplitude = judge_amplitude(qubit, turn, (0.0, max_detuning))
    if amplitude.verdict == "failed":  # then two pulses do not prepare state 1
        return [amplitude]
    drive = Finding(
        "drive", "ok", f"Each pulse turns the qubit by {math.degrees(turn):.1f}°.", {"turn": turn}
    )
    return [drive, _readout(qubit, clouds[0], clouds[2])]


def _responds(clouds: Clouds) -> bool:
    """Whether any train moves the mean signal by more than six standard errors."""
    return any(
        abs(cloud.mean() - clouds[0].mean()) > 6 * math.sqrt((cloud.var() + clouds[0].var()) / _SHOTS)
        for cloud in clouds[1:]
    )


def _answering_if_swapped(
    group: Group, play_trains: Callable[[], dict[QubitName, Clouds]]
) -> list[QubitName]:
    """With an intermediate frequency, swapped cables move the drive to the other sideband."""
    if (swap := group.parameters.get("swap_iq")) is None:
        return []
    as_stated = swap.get()
    swap.set(not as_stated)
    try:
        return [name for name, clouds in play_trains().items() if _responds(clouds)]
    finally:
        swap.set(as_stated)


def _readout(qubit: Qubit, *prepared: NDArray[np.complex128]) -> Finding:
    """Compare the station's discriminator with one fitted to the shots of states 0 and 1."""
    fitted, stated = Discriminator.fit(*prepared), qubit.stated_discriminator
    best = held_out_errors(*prepared)
    errors = stated.errors(*prepared) if stated else best
    values: dict[str, Any] = {"readout_error": errors}
    values |= {"readout_rotation": fitted.rotation, "readout_threshold": fitted.threshold}
    seen = f"P(read 1 | 0) = {errors[0]:.1%} and P(read 0 | 1) = {errors[1]:.1%}."
    better = f"readout_rotation to {fitted.rotation:.4g} and readout_threshold to {fitted.threshold:.4g}"
    if sum(best) > 1 - LEAST_CONTRAST:
        problem = f"{seen} The two states overlap: tune the readout pulse."
    elif sum(errors) > 1:
        problem = f"The readout is inverted: {seen} Set {better}."
    elif sum(errors) > sum(best) + _MOST_EXCESS_ERROR:
        problem = f"{seen} A fresh discriminator does better: set {better}."
    else:
        return Finding("readout", "ok", seen, values)
    return Finding("readout", "failed", problem, values)


def turn_per_pulse(clouds: Clouds) -> float:
    """The angle for which sin²(n·angle/2) best fits the mean signal after n = 0, 1, 2... pulses."""
    means = np.array([cloud.mean() for cloud in clouds])
    angles = np.linspace(0.01, math.pi, 3000)
    shapes = np.sin(np.outer(angles, np.arange(means.size)) / 2) ** 2
    shapes -= shapes.mean(axis=1, keepdims=True)
    return float(angles[np.argmax(np.abs(shapes @ means) / np.linalg.norm(shapes, axis=1))])


def judge_amplitude(qubit: Qubit, turn: float, detunings: tuple[float, float]) -> Finding:
    """Judge the pulse amplitude from the angle, in radians, by which each pulse turns the qubit.

    Off resonance the qubit turns further, so the verdict is for a detuning between the two given sizes.
    """
    assert qubit.timing
    strongest, weakest = (_strength(qubit.timing, turn, detuning) for detuning in detunings)
    seen, values = f"A π/2 pulse has the area of {90 * strongest:.1f}°.", {"turn": strongest * math.pi / 2}
    if strongest >= 1 - _AMPLITUDE_TOLERANCE and weakest <= 1 + _AMPLITUDE_TOLERANCE:
        return Finding("amplitude", "ok", seen, values)
    advice = "Calibrate the gate again."
    if qubit.pulse_amplitude:
        values["pulse_amplitude"] = qubit.pulse_amplitude / max(strongest, 0.01)
        advice = f"Set pulse_amplitude to {values['pulse_amplitude']:.4g} V."
    if strongest > 1 and detunings[0] != detunings[1]:
        advice = f"A detuning beyond --max-detuning looks the same, so try a wider one first. Else: {advice}"
    return Finding("amplitude", "failed", f"{seen} {advice}", values)


def _strength(timing: Timing, turn: float, detuning: float) -> float:
    """The amplitude, as a multiple of the right one, that turns a qubit at this detuning so far."""
    envelope = timing.pulse.envelope(32).real + 0j
    step = timing.pulse.length / envelope.size
    quarter_turn = envelope / (4 * envelope.real.sum() * step)
    gap = np.diag([1, np.exp(-1j * math.tau * detuning * timing.min_gap * timing.sample_period)])
    traces = [np.trace(gap @ rotation(each * quarter_turn, step, [0.0, detuning])) for each in _STRENGTHS]
    return float(np.interp(turn, 2 * np.arccos(np.minimum(np.abs(traces) / 2, 1)), _STRENGTHS))
