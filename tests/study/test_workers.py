import os
import time
from contextlib import suppress

import dask
import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster

import segflow
from segflow.cli import main
from segflow.common import processes
from segflow.study import executors, load_results, run_study

SMALLEST = {"datasets": ["sine"], "methods": ["sine", "trend", "rpt-rbf"], "count": 6, "seeds": [0]}
WORKER_FLAGS = ["--nthreads=1", "--no-nanny", "--no-dashboard", "--host=127.0.0.1"]
WORKER_FLAGS += ["--dashboard-address=127.0.0.1:0"]
STUCK = """
import os, time, segflow, segflow.study

class Stuck(segflow.Baseline):
    def run(self, times, values, hint):
        print(os.getpid(), flush=True)
        time.sleep(600)

if __name__ == "__main__":
    segflow.register("baseline", "stuck", Stuck)
    segflow.study.run_study({"datasets": ["sine"], "methods": ["stuck"], "count": 1}, "o", jobs=2)
"""


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    results = run_study(SMALLEST, folder := tmp_path_factory.mktemp("reference"))
    assert len(results.frame) == 18 and results.failures.empty and (folder / "report.html").exists()
    return results


def assert_same_metrics(first, second):
    pd.testing.assert_frame_equal(*(x.frame.drop(columns="seconds") for x in (first, second)))


def finished_cases(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("cache/case-*")}


def wait_for_a_case(folder, process):
    while not finished_cases(folder) and process.poll() is None:
        time.sleep(0.005)


@pytest.fixture
def study_file(tmp_path):
    (tmp_path / "s.toml").write_text("".join(f"{key} = {x!r}\n" for key, x in SMALLEST.items()))
    return tmp_path / "s.toml"


def test_two_jobs_resume_a_killed_study_to_the_same_table(reference, launch, study_file, tmp_path):
    process = launch("segflow", "study", study_file, "--out", "out")
    wait_for_a_case(tmp_path / "out", process)
    process.kill()
    process.wait()
    before = finished_cases(tmp_path / "out")
    assert 0 < len(before) < 18
    assert_same_metrics(run_study(study_file, tmp_path / "out", jobs=2), reference)
    assert before.items() <= finished_cases(tmp_path / "out").items()


def test_a_dask_cluster_that_loses_a_worker(reference, launch, study_file, tmp_path):
    local = {"host": "127.0.0.1", "dashboard_address": None, "processes": True}
    with LocalCluster(n_workers=0, **local) as cluster, Client(cluster) as client:
        address = cluster.scheduler_address
        workers = [launch("distributed.cli.dask_worker", address, *WORKER_FLAGS) for _ in range(2)]
        client.wait_for_workers(2, timeout=90)
        process = launch("segflow", "study", study_file, "--scheduler", address, "--out", "out")
        wait_for_a_case(tmp_path / "out", process)
        workers[0].kill()
        assert len(finished_cases(tmp_path / "out")) < 18
        assert process.wait(120) == 0, process.stderr.read()
    assert_same_metrics(load_results(tmp_path / "out"), reference)


def register_a_crash():
    class Dies(segflow.Baseline):
        def run(self, times, values, hint):
            os._exit(1)

    segflow.register("baseline", "dies", Dies)
    return "dies"


def test_a_method_that_kills_its_worker_fails_alone(tmp_path):
    study = {"datasets": ["sine"], "methods": [register_a_crash(), "trend"], "count": 1}
    errors = run_study(study, tmp_path, jobs=2).frame["error"].tolist()
    assert errors == ["The worker process died, perhaps for lack of memory.", ""]


def test_workers_end_with_a_killed_study(launch, tmp_path):
    (tmp_path / "stuck.py").write_text(STUCK)
    process = launch("stuck")
    worker = psutil.Process(int(process.stdout.readline()))
    process.kill()
    # The pipe ends once every process that shares it has.
    try:
        process.communicate(timeout=60)
    finally:
        with suppress(psutil.NoSuchProcess):
            worker.kill()


@pytest.fixture
def cluster():
    """One worker that is replaced when it dies. A task is given up after one death, not four."""
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        # A local cluster gives up on a worker that is slow to come back, as on a busy machine.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        LocalCluster(n_workers=1, scheduler_kwargs={"allowed_failures": 0}, **local) as cluster,
    ):
        yield cluster
        cluster.wait_for_workers(1, timeout=90)  # closing in mid-restart can time out


def test_a_cluster_segments_series_as_this_process_does(cluster, tmp_path, capsys):
    series = [np.repeat([0, 5], [n, 60 - n]) + np.sin(np.arange(60) ** 2) for n in (20, 35)]
    address = cluster.scheduler_address
    with pytest.warns(UserWarning, match="1 of 3 series failed"):
        *found, failed = segflow.segment_many([*series, [np.nan]], scorer="l2", scheduler=address)
    assert [x.changepoints for x in found] == [[20], [35]] and "missing" in str(failed)

    files = [tmp_path / name for name in ("a.csv", "absent.csv", "b.csv")]
    for path, values in zip(files[::2], series, strict=True):
        np.savetxt(path, values)
    outputs = []
    for flags in ([], ["--scheduler", address]):
        assert main(["segment", *map(str, files), "--scorer=l2", "--json", *flags]) == 2
        outputs.append(capsys.readouterr().out)
    assert outputs[0] == outputs[1] and len(outputs[0].splitlines()) == 2


def test_a_method_that_kills_its_dask_worker_fails_alone(cluster, tmp_path):
    study = {"datasets": ["sine"], "methods": [register_a_crash(), "trend"], "count": 1}
    results = run_study(study, tmp_path, scheduler=cluster.scheduler_address)
    assert results.frame["error"].tolist() == [executors.DIED.error, ""]


def test_a_study_stops_when_its_last_worker_is_gone(launch, tmp_path, monkeypatch, caplog):
    local = {"host": "127.0.0.1", "dashboard_address": None, "processes": True}
    with LocalCluster(n_workers=0, **local) as cluster, Client(cluster) as client:
        launch("distributed.cli.dask_worker", cluster.scheduler_address, *WORKER_FLAGS)
        client.wait_for_workers(1, timeout=90)
        for name in ("WORKER_WAIT_SECONDS", "RESTART_SECONDS"):
            monkeypatch.setattr(f"segflow.common.cluster.{name}", 0)
        monkeypatch.setattr(processes, "MUSTER_SECONDS", 0)
        study = {"datasets": ["sine"], "methods": [register_a_crash()], "count": 1}
        with pytest.raises(segflow.SegflowError, match=r"no workers.*finished cases are kept"):
            run_study(study, tmp_path, scheduler=cluster.scheduler_address)
    assert "no workers. Waiting" in caplog.text
