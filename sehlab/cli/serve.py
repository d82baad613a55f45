"""`sehlab serve`."""

import time
from contextlib import suppress
from typing import Annotated

import typer

from sehlab.base import InputError, choices_hint
from sehlab.cli.options import Json, Overrides, Seed, parse_overrides
from sehlab.cli.output import command_output


def serve(
    port: Annotated[
        int, typer.Option(metavar="N", help="First of three ports; 0 takes any that are free.")
    ] = 5025,
    overrides: Overrides = None,
    seed: Seed = None,
    as_json: Json = False,
) -> None:
    """Serve twins of the SCPI bench on loopback, until Ctrl-C.

    Example: `sehlab serve --set qubit.detuning=-640kHz`
    """
    with command_output(as_json) as output:
        from sehlab_sim import TwinQubit
        from sehlab_sim.bench import BenchTwins

        settings: dict[str, dict[str, object]] = {
            "qubit": {"detuning": 310e3, "seed": seed},
            "twins": {"port": port},
        }
        for target, value in parse_overrides(overrides).items():
            name, _, key = target.partition(".")
            if name not in settings:
                raise InputError(f"cannot set {target!r}: expected NAME.KEY. {choices_hint(name, settings)}")
            settings[name][key] = value
        with TwinQubit("qubit", **settings["qubit"]), BenchTwins("twins", **settings["twins"]) as twins:
            addresses = {
                role: twins.parameters[f"{role}_address"].get() for role in ("source", "awg", "scope")
            }
            flags = " ".join(f"--set {role}.address={address}" for role, address in addresses.items())
            output.show(
                addresses,
                f"Serving until Ctrl-C. In another terminal, try:\n\nsehlab check --station bench {flags}",
            )
            with suppress(KeyboardInterrupt):
                while True:
                    time.sleep(0.2)
