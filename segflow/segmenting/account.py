"""A scorer's explanation of the chosen segments, checked and put in the input's terms."""

import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from segflow.common.arrays import IntArray
from segflow.common.errors import SegflowError
from segflow.interfaces.explanation import Explanation
from segflow.interfaces.scorer import Scores
from segflow.interfaces.segment_fit import SegmentFit
from segflow.search.checked_scores import CheckedScores

TOO_EARLY = "The last observed row is an outlier: it is too early to tell it from a change."
# The largest ceiling accepted on a change's probability: a sum can exceed 1 by rounding.
MAX_CEILING = 1 + 1e-6


@dataclass(frozen=True)
class Account:
    """An `Explanation` with nothing left out, and its outliers as input rows in time order."""

    description: str
    changes: list[str]
    outliers: list[int]
    ceilings: list[float]
    headings: Mapping[str, str]
    labels: list[str]
    ends_in_outlier: bool

    @classmethod
    def of(
        cls, scores: CheckedScores, boundaries: IntArray, fits: Sequence[SegmentFit], source: str
    ) -> "Account":
        """`source` names what scored the segments, as in "the model 'sine'"."""
        starts, ends, count = boundaries[:-1], boundaries[1:], len(boundaries) - 2
        found = ask_for_explanation(scores.unchecked, starts, ends, scores.name)
        found = found or Explanation(f"Segments as scored by {source}.")
        changes = zip(found.changes or [""] * count, pairwise(fits), strict=True)
        return cls(
            found.description,
            [words or _moves(*pair) for words, pair in changes],
            scores.series.input_rows(found.outliers).tolist(),
            list(found.ceilings) or [1.0] * count,
            found.headings,
            list(found.labels),
            ends_in_outlier=scores.size - 1 in found.outliers,
        )


def _moves(earlier: SegmentFit, later: SegmentFit) -> str:
    """The fits of Pyro functions and known equations can say which parameters moved."""
    ask = getattr(later, "moves_since", None)
    return ask(earlier) if callable(ask) else ""


def ask_for_explanation(
    scores: Scores, starts: IntArray, ends: IntArray, name: str
) -> Explanation | None:
    """With plain lists for its parts, and outliers in order. None if scorer `name` offers none."""
    # A subclass may use the name `explain` for data of its own, so check that it is callable.
    answer = scores.explain(starts.copy(), ends.copy()) if callable(scores.explain) else None
    if answer is None:
        return None

    def require(is_valid: bool, what: str, given: Any, rule: str) -> None:
        if not is_valid:
            raise SegflowError(
                f"Scorer {name}: explain() returned {what}{reprlib.repr(given)} for "
                f"{len(starts)} segment(s). It must return {rule}."
            )

    require(isinstance(answer, Explanation), "", answer, "a segflow.Explanation, or None")
    text, headings = answer.description, answer.headings
    require(isinstance(text, str) and bool(text.strip()), "the description ", text, "a sentence")
    count, rows = len(starts) - 1, int(ends[-1])
    lists = (answer.changes, answer.outliers, answer.ceilings, answer.labels)
    changes, outliers, ceilings, labels = map(_items, lists)
    is_valid = len(changes) in (0, count) and _are_text(changes)
    require(is_valid, "the changes ", answer.changes, "one string per changepoint, or none")
    is_valid = all(type(x) is int and 0 <= x < rows for x in outliers)
    require(is_valid, "the outliers ", answer.outliers, f"whole row numbers from 0 to {rows - 1}")
    are_chances = all(isinstance(x, int | float) and 0 <= x <= MAX_CEILING for x in ceilings)
    is_valid = len(ceilings) in (0, count) and are_chances
    require(is_valid, "the ceilings ", answer.ceilings, "one probability per changepoint, or none")
    is_valid = isinstance(headings, Mapping) and _are_text([*headings, *headings.values()])
    require(is_valid, "the headings ", headings, "a mapping from strings to strings")
    is_valid = len(labels) in (0, count + 1) and _are_text(labels)
    require(is_valid, "the labels ", answer.labels, "one string per segment, or none")
    return Explanation(text, changes, sorted(set(outliers)), ceilings, dict(headings), labels)


def _are_text(items: list[Any]) -> bool:
    return all(isinstance(x, str) for x in items)


def _items(given: Any) -> list[Any]:
    """A sequence's items as Python's own types. What is no sequence gives one invalid item."""
    given = given.tolist() if hasattr(given, "tolist") else given
    if not isinstance(given, list | tuple | range):
        return [None]
    return [x.item() if isinstance(x, np.generic) else x for x in given]
