"""Tasks on other processes, where one that dies costs only its own task."""

import multiprocessing
import os
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from itertools import islice
from typing import Any, TypeVar

# Seconds between recounts of the workers, which may join or leave.
MUSTER_SECONDS = 2.0
# Tasks submitted per worker: one running, one in transit. More would hold more data in memory.
TASKS_PER_WORKER = 2
# One thread for each worker's numerical libraries, since the processes already use the cores.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

Task = TypeVar("Task")


class Workers(ABC):
    """`count` processes. The tasks of one that dies raise `death`."""

    count: int
    death: type[Exception]

    def run(self, tasks: Iterable[Task]) -> Iterator[tuple[Task, Future]]:
        """Each task with its future, as it ends."""
        suspects = []
        for task, future in self._stream(tasks):
            if self.has_died(future):
                suspects.append(task)
            else:
                yield task, future
        # A dying process fails other tasks too. Rerun each alone, so that only the cause fails.
        for task in suspects:
            yield from self._stream([task])

    def has_died(self, future: Future) -> bool:
        return not future.cancelled() and isinstance(future.exception(), self.death)

    @abstractmethod
    def _submit(self, task: Any) -> Future: ...

    @abstractmethod
    def _muster(self) -> None:
        """Bring `count` up to date, or raise if no worker is left."""

    def _stream(self, tasks: Iterable[Task]) -> Iterator[tuple[Task, Future]]:
        waiting, running = iter(tasks), dict[Future, Task]()
        counted = time.monotonic()
        while True:
            room = TASKS_PER_WORKER * self.count - len(running)
            running |= {self._submit(task): task for task in islice(waiting, max(room, 0))}
            if not running:
                return
            for future in wait(running, MUSTER_SECONDS, FIRST_COMPLETED).done:
                yield running.pop(future), future
            if running and time.monotonic() - counted >= MUSTER_SECONDS:
                self._muster()
                counted = time.monotonic()


class Pool(Workers):
    """loky, unlike the standard pool, can send classes that a script or notebook defined."""

    death = BrokenProcessPool

    def __init__(self, work: Callable[[Any], Any], jobs: int) -> None:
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

    def _submit(self, task: Any) -> Future:
        import loky

        if self._pool is None:
            self._pool = loky.ProcessPoolExecutor(
                self.count, initializer=_follow_parent, initargs=(self._lifeline,), env=ONE_THREAD
            )
        try:
            return self._pool.submit(self._work, task)
        except BrokenProcessPool:
            self._stop()
            return self._submit(task)

    def _muster(self) -> None:
        """A broken pool fails its tasks at once, and `_submit` replaces it."""


def _follow_parent(lifeline: Any) -> None:
    """End this worker if its parent is killed, so that it does not run on unseen.

    Every system closes a dead process's end of a pipe, while Windows keeps reporting its id.
    """

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
