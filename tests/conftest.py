import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import settings

import segflow
from segflow.cli import main
from segflow.discovery.registry import catalogue

ROOT = Path(__file__).parent.parent

settings.register_profile("quick", max_examples=60, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def forget_registrations():
    yield
    catalogue.cache_clear()


@pytest.fixture
def shared_data():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the third-party data in ../shared/data is not part of the repository")
    return folder


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command in this process, inside a scratch folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run


@pytest.fixture
def launch(tmp_path):
    """Start `python -m ...` in a scratch folder, and kill whatever is left afterwards."""
    started = []

    def start(*arguments, env=None):
        command = [sys.executable, "-m", *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        environment = os.environ | (env or {})
        started.append(subprocess.Popen(command, cwd=tmp_path, env=environment, **pipes))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()
        process.stdout.close()
        process.stderr.close()


@pytest.fixture
def steps():
    """Changes of level at rows 40 and 90 of 130."""
    return np.repeat([0.0, 4.0, -2.0], [40, 50, 40]) + np.random.default_rng(0).normal(0, 0.2, 130)


@pytest.fixture(scope="session")
def sine_model():
    return segflow.load_model("sine")


@pytest.fixture(scope="session")
def sine_cases():
    examples = segflow.create("dataset", "sine").examples("validation", 9, seed=7)
    return [segflow.hide_rows(x, np.random.default_rng(n)) for n, x in enumerate(examples)]
