"""The tests that a device of one qubit, or a chip, must pass, for a driver's author to run with pytest."""

import cmath
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from sehlab.base import InputError, unit_size
from sehlab.core import (
    Capabilities,
    ChipCapabilities,
    ChipRequest,
    Device,
    Echo,
    QubitName,
    Relaxation,
    Request,
    Result,
    chip_of,
    play_checked,
)
from sehlab.engine.runner import run
from sehlab.protocols.rfe import RFE

__all__ = ["ChipConformance", "DeviceConformance"]

_PHASES = 0.0, math.pi / 2, math.pi, 3 * math.pi / 2
_PHASE_TOLERANCE = 0.4  # six standard errors at a contrast of 0.7


class DeviceConformance:
    """Tests of a device's sign, phase convention, grid, order, π pulses, recovery and shutdown.

    Put a subclass in a file that pytest collects. Give it a `device` fixture, the qubit's `detuning` in Hz,
    and `outputs_on`. The tests of echo and relaxation apply only to a device that declares those sequences.

    Example:
        >>> from sehlab.conformance import DeviceConformance
        >>> class TestSimulator(DeviceConformance):
        ...     detuning = 250e3
        ...
        ...     def outputs_on(self, device):
        ...         return None
        >>> with SimulatedQubit(detuning=250e3, seed=1) as qubit:  # pytest would pass the fixture
        ...     TestSimulator().test_the_sign_of_the_detuning(qubit)
    """

    detuning: float
    """Known by other means, to 5 %, with its sign. It must not be zero, and the contrast must exceed 0.7."""
    shots: int = 200

    def outputs_on(self, device: Device) -> bool | None:
        """Whether any output is on, read from the instruments. None if the device has no outputs."""
        raise NotImplementedError("say whether the outputs are on, or return None if the device has none")

    def test_the_sign_of_the_detuning(self, device: Device) -> None:
        fringe, delay = self._fringe(device, turns=0.25, start=0.0)
        error = cmath.phase(fringe * cmath.exp(-1j * math.tau * self.detuning * delay))
        assert abs(fringe) > 0.5, f"the contrast is {abs(fringe):.2f}"
        assert abs(error) < _PHASE_TOLERANCE, f"X + iY is {error:.2f} rad from exp(2πi·detuning·delay)"

    def test_the_phase_is_subtracted_and_in_radians(self, device: Device) -> None:
        plain, _ = self._fringe(device, turns=0.1, start=0.0)
        for start in (1.0, -2.5):
            turned, _ = self._fringe(device, turns=0.1, start=start)
            error = cmath.phase(turned / plain * cmath.exp(1j * start))
            assert abs(error) < 1.5 * _PHASE_TOLERANCE, f"a phase of {start} rad is off by {error:.2f} rad"

    def test_delays_are_rounded_up_to_the_grid_and_reported(self, device: Device) -> None:
        declared = device.capabilities
        wanted = self._delay(device, turns=0.3) + 0.3 * (declared.delay_step or 0.0)
        requests = [Request(delay, 0.0, 2) for delay in (declared.min_delay, wanted)]
        for request, outcome in zip(requests, play_checked(device, requests), strict=True):
            expected = declared.delay_to_play(request)
            assert math.isclose(outcome.delay, expected, rel_tol=1e-9, abs_tol=1e-15), (
                f"asked for {request.delay!r} s and got {outcome.delay!r} s; the grid says {expected!r} s"
            )

    def test_a_delay_beyond_the_longest_is_refused(self, device: Device) -> None:
        longest = device.capabilities.max_delay
        if longest is not None:
            with suppress(InputError):
                device.play([Request(2 * longest, 0.0, 1)])
                raise AssertionError("a delay beyond max_delay must raise sehlab.InputError, not be clipped")

    def test_outcomes_come_in_the_order_of_the_batch(self, device: Device) -> None:
        requests, expected = [], [True, False, False, True, False]
        for index, (turns, bright) in enumerate(zip((0.3, 0.1, 0.4, 0.1, 0.2), expected, strict=True)):
            delay = self._delay(device, turns)
            phase = (math.tau * self.detuning * delay + (0 if bright else math.pi)) % math.tau
            requests.append(Request(delay, phase, self.shots - 20 * index))
        outcomes = play_checked(device, requests)
        seen = [outcome.ones > request.shots / 2 for request, outcome in zip(requests, outcomes, strict=True)]
        assert seen == expected, f"expected mostly ones in {expected}, and saw them in {seen}"

    def test_an_echo_cancels_the_detuning(self, device: Device) -> None:
        if Echo.kind in device.capabilities.sequences:
            fringe, delay = self._fringe(device, turns=0.25, start=0.0, kind=Echo)
            assert abs(fringe) > 0.5, f"the echo's contrast is {abs(fringe):.2f}"
            assert abs(cmath.phase(fringe)) < _PHASE_TOLERANCE, f"{cmath.phase(fringe):.2f} rad are left"
            assert delay >= self._delay(device, turns=0.25) * (1 - 1e-9), "the echo is shorter than asked"

    def test_relaxation_starts_from_the_state_asked_for(self, device: Device) -> None:
        if Relaxation.kind in device.capabilities.sequences:
            delay, shots = device.capabilities.min_delay, self.shots
            up, down = Relaxation(delay, shots), Relaxation(delay, shots, excited=False)
            excited, _, ground = play_checked(device, [up, Request(delay, 0.0, 2), down])
            assert excited.ones - ground.ones > shots / 2, f"{excited.ones} and {ground.ones} read as 1"
            assert excited.delay >= delay * (1 - 1e-9), "the wait is shorter than asked"

    def test_a_protocol_finds_the_detuning_and_the_outputs_go_off(self, device: Device) -> None:
        result = run(self._protocol(), device, db=None)
        assert result.status == "converged", result.message
        assert result.interval[0] <= self.detuning <= result.interval[1], f"got {result.interval}"
        assert not self.outputs_on(device), "an output is on after a run"

    def test_the_outputs_go_off_after_ctrl_c(self, device: Device) -> None:
        def interrupt(result: Result) -> None:
            if result.rounds and result.status == "running":
                raise KeyboardInterrupt

        with suppress(KeyboardInterrupt):
            run(self._protocol(), device, db=None, on_round=interrupt)
            raise AssertionError("the run played no round")
        assert not self.outputs_on(device), "an output is on after Ctrl-C"

    def test_shutdown_can_be_repeated_and_played_after(self, device: Device) -> None:
        device.shutdown()
        device.shutdown()
        assert abs(self._fringe(device, turns=0.1, start=0.0)[0]) > 0.5, "no fringe after a shutdown"
        device.shutdown()
        assert not self.outputs_on(device), "an output is on after shutdown"

    def test_a_round_can_be_played_after_a_recovery(self, device: Device) -> None:
        device.recover()
        assert abs(self._fringe(device, turns=0.1, start=0.0)[0]) > 0.5, "no fringe after a recovery"
        device.shutdown()

    def _protocol(self) -> RFE:
        return RFE(max_detuning=1.5 * abs(self.detuning), precision=0.7 * abs(self.detuning))

    def _delay(self, device: Device, turns: float) -> float:
        return device.capabilities.delay_to_play(Request(turns / abs(self.detuning), 0.0, 1))

    def _fringe(
        self, device: Device, turns: float, start: float, kind: type = Request
    ) -> tuple[complex, float]:
        """X + iY, with phases counted from `start`, and the delay played for about so many turns."""
        delay = self._delay(device, turns)
        batch = [kind(delay, (start + phase) % math.tau, self.shots) for phase in _PHASES]
        outcomes = play_checked(device, batch)
        x, y, minus_x, minus_y = (outcome.ones / self.shots for outcome in outcomes)
        return complex(x - minus_x, y - minus_y), outcomes[0].delay


class ChipConformance:
    """The tests of `DeviceConformance` on each qubit of a chip, and tests of the shots that they share.

    Put a subclass in a file that pytest collects. Give it a `device` fixture, which is anything that
    `qubits=` works on, the `detunings` of some of its qubits, and `outputs_on`.

    Example:
        >>> from sehlab.conformance import ChipConformance
        >>> from sehlab_sim import SimulatedChip
        >>> class TestSimulator(ChipConformance):
        ...     detunings = {0: 250e3, 2: -400e3}
        ...
        ...     def outputs_on(self, device):
        ...         return None
        >>> own = {name: {"detuning": hertz} for name, hertz in TestSimulator.detunings.items()}
        >>> with SimulatedChip(per_qubit=own, seed=1) as chip:  # pytest would pass the fixture
        ...     TestSimulator().test_each_qubit_has_its_own_phase_and_delay(chip)
    """

    detunings: Mapping[QubitName, float]
    """In Hz by the qubit's name, each as `DeviceConformance.detuning`. Two of them must not be linked."""
    shots: int = 200

    def outputs_on(self, device: Any) -> bool | None:
        """Whether any output is on, read from the instruments. None if the device has no outputs."""
        raise NotImplementedError("say whether the outputs are on, or return None if the device has none")

    def test_each_qubit_passes_as_a_device_of_its_own(self, device: Any) -> None:
        chip = self._chip(device)
        for name in self.detunings:
            for test in (each for each in vars(DeviceConformance) if each.startswith("test_")):
                try:
                    getattr(self._suite_of(name, device), test)(_QubitAlone(chip, name))
                except AssertionError as error:
                    raise AssertionError(f"qubit {name}, {test}: {error}") from error

    def test_each_qubit_has_its_own_phase_and_delay(self, device: Any) -> None:
        chip = self._chip(device)
        group, requests = self._unlinked(chip), []
        for index, bright in enumerate(group):
            parts = {}
            for place, name in enumerate(group[index:] + group[:index]):  # the order must not matter
                delay = self._delay(chip, name, place)
                phase = math.tau * self.detunings[name] * delay + (0 if name == bright else math.pi)
                parts[name] = Request(delay, phase % math.tau, self.shots - index % 2)
            requests.append(ChipRequest(parts))
        self._require_one_bright_in_each(chip, requests, group)

    def test_a_pi_pulse_reaches_its_own_qubit(self, device: Any) -> None:
        chip = self._chip(device)
        group = [name for name in self._unlinked(chip) if Relaxation.kind in _of_qubit(chip, name).sequences]
        delays = {name: self._delay(chip, name, place) for place, name in enumerate(group)}
        requests = [
            ChipRequest({name: Relaxation(delays[name], self.shots, name == bright) for name in group})
            for bright in group
        ]
        self._require_one_bright_in_each(chip, requests, group)

    def test_a_qubit_that_the_chip_lacks_is_refused(self, device: Any) -> None:
        with suppress(InputError):
            chip_of(device, ["no_such_qubit"])
            raise AssertionError("an unknown qubit must raise sehlab.InputError")

    def test_raising_a_drive_by_the_detuning_cancels_it(self, device: Any) -> None:
        chip = self._chip(device)
        for name, drive in chip.drive_parameters().items():
            before, unit = drive.get(), float(unit_size(getattr(drive, "unit", "") or "Hz", "Hz"))
            try:
                drive.set(before + self.detunings[name] / unit)
                fringe, _ = self._suite_of(name, device)._fringe(_QubitAlone(chip, name), 0.25, 0.0)
            finally:
                drive.set(before)
                chip.shutdown()
            left = cmath.phase(fringe)
            assert abs(fringe) > 0.5, f"qubit {name} has a contrast of {abs(fringe):.2f} at its new drive"
            assert abs(left) < _PHASE_TOLERANCE, (
                f"qubit {name} still turns by {left:.2f} rad at its new drive"
            )

    def test_a_protocol_finds_every_detuning_and_the_outputs_go_off(self, device: Any) -> None:
        sizes = [abs(each) for each in self.detunings.values()]
        protocol = RFE(max_detuning=1.5 * max(sizes), precision=0.7 * min(sizes))
        result = run(protocol, device, qubits=list(self.detunings), joint=True, db=None)
        assert result.status == "converged", result.message
        for name, own in result.qubits.items():
            assert own.interval[0] <= self.detunings[name] <= own.interval[1], f"qubit {name}: {own.interval}"
        assert not self.outputs_on(device), "an output is on after a run"

    def _chip(self, device: Any) -> Device:
        return chip_of(device, list(self.detunings))

    def _suite_of(self, name: QubitName, device: Any) -> DeviceConformance:
        suite = DeviceConformance()
        suite.detuning, suite.shots = self.detunings[name], self.shots
        suite.outputs_on = lambda _: self.outputs_on(device)  # type: ignore[method-assign, assignment]
        return suite

    def _unlinked(self, chip: Device) -> list[QubitName]:
        """Qubits that can share a shot and leave each other's frequency alone. None, if they play in turn."""
        if _declared(chip).sharing == "in_turn":
            return []
        links, group = set(map(frozenset, chip.capabilities.links or ())), list[QubitName]()
        for name in self.detunings:
            if not any(frozenset((name, other)) in links for other in group):
                group.append(name)
        assert len(group) > 1, "detunings must start with a qubit that is not linked to all the others"
        return group

    def _delay(self, chip: Device, name: QubitName, place: int) -> float:
        """Under half a turn of the fastest qubit. Neighbouring places differ, if the chip allows that."""
        turns = 0.4 if place % 2 and _declared(chip).sharing == "own_delays" else 0.1
        fastest = max(abs(each) for each in self.detunings.values())
        return _of_qubit(chip, name).delay_to_play(Request(turns / fastest, 0.0, 1))

    def _require_one_bright_in_each(
        self, chip: Device, requests: Sequence[ChipRequest], brights: Sequence[QubitName]
    ) -> None:
        outcomes = play_checked(chip, requests, chip.capabilities.readout) if requests else ()
        chip.shutdown()
        for request, outcome, bright in zip(requests, outcomes, brights, strict=True):
            seen = [name for name, own in outcome.parts.items() if own.ones > request.shots / 2]
            assert seen == [bright], (
                f"expected mostly ones from qubit {bright} alone, and saw them from {seen}"
            )
            for name, expected in _declared(chip).delays_to_play(request).items():
                played = outcome.parts[name].delay
                if isinstance(request.parts[name], Relaxation):  # no precession shifts its grid
                    step = _of_qubit(chip, name).delay_step or 0.0
                    expected = min(max(played, expected), expected + step)
                assert math.isclose(played, expected, rel_tol=1e-9, abs_tol=1e-15), (
                    f"qubit {name} reports a delay of {played!r} s; its grid says {expected!r} s"
                )


class _QubitAlone(Device):
    """One qubit of a chip, with all others in 0."""

    def __init__(self, chip: Device, qubit: QubitName) -> None:
        self._chip, self._qubit = chip, qubit

    @property
    def capabilities(self) -> Capabilities:
        return _of_qubit(self._chip, self._qubit)

    def play(self, requests: Sequence[Any]) -> list[Any]:
        outcomes = self._chip.play([ChipRequest({self._qubit: each}) for each in requests])
        return [outcome.parts[self._qubit] for outcome in outcomes]

    def calibrate(self) -> list[Any]:
        return [each.parts[self._qubit] for each in self._chip.calibrate() if self._qubit in each.parts]

    def now(self) -> float:
        return self._chip.now()

    def recover(self) -> None:
        self._chip.recover()

    def shutdown(self) -> None:
        self._chip.shutdown()


def _declared(chip: Device) -> ChipCapabilities:
    declared = chip.capabilities
    assert isinstance(declared, ChipCapabilities), "a chip must declare ChipCapabilities"
    return declared


def _of_qubit(chip: Device, name: QubitName) -> Capabilities:
    return _declared(chip).of_qubit[name]
