"""Each rule that overrides the evidence, on a series that goes wrong without it.

The seeds were picked to show the rule at work. If one goes right without its rule, try other seeds,
and delete the rule if none needs it.
"""

import runpy
from pathlib import Path

import numpy as np
import pytest

import segflow
from segflow_bayes.auto.overrides import recurrence_wins, wants_turns

pytestmark = pytest.mark.filterwarnings("ignore::segflow.MisfitWarning")
BENCHMARKS = Path(__file__).parents[3] / "benchmarks"
SITUATIONS = {
    **runpy.run_path(BENCHMARKS / "situations.py")["SITUATIONS"],
    **runpy.run_path(BENCHMARKS / "field_situations.py")["SITUATIONS"],
}


def staircase(rng):
    return np.repeat(5.0 * np.arange(8), 30) + rng.normal(size=240), range(30, 240, 30), 2


def a_few_equal_steps(rng):
    return 4.0 * (np.arange(360) // 60 % 2) + rng.normal(size=360), range(60, 360, 60), 3


def frequent_steps(rng):
    lengths = rng.integers(15, 45, 25)
    levels = np.resize([0.0, 2.5], 25)
    return np.repeat(levels, lengths) + rng.normal(size=lengths.sum()), lengths.cumsum()[:-1], 5


def a_walk_with_a_jump(rng):
    return rng.normal(size=400).cumsum() + 15 * (np.arange(400) >= 260), [260], 1


def situation(name):
    true, tolerance, make = SITUATIONS[name]
    return lambda rng: (make(rng), true, tolerance)


def never(*_):
    return False


CASES = [
    ("overrides.steps_replace_cycle", never, staircase, 1),
    ("overrides.jumps_repeat_enough", lambda *_, **__: True, a_few_equal_steps, 6),
    ("overrides.STEP_BONUS", 0.0, frequent_steps, 0),
    ("selection.channels.vetoes_counts", never, situation("counts/kink"), 3000),
    (
        "selection.channels.vetoes_piecewise_ar",
        never,
        situation("wandering/walk with a drift"),
        3,
    ),
    ("overrides.CLEAR_CYCLE_SHARE", 1.0, situation("shape/there and back"), 101),
    ("overrides.longest_burst", lambda *_: 0, situation("bursts/alone"), 0),
    ("overrides.least_shift", never, situation("bursts/small shifts beside a large one"), 2),
    ("overrides.MISSPECIFIED_FACTOR", 1.0, a_walk_with_a_jump, 11),
]


@pytest.mark.parametrize(("rule", "off", "make", "seed"), CASES, ids=[x[0] for x in CASES])
def test_a_rule_puts_a_wrong_answer_right(rule, off, make, seed, monkeypatch):
    values, true, tolerance = make(np.random.default_rng(seed))
    expected = pytest.approx(list(true), abs=tolerance)
    assert segflow.segment(values).changepoints == expected
    monkeypatch.setattr(f"segflow_bayes.auto.{rule}", off)
    assert segflow.segment(values).changepoints != expected


def test_a_wandering_series_gets_its_turns_unless_a_channel_has_a_firm_change(monkeypatch):
    rng, rows = np.random.default_rng(0), np.arange(300)
    walk, step = rng.normal(size=300).cumsum(), rng.normal(5.0 * (rows >= 100))
    turns = segflow.segment(walk)
    assert turns.changepoints and "random walk" in turns.warnings[0]
    assert segflow.segment(np.c_[walk, step]).changepoints == [100]
    assert not wants_turns([False], [False])
    monkeypatch.setattr("segflow_bayes.auto.multivariate.assembly.wants_turns", never)
    assert segflow.segment(walk).changepoints == []


MANY = list(range(100, 900, 100))


@pytest.mark.parametrize(
    ("own", "theirs", "fails", "wins"),
    [
        ([500], [300, 500], False, True),
        ([500], [510], False, False),
        ([500], [500], True, True),
        ([500], [], True, False),
        (MANY, [], False, False),
        (MANY, [], True, True),
    ],
)
def test_when_recurrence_takes_over(own, theirs, fails, wins):
    assert recurrence_wins(own, theirs, 1000, fails) == wins
