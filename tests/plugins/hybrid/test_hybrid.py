"""The model `hybrid` as users meet it, on systems whose equations are known."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
import sympy

import segflow
from segflow.common.stored_file import read_model_file, write_model_file
from segflow.study import run_study

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
X, V = sympy.symbols("x v")


def example(system, index=0, **options):
    dataset = segflow.create("dataset", {"name": "automata", "system": system, **options})
    return dataset.examples("validation", index + 1, seed=7)[index]


def frame(case):
    return pd.DataFrame(case.values, case.times, ["x", "v", "w"][: case.values.shape[1]])


def learn(values, times=None, model="hybrid", **options):
    return segflow.segment(values, times, model=model, **options)


@cache
def trained(system):
    return segflow.train([frame(example(system, k)) for k in range(1, 4)], model="hybrid")


@pytest.mark.parametrize("uneven", [False, True])
@pytest.mark.parametrize("system", ["thermostat", "ball", "hopper", "relay", "wall", "two-pumps"])
def test_it_finds_the_changes_and_the_modes(system, uneven):
    case = example(system, uneven=uneven)
    result = learn(frame(case))
    assert result.changepoints == pytest.approx(case.changepoints, abs=5)
    assert (result.modes, result.warnings) == (case.modes, [])


@pytest.mark.parametrize("system", ["damped", "pendulum", "lorenz", "soft-spring", "saturating"])
def test_a_smooth_system_stays_whole_inside_the_library_or_not(system):
    result = learn(frame(example(system)))
    assert result.changepoints == []
    assert ("remainder" in result.description) == (system in ("soft-spring", "saturating"))


def test_the_equations_and_guards_are_in_the_users_names_and_units():
    system = learn(frame(example("thermostat")) * 1.8 + 32).model
    found = [sympy.Poly(mode["x"], X).all_coeffs() for mode in system.equations]
    assert np.array(found, float) == pytest.approx(np.array([[-0.1, 8.6], [-0.15, 8.58]]), rel=0.05)
    on, off = system.transitions
    assert (on.source, on.target, on.reset, on.guard) == (0, 1, {}, on.threshold.mean <= X)
    assert off.guard == (off.threshold.mean >= X)
    assert (on.threshold.mean, off.threshold.mean) == pytest.approx((73.4, 64.4), abs=0.1)
    assert "0 -> 1 when x rises to 73." in str(system)


def test_a_size_is_measured_from_the_flow_without_the_transition():
    case = example("thermostat")
    late = case.changepoints[1] + 1
    result = learn(frame(case), known_changes=case.times[[20, late]])
    sizes = dict(zip(result.changepoints, result.sizes, strict=True))
    assert sizes.pop(20) < 1 and late in sizes and min(sizes.values()) > 30


def test_a_position_alone_gives_its_acceleration_and_the_bounce():
    result = learn(frame(example("ball", noise=0.005, channels=1)))
    (mode,), (bounce,), speed = result.model.equations, result.model.transitions, sympy.Symbol("x'")
    assert float(mode["x"]) == pytest.approx(-9.81, rel=0.01)
    assert float(bounce.reset["x'"] / speed) == pytest.approx(-0.93, rel=0.01)
    assert result.what_changed[0].startswith("a jump of x' by +")
    assert result.states([0.5])[0, 1] == pytest.approx(-9.81 / 2, rel=0.02)


def test_exact_guards_bring_the_intervals_near_the_cramer_rao_bound():
    # From the Fisher information of three simulated relay traces, by finite differences.
    bound, system = 1.645 * 0.0018 * 2**0.5, trained("relay")
    damping = min((mode["v"][V] for mode in system.coefficients), key=lambda x: abs(x.mean))
    assert damping.mean == pytest.approx(-0.1, abs=2 * bound)
    assert (damping.high - damping.low) / 2 == pytest.approx(bound, rel=0.3)


def test_modes_whose_equations_differ_slightly_do_not_share_them():
    case = segflow.create("dataset", "lv-jump").examples("validation", 6, 0)[5]
    hidden = segflow.hide_rows(case, np.random.default_rng(5))
    assert np.square(learn(hidden.visible, case.times).predict() - case.values).mean() < 0.01


def test_a_forecast_far_beyond_the_states_seen_warns():
    times = np.linspace(0, 3, 100)
    result = learn(np.exp(times) + np.random.default_rng(0).normal(0, 0.02, 100), times)
    assert result.predict([3.3])[0, 0] == pytest.approx(np.exp(3.3), rel=0.02)
    with pytest.warns(segflow.MisfitWarning, match="far beyond the states"):
        result.predict([4.5])


def test_a_switch_names_only_the_equation_that_it_touches():
    result = learn(frame(example("relay")))
    assert result.what_changed[0] == "a switch from mode 0 to 1, in v'"
    assert result.model.equations[0]["x"] == result.model.equations[1]["x"]
    assert set(result.segments[0].parameters) == {"x': v", "v': 1", "v': x", "v': v"}


def test_intervals_hold_the_true_coefficients_and_changes():
    true, held = {1: 1.0, X: -1.0, V: -0.3}, []
    for index in range(5):
        result = learn(frame(case := example("relay", index)))
        held += [x.low <= true[k] <= x.high for k, x in result.model.coefficients[0]["v"].items()]
        held += [
            a <= x <= b for (a, b), x in zip(result.intervals(), case.changepoints, strict=True)
        ]
    assert np.mean(held) > 0.8


def stepped(rate, count=1000):
    """Euler steps of `rate(row, x)`, so that the rows where a rule fires are exact."""
    values = [1.0]
    for row in range(count - 1):
        values.append(values[-1] + rate(row, values[-1]))
    return values + np.random.default_rng(0).normal(0, 0.02 * np.std(values), count)


def test_a_guard_on_an_input_is_found_and_followed_under_other_inputs():
    inputs = np.sin(np.arange(1000) / 20) + np.sin(np.arange(1000) / 7.7) / 2
    values = stepped(lambda row, x: 0.1 * (inputs[row] > 0.4) - 0.03 * x)
    result = learn(pd.DataFrame({"x": values, "sun": inputs}), inputs="sun")
    for transition in result.model.transitions:
        assert transition.guard.free_symbols == {sympy.Symbol("sun")}
        assert transition.threshold.mean == pytest.approx(0.4, abs=0.05)
    ahead = np.arange(1000, 1300)
    ends = [result.predict(ahead, inputs=np.full(300, x))[-1, 0] for x in (0, 1)]
    assert ends == pytest.approx([0, 0.1 / 0.03], abs=0.1)


def test_fixed_dwell_times_are_found():
    system = learn(stepped(lambda row, x: 0.1 * (row % 110 >= 70) - 0.003 * x)).model
    assert {str(x.guard.lhs) for x in system.transitions} == {"time in mode"}
    assert [x.threshold.mean for x in system.transitions] == pytest.approx([70, 40], abs=1)


def test_a_slanted_guard_is_found():
    """Bang-bang control, which spirals in: it switches where x + v / 4 passes ±0.02."""
    x, v, push, path = 6.0, 0.0, -1.0, []
    for _ in range(26_000):
        push = -np.sign(x + v / 4) if abs(x + v / 4) > 0.02 else push
        path.append((x := x + v / 1000, v := v + push / 1000))
    values = np.array(path)[::30] + np.random.default_rng(0).normal(0, 0.01, (867, 2))
    system = learn(pd.DataFrame(values, 0.03 * np.arange(867), ["x", "v"])).model
    slanted = [x.guard.lhs for x in system.transitions if x.count >= 4]
    assert slanted and [float(x.coeff(V) / x.coeff(X)) for x in slanted] == pytest.approx(
        [0.25] * len(slanted), abs=0.02
    )


def test_doses_by_hand_get_no_guard_and_widen_the_band():
    rng, times = np.random.default_rng(0), np.linspace(0, 100, 500)
    given = np.array([0, 9, 24, 33, 48, 56, 71, 85])
    ages = times[:, None] - given
    level = (rng.uniform(5, 10, 8) * np.exp(-0.2 * ages.clip(0)) * (ages >= 0)).sum(axis=1)
    result = learn(level + rng.normal(0, 0.05, 500), times)
    (dose,) = result.model.transitions
    assert (dose.guard, dose.count) == (None, 7) and "no guard explains" in str(result.model)
    low, high = result.band([99.0, 130.0])
    assert high[0] - low[0] < 0.3 and high[1] - low[1] > 4


@pytest.mark.parametrize("system", ["thermostat", "ball", "relay"])
def test_a_trained_system_forecasts_through_its_switches(system):
    case, clean = example(system), example(system, noise=0).values
    seen, ahead = slice(90), slice(90, 300)
    result = learn(frame(case).iloc[seen], model=trained(system))
    errors = (result.predict(case.times[ahead]) - clean[ahead]) / clean.std(axis=0)
    assert np.median(np.abs(errors)) < 0.02 and (result.model, result.warnings) == (None, [])
    low, high = result.band(case.times[ahead])
    assert np.mean((low <= case.values[ahead]) & (case.values[ahead] <= high)) > 0.8
    simulated = trained(system).simulate(case.times, clean[0], mode=0)
    assert np.median(np.abs(simulated - clean) / clean.std(axis=0)) < 0.05


def test_a_simulation_starts_in_a_mode_that_suits_its_state():
    system = trained("thermostat")
    assert system.simulate([0, 1], {"x": 30})[1, 0] < 30 and system.simulate([0, 1], 10)[1, 0] > 10


@pytest.mark.parametrize(
    ("system", "end", "words"), [("ball", 200, "ever faster"), ("thermostat", 1e15, "too far")]
)
def test_a_run_without_end_is_stopped_with_a_warning(system, end, words):
    with pytest.warns(segflow.MisfitWarning, match=words):
        found = trained(system).simulate([0, end], [10, 0][: trained(system).channels])
    assert np.abs(found).max() < 25


def test_a_solution_that_blows_up_is_held_with_a_warning():
    times = np.linspace(0, 0.9, 200)
    result = learn(1 / (1 - times) + np.random.default_rng(0).normal(0, 0.01, 200), times)
    with pytest.warns(segflow.MisfitWarning, match="runs away"):
        assert np.isfinite(result.predict([5.0])).all()


def damaged(values, rng):
    values = values.copy()
    values[rng.random(values.shape) < 0.2] = np.nan
    values[[0, 150, 400, 401], 0] = 9.0
    return values


@pytest.mark.parametrize(
    "change",
    [
        lambda t, x: (t, damaged(x, np.random.default_rng(0))),
        lambda t, x: (1.7e9 + 1e3 * t, x * [1e-12, 1e9] + [0, 1e12]),
        lambda t, x: (t + 1e6 * (t > 12), x),
        lambda t, x: (t, x.round(1)),
    ],
    ids=["missing and outlying", "units", "a break", "rounded"],
)
def test_it_copes_with_real_data(change):
    case = example("relay")
    times, values = change(case.times, case.values)
    result = learn(values, times)
    assert result.changepoints == pytest.approx(case.changepoints, abs=5)
    assert np.nanmedian(np.abs(result.predict() - values) / np.nanstd(values, axis=0)) < 0.05


@pytest.mark.parametrize(
    ("make", "words"), [(np.asarray, "the noise is"), (np.cumsum, "explain little")]
)
def test_a_random_series_is_warned_of(make, words):
    with pytest.warns(segflow.MisfitWarning, match=words):
        assert learn(make(np.random.default_rng(0).normal(size=600))).changepoints == []


def test_a_trained_system_warns_of_a_series_unlike_its_own():
    with pytest.warns(segflow.MisfitWarning, match="far worse"):
        learn(frame(example("relay")) * 1e6, model=trained("relay"))


@pytest.mark.parametrize("option", ["terms=sqrt(abs(x))", "library=[1,sqrt(abs(x))]"])
def test_a_term_of_the_users_own_is_used(option):
    system = learn(frame(example("tank")), model=f"hybrid:{option}").model
    assert float(system.equations[1]["x"] / sympy.sqrt(abs(X))) == pytest.approx(-0.6, rel=0.02)


@pytest.mark.parametrize(
    ("values", "model", "words"),
    [
        (np.arange(5.0), "hybrid", "12 or more times"),
        (np.ones((50, 11)), "hybrid", "up to 10 channels"),
        (1e100 * np.arange(50.0), "hybrid", "another unit"),
        (np.arange(50.0), "hybrid:order=3", "Give 1 or 2"),
        (np.arange(50.0), "hybrid:order=[1,2]", "one per channel"),
        (np.arange(50.0), "hybrid:terms=log(value)", "undefined"),
        (np.arange(50.0), "hybrid:terms=1,library=1", "not both"),
    ],
)
def test_bad_input_is_refused(values, model, words):
    with pytest.raises(segflow.SegflowError, match=words):
        learn(values, model=model)


def test_a_higher_penalty_or_a_given_count_drops_changes_or_adds_idle_ones():
    case = example("thermostat")
    assert learn(frame(case), penalty=1e9).changepoints == []
    more = learn(frame(case), searcher=f"pelt:changes={len(case.changepoints) + 1}")
    assert more.what_changed.count("nothing") == 1 and min(more.confidence) < 0.05


def test_marks_are_not_ignored_in_silence():
    with pytest.warns(UserWarning, match="marked ones were not used"):
        segflow.train([example("thermostat")], model="hybrid")


def test_a_saved_system_is_the_same_one(tmp_path):
    trained("ball").save(tmp_path / "m")
    opened, values = segflow.load_model(tmp_path / "m"), frame(example("ball"))
    assert (str(opened), opened.equations) == (str(trained("ball")), trained("ball").equations)
    one, other = (learn(values, model=x).predict([20.0]) for x in (opened, trained("ball")))
    assert np.array_equal(one, other)
    opened.plot(tmp_path / "m.png")


@pytest.mark.parametrize(
    ("config", "arrays", "words"),
    [
        ({"terms": ["__import__('os')", ["variable", 0]]}, {}, "damaged"),
        ({"terms": [["variable", 99], ["variable", 0]]}, {}, "damaged"),
        ({}, {"targets": np.array([5])}, "damaged"),
        ({}, {"scales": np.ones(9)}, "damaged"),
        ({"version": 2}, {}, "Upgrade"),
    ],
)
def test_a_file_that_describes_no_system_is_refused(config, arrays, words, tmp_path):
    trained("ball").save(tmp_path / "m")
    header, stored = read_model_file(tmp_path / "m", "model")
    header = {"family": "hybrid", "config": header["config"] | config}
    write_model_file(tmp_path / "m", "model", header, stored | arrays)
    with pytest.raises(segflow.SegflowError, match=words):
        segflow.load_model(tmp_path / "m")


def test_the_commands_print_record_draw_and_train(cli, tmp_path):
    frame(example("thermostat")).rename(columns={"x": "$t_in$"}).to_csv("a.csv", index_label="time")
    text = cli("segment", "a.csv", "--model", "hybrid", "--plot-model", "a.svg").out
    assert "$t_in$' = (" in text and "1 -> 0 when $t_in$ falls to" in text
    assert "$t_in$" in (tmp_path / "a.svg").read_text()
    record = json.loads(cli("segment", "a.csv", "--model", "hybrid", "--json").out)["model"]
    assert record["equations"][0]["$t_in$'"]["terms"]["1"]["mean"] == pytest.approx(3, rel=0.05)
    assert record["transitions"][0]["guard"]["threshold"]["mean"] == pytest.approx(23, abs=0.1)
    assert "$t_in$' = (" in cli("train", "a.csv", "--model", "hybrid", "--out", "m.safetensors").out
    assert "followed trained" in cli("segment", "a.csv", "--model", "m.safetensors").out


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("budget", [{}, {"minutes": 1, "train_count": 2}])
def test_a_study_runs_it_with_or_without_training(budget, tmp_path):
    study = {"datasets": ["automata"], "methods": ["hybrid"], "count": 1} | budget
    scores = run_study(study, tmp_path).frame
    assert scores["f1"][0] == 1 and scores["mse_extrapolation"][0] < 0.01
