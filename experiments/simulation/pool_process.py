"""One worker process: reads a job from its parent, says when it is ready, and runs until ended."""

import asyncio
import contextlib
import gc
import os
import pickle
import sys

from experiments.simulation.pool import WorkerJob, framed
from shared.errors import PeakshaveError
from shared.runtime.children import raise_descriptor_limit
from shared.runtime.logs import configure_logging
from shared.runtime.stopping import Stopped, run_until_stopped, unless_stopped


def _tell_parent(answer: object) -> None:
    with contextlib.suppress(BrokenPipeError):
        sys.stdout.buffer.write(framed(answer))
        sys.stdout.buffer.flush()


async def _serve(job: WorkerJob) -> None:
    async with job.running() as ready:
        # Replies are short-lived lists; without this each full collection walks the whole fleet.
        gc.freeze()
        _tell_parent(ready)
        await asyncio.Event().wait()


def main() -> None:
    gc.set_threshold(50_000)  # collecting while numba loads would only delay the start
    size = int.from_bytes(sys.stdin.buffer.read(8))
    brief = sys.stdin.buffer.read(size)
    if not size or len(brief) < size:
        return  # the parent has gone
    settings, job = pickle.loads(brief)
    configure_logging(settings)
    raise_descriptor_limit()
    try:
        run_until_stopped(lambda stop: unless_stopped(_serve(job), stop))
    except Stopped:
        return
    except PeakshaveError as error:
        _tell_parent(error)


if __name__ == "__main__":
    main()
    # The parent is waiting, and tearing numba down would take longer than a small round.
    sys.stderr.flush()
    os._exit(0)
