"""Jobs on a Dask cluster whose workers have Ionocast installed and see the same files."""

import logging
from collections.abc import Generator, Mapping
from concurrent.futures import CancelledError
from itertools import islice
from typing import Any

from ref_tools.batch.jobs import Job, Outcome, attempt, died
from ref_tools.errors import InputError
from ref_tools.logs import quiet_logger

_log = logging.getLogger(__name__)

_CONNECT_TIMEOUT_S = 10
_MAX_SUBMITTED = 4096  # keeps a large cluster busy, and its scheduler's memory small


def run_on_cluster(jobs: Mapping[int, Job], scheduler: str) -> Generator[tuple[int, Outcome]]:
    """The scheduler moves a dead worker's jobs to the others."""
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'ionocast[cluster]'") from None
    dask: Any = distributed  # most of its client has no annotations
    try:
        client = dask.Client(scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach the Dask scheduler ({error})", scheduler) from None
    # On losing its scheduler the client logs pages of tracebacks; we say it in one line.
    with quiet_logger("distributed.client", logging.CRITICAL), client:
        if not client.nthreads():
            _log.warning("%s has no workers yet: waiting for one", scheduler)
        waiting, index_of = iter(jobs), {}
        finished = dask.as_completed(loop=client.loop)

        def submit(count: int) -> None:
            for index in islice(waiting, count):
                future = client.submit(attempt, jobs[index], pure=False)
                index_of[future.key] = index
                finished.add(future)

        submit(_MAX_SUBMITTED)
        while index_of:
            future = next(finished)
            index = index_of.pop(future.key)
            try:
                outcome = future.result()
            except dask.KilledWorker:
                outcome = died(jobs[index])
            except (CancelledError, OSError):
                cause = "lost the Dask scheduler; run the command again to go on"
                raise InputError(cause, scheduler) from None
            except Exception as error:
                cause = f"a worker cannot run the job; has it this release of Ionocast? ({error})"
                raise InputError(cause, scheduler) from None
            yield index, outcome
            future.release()
            submit(1)
