"""Where tasks run: in this process, on local processes, or on a Dask cluster."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

from segflow.common.cluster import on_cluster
from segflow.common.processes import Pool, Workers
from segflow.discovery.registry import UNPACKAGED, catalogue
from segflow.study.tasks import Failure, Task, failure, perform

DIED = Failure("The worker process died, perhaps for lack of memory.")
RESUME = "then run the study again: finished cases are kept."
Outcomes = Iterator[tuple[Task, Any]]


@contextmanager
def executor(jobs: int, scheduler: str | None) -> Iterator[Callable[[Iterable[Task]], Outcomes]]:
    """A function that runs tasks, and yields each with its result or `Failure` as it ends."""
    registered = [entry for entry in catalogue().entries() if entry.package == UNPACKAGED]
    work = partial(perform, registered=registered)
    if scheduler is not None:
        with on_cluster(work, scheduler, RESUME) as cluster:
            yield partial(_outcomes, cluster)
    elif jobs > 1:
        with closing(Pool(work, jobs)) as pool:
            yield partial(_outcomes, pool)
    else:
        yield lambda tasks: ((task, work(task)) for task in tasks)


def _outcomes(workers: Workers, tasks: Iterable[Task]) -> Outcomes:
    for task, future in workers.run(tasks):
        if (error := future.exception()) is None:
            yield task, future.result()
        else:
            yield task, DIED if workers.has_died(future) else failure(error)
