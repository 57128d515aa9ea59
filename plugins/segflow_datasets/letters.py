"""Read the UCI Character Trajectories."""

import os

import numpy as np
import scipy.io

from segflow import FloatArray


def load_letters(path: str | None = None) -> list[FloatArray]:
    """Each letter as (rows, 3), with all-zero rows trimmed from both ends."""
    letters = []
    for stored in scipy.io.loadmat(path or os.environ["SEGFLOW_CHARACTERS"])["mixout"].ravel():
        moving = np.flatnonzero(stored.any(axis=0))
        letters.append(stored[:, moving[0] : moving[-1] + 1].T)
    return letters
