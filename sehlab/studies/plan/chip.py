"""What each sensing protocol would cost on the qubits of a chip, in shots that they share."""

from dataclasses import replace
from typing import Any

from sehlab.base import render
from sehlab.core import Capabilities, ChipCapabilities, Protocol, RunResult
from sehlab.protocols.chip import MIN_CONTRAST_ON_A_CHIP, ChipProtocol
from sehlab.protocols.chip.result import ChipResult
from sehlab.protocols.sweep import Sweep
from sehlab.studies.plan.outlook import Outlook
from sehlab.studies.plan.sensing import Planner


class ChipPlanner(Planner):
    """Rehearses each protocol with the links and the kind of confidence that `like` has."""

    def __init__(self, settings: dict[str, Any], like: ChipProtocol) -> None:
        super().__init__(settings)
        self._settings = {"min_contrast": MIN_CONTRAST_ON_A_CHIP} | self._settings
        self._like = like

    def _protocol(self, name: str, settings: dict[str, Any]) -> Protocol:
        return ChipProtocol(super()._protocol(name, settings), self._like.links, self._like.joint)

    def _as_stated(self, device: Capabilities) -> Capabilities:
        assert isinstance(device, ChipCapabilities)
        stated = super()._as_stated
        each = {name: stated(own) for name, own in device.of_qubit.items()}
        return replace(stated(device), of_qubit=each)  # type: ignore[call-arg]

    def _recommendation(self, outlooks: dict[str, Outlook]) -> str | None:
        """One qubit that no protocol can measure must not leave the others without advice."""

        def rank(name: str) -> tuple[int, bool, float | None]:
            return -(outlooks[name].qubits_converged or 0), name == Sweep.name, outlooks[name].wall_time

        return min((name for name, each in outlooks.items() if each.qubits_converged), key=rank, default=None)

    def _ending(self, result: RunResult) -> dict[str, Any]:
        assert isinstance(result, ChipResult)
        short = {name: own for name, own in result.qubits.items() if not own.succeeded}
        reason = next((f" Qubit {name}: {own.message}" for name, own in short.items() if own.message), "")
        best = [own.best_precision for own in short.values()]
        return {
            "status": result.status,
            "message": result.message + reason,
            "best_precision": max(best) if best and all(best) else None,
            "qubits_converged": len(result.qubits) - len(short),
        }

    def _figures_and_setup(self, device: Capabilities) -> tuple[dict[str, Any], dict[str, str]]:
        """No chip is quicker than its slowest qubit alone, or than all in a row if they cannot share."""
        assert isinstance(device, ChipCapabilities)
        of_one, like = super()._figures_and_setup, self._like
        like.adapt(device)
        self.confidence = like.settings_of(next(iter(device.of_qubit)), device.qubits)["confidence"]
        alone = {own: of_one(own) for own in set(device.of_qubit.values())}
        each = {name: alone[own] for name, own in device.of_qubit.items()}
        slowest = max(each, key=lambda name: each[name][0]["wall_time_limit"])
        (figures, setup), unplayed = each[slowest], like.result
        limit = f"for qubit {slowest} alone, which no other exceeds:\n{setup['Limit']}"
        if device.sharing == "in_turn":
            figures = {key: sum(own[key] for own, _ in each.values()) for key in figures}
            limit = f"{render(figures['wall_time_limit'], 's')} of wall time, for one qubit after the other"
        links = (
            f" and {len(unplayed.links):,} link{'s' if len(unplayed.links) > 1 else ''}"
            if unplayed.links
            else ""
        )
        return figures | {"qubits": device.qubits}, {
            "Chip": f"{device.qubits:,} qubit{'s' if device.qubits > 1 else ''}{links}",
            f"Qubit {slowest}": setup["Qubit"],
            "Device": setup["Device"],
            "Assumes": "\n".join(unplayed.assumptions),
            "Limit": limit,
        }
