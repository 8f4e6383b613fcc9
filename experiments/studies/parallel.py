"""Independent pieces of work on all cores, in processes that end with this one."""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from itertools import islice
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from shared.errors import PeakshaveError
from shared.runtime.logs import LogSettings, configure_logging, log_settings

_Job = TypeVar("_Job")
_Answer = TypeVar("_Answer")


def usable_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def in_parallel(
    work: Callable[[_Job], _Answer], jobs: Sequence[_Job], processes: int | None = None
) -> Generator[_Answer, None, None]:
    """Yield `work(job)` for each job, in order. All three must pickle."""
    processes = min(processes or usable_cores(), len(jobs))
    if processes <= 1:
        yield from map(work, jobs)
        return
    with process_pool(processes) as pool:
        # Not pool.map, which cancels what is left; Python 3.11 then fails on a worker's end.
        for future in [pool.submit(work, job) for job in jobs]:
            yield future.result()


def as_they_finish(
    pool: Executor, work: Callable[[_Job], _Answer], jobs: Iterable[_Job], ahead: int
) -> Iterator[_Answer]:
    """Yield `work(job)` for each job, in any order, with only `ahead` jobs made at a time."""
    pending: set[Future[_Answer]] = set()
    jobs = iter(jobs)
    while pending := pending | {pool.submit(work, j) for j in islice(jobs, ahead - len(pending))}:
        # With a timeout, because Windows hears no Ctrl-C during an endless wait.
        done, pending = wait(pending, 1, FIRST_COMPLETED)
        yield from (future.result() for future in done)


@contextlib.contextmanager
def process_pool(processes: int) -> Iterator[Executor]:
    """Leaving by an error ends the processes at once."""
    # A forked child would inherit locks that other threads hold.
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(processes, context, _prepare, (lifeline, log_settings()))
    try:
        yield pool
        pool.shutdown()
    except BrokenProcessPool:
        raise PeakshaveError("a worker died, perhaps for lack of memory; lower --jobs") from None
    finally:
        held.close()
        pool.shutdown()
        lifeline.close()


def _prepare(lifeline: "Connection[Any, Any]", logging: LogSettings) -> None:
    def end_with_parent() -> None:
        try:
            lifeline.poll(None)
        finally:
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    configure_logging(logging)
    threading.Thread(target=end_with_parent, daemon=True).start()
