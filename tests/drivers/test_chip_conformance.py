"""Each kind of chip passes the conformance suite, and the suite notices a chip that is wired wrongly."""

from dataclasses import replace

import pytest

import sehlab
from sehlab.chip import ChipOutcome, ChipRequest
from sehlab.conformance import ChipConformance
from sehlab_sim import SimulatedChip, SimulatedQubit, SimulatedRegister

DETUNINGS = {0: 250e3, 1: -300e3, 2: 400e3}
CHIP = {"qubits": 3, "per_qubit": {name: {"detuning": hertz} for name, hertz in DETUNINGS.items()}}
CHIP |= {"delay_step": 4e-9, "max_delay": 1e-3, "pulse_phase": 0, "seed": 1}


class WithoutOutputs(ChipConformance):
    detunings = DETUNINGS

    def outputs_on(self, device):
        return None


class TestSimulatedChip(WithoutOutputs):
    @pytest.fixture(params=["own_delays", "one_delay"])
    def device(self, request):
        return SimulatedChip(**CHIP, sharing=request.param)


class TestRegister(WithoutOutputs):
    @pytest.fixture
    def device(self):
        terms = {f"Z{name}": -hertz / 2 for name, hertz in DETUNINGS.items()}
        return SimulatedRegister(model=sehlab.model.Hamiltonian(terms), seed=1)


class TestDevicesInTurn(WithoutOutputs):
    detunings = {"q1": 250e3, "q2": -300e3}  # noqa: RUF012

    @pytest.fixture
    def device(self):
        return [SimulatedQubit(name, detuning=hertz, seed=1) for name, hertz in self.detunings.items()]


class SortedReadout(SimulatedChip):
    def play(self, requests):
        played = super().play(requests)
        return [
            ChipOutcome(dict(zip(sorted(each.parts), each.parts.values(), strict=True))) for each in played
        ]


class OnePhase(SimulatedChip):
    def play(self, requests):
        def with_the_first_phase(parts):
            phase = next(iter(parts.values())).phase
            return ChipRequest({name: replace(part, phase=phase) for name, part in parts.items()})

        return super().play([with_the_first_phase(each.parts) for each in requests])


class SwappedDrives(SimulatedChip):
    def drive_parameters(self):
        drives = super().drive_parameters()
        return drives | {0: drives[2], 2: drives[0]}


@pytest.mark.parametrize(
    ("kind", "test", "message"),
    [
        (SortedReadout, "test_each_qubit_has_its_own_phase_and_delay", "from qubit 2 alone"),
        (OnePhase, "test_each_qubit_has_its_own_phase_and_delay", "expected mostly ones"),
        (SwappedDrives, "test_raising_a_drive_by_the_detuning_cancels_it", "qubit 0 still turns"),
    ],
)
def test_a_faulty_chip_fails(kind, test, message):
    with kind(**CHIP) as chip, pytest.raises(AssertionError, match=message):
        getattr(WithoutOutputs(), test)(chip)


def test_a_wrong_sign_is_put_down_to_its_qubit():
    mirrored = CHIP | {"per_qubit": CHIP["per_qubit"] | {1: {"detuning": 300e3}}}
    with SimulatedChip(**mirrored) as chip, pytest.raises(AssertionError, match="qubit 1, test_the_sign"):
        WithoutOutputs().test_each_qubit_passes_as_a_device_of_its_own(chip)
