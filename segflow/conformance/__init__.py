"""The checks behind `segflow check`, for use from a plugin's own tests too."""

import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any

from segflow.common.errors import SegflowError
from segflow.common.options import parse_spec
from segflow.conformance import candidates, others, readers, scorers, searchers
from segflow.conformance.failure import CheckFailed, Checks, CheckSkipped
from segflow.discovery.factory import create, load_model
from segflow.discovery.registry import check_kind
from segflow.interfaces.model import TrainableModel

__all__ = ["CheckResult", "assert_conforms", "check"]


@dataclass(frozen=True)
class CheckResult:
    """`status` is "passed", "failed" or "skipped"; `advice` says what to change, or why not run."""

    name: str
    status: str
    advice: str = ""


def check(kind: str, component: Any, *, model: Any = None) -> list[CheckResult]:
    """Run every check that applies to a component.

    Args:
        kind: model, scorer, searcher, dataset, metric, baseline, candidate or reader.
        component: A registered name with any options, a class or an object.
        model: The base model, for a scorer that needs one.
    """
    check_kind(kind)
    base = None if model is None else load_model(model)
    built: Any = load_model(component) if kind == "model" else create(kind, component, model=base)
    if kind == "reader":
        is_named = isinstance(component, str | Mapping)
        checks = readers.checks(built, parse_spec(component)[0] if is_named else None)
    else:
        checks = _checks(kind, built, base)
    return [_run(name, test) for name, test in checks]


def assert_conforms(kind: str, component: Any, *, model: Any = None) -> None:
    """Raise `AssertionError`, with the advice of every check that fails. For use in pytest."""
    failed = [result for result in check(kind, component, model=model) if result.status == "failed"]
    if failed:
        raise AssertionError("\n".join(f"{result.name}: {result.advice}" for result in failed))


def _checks(kind: str, component: Any, base: Any) -> Checks:
    if kind == "scorer":
        return scorers.checks(lambda: component, base and base.channels)
    if kind == "candidate":
        return chain(_checks("model", component, base), candidates.checks(component))
    if kind == "model" and isinstance(component, TrainableModel):
        return others.trainable_checks(component)
    if kind == "model":
        return scorers.checks(component.scorer, component.channels, component)
    suites: dict[str, Callable[[Any], Checks]] = {
        "searcher": searchers.checks,
        "dataset": others.dataset_checks,
        "metric": others.metric_checks,
        "baseline": others.baseline_checks,
    }
    return suites[kind](component)


def _run(name: str, test: Callable[[], None]) -> CheckResult:
    try:
        test()
    except CheckSkipped as reason:
        return CheckResult(name, "skipped", str(reason))
    except (CheckFailed, SegflowError) as advice:
        return CheckResult(name, "failed", str(advice))
    except Exception as error:
        return CheckResult(name, "failed", _describe_crash(error))
    return CheckResult(name, "passed")


def _describe_crash(error: Exception) -> str:
    place = traceback.extract_tb(error.__traceback__)[-1]
    remedy = "Make it handle this input, or refuse it with a SegflowError that gives the remedy."
    if "read-only" in str(error):
        remedy = "It writes to its input. Work on a copy."
    return f"{type(error).__name__}: {error} ({place.filename}, line {place.lineno}). {remedy}"
