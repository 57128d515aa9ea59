"""Where tasks run: in this process, on local processes, or on a Dask cluster."""

import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import partial
from typing import Any

from segflow.common.errors import SegflowError
from segflow.discovery.registry import UNPACKAGED, catalogue
from segflow.study.tasks import Failure, Task, failure, perform

CONNECT_SECONDS = 15
WORKER_WAIT_SECONDS = 60
Outcomes = Iterator[tuple[Task, Any]]


@contextmanager
def executor(jobs: int, scheduler: str | None) -> Iterator[Callable[[Iterable[Task]], Outcomes]]:
    """A function that runs tasks, and yields each with its result or `Failure` as it ends."""
    registered = [entry for entry in catalogue().entries() if entry.package == UNPACKAGED]
    work = partial(perform, registered=registered)
    if scheduler is not None:
        with _dask_client(scheduler) as client:
            slots = 2 * sum(client.nthreads().values())
            yield partial(_stream, partial(client.get_executor(pure=False).submit, work), slots)
    elif jobs > 1:
        pool = _Pool(work, jobs)
        try:
            yield pool.run
        finally:
            pool.close()
    else:
        yield lambda tasks: ((task, work(task)) for task in tasks)


def _stream(submit: Callable[[Task], Future], slots: int, tasks: Iterable[Task]) -> Outcomes:
    """Only a few tasks wait at a time, since each holds its own data."""
    waiting, running = iter(tasks), dict[Future, Task]()
    while True:
        while len(running) < slots and (task := next(waiting, None)) is not None:
            running[submit(task)] = task
        if not running:
            return
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            if future.cancelled():
                raise SegflowError(
                    "The cluster dropped the work. Check the scheduler, then run the study again: "
                    "finished cases are kept."
                )
            error = future.exception()
            outcome = future.result() if error is None else failure(error)
            yield running.pop(future), error if isinstance(error, BrokenProcessPool) else outcome


class _Pool:
    """loky, unlike the standard pool, can send classes that a script or notebook defined."""

    def __init__(self, work: Callable[[Task], Any], jobs: int) -> None:
        self._work, self._jobs = work, jobs
        self._pool: Any = None

    def run(self, tasks: Iterable[Task]) -> Outcomes:
        suspects = []
        for task, outcome in _stream(self._submit, 2 * self._jobs, tasks):
            if isinstance(outcome, BrokenProcessPool):
                suspects.append(task)
            else:
                yield task, outcome
        # One dying process takes every running task with it. Alone, only the guilty one fails.
        for task, outcome in _stream(self._submit, 1, suspects):
            died = Failure("The worker process died, perhaps for lack of memory.")
            yield task, died if isinstance(outcome, BrokenProcessPool) else outcome

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
        self._pool = None

    def _submit(self, task: Task) -> Future:
        import loky

        if self._pool is None:
            self._pool = loky.ProcessPoolExecutor(
                self._jobs, initializer=_follow_parent, initargs=(os.getpid(),), env=_ONE_THREAD
            )
        try:
            return self._pool.submit(self._work, task)
        except BrokenProcessPool:
            self.close()
            return self._submit(task)


_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


def _follow_parent(parent: int) -> None:
    """End this worker if the study is killed, so that it does not run on unseen."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.getppid() == parent:
        threading.Thread(target=watch, daemon=True).start()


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
    with client:
        try:
            client.wait_for_workers(1, timeout=WORKER_WAIT_SECONDS)
        except TimeoutError as error:
            raise SegflowError(
                f"The scheduler has no workers. Start some with `dask worker {address}`."
            ) from error
        yield client
