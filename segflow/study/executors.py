"""Where tasks run: in this process, on local processes, or on a Dask cluster."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

from segflow.common.errors import SegflowError
from segflow.common.processes import Pool, Workers
from segflow.discovery.registry import UNPACKAGED, catalogue
from segflow.study.tasks import Failure, Task, failure, perform

CONNECT_SECONDS = 15
WORKER_WAIT_SECONDS = 60
# The wait before warning that there are no workers. Dask replaces a dead one in about this time.
RESTART_SECONDS = 5
DIED = Failure("The worker process died, perhaps for lack of memory.")
RESUME = "then run the study again: finished cases are kept."
Outcomes = Iterator[tuple[Task, Any]]


@contextmanager
def executor(jobs: int, scheduler: str | None) -> Iterator[Callable[[Iterable[Task]], Outcomes]]:
    """A function that runs tasks, and yields each with its result or `Failure` as it ends."""
    registered = [entry for entry in catalogue().entries() if entry.package == UNPACKAGED]
    work = partial(perform, registered=registered)
    if scheduler is not None:
        with _dask_client(scheduler) as client:
            yield partial(_outcomes, _Cluster(work, client, scheduler))
    elif jobs > 1:
        with closing(Pool(work, jobs)) as pool:
            yield partial(_outcomes, pool)
    else:
        yield lambda tasks: ((task, work(task)) for task in tasks)


def _outcomes(workers: Workers, tasks: Iterable[Task]) -> Outcomes:
    for task, future in workers.run(tasks):
        if future.cancelled():
            raise SegflowError(f"The cluster dropped the work. Check the scheduler, {RESUME}")
        if (error := future.exception()) is None:
            yield task, future.result()
        else:
            yield task, DIED if workers.has_died(future) else failure(error)


class _Cluster(Workers):
    def __init__(self, work: Callable[[Task], Any], client: Any, address: str) -> None:
        from distributed import KilledWorker

        self._work, self._client, self._address, self.death = work, client, address, KilledWorker
        self._executor = client.get_executor(pure=False)
        self._muster()

    def _submit(self, task: Task) -> Future:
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
            f"The scheduler has no workers. Start some with `dask worker {self._address}`, {RESUME}"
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
                f"The scheduler at {self._address} no longer answers. Restart it, {RESUME}"
            ) from error


@contextmanager
def _dask_client(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError as error:
        raise SegflowError(
            "--scheduler needs Dask. Install segflow with its [dask] extra."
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
