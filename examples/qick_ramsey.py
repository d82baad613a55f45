"""A QICK board (tProc v2) as a sehlab device. Each round is one program, with one upload.

This has not met a board. The `qick` package compiles the program offline, and the tests play its instructions
on a simulated qubit. Put your own numbers in CONFIG, and run `sehlab.check` before you trust the sign.

    soc, soccfg = qick.pyro.make_proxy(...)  # as in your own notebooks
    with qick_qubit(soc, soccfg) as qubit:
        print(sehlab.sense(qubit, max_detuning=1e6, precision=1e3))

With no board, `python qick_ramsey.py soccfg.json` prints a program for what `soccfg.dump_cfg()` gave.
"""

import sys

import numpy as np
from qcodes.parameters import ManualParameter
from qick import QickConfig
from qick.asm_v2 import AveragerProgramV2

from sehlab_drivers import BatchDevice

# In QICK's units: µs, MHz, and gains from -1 to 1. The readout is one that the tProc configures.
CONFIG = {
    "qubit_channel": 0,
    "qubit_frequency": 4200.0,
    "qubit_zone": 1,  # the Nyquist zone
    "half_pi_length": 0.04,
    "half_pi_gain": 0.3,
    "resonator_channel": 1,
    "resonator_frequency": 7100.0,
    "resonator_zone": 2,
    "resonator_gain": 0.1,
    "readout_channel": 0,
    "readout_length": 2.0,
    "time_of_flight": 0.4,
    "angle": 0.0,  # in rad; along it, the excited state must lie above the threshold
    "threshold": 0.0,
    "reset_time": 250.0,
}


class RamseyRound(AveragerProgramV2):
    """One repetition plays every setting once."""

    def _initialize(self, cfg):
        qubit, resonator, readout = cfg["qubit_channel"], cfg["resonator_channel"], cfg["readout_channel"]
        frequency, length = cfg["resonator_frequency"], cfg["readout_length"]
        self.declare_gen(qubit, nqz=cfg["qubit_zone"])
        self.declare_gen(resonator, nqz=cfg["resonator_zone"])
        self.declare_readout(readout, length=length)
        self.add_readoutconfig(readout, "listen", freq=frequency, gen_ch=resonator)
        self.send_readoutconfig(readout, "listen")
        probe = {"freq": frequency, "length": length, "gain": cfg["resonator_gain"], "ro_ch": readout}
        self.add_pulse(resonator, "probe", style="const", phase=0, **probe)
        half_pi = {
            "freq": cfg["qubit_frequency"],
            "length": cfg["half_pi_length"],
            "gain": cfg["half_pi_gain"],
        }
        self.add_pulse(qubit, "first", style="const", phase=0, **half_pi)
        for index, phase in enumerate(cfg["phases"]):
            self.add_pulse(qubit, f"second_{index}", style="const", phase=phase, **half_pi)

    def _body(self, cfg):
        # On the tProc's grid, as the delays are, so that their sum is never rounded.
        pulse_length = self.cycles2us(self.us2cycles(cfg["half_pi_length"]))
        for index, delay in enumerate(cfg["delays"]):
            self.pulse(cfg["qubit_channel"], "first")
            self.pulse(cfg["qubit_channel"], f"second_{index}", t=pulse_length + delay)
            self.delay_auto(0.01, ros=False)
            self.pulse(cfg["resonator_channel"], "probe")
            self.trigger(ros=[cfg["readout_channel"]], t=cfg["time_of_flight"])
            self.wait_auto()
            self.delay_auto(cfg["reset_time"])


def program(soccfg, config, delays, phases, shots):
    """Compile a round, from delays in s and phases in rad."""
    settings = {"delays": (1e6 * delays).tolist(), "phases": np.degrees(phases).tolist()}
    return RamseyRound(soccfg, reps=shots, final_delay=None, final_wait=None, cfg=config | settings)


def qick_qubit(soc, soccfg, config=CONFIG):
    drive = ManualParameter("qubit_frequency", unit="MHz", initial_value=config["qubit_frequency"])

    def measure(delays, phases, shots):
        played = program(soccfg, config | {"qubit_frequency": drive()}, delays, phases, shots)
        played.acquire(soc, threshold=config["threshold"], angle=config["angle"], progress=False)
        return played.get_shots()[0].T  # QICK's axes are the repetitions, and then the readouts of each

    tick = soccfg.cycles2us(1) * 1e-6
    return BatchDevice(
        "qick",
        measure,
        drive=drive,
        delay_offset=4 / np.pi * config["half_pi_length"] * 1e-6,
        min_delay=4 * tick,
        delay_step=tick,
        max_delay=0.01,
        shot_order="interleaved",
        shot_overhead=(config["reset_time"] + config["time_of_flight"] + config["readout_length"]) * 1e-6,
        request_overhead="0.5 ms",  # to compile one more setting
        max_round_requests=256,  # what fits a program memory of 4,096 words
    )


if __name__ == "__main__":
    print(
        program(QickConfig(sys.argv[1]), CONFIG, np.array([1e-6, 5e-6]), np.array([0, np.pi / 2]), 100).asm()
    )
