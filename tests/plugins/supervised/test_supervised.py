"""The model `supervised`, and the ways to it through `latent-ode`."""

import json
from itertools import combinations, pairwise

import numpy as np
import pandas as pd
import pytest
import torch
from pyro import poutine
from scipy import linalg, stats

import segflow
from segflow.common.stored_file import read_model_file
from segflow.metrics import count_matches
from segflow.training.recordings import fit_examples
from segflow.variational import seeded
from segflow_supervised import gp_prior
from segflow_supervised.binning import Bins, Marked, Spacing
from segflow_supervised.boundary_net import BoundaryNet
from segflow_supervised.durations import Durations
from segflow_supervised.gp_prior import LAGS, KernelPrior
from segflow_supervised.training.cross_validation import Folds
from segflow_supervised.training.weighting import optimal_partition

pytestmark = pytest.mark.filterwarnings("ignore::segflow.MisfitWarning")


def recording(seed, pieces=10, rate=1.0, lengths=None):
    """A level that drifts, and in every other piece shakes too. Nothing jumps at a change."""
    rng = np.random.default_rng(seed)
    edges = np.cumsum(rng.integers(20, 60, pieces) if lengths is None else lengths)
    times = np.arange(0, edges[-1], 1 / rate)
    shakes = np.searchsorted(edges, times, side="right") % 2
    drift = np.interp(times, np.arange(edges[-1]), rng.normal(0, 0.2, edges[-1]).cumsum())
    values = drift + 2 * shakes * np.sin(0.9 * times) + rng.normal(0, 0.05, len(times))
    modes = ["still", "shaking"] * len(edges)
    changes = np.searchsorted(times, edges[:-1]).tolist()
    return segflow.Example(times, values, changes, modes=modes[: len(edges)])


def f1(example, found, margin):
    true = example.changepoints
    return 2 * count_matches(true, found, margin) / (len(true) + len(found))


@pytest.fixture(scope="module")
def model():
    return segflow.train([recording(seed) for seed in range(3)], model="supervised", minutes=0.3)


@pytest.fixture
def untrained():
    with seeded(0):
        return KernelPrior(1, is_joint=True).requires_grad_(False), torch.randn(3, 4).double()


def state_space(module, constants):
    """The drift matrix, the process noise and the sensor's variance that the constants select."""
    raw = (module.bent(constants) + module.straight(constants)).numpy() + gp_prior.INITIAL_OUTPUTS
    frequency = gp_prior.FASTEST / (1 + np.exp(-raw[0]))
    damping, amplitude, drift, sensor, reversion = np.exp(raw[1:])
    stiffness = frequency**2 + damping**2
    matrix = np.array([[0, 1, 0], [-stiffness, -2 * damping, 0], [0, 0, -reversion]])
    noise = np.diag([0, 4 * damping * stiffness * amplitude**2, drift**2])
    return matrix, noise, sensor**2 + gp_prior.LEAST_VARIANCE


def test_each_bin_is_scored_as_by_a_kalman_filter(untrained):
    module, constants = untrained
    values = np.random.default_rng(0).normal(size=LAGS).cumsum()
    found = module.log_likelihoods(constants, torch.tensor(values)[:, None])[-1, 0]
    for own, score in zip(constants, found, strict=True):
        matrix, noise, sensor = state_space(module, own)
        # A fourth state is the unknown level.
        steady = linalg.solve_continuous_lyapunov(matrix, -noise)
        move, seen = linalg.block_diag(linalg.expm(matrix), 1), np.array([1.0, 0, 1, 1])
        mean, spread = np.zeros(4), linalg.block_diag(steady, gp_prior.LEVEL_VARIANCE)
        added = spread - move @ spread @ move.T
        for value in values:
            variance, error = seen @ spread @ seen + sensor, value - seen @ mean
            gain = spread @ seen / variance
            mean = move @ (mean + gain * error)
            spread = move @ (spread - np.outer(gain, seen @ spread)) @ move.T + added
        assert score == pytest.approx(stats.t(gp_prior.FREEDOM, scale=variance**0.5).logpdf(error))


def test_the_pyro_model_has_the_likelihood_that_is_scored(untrained):
    module = untrained[0]
    values = torch.tensor(np.random.default_rng(0).normal(size=(LAGS, 1)).cumsum(axis=0))
    is_last = torch.arange(LAGS)[:, None] == LAGS - 1
    with seeded(1):
        trace = poutine.trace(module.model).get_trace(values[None], is_last, 5)
    constants = trace.nodes["constants"]["value"]
    expected = module.log_likelihoods(constants, values)[-1].sum()
    expected += stats.norm.logpdf(constants).sum()
    assert trace.log_prob_sum().item() == pytest.approx(expected.item())


def test_the_networks_stay_on_their_device():
    values = torch.zeros(50, 2, dtype=torch.float64, device="meta")
    constants = values.new_zeros(7, 4)
    assert KernelPrior(2, False).to("meta").log_likelihoods(constants, values).shape == (50, 2, 7)
    assert BoundaryNet(2, 3).to("meta")(*[values.T[None].float()] * 2).shape == (1, 4, 50)


@pytest.mark.parametrize("seed", range(5))
def test_the_tuning_search_matches_brute_force(seed):
    table = np.random.default_rng(seed).normal(size=(8, 8))
    splits = [x for count in range(7) for x in combinations(range(1, 7), count)]
    best = max(splits, key=lambda x: sum(table[b, a] - 0.3 for a, b in pairwise([0, *x, 7])))
    assert tuple(optimal_partition(table, 0.3)) == best


def test_bins_are_means_of_samples_at_the_training_rate():
    times = np.arange(0, 12, 0.25)
    bins = Bins.of(segflow.Trajectory(times, times**2), Spacing(gap=1.0, size=3))
    assert bins.values[:, 0] == pytest.approx((np.arange(12) ** 2).reshape(4, 3).mean(axis=1))
    assert times[bins.rows(np.arange(4))] == pytest.approx([0, 3, 6, 9])


def test_no_duration_is_ruled_out():
    terms = Durations(np.log([20, 22, 25, 30])).log_probabilities(5000)
    assert 18 < terms.argmax() < 30
    assert terms.min() > -30


@pytest.mark.parametrize("rate", [0.5, 1.0, 3.0])
def test_it_finds_and_names_the_modes_at_any_rate(model, rate):
    example = recording(10, rate=rate)
    result = segflow.segment(example.values, example.times, model=model)
    assert f1(example, result.changepoints, 5 * rate) > 0.85
    assert result.warnings == []
    middles = [(x.first_row + x.last_row) // 2 for x in result.segments]
    true = np.array(example.modes)[np.searchsorted(example.changepoints, middles, side="right")]
    assert np.mean(true == result.labels) > 0.85
    assert result.modes == pd.factorize(np.array(result.labels))[0].tolist()


@pytest.mark.parametrize("lengths", [[40, 600, 40], [4000]])
def test_no_length_forces_a_cut(model, lengths):
    example = recording(11, lengths=lengths)
    found = segflow.segment(example.values, model=model).changepoints
    assert found == pytest.approx(example.changepoints, abs=5)


def test_it_fills_holes_within_its_band(model):
    example = recording(12)
    is_hidden = np.arange(len(example.times)) % 9 == 4
    result = segflow.segment(np.where(is_hidden, np.nan, example.values), model=model)
    errors = np.abs(result.predict()[:, 0] - example.values)[is_hidden]
    assert np.median(errors) < 0.3
    assert np.mean(errors < 3 * result.deviation()[is_hidden, 0]) > 0.7


def test_narrow_intervals_hold_most_true_changes(model):
    covered, widths = [], []
    for example in map(recording, range(20, 25)):
        intervals = segflow.segment(example.values, model=model).intervals(0.9)
        covered += [any(a <= row <= b for a, b in intervals) for row in example.changepoints]
        widths += [high - low for low, high in intervals]
    # Pieces have 20 to 60 rows.
    assert np.mean(covered) >= 0.7 and np.median(widths) <= 10


@pytest.mark.parametrize(
    ("size", "clock", "words"),
    [
        (100, 1, "moves unlike"),
        (0.001, 1, "moves unlike"),
        (1, 60, "as far apart"),
        (1, 1e-3, "far shorter"),
    ],
)
def test_other_units_are_warned_of(model, size, clock, words):
    example = recording(13)
    result = segflow.segment(size * example.values, clock * example.times, model=model)
    assert words in result.warnings[0]


def test_the_report_compares_held_out_recordings_with_the_untrained_models(model, tmp_path):
    report = model.report
    assert report.f1 > 0.8
    assert 0 < report.error[0] < report.spread[0] / 2
    examples = [recording(seed) for seed in range(report.cases)]
    own = [f1(x, segflow.segment(x.values, model="gp").changepoints, 6) for x in examples]
    assert report.rivals["gp"] == pytest.approx(np.mean(own), abs=0.06)
    assert ("did not help" in str(report)) == (report.f1 < max(report.rivals.values()) + 0.02)
    assert set(report.rivals) == {"auto", "gp"}
    report.plot(tmp_path / "report.png")


def test_the_smooth_models_scorers_give_its_own_answer(model):
    values = recording(14).values
    for scorer, unused in [("importance:samples=8", "samples"), ("importance-direct", "direct")]:
        with pytest.warns(UserWarning, match=f"{unused} has no effect on the model 'supervised'"):
            found = segflow.segment(values, model=model, scorer=scorer).changepoints
        assert found == segflow.segment(values, model=model).changepoints


@pytest.mark.parametrize("option", ["samples=-5", "solver=banana", "residual=pink", "memory_mb=0"])
def test_a_wrong_option_is_refused_though_it_would_have_no_effect(model, option):
    with pytest.raises(segflow.SegflowError, match=f"{option.partition('=')[0]} is "):
        segflow.create("scorer", f"importance-direct:{option}", model=model)


def test_a_saved_model_gives_the_same_answer_on_the_command_line(model, cli):
    model.save("model.safetensors")
    values = recording(14).values
    np.save("series.npy", values)
    record = json.loads(cli("segment", "series.npy", "--model", "model.safetensors", "--json").out)
    result = segflow.segment(values, model=model)
    assert (record["changepoints"], record["labels"]) == (result.changepoints, result.labels)
    assert "shaking" in cli("segment", "series.npy", "--model", "model.safetensors").out


def test_one_file_with_recurring_labels_is_enough(cli):
    example = recording(0, pieces=12)
    state = np.repeat(example.modes, np.diff([0, *example.changepoints, len(example.times)]))
    pd.DataFrame({"time": example.times, "x": example.values, "state": state}).to_csv(
        "a.csv", index=False
    )
    flags = ["--model", "supervised", "--minutes", 0.03, "--out", "a.safetensors"]
    outcome = cli("train", "a.csv", "--segment", "state", *flags)
    assert "On 1 held-out recording" in outcome.out
    assert segflow.load_model("a.safetensors").fitted.ensemble.nets[0].last.out_channels == 3


def test_one_unlabelled_recording_is_enough():
    state = torch.get_rng_state()
    trained = segflow.train(pd.Series(recording(0).values), unlabelled=True, minutes=0.03)
    assert trained.fitted is not None
    assert "model-labelled" in str(trained.report)
    assert torch.equal(torch.get_rng_state(), state)


@pytest.mark.parametrize(
    ("options", "pieces", "is_taken"),
    [
        ("", 3, False),
        (":width=32", 10, False),
        (":process_noise=false", 10, False),
        (":process_noise=true", 3, True),
    ],
)
def test_process_noise_is_for_long_recordings_unless_asked_for(options, pieces, is_taken):
    untrained = segflow.load_model(f"latent-ode{options}")
    examples = [recording(seed, pieces) for seed in range(2)]
    learned = untrained.fit_recordings(examples, segflow.TrainingRun(minutes=1e-3))
    assert (learned is not None) == is_taken


@pytest.mark.parametrize("name", ["supervised", "latent-ode:process_noise=true"])
def test_it_needs_marks(name):
    pieces = [np.arange(20.0)] * 8
    with pytest.raises(segflow.SegflowError, match="changes marked"):
        segflow.train(pieces, model=name, minutes=0.01)


def test_a_change_at_a_gap_in_time_is_warned_of(model):
    example = recording(15)
    row = example.changepoints[4]
    times = example.times + 5000 * (example.times >= row)
    result = segflow.segment(example.values + 8 * (example.times >= row), times, model=model)
    assert any(abs(found - row) <= 2 for found in result.changepoints)
    assert "starts at a gap" in result.warnings[0]


def test_dates_gaps_stubs_and_missing_labels_are_read_as_meant():
    whole, gappy = recording(0), recording(1)
    dates = [pd.date_range("2020", periods=len(x.times), freq="min") for x in (whole, gappy)]
    values = np.where((gappy.times > 30) & (gappy.times < 190), np.nan, gappy.values)
    examples = [
        segflow.Example(dates[0], whole.values, whole.changepoints, modes=["a", None] * 5),
        segflow.Example(dates[1], values, gappy.changepoints),
        segflow.Example(dates[0][:2], whole.values[:2]),
    ]
    with pytest.warns(UserWarning, match="Left out 1 recording"):
        trained = segflow.train(examples, model="supervised", minutes=0.01).fitted
    assert trained.spacing.gap == 60
    differences = np.abs(np.r_[np.diff(whole.values), np.diff(values)])
    assert trained.process.units == pytest.approx([np.nanmedian(differences)], rel=0.05)
    assert trained.ensemble.nets[0].last.out_channels == 2


def test_one_recording_is_held_out_in_stretches_that_keep_every_mark():
    marked = Marked.of(recording(0), Spacing(1.0, 1), [])
    parts = Folds([marked], 0, segflow.TrainingRun()).recordings
    assert (len(parts), sum(len(part.changes) for part in parts)) == (3, 9)


def test_options_of_the_smooth_model_do_not_go_with_process_noise():
    with pytest.raises(segflow.SegflowError, match="paper's model"):
        segflow.load_model("latent-ode:process_noise=true,noise=5")


def test_it_trains_by_its_own_name_and_says_what_it_is(model, tmp_path):
    examples = [recording(seed, pieces=3) for seed in range(2)]
    named = segflow.train(examples, model="supervised", minutes=0.01, out=tmp_path / "m")
    assert read_model_file(tmp_path / "m", "model")[0]["family"] == model.family == "supervised"
    description = segflow.segment(examples[0].values, model=named).description
    assert description in str(named.report) and "ODE" not in description


def test_examples_train_it_whole_and_a_latent_ode_in_pieces():
    examples, run = [recording(seed) for seed in range(3)], segflow.TrainingRun(minutes=0.01)
    for name, family in [("supervised",) * 2, ("latent-ode:process_noise=true", "supervised")]:
        trained = fit_examples(segflow.load_model(name), examples[:2], examples[2:], run)
        assert trained.family == family and len(trained.fitted.durations.logs) == 30
    trained = fit_examples(segflow.load_model("latent-ode"), examples[:2], examples[2:], run)
    assert trained.trained.config.training["pieces"] == 20


def test_with_updates_the_budget_has_no_effect(monkeypatch):
    monkeypatch.setattr("segflow_supervised.training.fitting.DRAWS", 64)
    untrained, examples = segflow.load_model("supervised:updates=2"), [recording(0, pieces=4)]
    runs = (segflow.TrainingRun(minutes) for minutes in (1e-6, 10))
    np.testing.assert_equal(*(untrained.fit_recordings(examples, x)[0].state() for x in runs))
    with pytest.raises(segflow.SegflowError, match="updates is 0"):
        segflow.load_model("supervised:updates=0")
