"""A twin of the Rohde & Schwarz SGS100A."""

from typing import Any, ClassVar

from sehlab_sim.bench.scpi import Parser, ScpiTwin, command, number, switch


class SourceTwin(ScpiTwin):
    identity = "Rohde&Schwarz,SGS100A,sehlab twin,0"
    settings: ClassVar[dict[str, tuple[str, Parser, Any]]] = {
        "frequency": ("[SOURce:]FREQuency[:CW]", number(80e6, 12.75e9), 1e9),
        "power": ("[SOURce:]POWer[:LEVel][:IMMediate][:AMPLitude]", number(-120, 25), -20.0),
        "modulated": ("[SOURce:]IQ:STATe", switch, 0),
        "output": ("OUTPut[:STATe]", switch, 0),
    }

    @command("SYSTem:ERRor:ALL?")
    def _all_errors(self) -> str:
        return self.take_errors()
