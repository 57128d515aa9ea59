"""Digests of whatever a cached result depends on."""

import hashlib
import inspect
import json
import numbers
import re
import symtable
import sys
import textwrap
from collections.abc import Mapping
from contextlib import suppress
from functools import cache, partial
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from segflow.common.options import parse_spec
from segflow.common.source_code import imported_by, is_library, source_digest
from segflow.data.dataset import Example
from segflow.discovery.factory import names_a_file
from segflow.discovery.python_files import Reference
from segflow.discovery.registry import catalogue


def digest(*parts: Any) -> str:
    text = json.dumps(parts, sort_keys=True, default=_plain)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _plain(item: Any) -> Any:
    if isinstance(item, Example):
        # Leave out fields that are None, so an example without modes keeps its existing cache key.
        return {name: part for name, part in vars(item).items() if part is not None}
    if isinstance(item, bytes):
        return hashlib.sha256(item).hexdigest()
    if isinstance(item, np.ndarray):
        return [item.shape, item.tobytes()]
    if isinstance(item, np.generic):
        return item.item()
    return dict(item) if isinstance(item, Mapping) else repr(item)


def identity_of(kind: str, spec: Any) -> str:
    """A component's options and source, so that editing a method or its helpers reruns it."""
    if isinstance(spec, tuple):  # competing forms
        return digest([identity_of(kind, form) for form in spec])
    if kind == "model" and (script := Reference.parse(spec)):
        return digest(script.spec, source_digest([script.path]))
    if kind == "model" and isinstance(spec, str) and names_a_file(spec):
        return digest(Path(spec).read_bytes())
    entry, found = catalogue().find(kind, parse_spec(spec)[0]), _Dependencies()
    found.add(entry.load(), with_attributes=True)
    code = found.texts, source_digest(found.files)
    return digest(parse_spec(spec), entry.package, entry.version, code)


@cache
def own_code() -> str:
    """The core and the plugins that ship with it, which one component may load by name."""
    modules = ["segflow", *(x.module for x in metadata.distribution("segflow").entry_points)]
    specs = (find_spec(name.partition(".")[0]) for name in modules)
    return source_digest(Path(spec.origin) for spec in specs if spec and spec.origin)


class _Dependencies:
    """The source files that an object depends on, and the `texts` of what is in no such file."""

    def __init__(self) -> None:
        self.files: list[Path] = []
        self.texts: list[str] = []
        self._seen: list[Any] = []

    def add(self, item: Any, with_attributes: bool = False) -> None:
        """Lists and other mutable values are left out: they are as often counters and caches."""
        if isinstance(item, numbers.Number | str | bytes | None):
            self.texts.append(repr(item))
        elif isinstance(item, tuple):
            for part in item:
                self.add(part)
        elif isinstance(item, partial):
            self.add(item.func, with_attributes)
            self.add((item.args, *item.keywords.items()))
        elif inspect.isclass(item) or inspect.isroutine(item) or inspect.ismodule(item):
            self._add_definition(item, is_component=with_attributes)
        else:
            self._add_definition(type(item), is_component=with_attributes)
            if with_attributes:
                self.add(tuple(getattr(item, "__dict__", {}).items()))

    def _add_definition(self, item: Any, is_component: bool) -> None:
        if any(item is other for other in self._seen):
            return
        self._seen.append(item)
        is_in_script = getattr(item, "__module__", None) == "__main__"
        if is_in_script and inspect.isclass(item):
            # In a notebook, only a class's methods have a source.
            self.add(tuple(filter(inspect.isfunction, vars(item).values())))
        # Objects typed at a prompt, or built into Python, have no source.
        with suppress(OSError, TypeError):
            if is_in_script:
                self._add_from_script(inspect.getsource(item))
            elif not is_library(file := Path(inspect.getfile(item))) or is_component:
                self.files.append(file)

    def _add_from_script(self, source: str) -> None:
        """Not the whole script, since adding a method to its list must not rerun the rest."""
        script = vars(sys.modules["__main__"])
        self.texts.append(source)
        self.files += imported_by(source, Path(script.get("__file__", "script")).parent)
        for name in _global_names(source):
            if name in script:
                self.add(script[name])


def _global_names(source: str) -> list[str]:
    """Those that a definition reads. Its local names may be the script's too, as `row` or `n`."""
    try:
        pending = [symtable.symtable(textwrap.dedent(source), "script", "exec")]
    except SyntaxError:  # the line of a lambda need not be a whole statement
        return re.findall(r"\w+", source)
    names = set()
    while pending:
        scope = pending.pop()
        names |= {x.get_name() for x in scope.get_symbols() if x.is_global() and x.is_referenced()}
        pending += scope.get_children()
    return sorted(names)
