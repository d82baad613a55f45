"""Hands out the runs that a store lacks, and stores them as they come back."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing

from sehlab._version import __version__
from sehlab.studies.campaign.grid import Grid
from sehlab.studies.campaign.store import Store
from sehlab.studies.campaign.trial import Batch, Cell, Trial

Backend = Callable[[Sequence[Batch]], Generator[list[Trial], None, None]]
# A run takes 5 ms or more, so ten outweigh the cost of sending them, and little is lost with a worker.
_LARGEST_BATCH = 10
_BATCHES_IN_RESERVE = 16


def missing_runs(grid: Grid, store: Store) -> list[tuple[Cell, int]]:
    """Seed by seed, so that quick and slow cells mix and batches take about as long as each other."""
    cells = grid.cells
    return [(cell, seed) for seed in grid.seeds for cell in cells if (cell.key, seed) not in store.trials]


def play_missing(
    grid: Grid,
    store: Store,
    simulator: str,
    backend: Backend,
    advance: Callable[[int], None] = lambda _: None,
) -> None:
    """`simulator` is the import path of the qubit's class. `advance` hears how many runs were just stored."""
    runs, batches, start = missing_runs(grid, store), [], 0
    while start < len(runs):  # the last batches are small, so that the workers finish together
        size = max(1, min(_LARGEST_BATCH, (len(runs) - start) // _BATCHES_IN_RESERVE))
        batches.append(Batch(simulator, tuple(runs[start : start + size]), __version__))
        start += size
    if not batches:
        return
    store.describe(grid.cells)
    with closing(backend(batches)) as finished:
        for trials in finished:
            store.add(trials)
            advance(len(trials))
