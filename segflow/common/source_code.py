"""The source that a module depends on, as a digest for caches of what that code produced."""

import hashlib
import importlib.util
import re
import site
import sysconfig
from collections.abc import Collection, Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

# Imports are read from the source: those of constants, or in functions, leave no run-time trace.
_IMPORT = re.compile(r"^[ \t]*(?:from (\w+)[\w.]* import\b|import (.+))", re.MULTILINE)


def source_digest(files: Iterable[Path], skipped: Collection[str] = ()) -> str:
    """Of the files' whole packages, and all that those import apart from installed libraries.

    Top-level packages that are named in `skipped` are not followed.
    """
    pending, sources = [outermost_package(file) for file in files], dict[Path, list[bytes]]()
    while pending:
        if (unit := pending.pop()) not in sources:
            sources[unit] = _read(unit)
            text = b"\n".join(sources[unit]).decode(errors="replace")
            pending += imported_by(text, unit.parent, skipped)
    # No path is included, so moving a project keeps its caches.
    parts = sorted(hashlib.sha256(source).digest() for unit in sources.values() for source in unit)
    return hashlib.sha256(b"".join(parts)).hexdigest()


def imported_by(source: str, folder: Path, skipped: Collection[str] = ()) -> list[Path]:
    """The top-level modules and packages, except libraries, that code in `folder` imports."""
    names = set()
    for parent, listed in _IMPORT.findall(source):
        names.update([parent] if parent else re.findall(r"(?:^|,)\s*(\w+)", listed))
    found = (path for name in names - set(skipped) for path in _locate(name, folder))
    return [path for path in found if not is_library(path)]


def is_library(path: Path) -> bool:
    """Whether it came with Python or was installed, as opposed to being someone's working copy."""
    return any(path.is_relative_to(folder) for folder in _library_folders())


@cache
def _library_folders() -> set[str]:
    standard = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    return {*standard, *site.getsitepackages(), site.getusersitepackages()}


def _locate(name: str, folder: Path) -> list[Path]:
    if (beside := folder / f"{name}.py").is_file():
        return [beside]
    if (folder / name / "__init__.py").is_file():
        return [folder / name]
    with suppress(ImportError, ValueError):
        if spec := importlib.util.find_spec(name):
            if spec.submodule_search_locations:
                return [Path(place) for place in spec.submodule_search_locations]
            return [Path(spec.origin)] if spec.origin and spec.has_location else []
    return [folder / name] if (folder / name).is_dir() else []


def outermost_package(path: Path) -> Path:
    """The folder of a module's top-level package, or its own file if it is in none."""
    while (path.parent / "__init__.py").is_file() and path.parent != path:
        path = path.parent
    return path


def _read(unit: Path) -> list[bytes]:
    sources = []
    for file in unit.rglob("*.py") if unit.is_dir() else [unit]:
        with suppress(OSError):  # such as an editor's lock, which is a link to nowhere
            sources.append(file.read_bytes())
    return sources
