"""Plays a campaign from its grid file to its tables and plots."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from sehlab.base import InputError, SehlabError, checked_count, qualified_name
from sehlab.base.files import StrPath
from sehlab.base.settings import user_path
from sehlab.studies.campaign.cluster import play_on_cluster
from sehlab.studies.campaign.grid import load_grid
from sehlab.studies.campaign.local import play_locally, usable_cores
from sehlab.studies.campaign.schedule import Backend, missing_runs, play_missing
from sehlab.studies.campaign.store import RESULTS, open_store
from sehlab_sim import SimulatedQubit

_MOST_WORKERS = 61 if sys.platform == "win32" else 256  # Windows waits on no more pipes at once
_FILES = {
    "csv": "table.csv",
    "json": "table.json",
    "cost": "cost.png",
    "misses": "misses.png",
    "runs": RESULTS,
}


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
    backend, cells = _backend(workers, scheduler), load_grid(Path(grid), SimulatedQubit.settings_model)
    folder, total = user_path(out or f"{Path(grid).stem}-results"), len(cells.cells) * len(cells.seeds)
    with open_store(folder) as store:
        stored = reused = total - len(missing_runs(cells, store))

        def advance(runs: int) -> None:
            nonlocal stored
            stored += runs
            on_progress(stored, total)

        try:
            advance(0)
            play_missing(cells, store, qualified_name(SimulatedQubit), backend, advance)
        except (KeyboardInterrupt, SehlabError) as error:
            if stored or isinstance(error, KeyboardInterrupt):
                error.add_note(
                    f"{stored:,} of {total:,} runs are in {folder}. Run the same command to go on."
                )
            raise
        # These load Matplotlib and SciPy, which should not delay the workers' start.
        from sehlab.studies.campaign.plots import save_cost_plot, save_miss_plot
        from sehlab.studies.campaign.summary import save_tables, summarize

        summary, files = (
            summarize(cells, store.trials),
            {kind: folder / name for kind, name in _FILES.items()},
        )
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
        raise InputError(
            "--workers counts local processes. With --scheduler, the cluster's workers are used."
        )
    return partial(play_on_cluster, scheduler=scheduler)
