"""Components by kind and name, gathered from the entry-point group `segflow` through pluggy."""

import functools
import pkgutil
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from importlib.metadata import EntryPoint, entry_points
from typing import Any

import pluggy

from segflow.common.errors import PluginWarning, SegflowError
from segflow.common.options import nearest
from segflow.discovery.signatures import check_signature, claims, is_suffix

KINDS = ("model", "scorer", "searcher", "dataset", "metric", "baseline", "candidate", "reader")
DEFAULT_MODEL = "auto"
UNPACKAGED = "segflow.register"
# How `_package_of` begins the name of a plugin that is shipped with segflow.
BUILT_IN = "segflow ("

hookimpl = pluggy.HookimplMarker("segflow")


class _Hooks:
    @pluggy.HookspecMarker("segflow")
    def segflow_register(self, registry: "Registry") -> None:
        """Call `registry.add` for each component of the package."""


@dataclass(frozen=True)
class Entry:
    """A registered component: a class, a factory, an object, or "module:name" of one."""

    kind: str
    name: str
    target: Any
    package: str
    version: str = ""
    signature: bytes | None = None

    def load(self) -> Any:
        if not isinstance(self.target, str):
            return self.target
        try:
            return pkgutil.resolve_name(self.target)
        except Exception as error:
            raise SegflowError(
                f"The {self.kind} {self.name!r} from {self.package} cannot be imported "
                f"({type(error).__name__}: {error}). Repair or reinstall that package."
            ) from error


class Registry:
    """What a plugin's `segflow_register` hook receives."""

    def __init__(self, package: str = UNPACKAGED) -> None:
        self._package = package
        self._entries: list[Entry] = []

    def add(self, kind: str, name: str, target: Any, *, signature: bytes | None = None) -> None:
        """Register a class, factory or object; a "module:name" string is imported on first use.

        A reader is given the files whose opening bytes match the regular expression `signature`.
        Without one, it is given those whose names end in `.name`.
        """
        check_kind(kind)
        if not isinstance(name, str) or not name.strip() or ":" in name:
            raise SegflowError(f"{name!r} cannot name a {kind}. Use some text without a colon.")
        check_signature(kind, name, signature)
        self._entries.append(Entry(kind, name, target, self._package, signature=signature))


class Catalogue:
    """Every component of every package that loaded."""

    def __init__(self, points: Iterable[EntryPoint]) -> None:
        self._entries: list[Entry] = []
        # A distribution parses its whole description each time that it is asked for its name.
        identify = functools.cache(lambda dist: (dist.name, dist.version) if dist else ("", ""))
        for point in points:
            distribution, version = identify(point.dist)
            package = _package_of(point, distribution)
            try:
                self._entries += [
                    replace(x, version=version) for x in _collect(point.load, package)
                ]
            except (Exception, SystemExit) as error:
                warnings.warn(
                    f"The plugin {point.name!r} from {package} was skipped "
                    f"({type(error).__name__}: {error}). Repair or uninstall it.",
                    PluginWarning,
                    stacklevel=2,
                )

    def entries(self, kind: str | None = None) -> list[Entry]:
        chosen = (entry for entry in self._entries if kind in (None, entry.kind))
        return sorted(chosen, key=lambda entry: (KINDS.index(entry.kind), entry.name))

    def find(self, kind: str, name: str) -> Entry:
        check_kind(kind)
        matches = self._named(kind, name)
        if not matches:
            known = sorted({entry.name for entry in self.entries(kind)})
            raise SegflowError(
                f"Unknown {kind} {name!r}.{nearest(name, known)} "
                f"Known: {', '.join(known) or 'none'}."
            )
        if len(matches) > 1:
            raise _duplicate(matches)
        return matches[0]

    def readers_of(self, file_name: str, content: bytes) -> list[str]:
        """The names of the readers that claim a file, in the order to try them.

        A lab's format may be built on HDF5 or JSON, so segflow's general readers come last.
        """
        found = [
            x for x in self.entries("reader") if claims(x.name, x.signature, file_name, content)
        ]
        found.sort(key=lambda x: (x.package.startswith(BUILT_IN), not is_suffix(x.name, file_name)))
        return [entry.name for entry in found]

    def register(self, kind: str, name: str, target: Any, signature: bytes | None = None) -> None:
        registry = Registry()
        registry.add(kind, name, target, signature=signature)
        existing = self._named(kind, name)
        packaged = [entry for entry in existing if entry.package != UNPACKAGED]
        if packaged:
            raise _duplicate(packaged + registry._entries)
        # Running a notebook cell again replaces what it registered before.
        kept = [entry for entry in self._entries if (entry.kind, entry.name) != (kind, name)]
        self._entries = kept + registry._entries

    def _named(self, kind: str, name: str) -> list[Entry]:
        return [entry for entry in self._entries if (entry.kind, entry.name) == (kind, name)]


def _collect(load: Callable[[], Any], package: str) -> list[Entry]:
    # Each plugin has its own manager, so that its failure or partial registration affects no other.
    manager = pluggy.PluginManager("segflow")
    manager.add_hookspecs(_Hooks)
    manager.register(load())
    manager.check_pending()
    if not manager.hook.segflow_register.get_hookimpls():
        raise SegflowError("it has no segflow_register function marked with @segflow.hookimpl")
    registry = Registry(package)
    manager.hook.segflow_register(registry=registry)
    return registry._entries


def _package_of(point: EntryPoint, distribution: str) -> str:
    module = point.module.partition(".")[0]
    return module if distribution in ("", module) else f"{distribution} ({module})"


def check_kind(kind: str) -> None:
    if kind not in KINDS:
        raise SegflowError(
            f"Unknown kind {kind!r}.{nearest(str(kind), KINDS)} Kinds: {', '.join(KINDS)}."
        )


def _duplicate(entries: list[Entry]) -> SegflowError:
    packages = " and ".join(entry.package for entry in entries)
    return SegflowError(
        f"The {entries[0].kind} name {entries[0].name!r} is registered by both {packages}. "
        "Rename or uninstall one of them."
    )


@functools.cache
def catalogue() -> Catalogue:
    return Catalogue(entry_points(group="segflow"))


def register(kind: str, name: str, target: Any, *, signature: bytes | None = None) -> None:
    """Register a component from a script or notebook, with no package.

    Args:
        kind: model, scorer, searcher, dataset, metric, baseline, candidate or reader.
        name: The name to use wherever a built-in's name is accepted.
        target: A class, a factory, a ready object, or "module:name" of one.
        signature: For a reader, as in `Registry.add`.
    """
    catalogue().register(kind, name, target, signature)


def registered_names(kind: str) -> list[str]:
    """The names under which components of a kind are registered, sorted. None is imported."""
    check_kind(kind)
    return sorted({entry.name for entry in catalogue().entries(kind)})
