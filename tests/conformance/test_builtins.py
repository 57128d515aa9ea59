import warnings

import numpy as np
import pytest

import segflow
from segflow.conformance import assert_conforms
from segflow.discovery.registry import catalogue

BUILT_IN = [entry for entry in catalogue().entries() if entry.package.startswith("segflow (")]
NEEDS_MODEL = ("importance", "importance-direct")
SCORERS = [
    {"scorer": entry.name} if entry.kind == "scorer" else {"model": entry.name}
    for entry in BUILT_IN
    if entry.kind in ("scorer", "model")
    and entry.name not in ("latent-ode", "supervised", "tuned", "characters", "sine")
]


@pytest.mark.parametrize("entry", BUILT_IN, ids=lambda entry: f"{entry.kind} {entry.name}")
def test_every_built_in_conforms(entry, request, monkeypatch, tmp_path):
    if entry.name == "clasp":
        pytest.importorskip("claspy", reason="the extra `clasp` is not installed")
    if entry.name == "recordings":
        np.savez(tmp_path / "a.npz", values=np.arange(9.0), changepoints=[4])
        return assert_conforms("dataset", {"name": "recordings", "path": tmp_path})
    if entry.kind == "dataset" and entry.name.startswith("characters"):
        monkeypatch.setenv("SEGFLOW_CHARACTERS", str(request.getfixturevalue("shared_data")))
    assert_conforms(entry.kind, entry.name, model="sine" if entry.name in NEEDS_MODEL else None)


@pytest.mark.parametrize("searcher", [entry.name for entry in BUILT_IN if entry.kind == "searcher"])
@pytest.mark.parametrize("settings", SCORERS, ids=lambda settings: next(iter(settings.values())))
def test_every_scorer_runs_with_every_searcher_or_says_why(settings, searcher):
    dataset, stride = "lv-jump:changes=1", 6
    if settings.get("scorer") in NEEDS_MODEL:
        dataset, stride, settings = "sine:changes=1,rows=24", 1, settings | {"model": "sine"}
        settings["min_size"] = 12
    if settings in ({"model": "recurrence"}, {"model": "hybrid"}):
        stride = 1
    (example,) = segflow.create("dataset", dataset).examples("validation", 1)
    values, times = example.values[::stride], example.times[::stride]
    try:
        with warnings.catch_warnings(action="ignore", category=segflow.MisfitWarning):
            result = segflow.segment(values, times, searcher=searcher, **settings)
    except segflow.SegflowError as refusal:
        assert searcher == "window" and "window:width=N" in str(refusal)
    else:
        assert result.predict().shape == values.shape
        assert result.changepoints == sorted(set(result.changepoints))
