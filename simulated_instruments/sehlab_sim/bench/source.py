"""A twin of the Rohde & Schwarz SGS100A."""

from typing import ClassVar

from sehlab_sim.bench.scpi import ScpiTwin, Settings, number, switch


class SourceTwin(ScpiTwin):
    """A microwave source, which only keeps its settings."""

    identity = "Rohde&Schwarz,SGS100A,sehlab twin,0"
    settings: ClassVar[Settings] = {
        "frequency": ("[SOURce:]FREQuency[:CW]", number(80e6, 12.75e9), 1e9),
        "power": ("[SOURce:]POWer[:LEVel][:IMMediate][:AMPLitude]", number(-120, 25), -20.0),
        "modulated": ("[SOURce:]IQ:STATe", switch, 0),
        "output": ("OUTPut[:STATe]", switch, 0),
    }
