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
    ("model", "saving and opening", Forgetful),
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
