"""A model that the user wrote in a Python file, named as `FILE.py:name`."""

import hashlib
import re
import sys
import traceback
import types
from pathlib import Path
from typing import Any, NamedTuple

from segflow.common.errors import SegflowError
from segflow.common.options import nearest

_REFERENCE = re.compile(r"(?P<path>[^=]+?\.py)(?::(?P<spec>.*))?", re.DOTALL)


class Reference(NamedTuple):
    """`spec` is the object's name in the file, with any options."""

    path: Path
    spec: str

    @classmethod
    def parse(cls, source: Any) -> "Reference | None":
        found = _REFERENCE.fullmatch(source) if isinstance(source, str) else None
        return found and cls(Path(found["path"]).expanduser(), found["spec"] or "")

    def load(self, name: str) -> Any:
        """Run the file, and take one of its objects."""
        if not self.path.is_file():
            raise SegflowError(f"There is no Python file at {self.path}. Check the path.")
        if not name:
            raise SegflowError(f"Name the model in the file, as in {self.path}:my_model.")
        found = vars(_run(self.path))
        if name not in found:
            own = [key for key in found if not key.startswith("_")]
            raise SegflowError(f"{self.path} defines no {name!r}.{nearest(name, own)}")
        return found[name]


def _run(path: Path) -> types.ModuleType:
    """From its source, since cached bytecode can miss an edit made within the same second."""
    file = path.resolve()
    module = types.ModuleType(f"_segflow_user_{hashlib.sha256(bytes(file)).hexdigest()[:12]}")
    module.__file__ = str(file)
    # Dataclasses and pickles look a module up by its name. Its imports may be files beside it.
    sys.modules[module.__name__] = module
    sys.path.insert(0, str(file.parent))
    try:
        exec(compile(file.read_bytes(), str(file), "exec"), vars(module))
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(file)]
        raise SegflowError(
            f"{path}{lines[-1] if lines else ''} failed to run ({type(error).__name__}: {error}). "
            "Correct it, and keep a script's own work under `if __name__ == '__main__':`."
        ) from error
    finally:
        sys.path.remove(str(file.parent))
    return module
