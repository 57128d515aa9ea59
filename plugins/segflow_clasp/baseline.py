"""ClaSP (Ermshaus, Schäfer and Leser, 2023), as claspy runs it."""

import warnings
from importlib.util import find_spec

import numpy as np
import pandas as pd

import segflow
from segflow import FloatArray

TOO_SHORT = "ClaSP cannot choose a window. Give it a series of at least several cycles."


class Clasp(segflow.Baseline):
    """claspy's binary ClaSP segmentation with its defaults, on one thread. Needs segflow[clasp]."""

    def __init__(self) -> None:
        if find_spec("claspy") is None:
            raise segflow.SegflowError(
                "The baseline 'clasp' needs the package claspy. Run pip install 'segflow[clasp]', "
                "in an environment of its own if you want to keep a newer numpy and numba."
            )

    def run(self, times: FloatArray, values: FloatArray, hint: segflow.Hint) -> segflow.Prediction:
        seen = np.flatnonzero(~np.isnan(values).all(axis=1))
        if len(seen) < 2:
            return segflow.Prediction([], warnings=[TOO_SHORT])
        # claspy takes no NaN. Dropping the rows would break the cycles that its windows match.
        frame = pd.DataFrame(values[seen[0] : seen[-1] + 1]).dropna(axis=1, how="all")
        # C order, since numba would compile claspy again for another memory layout.
        signal = np.array(frame.interpolate(limit_direction="both"), dtype=float, order="C")
        changes, caveats = _segment(signal)
        return segflow.Prediction([int(seen[0] + row) for row in changes], warnings=caveats)


def _segment(signal: FloatArray) -> tuple[np.ndarray, list[str]]:
    """The changes, and claspy's warnings, such as that the series is too short to split."""
    from claspy.segmentation import BinaryClaSPSegmentation

    # claspy seeds numpy's global generator.
    state = np.random.get_state()
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            changes = BinaryClaSPSegmentation(n_jobs=1).fit_predict(signal)
    except OverflowError:  # its search for a window keeps doubling once past the series' end
        return np.empty(0), [TOO_SHORT]
    finally:
        np.random.set_state(state)
    return changes, [str(x.message) for x in caught if x.category is UserWarning]
