import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from segflow.numerics.compiling import EVERY_TIME, FIRST_TIME

PLUGINS = Path(__file__).parents[2] / "plugins"
KERNEL = "from segflow.numerics import njit\n@njit(nogil=True)\ndef double(x):\n    return 2 * x\n"


def run(code, folder):
    """In a process whose home is a file. Permissions would not stop an administrator's tests."""
    (home := folder / "home").touch()
    environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_CACHE")}
    environment |= dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(home))
    command = [sys.executable, "-c", code]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize("is_writable", [True, False])
def test_a_kernel_runs_and_is_cached_where_it_can_be(tmp_path, is_writable):
    (tmp_path / "kernel.py").write_text(KERNEL)
    if not is_writable:
        (tmp_path / "__pycache__").touch()
    outcome = run("import kernel; print(kernel.double(21)); kernel.double(0.5)", tmp_path)
    assert outcome.stdout == "42\n", outcome.stderr
    assert any(tmp_path.rglob("*.nbi")) == is_writable
    assert outcome.stderr == f"{FIRST_TIME if is_writable else EVERY_TIME}\n"


def test_nothing_is_said_of_cached_code_or_of_the_callers_own(tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL)
    run("import kernel; kernel.double(1)", tmp_path)
    outcome = run("import kernel, numba; kernel.double(1); numba.njit(lambda: 0)()", tmp_path)
    assert (outcome.returncode, outcome.stderr) == (0, "")


def test_a_user_with_no_account_gets_no_cache_in_the_working_folder(tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL)
    (tmp_path / "__pycache__").touch()
    code = "import os, pwd; del os.environ['HOME'], os.environ['XDG_CACHE_HOME']; "
    code += "pwd.getpwuid = {}.__getitem__; import kernel; print(kernel.double(21))"
    assert run(code, tmp_path).stdout == "42\n"
    assert not (tmp_path / "~").exists()


def test_the_plugins_kernels_load_with_no_folder_for_a_cache(tmp_path):
    copy = tmp_path / "plugins"
    shutil.copytree(PLUGINS, copy, ignore=shutil.ignore_patterns("__pycache__", "*.safetensors"))
    modules = [path for path in copy.rglob("*.py") if "njit(" in path.read_text()]
    for path in modules:
        (path.parent / "__pycache__").touch()
    assert not [path for path in copy.rglob("*.py") if "cache=True" in path.read_text()]
    names = [".".join(path.relative_to(copy).with_suffix("").parts) for path in modules]
    outcome = run(f"import {', '.join(names)}; print({names[0]}.__file__)", copy)
    assert outcome.stdout.strip() == str(modules[0]), outcome.stderr


@pytest.mark.parametrize("prefix", ["", "package."])
@pytest.mark.parametrize(("old", "new"), [("2 * x", "3 * x"), ("OFFSET = 0", "OFFSET = 21")])
def test_a_change_to_a_callee_or_a_constant_in_another_file_is_compiled(tmp_path, prefix, old, new):
    (folder := tmp_path / prefix.strip(".")).mkdir(exist_ok=True)
    if prefix:
        (folder / "__init__.py").touch()
    (folder / "caller.py").write_text(
        f"from segflow.numerics import njit\nfrom {prefix}kernel import OFFSET, double\n\n"
        "@njit()\ndef call(x):\n    return double(x) + OFFSET\n"
    )
    code = (
        f"import sys; sys.dont_write_bytecode = True; import {prefix}caller as x; print(x.call(21))"
    )
    (folder / "kernel.py").write_text(source := KERNEL + "OFFSET = 0\n")
    assert run(code, tmp_path).stdout == "42\n"
    (folder / "kernel.py").write_text(source.replace(old, new))
    assert run(code, tmp_path).stdout == "63\n"
