"""`--scheduler`."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from wuuct.errors import WorkerError, import_extra

CONNECT_SECONDS = 5


@contextmanager
def dask_executor(address: str | None) -> Iterator[Executor | None]:
    if address is None:
        yield None
        return
    distributed = import_extra("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise WorkerError(
            f"no Dask scheduler answers at {address} ({error}): start one with `dask scheduler`"
        ) from error
    with client:
        if not client.nthreads():
            raise WorkerError(
                f"the cluster has no workers: start some with `dask worker {address}`"
            )
        yield client.get_executor(pure=False)
