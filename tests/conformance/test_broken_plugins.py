import itertools

import numpy as np
import pytest

import segflow
from segflow.conformance import assert_conforms, check

counter = itertools.count()


def scorer(score, accepts_missing=False):
    class Scorer(segflow.SegmentScorer):
        def prepare(self, trajectory):
            return lambda starts, ends: score(trajectory, starts, ends)

    Scorer.accepts_missing = accepts_missing
    return Scorer


def searcher(search, exact=False):
    return type("Searcher", (segflow.Searcher,), {"search": staticmethod(search), "exact": exact})


def dataset(make):
    return type("Dataset", (segflow.Dataset,), {"example": staticmethod(make)})


def baseline(run):
    return type("Baseline", (segflow.Baseline,), {"run": staticmethod(run)})


def example(values, changepoints=()):
    return segflow.Example(np.arange(9.0), values, changepoints)


class WrongFit(segflow.SegmentScorer, segflow.Scores, segflow.SegmentFit):
    def prepare(self, trajectory):
        return self

    def __call__(self, starts, ends):
        return 1.0 * starts

    def fits(self, starts, ends):
        return [self] * len(starts)

    def predict(self, times):
        return times


def with_modes(modes):
    return type("Labeller", (WrongFit,), {"modes": lambda self, starts, ends: modes(len(starts))})


def with_band(band):
    def method(self, times, level):
        return band(np.ones((len(times), 2)), level)

    return type("Banded", (WrongFit,), {"band": method})


def explaining(explain):
    return type("Explainer", (WrongFit,), {"explain": lambda self, starts, ends: explain()})


def searching(**methods):
    """Sound scores that screen every sixth row, with some methods replaced."""

    def score(self, starts, ends):
        return -((ends - starts - 12.0) ** 2)

    sound = {"__call__": score, "screen": lambda self: segflow.Screening(np.arange(0, 72, 6), self)}
    return type("Searching", (WrongFit,), sound | {"fits": lambda *_: None} | methods)


def wandering(self):
    return segflow.Screening(np.arange(next(counter) % 5, 72, 6), self)


Unsteady = searching(screen=wandering, suggest=lambda *_: [])


class Forgetful(segflow.TrainableModel):
    family = "forgetful"
    offset = 1.0

    def scorer(self):
        return scorer(lambda x, starts, ends: starts + self.offset)()

    def fit(self, pieces, validation, run):
        return self

    def state(self):
        return {}, {}

    @classmethod
    def restore(cls, config, arrays):
        (model := cls()).offset = 0.0
        return model


BROKEN = [
    ("scorer", "shapes", scorer(lambda x, s, e: np.zeros((len(s), 1)))),
    ("scorer", "finite scores", scorer(lambda x, s, e: np.where(e - s < 3, np.nan, 0))),
    ("scorer", "determinism", scorer(lambda x, s, e: s + next(counter))),
    ("scorer", "independence of batching", scorer(lambda x, s, e: e - e.mean())),
    ("scorer", "independence of order", scorer(lambda x, s, e: np.sort(e))),
    ("scorer", "inputs left unchanged", scorer(lambda x, s, e: np.subtract(e, s, out=e))),
    ("scorer", "inputs left unchanged", scorer(lambda x, s, e: x.values.fill(0) or s)),
    ("scorer", "honest accepts_missing", scorer(lambda x, s, e: x.values.sum() + s, True)),
    ("scorer", "reconstruction", WrongFit),
    ("scorer", "modes", with_modes(lambda count: [0] * (count + 1))),
    ("scorer", "modes", with_modes(lambda count: np.eye(count, dtype=int)[next(counter) % count])),
    ("scorer", "band", with_band(lambda ones, level: (ones, -ones))),
    ("scorer", "band", with_band(lambda ones, level: (-ones / level, ones / level))),
    ("scorer", "band", with_band(lambda ones, level: (-ones * (level + next(counter)), ones))),
    ("scorer", "explanation", explaining(lambda: segflow.Explanation("Lines.", ["one"]))),
    ("scorer", "explanation", explaining(lambda: segflow.Explanation(f"{next(counter)} lines."))),
    ("scorer", "last_ends", searching(last_ends=lambda self, starts: 0 * starts + 30)),
    ("scorer", "last_ends", searching(last_ends=lambda self, starts: starts[1:] + 30)),
    ("scorer", "screen", searching(screen=lambda self: segflow.Screening(np.array([900]), self))),
    ("scorer", "screen", searching(screen=wandering)),
    ("scorer", "suggest", searching(suggest=lambda self, rows, size: rows - 1)),
    ("scorer", "suggest", searching(suggest=lambda self, rows, size: [next(counter) % 70])),
    ("scorer", "forced_cuts", searching(forced_cuts=lambda self, rows, size: rows)),
    ("scorer", "cut_profiles", searching(cut_profiles=lambda self, rows, size: [])),
    (
        "scorer",
        "cut_profiles",
        searching(cut_profiles=lambda self, rows, size: [(rows, 0.0 * rows)] * (len(rows) - 2)),
    ),
    ("scorer", "as_additive", searching(as_additive=lambda self, context: context.search(self))),
    ("scorer", "as_additive", searching(as_additive=lambda *_: Unsteady())),
    ("model", "saving and opening", Forgetful),
    ("model", "saving and opening", type("Lazy", (Forgetful,), {"needs_recordings": True})),
    ("searcher", "valid changepoints", searcher(lambda problem: [60, 62])),
    ("searcher", "determinism", searcher(lambda problem: [next(counter) % 50 + 20])),
    (
        "searcher",
        "inputs left unchanged",
        searcher(lambda problem: problem.boundaries.fill(0) or []),
    ),
    ("searcher", "finds an obvious change", searcher(lambda problem: [])),
    ("searcher", "keeps to the boundaries", searcher(lambda problem: [60])),
    ("searcher", "exactness", searcher(lambda problem: [], exact=True)),
    ("dataset", "valid examples", dataset(lambda s, i, rng: example(rng.random(9), [0, 4]))),
    ("dataset", "determinism", dataset(lambda s, i, rng: example(np.full(9, next(counter))))),
    ("dataset", "separate splits", dataset(lambda s, i, rng: example(np.full(9, i)))),
    ("metric", "finite numbers", lambda case, found: np.nan),
    ("metric", "determinism", lambda case, found: next(counter)),
    ("metric", "inputs left unchanged", lambda case, found: case.example.values.fill(0)),
    ("baseline", "shapes", baseline(lambda t, x, hint: segflow.Prediction(values=t))),
    ("baseline", "determinism", baseline(lambda t, x, hint: segflow.Prediction([next(counter)]))),
    (
        "baseline",
        "inputs left unchanged",
        baseline(lambda t, x, h: x.fill(0) or segflow.Prediction([])),
    ),
]


@pytest.mark.parametrize(
    ("kind", "name", "component"), BROKEN, ids=[f"{k} {n}" for k, n, _ in BROKEN]
)
def test_each_check_fails_on_its_fault(kind, name, component, cli):
    segflow.register(kind, "forgetful", component)
    outcome = cli("check", kind, "forgetful")
    assert outcome.status == 1 and f"FAILED  {name}: " in outcome.out
    with pytest.raises(AssertionError, match=name):
        assert_conforms(kind, component)


def test_every_check_has_a_broken_plugin():
    for kind in ("scorer", "searcher", "dataset", "metric", "baseline"):
        faults = [(name, component) for own, name, component in BROKEN if own == kind]
        assert {result.name for result in check(kind, faults[0][1])} == dict(faults).keys()


def test_sound_abilities_pass():
    def profiles(self, rows, size):
        return [(np.array([row]), np.zeros(1)) for row in rows[1:-1]]

    sound = searching(
        last_ends=lambda self, starts: starts + 30.0,
        suggest=lambda self, rows, size: [],
        cut_profiles=profiles,
        as_additive=lambda self, context: type(self)(),
    )
    statuses = {result.name: result.status for result in check("scorer", sound)}
    names = ["last_ends", "as_additive", "screen", "suggest", "forced_cuts", "cut_profiles"]
    assert [statuses[name] for name in names] == ["passed"] * 6
