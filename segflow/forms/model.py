"""Several base models as one, and the checks that their evidence can be compared."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from segflow.common.arrays import FloatArray, IntArray
from segflow.common.errors import SegflowError
from segflow.data.trajectory import Trajectory
from segflow.forms.scores import FormScores, refusal
from segflow.interfaces.cuts import ScoreFunction
from segflow.interfaces.model import BaseModel, TrainableModel, can_score
from segflow.interfaces.scorer import Scores, SearchContext, SegmentScorer

ABILITIES = ("accepts_missing", "accepts_errors", "accepts_trials")


class CompetingForms(BaseModel):
    """`forms` are by name, and equally likely beforehand."""

    def __init__(self, forms: Mapping[str, BaseModel]) -> None:
        for name, form in forms.items():
            if isinstance(form, CompetingForms):
                raise refusal(name, "is itself a list. List all the forms together.")
            if isinstance(form, TrainableModel) and not can_score(form):
                raise refusal(name, "has not been trained. Train it, and list the result.")
        counts = {name: form.channels for name, form in forms.items() if form.channels}
        if len(set(counts.values())) > 1:
            raise SegflowError(
                f"The forms describe different numbers of channels, {counts}. List only models of "
                "the same values."
            )
        self.forms, self.channels = dict(forms), next(iter(counts.values()), None)

    def scorer(self) -> SegmentScorer:
        return FormScorer({name: form.scorer() for name, form in self.forms.items()})


class FormScorer(SegmentScorer):
    # The scores are evidence, but each may be a fit, so positions are weighed one change at a time.
    is_tempered = True

    def __init__(self, scorers: Mapping[str, SegmentScorer]) -> None:
        for name, scorer in scorers.items():
            if scorer.is_tempered or not scorer.is_evidence:
                raise refusal(name, "has scores that are not log evidence. Leave it out.")
        self._scorers, every = scorers, scorers.values()
        for ability in ABILITIES:
            setattr(self, ability, all(getattr(x, ability) for x in every))
        # Whether the inputs matter at all may be what tells two forms apart.
        self.accepts_inputs = any(x.accepts_inputs for x in every)
        self.min_size, self.pruning = max(x.min_size for x in every), max(x.pruning for x in every)

    def with_runtime(self, seed: int, device: str) -> Self:
        return type(self)({k: x.with_runtime(seed, device) for k, x in self._scorers.items()})

    def for_trajectory(self, trajectory: Trajectory) -> Self:
        forms = self._scorers.items()
        return type(self)({k: x.for_trajectory(_given_to(x, trajectory)) for k, x in forms})

    def default_penalty(self, trajectory: Trajectory) -> float:
        return max(x.default_penalty(_given_to(x, trajectory)) for x in self._scorers.values())

    def prepare(self, trajectory: Trajectory) -> FormScores:
        forms = {}
        for name, scorer in self._scorers.items():
            try:
                found = scorer.prepare(_given_to(scorer, trajectory))
            except SegflowError as error:
                raise SegflowError(f"The form {name!r}: {error}") from error
            forms[name] = found if isinstance(found, Scores) else _Plain(found)
            _check_independent(name, forms[name])
        _check_same_values(forms, trajectory)
        return FormScores(forms, trajectory)


class _Plain(Scores):
    def __init__(self, score: ScoreFunction) -> None:
        self._score = score

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        return self._score(starts, ends)


def _given_to(scorer: SegmentScorer, trajectory: Trajectory) -> Trajectory:
    """Without the inputs, for a form that takes none."""
    if scorer.accepts_inputs or trajectory.inputs is None:
        return trajectory
    kept = ("names", "is_dated", "errors", "trials", "origin")
    return Trajectory(
        trajectory.times, trajectory.values, **{x: getattr(trajectory, x) for x in kept}
    )


def _check_independent(name: str, scores: Scores) -> None:
    """Only segments that depend on each other need a search to be made additive."""

    def refuse(_: Any) -> Any:
        raise refusal(name, "ties its segments together. Leave out shared and continuous.")

    if scores.as_additive(SearchContext(refuse, refuse, 0.0, 1)) is not scores:
        refuse(scores)


def _check_same_values(forms: Mapping[str, Scores], trajectory: Trajectory) -> None:
    """A Pyro function may score a function of the values, or only some of them."""
    scored = {k: getattr(x, "scored_values", trajectory.values) for k, x in forms.items()}
    (first, wanted), *others = scored.items()
    for name, values in others:
        if not np.allclose(values, wanted, rtol=1e-9, atol=0, equal_nan=True):
            raise refusal(
                name,
                f"scores other values than {first!r}. Have both observe the same rows in the same "
                "way: LogNormal with obs=values, say, in place of obs=values.log().",
            )
