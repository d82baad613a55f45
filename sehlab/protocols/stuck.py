"""Tells a fringe from a stuck readout where a record has no opposite phases to do that."""

import math

from sehlab.core import Status, StopShort
from sehlab.protocols.menu import whole_shots
from sehlab.protocols.probe import MIN_SHOTS, Probe, Rounds

_DELAYS_TRIED = 3
_SIGMAS = 5


def rule_out_stuck_readout(probe: Probe) -> Rounds[None]:
    """A readout that ignores the qubit gives X = Y at every delay, and would pass for a phase of 45°."""
    menu = probe.menu
    delays = menu.recorded_delays()
    if all(len(menu.phases(delay)) == 4 for delay in delays):
        return
    for delay in delays[:_DELAYS_TRIED]:
        # Shots at zero delay say nothing of the detuning; at other delays half are kept for it.
        spare = menu.in_stock(delay) // (4 if delay else 2) * 2
        shots = int(min(whole_shots(4 * MIN_SHOTS / probe.contrast(delay) ** 2), spare))
        requests = menu.requests(delay, shots, blocks=1)
        reply = yield requests
        menu.spend(requests)
        # The difference of two counts of n equal coins has a variance of n/2 at most.
        if abs(reply.counts[0] - reply.counts[1]) > _SIGMAS * math.sqrt(requests[0].shots / 2):
            return
    raise StopShort(
        Status.NO_CONTRAST,
        "X and Y do not differ at the record's shortest delays: it has no fringe, or too few shots.",
    )
