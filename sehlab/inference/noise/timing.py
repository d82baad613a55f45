"""Works out when each request was played, from the time that the rounds took."""

from array import array
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy  # its slow parts load on first use

from sehlab.base.arrays import Floats, Integers
from sehlab.core import Capabilities, Round
from sehlab.inference.noise.record import affordable_points

BLOCK_SHOTS = 96
"""At a typical contrast, this many give the phase to 0.3 rad."""
BLOCK_REQUESTS = 8


@dataclass(frozen=True)
class Blocks:
    """Ramsey requests in the order of play, in blocks that are just long enough to give a frequency."""

    delays: Floats
    phases: Floats
    shots: Floats
    signals: Floats
    """2·P(1) - 1 of each request."""
    edges: Integers
    """The first request of each block, and then the count of requests."""
    times: Floats
    """The middle of each block, in s."""
    windows: Floats
    """The length of each block, in s."""
    guides: Floats
    """The detuning that was logged before each block's round, in Hz, or NaN."""


def overheads(rounds: Floats, device: Capabilities) -> tuple[float, float]:
    """The seconds of a shot besides its delay, and of a round besides its shots.

    `rounds` has a row for each: its shots, its requests, its evolution time and its elapsed time. A device
    that declares no overhead for a shot has it fitted.
    """
    shots, requests, evolution, elapsed = rounds.T
    spare = elapsed - device._repetitions * evolution - requests * device.request_overhead
    per_shot = device.shot_overhead
    if not per_shot and np.ptp(shots):
        # Siegel's median of slopes, since a pause makes one round take far longer than the rest.
        some = np.argsort(shots)[np.linspace(0, shots.size - 1, min(shots.size, 200)).astype(int)]
        per_shot = max(float(scipy.stats.siegelslopes(spare[some], shots[some])[0]), 0.0)
    elif not per_shot:
        per_shot = max(float(np.median(spare - device.round_latency) / shots[0]), 0.0)
    return per_shot, max(float(np.median(spare - shots * per_shot)), 0.0)


def costs_of(played: Round) -> tuple[float, float, float, float]:
    """A round's row for `overheads`."""
    return played.shots, len(played.requests), played.evolution_time, played.elapsed


def blocks_of(rounds: Iterable[Round], device: Capabilities, max_detuning: float) -> Blocks | None:
    """Cut long rounds into blocks, and join short ones. None if there are no shots."""
    of_requests, of_rounds, logged = array("d"), array("d"), [np.nan]
    for played in rounds:
        for request, outcome in played.pairs:
            of_requests.extend((outcome.delay, request.phase, request.shots, outcome.ones))
        of_rounds.extend(costs_of(played))
        low, high = played.interval
        is_searching = low is not None and high - low >= max_detuning  # its estimate would misguide
        logged.append(np.nan if played.detuning is None or is_searching else played.detuning)
    if not of_requests:
        return None
    delays, phases, shots, ones = np.array(of_requests).reshape(-1, 4).T.copy()
    costs = np.array(of_rounds).reshape(-1, 4)
    counts, elapsed = costs[:, 1].astype(np.int64), costs[:, 3]
    owners, firsts = np.repeat(np.arange(counts.size), counts), np.cumsum(counts) - counts

    lengths = shots * (device._repetitions * delays + overheads(costs, device)[0]) + device.request_overhead
    busy = np.add.reduceat(lengths, firsts)
    lengths *= np.minimum(1, elapsed / np.maximum(busy, 1e-300))[owners]
    busy = np.minimum(busy, elapsed)
    # The latency is put before the shots. Where it really falls shifts all rounds alike.
    ends = np.cumsum(lengths) + np.cumsum(elapsed - busy)[owners]
    starts = ends - lengths
    is_interleaved = device.shot_order == "interleaved"
    if is_interleaved:
        starts, ends = starts[firsts][owners], ends[firsts + counts - 1][owners]

    edges = _edges(costs, is_interleaved)
    chosen = affordable_points(edges.size - 1)
    heads, sizes = edges[chosen], np.diff(edges)[chosen]
    begins, finishes, edges = starts[heads], ends[heads + sizes - 1], np.append(0, np.cumsum(sizes))
    used = np.arange(edges[-1]) + np.repeat(heads - edges[:-1], sizes)
    return Blocks(
        delays=delays[used],
        phases=phases[used],
        shots=shots[used],
        signals=2 * ones[used] / shots[used] - 1,
        edges=edges,
        times=(begins + finishes) / 2,
        windows=finishes - begins,
        guides=np.array(logged)[owners[heads]],
    )


def _edges(costs: Floats, is_interleaved: bool) -> Integers:
    """The first request of each block. Requests that are left over at the end belong to none."""
    edges, end, waiting = [0], 0, 0
    for shots, requests in costs[:, :2].astype(int).tolist():
        end, waiting = end + requests, waiting + shots
        if waiting < BLOCK_SHOTS / 2 or end - edges[-1] < BLOCK_REQUESTS / 2:
            continue
        pieces = 1 if is_interleaved else max(1, min(shots // BLOCK_SHOTS, requests // BLOCK_REQUESTS))
        edges += [end - requests + requests * piece // pieces for piece in range(1, pieces + 1)]
        waiting = 0
    return np.array(edges)
