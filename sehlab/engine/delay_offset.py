"""Says in a result what a `delay_offset` that was left out does to it.

If the pulses add t0 to each delay t, the fringe's phase is 2π·d·(t + t0) for a detuning d. The extra 2π·d·t0
is the same at every delay, so a fit with a free constant phase takes it up. Any other fit reads d·(1 + t0/T),
where T = Σt²/Σt over the shots. That is no less than their mean delay, which therefore bounds the bias.
"""

from dataclasses import replace
from typing import Any

from sehlab.base import render
from sehlab.core import (
    ByQubit,
    Capabilities,
    ChipCapabilities,
    Device,
    Protocol,
    QubitsInTurn,
    Result,
    parts_of,
)
from sehlab.hardware.instrument import lacks_delay_offset
from sehlab.protocols.chip.result import ChipResult

_USUAL_OFFSET = 50e-9  # in s: that of two square pulses of 40 ns
_ASSUMED = "No delay_offset is stated, so the pulses are taken to add nothing to a delay."
_ADVICE = "State it, or measure it with `sehlab check` where the drive can be moved."


def with_offset_assumed(result: Any, device: Device, protocol: Protocol) -> Any:
    """The result, with one more assumption for each qubit whose device lacks the offset."""
    if not (lacking := [part for part in parts_of(device) if lacks_delay_offset(part)]):
        return result
    declared, is_sweep = device.capabilities, protocol.name == "sweep"
    if not isinstance(result, ChipResult):
        return _of_one_qubit(result, declared, lacking[0], is_sweep)
    assert isinstance(declared, ChipCapabilities)
    players = device.devices if isinstance(device, QubitsInTurn) else dict.fromkeys(result.qubits, lacking[0])
    noted = {
        name: _of_one_qubit(own, declared.of_qubit[name], players[name], is_sweep)
        for name, own in result.qubits.items()
        if players[name] in lacking
    }
    return replace(result, qubits=ByQubit({**result.qubits, **noted}))


def _of_one_qubit(result: Any, declared: Capabilities, player: Any, is_sweep: bool) -> Any:
    if not isinstance(result, Result) or result.detuning is None:  # a noise scan measures none
        return result
    if result.estimates[0].value is None or not result.evolution_time:
        return result
    # The detuning in Hz whose precession during the offset the fit does not take up.
    fits_phase = is_sweep or (result.fringe and declared.pulse_phase is None)
    unfitted = 0.0 if fits_phase else abs(result.detuning)
    if declared.pulse_phase and not fits_phase:  # it holds the offset's share at any detuning in range
        unfitted += result.question.range or 0.0
    if not getattr(player.settings, "has_phase_knob", True):  # the shifts that give the phases vary
        unfitted += 1 / declared.min_delay
    if fits_phase and not unfitted:
        effect = "That does not bias the detuning, since the constant phase that is fitted takes it up."
    else:
        bias = unfitted * _USUAL_OFFSET * result.shots / result.evolution_time
        effect = (
            f"Each {render(_USUAL_OFFSET, 's')} that they add can bias the detuning by up to about "
            f"{render(bias, 'Hz', 2)}, which the interval does not include. {_ADVICE}"
        )
    others = (each for each in result.assumptions if not each.startswith(_ASSUMED))
    return replace(result, assumptions=(*others, f"{_ASSUMED} {effect}"))
