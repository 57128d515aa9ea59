"""A program written against a release keeps working: its names, parameters and flags stay.

Run this file to print the present surface. A release stores that under `fixtures/release-*`,
and a stored surface never changes.
"""

import argparse
import dataclasses
import importlib
import inspect
import json
import re
from pathlib import Path

import pytest

from segflow.cli import COMMANDS, build_parser
from segflow.discovery.registry import catalogue

MODULES = ["segflow", "segflow.metrics", "segflow.study", "segflow.conformance"]
MODULES += ["segflow.numerics", "segflow.variational", "segflow_known_ode", "segflow_ruptures"]
MODULES += ["segflow.estimator"]
RELEASES = sorted((Path(__file__).parents[1] / "fixtures").glob("release-*/surface.json"))
PROTOCOLS = ("__call__", "__len__", "__getitem__", "__iter__", "__next__")


def parameters(function):
    """Each as [name, kind, default]; the default is None where the parameter is required."""
    return [
        [name, item.kind.name, None if item.default is item.empty else repr(item.default)]
        for name, item in inspect.signature(function).parameters.items()
        if not name.startswith("_")
    ]


def describe_class(cls):
    own = [base for base in cls.__mro__ if base.__module__.startswith("segflow")]
    names = {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}
    for base in own:
        if inspect.isfunction(vars(base).get("__init__")) and not dataclasses.is_dataclass(base):
            source = inspect.getsource(base.__init__)
            for targets in re.findall(r"(?m)^\s*(self\.[^=\n(]+) = ", source):
                names.update(re.findall(r"self\.(\w+)", targets))
    members = {}
    for name in sorted(name for name in names if not name.startswith("_") or name in PROTOCOLS):
        member = getattr(cls, name, None)
        members[name] = parameters(member) if callable(member) else None
    # `segment` makes these two, and exceptions take whatever Python's do.
    is_made_by_users = cls.__name__ not in ("Segmentation", "Segment")
    return {
        "parameters": parameters(cls) if is_made_by_users and not is_exception(cls) else None,
        "bases": [base.__name__ for base in cls.__mro__[1:]],
        "abstract": sorted(getattr(cls, "__abstractmethods__", ())),
        "members": members,
    }


def is_exception(cls):
    return issubclass(cls, BaseException)


def describe(item):
    if inspect.isclass(item) and item.__module__.startswith("segflow"):
        return describe_class(item)
    return {"parameters": parameters(item) if inspect.isfunction(item) else None}


def exports(module):
    if hasattr(module, "__all__"):
        return module.__all__
    return [k for k, v in vars(module).items() if getattr(v, "__module__", "") == module.__name__]


def flags(command):
    (commands,) = (x for x in build_parser(command)._actions if x.dest == "command")
    return {
        flag: {
            "kind": type(action).__name__,
            "nargs": action.nargs,
            "default": None if action.default is argparse.SUPPRESS else action.default,
            "required": action.required,
            "choices": action.choices and list(action.choices),
        }
        for action in commands.choices[command]._actions
        for flag in action.option_strings or [action.dest]
    }


def surface():
    found = {}
    for module in map(importlib.import_module, MODULES):
        found |= {f"{module.__name__}.{x}": describe(getattr(module, x)) for x in exports(module)}
    for entry in catalogue().entries():
        found[f"{entry.kind} {entry.name}"] = {"parameters": parameters(entry.load())}
    for command in COMMANDS:
        found[f"command {command}"] = {"flags": flags(command)}
    return found


def broken_calls(old, new):
    """Ways in which a call that suited the `old` parameters would fail or mean something else."""
    if old is None:
        return
    new = new or []
    by_name = {name: (kind, default) for name, kind, default in new}
    for position, (name, kind, default) in enumerate(old):
        if name not in by_name:
            yield f"the parameter {name} is gone"
        elif kind != "KEYWORD_ONLY" and [x[:2] for x in new[position:]][:1] != [[name, kind]]:
            yield f"the parameter {name} moved"
        elif default not in (None, by_name[name][1]):
            yield f"the default of {name} changed"
    for name, kind, default in new:
        if default is None and not kind.startswith("VAR") and name not in [x[0] for x in old]:
            yield f"the parameter {name} is new and required"


def breaks(old, new):
    yield from broken_calls(old.get("parameters"), new.get("parameters"))
    for base in set(old.get("bases", ())) - set(new.get("bases", ())):
        yield f"it no longer derives from {base}"
    for name in set(new.get("abstract", ())) - set(old.get("abstract", ())):
        yield f"subclasses must now define {name}"
    for name, signature in old.get("members", {}).items():
        if name not in new["members"]:
            yield f"{name} is gone"
        else:
            yield from (f"{name}: {x}" for x in broken_calls(signature, new["members"][name]))
    for flag, settings in new.get("flags", {}).items():
        if settings["required"] and flag not in old["flags"]:
            yield f"{flag} is new and required"
    for flag, settings in old.get("flags", {}).items():
        now = new["flags"].get(flag, {})
        if now.get("choices") and set(settings["choices"] or [None]) <= set(now["choices"]):
            now = now | {"choices": settings["choices"]}
        if now != settings:
            yield f"{flag} is gone or changed"


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.parent.name)
def test_nothing_that_was_released_has_broken(release):
    present, problems = surface(), []
    for name, old in json.loads(release.read_text()).items():
        found = breaks(old, present[name]) if name in present else ["it is gone"]
        problems += [f"{name}: {problem}" for problem in found]
    assert problems == []


@pytest.mark.parametrize(
    ("edited", "problem"),
    [
        (lambda a, b=1, d=4, *, c=2, e=5: 0, None),
        (lambda a, *, c=2: 0, "b is gone"),
        (lambda a, d=0, b=1, *, c=2: 0, "b moved"),
        (lambda a, *, b=1, c=2: 0, "b moved"),
        (lambda a, b=1, *, c=3: 0, "default of c"),
        (lambda a, b=1, *, c=2, d: 0, "d is new and required"),
    ],
)
def test_the_comparison_tells_a_break_from_an_addition(edited, problem):
    found = list(broken_calls(parameters(lambda a, b=1, *, c=2: 0), parameters(edited)))
    assert found == [] if problem is None else problem in found[0]


def test_what_the_variational_toolkit_has_added_since_its_release():
    """A public name is kept for ever, so each addition is listed here on purpose."""
    released, added = json.loads(RELEASES[-1].read_text()), set()
    for name, item in surface().items():
        short = name.removeprefix("segflow.variational.")
        if name not in released and short != name:
            added.add(short)
        elif short in ("Family", "FamilyModel", "RefinedScores", "Target"):
            added |= {f"{short}.{x}" for x in item["members"].keys() - released[name]["members"]}
    families = {"SeriesFamily", "RowBatch", "JointTerms", "Predictive"}
    families |= {"StateFamily", "PathSpec", "StatePath", "FamilyModel.accepts_inputs"}
    families |= {"FamilyModel.suits", "NeuralModel"}
    helpers = {"centre_and_spread", "outside_support", "count_arguments"}
    helpers |= {"torch_defaults", "unchecked_float64", "Checkpoint"}
    hooks = ["as_additive", "cut_profiles", "end_windows", "predictive_terms", "rescores_cuts"]
    hooks.append("learned_model")
    assert added == families | helpers | {f"RefinedScores.{x}" for x in hooks}


def test_what_the_core_has_added_since_its_release():
    released, added = json.loads(RELEASES[-1].read_text()), set()
    for name, item in surface().items():
        if re.fullmatch(r"segflow\.\w+", name):
            short, old = name.removeprefix("segflow."), released.get(name)
            members = item.get("members", {}).keys() - (old or item).get("members", {}).keys()
            added |= {f"{short}.{x}" for x in members} if old else {short}
    members = {
        "BaseModel": ["suits"],
        "Example": ["errors", "known_changes", "trials"],
        "Prediction": ["raised_at"],
        "Scores": ["as_additive", "cut_profiles", "learned_model"],
        "SegmentFit": ["carried_on"],
        "SegmentScorer": ["accepts_errors", "accepts_trials"],
        "Segmentation": ["forms", "model", "sizes"],
        "TrainableModel": ["accepts_inputs", "needs_recordings", "suits"],
        "Trajectory": ["errors", "origin", "trials"],
    }
    names = {"SearchContext", "UnsupervisedModel", "registered_names", "Reader", "ReadRequest"}
    names |= {"Stream", "Alarm"}
    assert added == names | {f"{name}.{x}" for name, own in members.items() for x in own}


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(item)}" for name, item in surface().items())
    print("{\n" + ",\n".join(lines) + "\n}")
