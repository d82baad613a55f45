"""The conformance suite passes good devices and catches bad ones."""

import math
from dataclasses import replace

import pytest

from lab_rack import DETUNING, Rack, ramsey
from sehlab import InstrumentError, Request
from sehlab.conformance import DeviceConformance
from sehlab_drivers import FunctionDevice, ParameterDevice
from sehlab_sim import SimulatedQubit


class WithoutOutputs(DeviceConformance):
    detuning = DETUNING

    def outputs_on(self, device):
        return None


class TestSimulatedQubit(WithoutOutputs):
    @pytest.fixture
    def device(self):
        return SimulatedQubit(detuning=DETUNING, delay_step=8e-9, max_delay=1e-4, seed=1)


class TestFunctionDevice(WithoutOutputs):
    @pytest.fixture
    def device(self):
        return FunctionDevice("qubit", ramsey)


class TestParameterDevice(WithoutOutputs):
    @pytest.fixture
    def device(self):
        self.rack = Rack("rack")  # QCoDeS holds instruments only weakly
        roles = {
            "delay": "rack.wait",
            "phase": "rack.angle",
            "shots": "rack.repeats",
            "result": "rack.excited",
        }
        return ParameterDevice("qubit", **roles, delay_step="4 ns")


def each(change):
    return lambda play, requests: play([replace(request, **change(request)) for request in requests])


def without_pi_pulse(play, requests):
    return play([Request(r.delay, r.phase, r.shots) if r.kind == "echo" else r for r in requests])


@pytest.mark.parametrize(
    ("flaw", "test"),
    [
        (each(lambda r: {"phase": -r.phase}), "the_sign_of_the_detuning"),
        (each(lambda r: {"phase": math.radians(r.phase)}), "the_sign_of_the_detuning"),
        (
            each(
                lambda r: {"phase": round(r.phase / math.pi * 2) * math.pi / 2 + r.phase % (math.pi / 2) * 2}
            ),
            "the_phase_is_subtracted_and_in_radians",
        ),
        (without_pi_pulse, "an_echo_cancels_the_detuning"),
        (
            each(lambda r: {"excited": True} if r.kind == "relaxation" else {}),
            "relaxation_starts_from_the_state_asked_for",
        ),
        (each(lambda r: {"delay": r.delay + 8e-9}), "delays_are_rounded_up_to_the_grid_and_reported"),
        (each(lambda r: {"delay": min(r.delay, 1e-4)}), "a_delay_beyond_the_longest_is_refused"),
        (
            lambda play, requests: play(sorted(requests, key=lambda r: r.delay)),
            "outcomes_come_in_the_order_of_the_batch",
        ),
    ],
)
def test_a_flaw_is_caught(flaw, test):
    class Flawed(SimulatedQubit):
        def play(self, requests):
            return flaw(super().play, requests)

    with pytest.raises((AssertionError, InstrumentError)):
        getattr(WithoutOutputs(), f"test_{test}")(
            Flawed(detuning=DETUNING, delay_step=8e-9, max_delay=1e-4, seed=1)
        )


@pytest.mark.parametrize(
    "test",
    [
        "a_protocol_finds_the_detuning_and_the_outputs_go_off",
        "the_outputs_go_off_after_ctrl_c",
        "shutdown_can_be_repeated_and_played_after",
    ],
)
def test_an_output_left_on_is_caught(test):
    class LeftOn(WithoutOutputs):
        def outputs_on(self, device):
            return True

    with pytest.raises(AssertionError, match="an output is on"):
        getattr(LeftOn(), f"test_{test}")(SimulatedQubit(detuning=DETUNING, seed=1))
