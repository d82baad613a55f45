"""A small qubit for campaign workers that can die or hang on cue, and the programs that the tests start."""

import asyncio
import math
import os
import pickle
import random
import sys
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import psutil

from sehlab.core import Capabilities, Device, Outcome

LIGHT = "campaign_support.LightQubit"
FATEFUL_SEED = 7


class LightQubit(Device):
    """At the fateful seed, a file `kill` or `hang` in the folder is obeyed once, and `poison` always."""

    capabilities = Capabilities(clock="restart")

    def __init__(self, name, detuning, seed, **noise):
        self._detuning, self._random, self._time = detuning, random.Random(seed), 0.0
        if seed == FATEFUL_SEED:
            if _take("kill") or Path("poison").exists():
                psutil.Process().kill()
            if _take("hang"):
                time.sleep(60)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        pass

    def now(self):
        return self._time

    def true_detuning(self):
        return self._detuning

    def play(self, requests):
        outcomes = []
        for each in requests:
            chance = (1 + math.cos(math.tau * self._detuning * each.delay - each.phase)) / 2
            outcomes.append(
                Outcome(sum(self._random.random() < chance for _ in range(each.shots)), each.delay)
            )
            self._time += each.shots * each.delay
        return outcomes


def _take(order):
    with suppress(FileNotFoundError):
        Path(order).rename(f"{order}-{os.getpid()}")
        return True
    return False


def _campaign(pickled_grid):
    from sehlab.studies.campaign.local import play_locally
    from sehlab.studies.campaign.run import play_missing
    from sehlab.studies.campaign.store import open_store

    with open_store(Path("out")) as store:
        grid = pickle.loads(Path(pickled_grid).read_bytes())
        list(play_missing(grid, store, LIGHT, partial(play_locally, workers=1)))


async def _dask_worker(scheduler):
    from distributed import Worker

    where = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    async with Worker(scheduler, nthreads=1, local_directory=".", death_timeout=30, **where) as worker:
        await worker.finished()


if __name__ == "__main__":
    if sys.argv[1] == "campaign":
        _campaign(sys.argv[2])
    else:
        asyncio.run(_dask_worker(sys.argv[2]))
