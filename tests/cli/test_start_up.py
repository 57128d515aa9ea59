"""What a command imports decides how long it takes to start. `benchmarks/start_up.py` times it."""

import ast
import gc
import inspect
import subprocess
import sys

import numpy as np
import pytest

import segflow
from segflow.cli import COMMANDS

LISTING = """
import sys
from segflow.cli import main
try:
    assert main(sys.argv[1:]) == 0
except SystemExit as stop:
    assert stop.code == 0
print(*sys.modules)
"""


def imported(folder, *arguments):
    command = [sys.executable, "-c", LISTING, *arguments]
    outcome = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert outcome.returncode == 0, outcome.stderr
    return set(outcome.stdout.splitlines()[-1].split())


@pytest.mark.parametrize("command", [[], *([name] for name in COMMANDS)])
def test_help_imports_no_numerical_library(tmp_path, command):
    assert "numpy" not in imported(tmp_path, *command, "--help")


def test_a_shipped_model_scores_without_pyro_or_plots(tmp_path):
    times = np.arange(60) / 15
    table = np.c_[times, np.sin(3 * times)]
    np.savetxt(tmp_path / "a.csv", table, delimiter=",", header="time,y", comments="")
    found = imported(tmp_path, "segment", "a.csv", "--model", "sine")
    assert "torch" in found and not found & {"pyro", "matplotlib", "ruptures", "segflow.study"}


def test_the_names_at_run_time_are_those_that_type_checkers_see():
    nodes = ast.walk(ast.parse(inspect.getsource(segflow)))
    imports = [x for x in nodes if isinstance(x, ast.ImportFrom) and x.module.startswith("segflow")]
    declared, starred = {}, {}
    exec("\n".join(map(ast.unparse, imports)), {}, declared)
    exec("from segflow import *", {}, starred)
    assert declared == starred
    assert not hasattr(segflow, "segmnet")


def test_dir_lists_names_that_are_not_imported_yet():
    code = "import segflow; assert {*segflow.__all__} <= {*dir(segflow)}; segflow.metrics.__name__"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_caller_of_main_keeps_its_collector(cli):
    before = gc.get_threshold()
    cli("segment", "missing.csv")
    assert gc.get_threshold() == before


def test_a_file_that_a_users_model_leaves_open_is_flushed(launch, tmp_path):
    source = "log = open('log', 'w')\nlog.write('kept')\n\ndef model():\n    return log\n"
    (tmp_path / "mine.py").write_text(source)
    launch("segflow", "segment", "a.csv", "--model", "mine.py:model").communicate()
    assert (tmp_path / "log").read_text() == "kept"


def test_the_demo_runs_in_a_read_only_folder(cli, tmp_path, monkeypatch):
    # Permissions would not stop an administrator's tests.
    monkeypatch.setattr("os.access", lambda path, mode: False)
    outcome = cli("demo")
    assert outcome.status == 0 and "Changes found" in outcome.out and "--plot" in outcome.out
    assert not list(tmp_path.iterdir())
    assert cli("demo", "--plot", "mine.png").status == 2
