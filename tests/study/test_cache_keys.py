"""A study reruns a method when its code changes, wherever that code is."""

import subprocess
import sys

import pytest

from segflow.study.fingerprints import identity_of

CUT = """
class Cut(segflow.Baseline):
    def run(self, times, values, hint):
        row = {}
        return segflow.Prediction([row])
"""
STUDY = """
segflow.register("baseline", "cut", Cut)
study = {"datasets": ["sine"], "methods": ["cut"], "count": 1}
print(run_study(study, "out").frame["changepoints"][0])
"""
IMPORTS = "import segflow\nfrom segflow.study import run_study\n"
PROJECTS = {
    "a module's helper": {
        "helper.py": "ROW = 7",
        "method.py": "import segflow\nfrom helper import ROW" + CUT.format("ROW"),
        "script.py": IMPORTS + "from method import Cut" + STUDY,
    },
    "a package's helper, imported late": {
        "own/__init__.py": "",
        "own/helper.py": "ROW = 7",
        "own/method.py": "import segflow" + CUT.format("0; from .helper import ROW as row"),
        "script.py": IMPORTS + "from own.method import Cut" + STUDY,
    },
    "a script's helper": {
        "helper.py": "ROW = 7",
        "script.py": IMPORTS + "import helper" + CUT.format("helper.ROW") + STUDY,
    },
    "a script's function": {
        "script.py": IMPORTS + "ROW = 7\ndef pick():\n    return ROW" + CUT.format("pick()") + STUDY
    },
}


def write(files, folder):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)


def run(files, folder):
    write(files, folder)
    command = [sys.executable, "-B", "script.py"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout


@pytest.mark.parametrize("name", PROJECTS)
def test_an_edited_helper_reruns_the_method(name, tmp_path):
    assert run(PROJECTS[name], tmp_path) == "[7]\n"
    edited = {path: text.replace("ROW = 7", "ROW = 8") for path, text in PROJECTS[name].items()}
    assert run(edited, tmp_path) == "[8]\n"


def test_the_rest_of_a_script_may_change(tmp_path):
    script = PROJECTS["a script's function"]["script.py"]
    for row in (1, 2):
        run({"script.py": f"row = {row}\n{script}"}, tmp_path)
    assert len(list(tmp_path.glob("out/cache/case-*"))) == 1


def test_a_model_file_depends_on_the_files_that_it_imports_and_no_others(tmp_path):
    def key(**files):
        write({f"{name}.py": text for name, text in files.items()}, tmp_path)
        return identity_of("model", f"{tmp_path / 'mine.py'}:model")

    first = key(mine="import os, priors", priors="SCALE = 1", notes="")
    assert key(notes="edited = True") == first != key(priors="SCALE = 2")
