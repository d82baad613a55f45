"""Judges the pulse amplitude from how far a train of pulses turns the qubit."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sehlab.calibration.check.finding import Finding
from sehlab.hardware.pulsed import PulsedDevice
from sehlab.hardware.pulses import Timing
from sehlab.hardware.pulses.shapes import rotation

_TOLERANCE = 0.03
_STRENGTHS = np.linspace(0, 1.9, 39)


def turn_per_pulse(clouds: Sequence[NDArray[np.complex128]]) -> float:
    """The angle for which sin²(n·angle/2) best fits the mean signal after n = 0, 1, 2... pulses."""
    means = np.array([cloud.mean() for cloud in clouds])
    angles = np.linspace(0.01, math.pi, 3000)
    shapes = np.sin(np.outer(angles, np.arange(means.size)) / 2) ** 2
    shapes -= shapes.mean(axis=1, keepdims=True)
    return float(angles[np.argmax(np.abs(shapes @ means) / np.linalg.norm(shapes, axis=1))])


def judge_amplitude(device: PulsedDevice[Any], turn: float, detunings: tuple[float, float]) -> Finding:
    """Off resonance the qubit turns further, so the verdict is for a detuning between these two sizes."""
    strongest, weakest = (_strength(device.timing, turn, detuning) for detuning in detunings)
    seen, values = f"A π/2 pulse has the area of {90 * strongest:.1f}°.", {"turn": strongest * math.pi / 2}
    if strongest >= 1 - _TOLERANCE and weakest <= 1 + _TOLERANCE:
        return Finding("amplitude", "ok", seen, values)
    advice = "Calibrate the gate again."
    if "pulse_amplitude" in device.parameters:
        values["pulse_amplitude"] = device.parameters["pulse_amplitude"].get() / max(strongest, 0.01)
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
