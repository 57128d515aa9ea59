import warnings
from pathlib import Path

import matplotlib
import numpy as np
import pyro
import pytest
import torch

import segflow
from segflow import metrics
from segflow.study.sources import read_source

BENCHMARKS = Path(__file__).parents[3] / "docs" / "benchmarks.md"


def documented(dataset, model):
    """The manual's mean F1 and total MSE."""
    lines = BENCHMARKS.read_text().splitlines()
    cells = next(line for line in lines if line.startswith(f"| {dataset} | {model} |")).split("|")
    return (float(cells[column].split()[0]) for column in (4, 7))


@pytest.mark.parametrize(
    ("model", "dataset"),
    [
        ("sine", "sine"),
        ("lotka-volterra", "lv-jump"),
        ("lotka-volterra", "lv-switch"),
        ("characters", "characters"),
        ("characters", "characters-xy"),
    ],
)
def test_shipped_models_reach_their_documented_figures(model, dataset, request):
    spec = {"name": dataset}
    if model == "characters":
        spec["path"] = str(request.getfixturevalue("shared_data"))
    loaded, scores, errors = segflow.load_model(model), [], []
    for case in read_source(spec, Path()).cases("test", None, seed=0, hide=True):
        example = case.example
        result = segflow.segment(case.visible, example.times, model=loaded)
        assert not result.warnings
        scores.append(metrics.f1(example.changepoints, result.changepoints, len(example.times)))
        errors.append(np.nanmean((result.predict() - example.values) ** 2))
    f1, error = documented(dataset, model)
    # The slack is for other importance samples and other processors: one case, and a few tails.
    assert np.mean(scores) >= f1 - 0.005 and np.mean(errors) <= 1.15 * error


@pytest.mark.parametrize("scorer", ["importance", "importance-direct:samples=8"])
@pytest.mark.filterwarnings("ignore::segflow.MisfitWarning")
def test_the_seed_chooses_the_importance_samples(sine_model, sine_cases, scorer):
    case = sine_cases[0]
    values, times = case.visible[:20], case.example.times[:20]
    first, again, other = (
        segflow.segment(values, times, model=sine_model, scorer=scorer, seed=seed).segments[0].score
        for seed in (1, 1, 2)
    )
    assert first == again != other


def test_the_same_seed_gives_the_same_changes(sine_model, sine_cases):
    for case in sine_cases:
        times = case.example.times
        assert not segflow.segment(case.visible, times, model=sine_model).warnings
        first, *others = (
            segflow.segment(case.visible, model=sine_model, **settings).changepoints
            for settings in (
                {"times": times},
                {"times": times},
                {"times": times, "searcher": "optimal-partitioning"},
                {"times": times + 1.7e9},
                {"times": times, "scorer": "importance:memory_mb=0.05"},
            )
        )
        assert others == [first] * 4


@pytest.mark.parametrize("scorer", ["importance-direct:samples=20", "importance:residual=white"])
def test_the_papers_variants_find_the_change(sine_model, scorer):
    (example,) = segflow.create("dataset", "sine:changes=1,rows=36").examples("validation", 1)
    result = segflow.segment(
        example.values, example.times, model=sine_model, scorer=scorer, min_size=12
    )
    assert result.changepoints == [36]


@pytest.mark.parametrize("count", [0, 1, 2, 3])
def test_told_the_number_of_changes(sine_model, sine_cases, count):
    case = sine_cases[2]
    with warnings.catch_warnings(action="ignore"):
        result = segflow.segment(
            case.visible, case.example.times, model=sine_model, searcher=f"pelt:changes={count}"
        )
    assert len(result.changepoints) == len(result.intervals(0.9)) == count
    assert metrics.count_matches(case.example.changepoints, result.changepoints, 3) == min(count, 2)


def test_a_dense_series_and_a_segment_past_the_horizon(sine_model):
    times = np.linspace(0, 13, 4000)
    values = np.where(times < 9, 5 * np.sin(3 * times), 2 * np.cos(2.5 * times))
    values += np.random.default_rng(0).normal(0, 0.025, 4000)
    assert segflow.segment(values, times, model=sine_model).changepoints == [(times < 9).sum()]


def test_a_search_leaves_the_scores_as_it_found_them(sine_model):
    times = np.linspace(0, 13, 400)
    values = np.where(times < 9, 5 * np.sin(3 * times), 2 * np.cos(2.5 * times))
    trajectory, rows = segflow.Trajectory(times, values), np.arange(400)
    used, fresh = (sine_model.scorer().prepare(trajectory) for _ in range(2))
    bounds = np.array([0, 150, 275, 400])
    used.suggest(bounds, 124)
    assert used.forced_cuts(bounds, 5).tolist() == [150]
    assert used.suggest(bounds, 5).tolist() == fresh.suggest(bounds, 5).tolist()
    assert used.last_ends(rows)[0] < 275
    assert np.array_equal(used.last_ends(rows), fresh.last_ends(rows))


@pytest.mark.parametrize("unit", [1000, 60, 1 / 60, 1 / 1000])
def test_times_in_the_wrong_unit_are_warned_of(sine_model, sine_cases, unit):
    case = sine_cases[1]
    with pytest.warns(segflow.MisfitWarning, match=r"Rows \d+-\d+.*time"):
        assert segflow.segment(case.visible, case.example.times * unit, model=sine_model).warnings


def test_prey_counts_and_wrong_value_units_are_warned_of(sine_model, sine_cases):
    (example,) = segflow.create("dataset", "lv-jump").examples("validation", 1)
    with pytest.warns(segflow.MisfitWarning, match="segflow train"):
        segflow.segment(example.values[:, 0], example.times, model=sine_model)
    with pytest.warns(segflow.MisfitWarning) as caught:
        segflow.segment(1e30 * sine_cases[0].visible, sine_cases[0].example.times, model=sine_model)
    assert any("outside the range" in str(warning.message) for warning in caught)


def test_global_state_is_left_alone(sine_cases, tmp_path):
    def state():
        settings = (torch.get_num_threads(), torch.get_default_dtype(), torch.is_grad_enabled())
        seeds = (torch.get_rng_state().tolist(), np.random.get_state()[1].tolist())
        return settings, seeds, list(pyro.get_param_store()), matplotlib.rcParams._get("backend")

    threads = torch.get_num_threads()
    torch.set_num_threads(2)
    before = state()
    segflow.segment(sine_cases[1].visible, sine_cases[1].example.times, model="sine").plot(
        tmp_path / "a.svg"
    )
    segflow.train("sine", model="latent-ode:updates=3,noise=0.1", minutes=0.05)
    after = state()
    torch.set_num_threads(threads)
    assert after == before


@pytest.mark.filterwarnings("ignore::segflow.MisfitWarning")
def test_it_reconstructs_another_scorers_segments_however_short(sine_model):
    times = np.linspace(0, 8, 60)
    values = np.where(times < 4, 6 * np.sin(2.5 * times), 2 * np.sin(3.5 * times))
    result = segflow.segment(values, times, model=sine_model, scorer="l2")
    assert min(np.diff(result.changepoints)) < sine_model.scorer().min_size
    assert np.abs(result.predict()[:, 0] - values).mean() < 0.5


@pytest.mark.parametrize(
    ("options", "unused"),
    [("refine=false,samples=9", "samples"), ("residual=white,outliers=true", "outliers")],
)
def test_an_option_that_another_switches_off_is_pointed_out(sine_model, options, unused):
    with pytest.warns(UserWarning, match=f"{unused} has no effect"):
        segflow.create("scorer", f"importance:{options}", model=sine_model)
