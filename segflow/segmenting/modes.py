"""A scorer's labels for the chosen segments, checked and numbered."""

import reprlib

import numpy as np
import pandas as pd

from segflow.common.arrays import IntArray
from segflow.common.errors import SegflowError
from segflow.interfaces.scorer import Scores


def ask_for_modes(scores: Scores, starts: IntArray, ends: IntArray, name: str) -> list[int] | None:
    """A mode per segment, from 0 by first appearance. None if the scorer `name` offers none."""
    # A subclass may use the name `modes` for data of its own, such as its posteriors' peaks.
    answer = scores.modes(starts.copy(), ends.copy()) if callable(scores.modes) else None
    if answer is None:
        return None
    try:
        labels = np.asarray(answer.tolist() if hasattr(answer, "tolist") else answer)
    except ValueError:  # ragged
        labels = np.empty(0)
    if labels.shape != starts.shape or labels.dtype.kind not in "iu":
        raise SegflowError(
            f"Scorer {name}: modes() returned {reprlib.repr(answer)} for {len(starts)} "
            "segment(s). It must return one whole number per segment, or None."
        )
    return pd.factorize(labels)[0].tolist()
