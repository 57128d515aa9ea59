import sys

import pytest

import segflow
from segflow.common.options import parse_spec
from segflow.discovery.registry import catalogue

PLUGIN = """
import segflow

@segflow.hookimpl
def {hook}(registry):
    registry.add("searcher", {name!r}, {target!r})
    {after}
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    modules = []

    def make(
        package, name="mine", target="segflow_search.pelt:Pelt", after="", hook="segflow_register"
    ):
        modules.append(module := package.replace("-", "_"))
        source = PLUGIN.format(hook=hook, name=name, target=target, after=after)
        (tmp_path / f"{module}.py").write_text(source)
        (info := tmp_path / f"{module}-1.0.dist-info").mkdir()
        (info / "METADATA").write_text(f"Name: {package}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[segflow]\nplugin = {module}\n")
        monkeypatch.syspath_prepend(tmp_path)
        catalogue.cache_clear()

    yield make
    for module in modules:
        sys.modules.pop(module, None)


@pytest.mark.parametrize(
    "fault", [{"after": "1 / 0"}, {"after": "not python"[:3]}, {"hook": "segflow_regster"}]
)
def test_a_broken_plugin_is_named_and_the_rest_load(install, steps, fault):
    install("bad-one", name="half-made", **fault)
    install("good-one")
    with pytest.warns(segflow.PluginWarning, match="bad-one"):
        assert segflow.segment(steps, searcher="mine").changepoints == [40, 90]
    with pytest.raises(segflow.SegflowError, match="Unknown searcher"):
        segflow.create("searcher", "half-made")


def test_a_duplicate_name_names_both_packages(install, cli):
    install("first-one")
    install("second-one")
    with pytest.raises(segflow.SegflowError, match=r"(?=.*first-one)(?=.*second-one)"):
        segflow.create("searcher", "mine")
    listing = cli("plugins", "searcher")
    assert listing.status == 2 and "first-one" in listing.err and "second-one" in listing.err


def test_a_target_is_imported_only_on_use(install):
    install("lazy-one", target="no_such_module:Thing")
    assert segflow.create("searcher", "pelt").exact
    with pytest.raises(segflow.SegflowError, match=r"lazy-one.*cannot be imported"):
        segflow.create("searcher", "mine")


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("plet", r"Did you mean 'pelt'.*optimal-partitioning"),
        ("pelt:max_sise=3", r"Did you mean 'max_size'.*Valid options: K, changes"),
        ({"name": "pelt", "k": 3}, "Did you mean 'K'"),
        ("pelt:changes=two", "changes is 'two'. Give int or None"),
        ("pelt:changes", "name:key=value"),
        (object(), "derive from segflow.Searcher"),
    ],
)
def test_mistakes_list_what_is_valid(spec, message):
    with pytest.raises(segflow.SegflowError, match=message):
        segflow.create("searcher", spec)


def test_options_read_the_same_as_text_or_mapping():
    options = {"a": 1e-3, "b": True, "c": "x y", "d": [1, 2], "e_f": None}
    assert parse_spec("n:a=1e-3, b=true,c=x y,d=[1,2],e-f=none") == ("n", options)
    assert parse_spec({"name": "n", **options}) == ("n", options)


def test_registering_again_replaces_only_what_a_script_registered():
    for changes in (1, 2):
        segflow.register("searcher", "mine", segflow.create("searcher", f"pelt:changes={changes}"))
    assert segflow.create("searcher", "mine").changes == 2
    with pytest.raises(segflow.SegflowError, match=r"segflow_search.*segflow\.register"):
        segflow.register("searcher", "pelt", object)
