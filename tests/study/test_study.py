import html.parser
import os
import shutil
import subprocess
import sys
import warnings

import numba
import numpy as np
import pandas as pd
import pytest

import segflow
from segflow.common.stored_file import read_model_file
from segflow.study import load_results, run_study
from segflow.study.reporting.summary import mean_interval
from segflow.study.study import read_study

SMALL = {"datasets": ["sine"], "methods": ["trend"], "count": 3}


class Counting(segflow.TrainableBaseline):
    """Cuts at a fixed row, and notes every call."""

    calls = []  # noqa: RUF012

    def __init__(self, row: int = 20):
        self.row = row

    def fit(self, examples, validation, run):
        self.calls.append("fit")
        return {"offset": np.array(len(examples))}

    def load(self, arrays):
        self.offset = int(arrays["offset"])

    def run(self, times, values, hint):
        if self.row < 0:
            raise RuntimeError("no such row")
        self.calls.append((len(times), np.isnan(values).tobytes(), hint.count))
        return segflow.Prediction([self.row + self.offset])


@pytest.fixture
def calls():
    segflow.register("baseline", "counting", Counting)
    segflow.register("metric", "first", lambda case, found: (found.changepoints or [0])[0])
    Counting.calls.clear()
    return Counting.calls


def test_a_sweep_of_a_third_party_method_with_a_third_party_metric(calls, tmp_path):
    method = {"baseline": {"name": "counting", "row": [10, 30]}, "minutes": 1, "train_count": 4}
    frame = run_study(SMALL | {"methods": [method], "metrics": ["first"]}, tmp_path).frame
    assert frame.groupby("method")["first"].max().to_dict() == {
        "counting (row=10)": 14,
        "counting (row=30)": 34,
    }
    seen = [call for call in calls if call != "fit"]
    assert seen[:4] == seen[4:] and {hint for *_, hint in seen} == {None}
    assert "counting: sweep of row" in (tmp_path / "report.html").read_text()


def test_a_rerun_does_only_what_is_missing_or_changed(calls, tmp_path):
    study = SMALL | {"methods": ["counting"], "minutes": 1, "train_count": 4}
    first = run_study(study, tmp_path)
    calls.clear()
    again = run_study(study | {"metrics": ["first"]}, tmp_path)
    assert calls == [] and again.frame["seconds"].equals(first.frame["seconds"])
    next(tmp_path.glob("cache/case-*")).write_bytes(b"damaged")
    run_study(study | {"count": 4}, tmp_path)
    assert len(calls) == 2 and "fit" not in calls
    assert run_study(study | {"train_count": 5}, tmp_path).frame["changepoints"][0] == "[25]"


def test_an_edited_component_misses_the_cache_and_the_others_do_not(calls, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    segflow.register("baseline", "edited", "edited_baseline:Cut")
    study = SMALL | {"count": 1, "methods": ["edited", "counting"], "minutes": 1, "train_count": 4}
    for row in (7, 8):
        (tmp_path / "edited_baseline.py").write_text(
            "import segflow\nclass Cut(segflow.Baseline):\n"
            f"    def run(self, times, values, hint): return segflow.Prediction([{row}])\n"
        )
        calls.clear()
        found = run_study(study, tmp_path / "out").frame["changepoints"].tolist()
        del sys.modules["edited_baseline"]
        assert found == [f"[{row}]", "[24]"]
    assert calls == []


def test_a_model_is_trained_once_for_a_sweep_and_new_weights_rerun(tmp_path, sine_model):
    method = {"model": "latent-ode:updates=2", "searcher": {"name": "pelt", "K": [10, 50]}}
    study = SMALL | {"count": 1, "methods": [method], "minutes": 0.05, "train_count": 9}
    assert run_study(study, tmp_path).failures.empty
    (stored,) = tmp_path.glob("cache/weights-*")
    from_file = SMALL | {"count": 1, "methods": [str(tmp_path / "m.safetensors")]}
    sine_model.save(tmp_path / "m.safetensors")
    good = run_study(from_file, tmp_path).frame["mse_total"][0]
    (tmp_path / "m.safetensors").write_bytes(read_model_file(stored, "weights")[1]["file"])
    assert run_study(from_file, tmp_path).frame["mse_total"][0] > 10 * good


def test_a_failing_case_is_recorded_and_the_rest_go_on(calls, cli, tmp_path):
    (tmp_path / "s.toml").write_text(
        'datasets = ["sine"]\nmethods = ["counting:row=-1", "trend"]\n'
        "count = 2\nminutes = 1\ntrain_count = 2"
    )
    assert "4 cases, 4 to run" in cli("study", "s.toml", "--dry-run").out
    assert not calls and not list(tmp_path.glob("*/*"))
    outcome = cli("study", "s.toml", "--out", "out")
    assert outcome.status == 1 and "2 case(s): RuntimeError: no such row" in outcome.err
    assert load_results("out").frame["rand"].notna().tolist() == [False, False, True, True]
    assert "4 cases, 2 to run" in cli("study", "s.toml", "--dry-run", "--out", "out").out


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cuont": 3}, "Did you mean 'count'"),
        ({"count": "3"}, "whole number"),
        ({"seeds": [0, 0]}, "Two seeds"),
        ({"datasets": ["sinus"]}, "dataset 1.*Did you mean 'sine'"),
        ({"methods": ["trend", "rpt-rfb"]}, "method 2.*Did you mean 'rpt-rbf'"),
        (
            {"methods": [{"model": "trend", "searcher": {"name": "pelt", "k": [1]}}]},
            "Valid options",
        ),
        (
            {"methods": [{"model": "latent-ode", "scorer": "importance:x=1", "minutes": 1}]},
            "no option",
        ),
        ({"methods": ["gru"]}, "minutes"),
        ({"methods": ["lotka-volterra"]}, "2 channel"),
        ({"methods": ["trend", "trend"]}, "Two methods"),
        ({"metrics": ["f2"]}, "Unknown metric"),
        ({"datasets": [{"files": "none-*.csv", "segment": "p"}]}, "No file matches"),
    ],
)
def test_the_whole_study_is_validated_before_any_work(change, message, tmp_path):
    with pytest.raises(segflow.SegflowError, match=message):
        run_study(SMALL | change, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.fixture
def hostile(tmp_path, steps):
    phases = np.repeat([1, 2, 3], [40, 50, 40])
    tables = [
        pd.DataFrame({"id": name, "y": steps, "phase": phases}) for name in ("=1+1", "<script>")
    ]
    pd.concat(tables).to_csv(tmp_path / "a.csv", index=False)
    dataset = {
        "files": str(tmp_path / "a.csv"),
        "series": "id",
        "segment": "phase",
        "label": "$<b>_",
    }
    methods = [
        {"label": label, "model": "trend"} for label in ("<script>alert(1)</script>", "=1+1")
    ]
    return run_study({"datasets": [dataset], "methods": methods}, tmp_path / "out")


def tags_of(page):
    tags, parser = set(), html.parser.HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.add(tag)
    parser.feed(page)
    return tags


def test_names_stay_text_everywhere(hostile, tmp_path):
    assert hostile.frame["f1"].tolist() == [1.0] * 4
    page, table = ((tmp_path / "out" / name).read_text() for name in ("report.html", "results.csv"))
    assert not tags_of(page) & {"script", "b", "link"} and "&lt;script&gt;" in page
    assert ",'=1+1," in table and ",=1+1" not in table
    assert "<script>" not in hostile.summary("markdown")
    assert r"\$\textless{}b\textgreater{}\_" in hostile.summary("latex")
    pd.testing.assert_frame_equal(load_results(tmp_path / "out").frame, hostile.frame)


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on the PATH")
def test_the_report_in_a_headless_browser(hostile, tmp_path):
    flags = ["--headless", "--disable-gpu", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", "--disable-quic", "--dump-dom"]
    flags += [f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    page = (tmp_path / "out" / "report.html").as_uri()
    dom = subprocess.run(
        ["chromium", *flags, page], capture_output=True, text=True, timeout=90
    ).stdout
    assert "<td>&lt;script&gt;alert(1)&lt;/script&gt;</td>" in dom and "<td>=1+1</td>" in dom
    assert "img" in tags_of(dom) and "script" not in tags_of(dom)


def test_the_bootstrap_interval_is_near_the_normal_one():
    values = pd.Series(np.random.default_rng(0).normal(size=400))
    reach = 1.96 * values.std() / 20
    assert mean_interval(values) == pytest.approx(
        values.mean() + np.array([0, -reach, reach]), abs=0.01
    )


def test_a_case_that_compiled_is_timed_again(tmp_path):
    total, lengths = numba.njit(lambda values: values.size), []

    class Late(segflow.Baseline):
        def run(self, times, values, hint):
            lengths.append(len(times))
            if len(times) > 64:
                total(values)
            return segflow.Prediction([1], parameters=[{"call": len(lengths)}])

    segflow.register("baseline", "late", Late)
    segflow.register("metric", "call", lambda case, found: found.parameters[0]["call"])
    frame = run_study(SMALL | {"methods": ["late"], "metrics": ["call"]}, tmp_path).frame
    assert lengths == [64, frame["rows"][0], *frame["rows"]]
    assert frame["call"].tolist() == [3, 4, 5]


@pytest.fixture
def tables(tmp_path):
    """Two labelled files with different values, as datasets."""
    for number, name in enumerate("ab"):
        columns = {"y": np.arange(60) % 7 + number, "phase": np.arange(60) // 30}
        pd.DataFrame(columns).to_csv(tmp_path / f"{name}.csv", index=False)
    return [{"files": str(tmp_path / f"{name}.csv"), "segment": "phase"} for name in "ab"]


def test_files_that_leak_into_training_or_tuning_run_with_a_warning(calls, tables, tmp_path):
    study = {"datasets": tables[:1], "methods": ["counting"], "minutes": 1, "train_on": tables[1]}
    with warnings.catch_warnings(action="error"):
        read_study(study, quick=False)
    for change, message in (
        ({"train_on": tables[0]}, "which it is also tested on"),
        ({"split": "validation"}, "only test cases"),
    ):
        with pytest.warns(UserWarning, match=message):
            assert run_study(study | change, tmp_path / "out").failures.empty


def test_a_collection_with_no_examples_is_refused(tmp_path):
    class Empty(segflow.Dataset):
        def example(self, split, index, rng):
            raise IndexError(index)

        def named_examples(self, folder):
            return {}

    with pytest.raises(segflow.SegflowError, match="has no examples"):
        run_study(SMALL | {"datasets": [Empty()]}, tmp_path)


def test_a_metric_with_options_has_a_paired_difference(tmp_path):
    study = SMALL | {"methods": ["trend", "rpt-pelt"], "metrics": ["f1:margin=2"]}
    paired = run_study(study, tmp_path).summary().split("\n\n")[-1]
    assert "paired difference" in paired and "f1:margin=2" in paired


@pytest.mark.parametrize("seeds", [[np.int64(1), np.uint8(2)], np.array([1, 2]), range(1, 3)])
def test_numpy_numbers_make_the_same_study(seeds, tmp_path):
    def study(seeds, count, penalty):
        method = {"scorer": "l2", "penalty": [penalty]}
        return SMALL | {"methods": [method], "seeds": seeds, "count": count}

    expected = run_study(study([1, 2], 1, 30.0), tmp_path)
    run_study(study(seeds, np.int32(1), np.float32(30)), tmp_path)
    assert load_results(tmp_path).record == expected.record
    assert len(list(tmp_path.glob("cache/case-*"))) == 2


@pytest.mark.parametrize(
    ("device", "method", "expected"),
    [("cpu", "placed", "cpu"), ("auto", "placed", "own"), ("cpu", "placed:device=set", "set")],
)
def test_a_baseline_with_a_device_gets_the_studys(device, method, expected, tmp_path):
    class Placed(segflow.Baseline):
        def __init__(self, device="own"):
            self.device = device

        def run(self, times, values, hint):
            raise segflow.SegflowError(self.device)

    segflow.register("baseline", "placed", Placed)
    study = SMALL | {"methods": [method], "device": device, "count": 1}
    assert run_study(study, tmp_path).frame["error"].tolist() == [expected]


def test_a_method_that_exits_fails_alone(tmp_path):
    class Exits(segflow.Baseline):
        def run(self, times, values, hint):
            sys.exit(3)

    segflow.register("baseline", "exits", Exits)
    study = SMALL | {"methods": ["exits", "l2"], "count": 1}
    assert run_study(study, tmp_path).frame["error"].tolist() == ["SystemExit: 3", ""]


def test_a_model_that_needs_recordings_is_trained_on_whole_examples(tmp_path):
    study = SMALL | {"count": 1, "methods": ["supervised"], "minutes": 0.02, "train_count": 12}
    results = run_study(study, tmp_path)
    assert results.failures.empty and len(results.frame) == 1
