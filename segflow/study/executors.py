"""Where tasks run: in this process, on local processes, or on a Dask cluster."""

import logging
import multiprocessing
import os
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, contextmanager, suppress
from functools import partial
from itertools import islice
from typing import Any

from segflow.common.errors import SegflowError
from segflow.discovery.registry import UNPACKAGED, catalogue
from segflow.study.tasks import Failure, Task, failure, perform

CONNECT_SECONDS = 15
WORKER_WAIT_SECONDS = 60
# Dask replaces a dead worker within about this time, which deserves no notice.
RESTART_SECONDS = 5
# Workers come and go, so they are counted this often.
MUSTER_SECONDS = 2.0
# One at work and one in transit. No more wait, since each task holds its own data.
TASKS_PER_WORKER = 2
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
            yield _Cluster(work, client, scheduler).run
    elif jobs > 1:
        with closing(_Pool(work, jobs)) as pool:
            yield pool.run
    else:
        yield lambda tasks: ((task, work(task)) for task in tasks)


class _Workers(ABC):
    """`count` processes. The tasks of one that dies raise `death`."""

    count: int
    death: type[Exception]

    def run(self, tasks: Iterable[Task]) -> Outcomes:
        suspects = []
        for task, outcome in self._stream(tasks):
            if outcome is DIED:
                suspects.append(task)
            else:
                yield task, outcome
        # One dying process takes other tasks with it. Alone, only the guilty one fails.
        for task in suspects:
            yield from self._stream([task])

    @abstractmethod
    def _submit(self, task: Task) -> Future: ...

    @abstractmethod
    def _muster(self) -> None:
        """Bring `count` up to date, or raise if no worker is left."""

    def _stream(self, tasks: Iterable[Task]) -> Outcomes:
        waiting, running = iter(tasks), dict[Future, Task]()
        counted = time.monotonic()
        while True:
            room = TASKS_PER_WORKER * self.count - len(running)
            running |= {self._submit(task): task for task in islice(waiting, max(room, 0))}
            if not running:
                return
            for future in wait(running, MUSTER_SECONDS, FIRST_COMPLETED).done:
                yield running.pop(future), self._outcome(future)
            if running and time.monotonic() - counted >= MUSTER_SECONDS:
                self._muster()
                counted = time.monotonic()

    def _outcome(self, future: Future) -> Any:
        if future.cancelled():
            raise SegflowError(f"The cluster dropped the work. Check the scheduler, {RESUME}")
        error = future.exception()
        if error is None:
            return future.result()
        return DIED if isinstance(error, self.death) else failure(error)


class _Pool(_Workers):
    """loky, unlike the standard pool, can send classes that a script or notebook defined."""

    death = BrokenProcessPool

    def __init__(self, work: Callable[[Task], Any], jobs: int) -> None:
        self._work, self.count = work, jobs
        self._pool: Any = None
        self._lifeline, self._held_end = multiprocessing.Pipe(duplex=False)

    def close(self) -> None:
        self._stop()
        self._lifeline.close()
        self._held_end.close()

    def _stop(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
        self._pool = None

    def _submit(self, task: Task) -> Future:
        import loky

        if self._pool is None:
            self._pool = loky.ProcessPoolExecutor(
                self.count, initializer=_follow_parent, initargs=(self._lifeline,), env=_ONE_THREAD
            )
        try:
            return self._pool.submit(self._work, task)
        except BrokenProcessPool:
            self._stop()
            return self._submit(task)

    def _muster(self) -> None:
        """A broken pool fails its tasks at once, and `_submit` replaces it."""


_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


def _follow_parent(lifeline: Any) -> None:
    """End this worker if the study is killed, so that it does not run on unseen.

    Every system closes a dead process's end of a pipe, while Windows keeps reporting its id.
    """

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class _Cluster(_Workers):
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
