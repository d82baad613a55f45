"""Plays batches on a Dask cluster, which gives a dead worker's batches to the others."""

import logging
import sys
from collections.abc import Generator, Sequence
from concurrent.futures import CancelledError
from importlib import import_module
from typing import Any

from sehlab.base import InputError, SehlabError, cause_of, needs_extra
from sehlab.studies.campaign.trial import Batch, Trial, play_batch

_CONNECT_SECONDS = 10


def play_on_cluster(batches: Sequence[Batch], scheduler: str) -> Generator[list[Trial], None, None]:
    """Yield each batch's runs as they finish."""
    with needs_extra("dask"):
        distributed: Any = import_module("distributed")
    # Dask would print a traceback for a lost connection, which we report ourselves.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    with _connect(distributed, scheduler) as client:
        try:
            if not client.nthreads():
                print(f"Waiting for a worker to join {scheduler}.", file=sys.stderr)
            futures = distributed.as_completed(client.map(play_batch, batches, pure=False), loop=client.loop)
            for future in futures:
                yield future.result()
                future.release()
        except CancelledError:
            raise SehlabError(f"the scheduler at {scheduler} was lost, or cancelled the runs") from None
        except distributed.KilledWorker as error:
            raise SehlabError(f"one batch of runs killed worker after worker. {error}") from None
        except Exception as error:
            advice = "The scheduler and every worker need this version of sehlab."
            raise SehlabError(f"the cluster at {scheduler} failed. {cause_of(error)}\n{advice}") from None


def _connect(distributed: Any, scheduler: str) -> Any:
    try:
        if not distributed.comm.get_address_host_port(scheduler, strict=False)[0]:
            raise ValueError("it names no host")
    except (ValueError, TypeError, NotImplementedError) as error:
        usage = "--scheduler takes an address such as tcp://127.0.0.1:8786"
        raise InputError(f"{usage}, got {scheduler!r}: {error}") from None
    try:
        return distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        raise SehlabError(f"cannot reach a Dask scheduler at {scheduler}. {cause_of(error)}") from None
