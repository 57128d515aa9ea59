"""Tasks on a Dask cluster."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any

from segflow.common.errors import SegflowError
from segflow.common.processes import Task, Workers

CONNECT_SECONDS = 15
WORKER_WAIT_SECONDS = 60
# The wait before warning that there are no workers. Dask replaces a dead one in about this time.
RESTART_SECONDS = 5


@contextmanager
def on_cluster(work: Callable[[Any], Any], address: str, resume: str) -> Iterator[Workers]:
    """`resume` ends the advice of an error, as in "then run it again."."""
    with _dask_client(address) as client:
        yield _Cluster(work, client, address, resume)


class _Cluster(Workers):
    def __init__(self, work: Callable[[Any], Any], client: Any, address: str, resume: str) -> None:
        from distributed import KilledWorker

        self._work, self._client, self._address, self.death = work, client, address, KilledWorker
        self._executor, self._resume = client.get_executor(pure=False), resume
        self._muster()

    def run(self, tasks: Iterable[Task]) -> Iterator[tuple[Task, Future]]:
        for task, future in super().run(tasks):
            if future.cancelled():
                raise SegflowError(
                    f"The cluster dropped the work. Check the scheduler, {self._resume}"
                )
            yield task, future

    def _submit(self, task: Any) -> Future:
        with self._connected():
            return self._executor.submit(self._work, task)

    def _muster(self) -> None:
        """Dask itself would keep the tasks for ever, in case a worker comes."""
        for waited in range(WORKER_WAIT_SECONDS + 1):
            with self._connected():
                threads = sum(self._client.nthreads().values())
            if threads:
                self.count = threads
                return
            if waited == RESTART_SECONDS:
                logging.getLogger("segflow").warning(
                    "The scheduler has no workers. Waiting up to %d s for one.",
                    WORKER_WAIT_SECONDS - waited,
                )
            time.sleep(1)
        raise SegflowError(
            f"The scheduler has no workers. Start some with `dask worker {self._address}`, "
            + self._resume
        )

    @contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            # Dask has no one exception for a lost scheduler.
            if self._client.status == "running" and not isinstance(error, OSError):
                raise
            raise SegflowError(
                f"The scheduler at {self._address} no longer answers. Restart it, {self._resume}"
            ) from error


@contextmanager
def _dask_client(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError as error:
        raise SegflowError(
            "A scheduler needs Dask. Install segflow with its [dask] extra."
        ) from error
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SegflowError(
            f"Cannot reach a scheduler at {address} ({error}). Start one with `dask scheduler`."
        ) from error
    try:
        yield client
    finally:
        # Closed while it tries to reconnect, the client logs a traceback of no use to anyone.
        log = logging.getLogger("distributed.client")
        was_disabled = log.disabled
        log.disabled = was_disabled or client.status != "running"
        try:
            client.close()
        finally:
            log.disabled = was_disabled
