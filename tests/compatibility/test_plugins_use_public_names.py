"""The built-in plugins use nothing that a stranger's plugin could not."""

import ast
import importlib
import inspect
import re
from pathlib import Path

import pytest

PLUGINS = sorted((Path(__file__).parents[2] / "plugins").glob("segflow_*"))
TOOLKITS = ["segflow", "segflow.numerics", "segflow.variational"]
EXPORTS = {name: importlib.import_module(name).__all__ for name in TOOLKITS}
# A toolkit may also be imported from `segflow`, and then goes by its own name.
EXPORTS |= {name.rpartition(".")[2]: EXPORTS[name] for name in TOOLKITS}
PRIVATE = re.compile(r"(?:def |self\.|^    )(_[a-z]\w*)", re.MULTILINE)


def private_members(cls):
    bases = [base for base in cls.__mro__ if base.__module__.startswith("segflow.")]
    return {name for base in bases for name in PRIVATE.findall(inspect.getsource(base))}


CLASSES = {
    name: private_members(item)
    for module in TOOLKITS
    for name in EXPORTS[module]
    if inspect.isclass(item := getattr(importlib.import_module(module), name))
}


def trespasses(sources):
    """The private names of the core that one package's `sources` import, read or override."""
    nodes = [node for source in sources for node in ast.walk(ast.parse(source))]
    classes = [node for node in nodes if isinstance(node, ast.ClassDef)]
    own = {name for node in classes for name in PRIVATE.findall(ast.unparse(node))}

    def inherited(node):
        names = {ast.unparse(base).rpartition(".")[2] for base in node.bases}
        parents = [x for x in classes if x.name in names and x is not node]
        return set().union(*(CLASSES.get(x, ()) for x in names), *map(inherited, parents))

    found = set()
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and node.module in EXPORTS:
            found |= {x.name for x in node.names} - {*EXPORTS[node.module], "variational"}
        elif isinstance(node, ast.Attribute) and (owner := ast.unparse(node.value)) in EXPORTS:
            found |= {node.attr} - {*EXPORTS[owner], "numerics", "variational", "__version__"}
        elif isinstance(node, ast.Attribute):
            found |= {node.attr} & set().union(*CLASSES.values()) - own
        elif isinstance(node, ast.ClassDef):
            found |= set(re.findall(r"\b_\w+", ast.unparse(node))) & inherited(node)
    return found


@pytest.mark.parametrize("plugin", PLUGINS, ids=lambda path: path.name)
def test_a_plugin_uses_only_public_names(plugin):
    assert trespasses([path.read_text() for path in plugin.rglob("*.py")]) == set()


@pytest.mark.parametrize(
    ("source", "name"),
    [
        ("from segflow.variational import families", "families"),
        ("segflow.search.sweep", "search"),
        ("variational.families", "families"),
        ("scores._posteriors.clear()", "_posteriors"),
        ("class A(RefinedScores): ...\nclass B(A):\n    def _solve(self): ...", "_solve"),
        ("class A(segflow.TrainableModel):\n    _is_trained = True", "_is_trained"),
    ],
)
def test_each_kind_of_trespass_is_seen(source, name):
    assert trespasses([source]) == {name}
