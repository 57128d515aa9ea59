"""Digests of whatever a cached result depends on."""

import hashlib
import inspect
import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from segflow.common.options import parse_spec
from segflow.data.dataset import Example
from segflow.discovery.registry import catalogue


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=_plain).encode()).hexdigest()[
        :32
    ]


def _plain(item: Any) -> Any:
    if isinstance(item, Example):
        # Without the modes that it lacks, an example keeps the key under which it was cached.
        return {name: part for name, part in vars(item).items() if part is not None}
    if isinstance(item, bytes):
        return hashlib.sha256(item).hexdigest()
    if isinstance(item, np.ndarray):
        return [item.shape, item.tobytes()]
    if isinstance(item, np.generic):
        return item.item()
    return dict(item) if isinstance(item, Mapping) else repr(item)


def code_of(kind: str, spec: Any) -> str:
    """A component's package and source, so that editing a method reruns it."""
    entry = catalogue().find(kind, parse_spec(spec)[0])
    target = entry.load()
    owner = target if inspect.isclass(target) or inspect.isroutine(target) else type(target)
    source = b""
    with suppress(OSError, TypeError):
        # A study script also holds the list of methods, and adding one must not rerun the rest.
        if owner.__module__ == "__main__":
            source = inspect.getsource(owner).encode()
        else:
            source = Path(inspect.getfile(owner)).read_bytes()
    return digest(entry.package, entry.version, source)
