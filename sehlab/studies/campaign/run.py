"""Plays a campaign from its grid file to its tables and plots."""

import sys
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from sehlab._version import __version__
from sehlab.base import InputError, SehlabError, checked_count, qualified_name
from sehlab.base.files import StrPath
from sehlab.base.settings import user_path
from sehlab.studies.campaign.cluster import play_on_cluster
from sehlab.studies.campaign.grid import Grid, load_grid
from sehlab.studies.campaign.local import play_locally, usable_cores
from sehlab.studies.campaign.store import RESULTS, Store, open_store
from sehlab.studies.campaign.trial import Batch, Cell, Trial
from sehlab_sim import SimulatedQubit

_MOST_WORKERS = 61 if sys.platform == "win32" else 256  # Windows waits on no more pipes at once
_FILES = {"csv": "table.csv", "json": "table.json", "cost": "cost.png", "misses": "misses.png"}
Backend = Callable[[Sequence[Batch]], Generator[list[Trial], None, None]]
# A run takes 5 ms or more, so ten outweigh the cost of sending them, and little is lost with a worker.
_LARGEST_BATCH = 10
_BATCHES_IN_RESERVE = 16


def campaign(
    grid: StrPath,
    out: StrPath | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    on_progress: Callable[[int, int], None] = lambda stored, total: None,
) -> dict[str, Any]:
    """Compare protocols and settings over many simulated runs. This is `sehlab campaign`.

    Runs that the folder already holds are not played again. The workers are new processes, so a script must
    call this under `if __name__ == "__main__":`.

    Args:
        grid: A YAML file of protocols, noise levels, precisions and seeds. See docs/campaign.md.
        out: The folder for the runs, tables and plots. By default, the grid's name and `-results`.
        workers: How many local processes play the runs. By default, one for each core.
        scheduler: The address of a Dask cluster that plays them instead.
        on_progress: Gets the number of runs that are stored, and their total.

    Returns:
        What `--json` prints: the `conditions`, each with its protocols' costs and misses, and the `files`.

    Example:
        >>> with open("grid.yaml", "w") as file:
        ...     print("{max_detuning: 1 MHz, precisions: [100 kHz], protocols: [rfe], seeds: 2}", file=file)
        >>> sehlab.campaign("grid.yaml", workers=1)["runs"]
        2
    """
    backend = _backend(workers, scheduler)
    checked = load_grid(Path(grid), SimulatedQubit.settings_model)
    folder, total = user_path(out or f"{Path(grid).stem}-results"), len(checked.cells) * len(checked.seeds)
    files = {kind: folder / name for kind, name in _FILES.items()} | {"runs": folder / RESULTS}
    with open_store(folder) as store:
        stored = reused = total - len(missing_runs(checked, store))
        try:
            on_progress(stored, total)
            for count in play_missing(checked, store, qualified_name(SimulatedQubit), backend):
                stored += count
                on_progress(stored, total)
        except (KeyboardInterrupt, SehlabError) as error:
            if stored or isinstance(error, KeyboardInterrupt):
                progress = f"{stored:,} of {total:,} runs are in {folder}"
                error.add_note(f"{progress}. Run the same command to go on.")
            raise
        # These load Matplotlib and SciPy, which should not delay the workers' start.
        from sehlab.studies.campaign.plots import save_cost_plot, save_miss_plot
        from sehlab.studies.campaign.summary import save_tables, summarize

        summary = summarize(checked, store.trials)
        save_tables(summary, files["csv"], files["json"])
        save_cost_plot(summary, files["cost"])
        save_miss_plot(summary, files["misses"])
    paths = {kind: str(path) for kind, path in files.items()}
    return {"status": "completed", "runs": total, "reused": reused, "files": paths} | summary


def _backend(workers: int | None, scheduler: str | None) -> Backend:
    if scheduler is None:
        workers = min(usable_cores(), _MOST_WORKERS) if workers is None else workers
        return partial(play_locally, workers=checked_count("--workers", workers, low=1, high=_MOST_WORKERS))
    if workers is not None:
        raise InputError("--workers counts local processes. With --scheduler, the cluster's own are used.")
    return partial(play_on_cluster, scheduler=scheduler)


def missing_runs(grid: Grid, store: Store) -> list[tuple[Cell, int]]:
    """The cells and seeds that the store lacks.

    They go seed by seed, so that quick and slow cells mix and batches take about as long as each other.
    """
    cells = grid.cells
    return [(cell, seed) for seed in grid.seeds for cell in cells if (cell.key, seed) not in store.trials]


def play_missing(grid: Grid, store: Store, simulator: str, backend: Backend) -> Iterator[int]:
    """Play and store the runs that the store lacks, and yield how many each batch added.

    `simulator` is the import path of the qubit's class.
    """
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
            yield len(trials)
