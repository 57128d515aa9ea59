"""Bayesian model averaging within each segment: p(x) is the mean over the forms of p(x | form)."""

import copy
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from segflow.common.arrays import FloatArray, IntArray
from segflow.common.errors import SegflowError
from segflow.data.trajectory import Trajectory
from segflow.forms.screening import joint_screening
from segflow.interfaces.cuts import try_cuts
from segflow.interfaces.explanation import Explanation
from segflow.interfaces.scorer import Scores, Screening
from segflow.interfaces.segment_fit import MeanFit, SegmentFit


def refusal(name: str, problem: str) -> SegflowError:
    return SegflowError(
        f"Forms compete by their evidence for the same values, but {name!r} {problem}"
    )


class _Answer(NamedTuple):
    """What a segment's form said of all the segments that it was asked about, and which it is."""

    form: str
    whole: Any
    place: int
    includes_others: bool


class FormScores(Scores):
    """A chosen segment is described by its likeliest form."""

    def __init__(self, forms: Mapping[str, Scores], trajectory: Trajectory) -> None:
        self._names, self._forms, self._trajectory = list(forms), list(forms.values()), trajectory
        self.move_radius = max(form.move_radius for form in self._forms)

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        return np.logaddexp.reduce(self._by_form(starts, ends)) - np.log(len(self._forms))

    def likeliest(self, starts: IntArray, ends: IntArray) -> list[tuple[str, float]]:
        """Per segment, a form's name and its posterior probability."""
        table = self._by_form(starts, ends)
        chances = 1 / np.exp(table - table.max(0)).sum(0)
        return [(self._names[k], float(x)) for k, x in zip(table.argmax(0), chances, strict=True)]

    def last_ends(self, starts: IntArray) -> IntArray | None:
        bounds = [x for form in self._forms if (x := form.last_ends(starts)) is not None]
        return np.max(bounds, axis=0) if len(bounds) == len(self._forms) else None

    def screen(self) -> Screening | None:
        return joint_screening(self._forms, len(self._trajectory))

    def suggest(self, boundaries: IntArray, min_size: int) -> IntArray:
        """A pattern search, since a form's own suggestions take it to hold on both sides."""
        before, present, after = boundaries[:-2], boundaries[1:-1], boundaries[2:]
        strides = 2 ** np.arange(self.move_radius.bit_length())
        rows = present[:, None] + np.concatenate([[0], strides, -strides])
        fits = (rows >= before[:, None] + min_size) & (rows <= after[:, None] - min_size)
        return try_cuts(self, before, after, fits.nonzero()[0], rows[fits]).best().rows

    def forced_cuts(self, boundaries: IntArray, min_size: int) -> IntArray:
        if self.last_ends(boundaries[:-1]) is None:
            return boundaries[:0]
        return np.unique(np.concatenate([x.forced_cuts(boundaries, min_size) for x in self._forms]))

    def fits(self, starts: IntArray, ends: IntArray) -> Sequence[SegmentFit]:
        self.explain(starts, ends)  # which refuses a form that won by setting rows aside
        return [
            _own_fit(answer) if answer.whole else MeanFit(self._trajectory[start:end])
            for answer, start, end in zip(
                self._ask("fits", starts, ends), starts, ends, strict=True
            )
        ]

    def modes(self, starts: IntArray, ends: IntArray) -> Sequence[int]:
        answers = self._ask("modes", starts, ends)
        keys = [(x.form, x.place if x.whole is None else x.whole[x.place]) for x in answers]
        return [keys.index(key) for key in keys]

    def explain(self, starts: IntArray, ends: IntArray) -> Explanation:
        answers = self._ask("explain", starts, ends)
        changes, headings = [], dict[str, str]()
        for (form, own, _, _), start, end in zip(answers, starts, ends, strict=True):
            if own and any(start <= row < end for row in own.outliers):
                raise refusal(form, "sets outliers aside. Give it outliers=false, or remove them.")
            headings |= own.headings if own else {}
        for earlier, (form, own, place, _) in pairwise(answers):
            if earlier.form != form:
                changes.append(f"from {earlier.form} to {form}")
            else:
                changes.append(own.changes[place - 1] if own and len(own.changes) else "")
        description = f"Each segment has one of the forms {', '.join(self._names)}."
        return Explanation(description, changes, headings=headings)

    def _by_form(self, starts: IntArray, ends: IntArray) -> FloatArray:
        """(forms, segments)"""
        return np.array([form(starts.copy(), ends.copy()) for form in self._forms], np.float64)

    def _ask(self, method: str, starts: IntArray, ends: IntArray) -> list[_Answer]:
        """Per segment. A form may count on a whole split, so only some get just their own."""
        winners, answers = self._by_form(starts, ends).argmax(0), {}
        for number in np.unique(winners):
            form, is_own = self._forms[number], winners == number
            asked = np.flatnonzero(is_own | (not getattr(form, "takes_any_segments", False)))
            whole = getattr(form, method)(starts[asked], ends[asked])
            for place in np.flatnonzero(is_own[asked]).tolist():
                answer = _Answer(self._names[number], whole, place, not is_own[asked].all())
                answers[asked[place]] = answer
        return [answers[segment] for segment in range(len(starts))]


def _own_fit(answer: _Answer) -> SegmentFit:
    """Without warnings about the whole series, if other forms' segments may have caused them."""
    fit = answer.whole[answer.place]
    if answer.includes_others and fit.misfits:
        fit = copy.copy(fit)
        fit.misfits = [x for x in fit.misfits if not all(x in y.misfits for y in answer.whole)]
    return fit
