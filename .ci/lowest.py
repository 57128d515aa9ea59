"""Print pip constraints that hold each dependency at its lower bound in pyproject.toml."""

import re
import sys
import tomllib
from pathlib import Path

NAME = re.compile(r"[\w.-]+")
LOWER_BOUND = re.compile(r"(?:>=|~=|==)\s*([^\s,;]+)")
# The extras that the tests use, without the tools that run them.
EXTRAS = ("dask", "netcdf")


def pins(folder: Path) -> list[str]:
    """A package that constraints.txt pins keeps that version."""
    project = tomllib.loads((folder / "pyproject.toml").read_text("utf-8"))["project"]
    extras = [item for extra in EXTRAS for item in project["optional-dependencies"][extra]]
    lines = (folder / "constraints.txt").read_text("utf-8").splitlines()
    found = {name[0].lower(): line for line in lines if (name := NAME.match(line))}
    for requirement in (*project["dependencies"], *extras):
        wanted = requirement.partition(";")[0]
        name, bound = NAME.match(wanted), LOWER_BOUND.search(wanted)
        if name is None or bound is None:
            sys.exit(f"{requirement!r} has no lower bound. Give it one in pyproject.toml.")
        found.setdefault(name[0].lower(), f"{name[0]}=={bound[1]}")
    return list(found.values())


if __name__ == "__main__":
    print("\n".join(pins(Path())))
