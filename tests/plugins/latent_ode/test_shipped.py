import warnings

import matplotlib
import numpy as np
import pyro
import pytest
import torch

import segflow
from segflow import metrics


@pytest.mark.parametrize(
    ("model", "dataset", "error"),
    [
        ("sine", "sine", 0.02),
        ("lotka-volterra", "lv-jump", 0.02),
        ("lotka-volterra", "lv-switch", 0.02),
        ("characters", "characters", 0.08),
        ("characters", "characters-xy", 0.08),
    ],
)
@pytest.mark.filterwarnings("ignore::segflow.MisfitWarning")
def test_shipped_models_segment_their_data(model, dataset, error, request):
    spec = {"name": dataset}
    if model == "characters":
        spec["path"] = str(request.getfixturevalue("shared_data"))
    source, scores, errors = segflow.create("dataset", spec), [], []
    for example in source.examples("validation", 9, seed=7):
        case = segflow.hide_rows(example, np.random.default_rng(0), source.has_tail)
        result = segflow.segment(case.visible, example.times, model=model)
        scores.append(metrics.f1(example.changepoints, result.changepoints, len(example.times)))
        errors.append(np.nanmean((result.predict() - example.values) ** 2))
    assert np.mean(scores) > 0.9 and np.median(errors) < error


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
