"""Work on a Dask cluster. Its workers need the same peakshave, and none of the user's files."""

import contextlib
import functools
import hashlib
import inspect
from collections.abc import Iterator
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import structlog

import experiments
import meter_agent
import retailer_agent
import shared
from shared.errors import InputError, PeakshaveError
from shared.schema import quoted

_CONNECT_TIMEOUT_S = 10

log = structlog.get_logger()


@functools.cache
def code_digest() -> str:
    """Tells apart any two copies of peakshave that might give different results."""
    digest = hashlib.sha256()
    for package in (experiments, meter_agent, retailer_agent, shared):
        for path in sorted(Path(inspect.getfile(package)).parent.rglob("*.py"), key=Path.as_posix):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


@contextlib.contextmanager
def dask_pool(address: str) -> Iterator[tuple[Executor, int]]:
    """The cluster and its number of threads. The work of a worker that is lost goes to another."""
    try:
        import distributed
    except ImportError:
        raise InputError("a cluster needs Dask; install it with pip install '.[cluster]'") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"cluster {quoted(address)} is not an address such as tcp://HOST:8786: {error}"
        ) from None
    except OSError as error:
        raise PeakshaveError(f"no Dask scheduler answered at {quoted(address)}: {error}") from None
    with client:
        if not client.nthreads():
            log.warning("the cluster has no workers yet; waiting for one")
            client.wait_for_workers(1)
        _check_workers(client)
        try:
            yield client.get_executor(pure=False), sum(client.nthreads().values())
        except distributed.KilledWorker:
            raise PeakshaveError("one run ended several workers; give them more memory") from None
        except Exception:
            if client.status == "running":
                raise
            raise PeakshaveError(f"the Dask scheduler at {quoted(address)} went away") from None


def _check_workers(client: Any) -> None:
    def digest_there() -> str | None:  # a local function travels whole, and needs no peakshave
        try:
            from experiments.studies.cluster import code_digest
        except ImportError:
            return None
        return code_digest()

    for worker, digest in sorted(client.run(digest_there, on_error="ignore").items()):
        if digest != code_digest():
            has = "another version of" if digest else "no"
            raise InputError(f"the worker at {worker} has {has} peakshave; install this one there")
