import numpy as np
import pandas as pd

import segflow
from segflow.data.hidden_rows import hide_rows
from segflow.study.reporting.charts import typical_and_worst
from segflow.study.tasks import Answer


def test_a_typical_case_has_a_change_a_panel_per_channel_and_its_tail_marked():
    changes = [[20], [20], [], [], [], []]
    rows = pd.DataFrame({"f1": [0.5, 0.8, 1, 1, 1, 1], "true_changes": list(map(len, changes))})
    rows = rows.assign(error="", hausdorff=0, mse_total=0, series=list("abcdef"))
    values = np.arange(50.0)[:, None] * [1, 1000]

    def lookup(row):
        example = segflow.Example(np.arange(50.0), values, changes[row])
        answer = Answer(segflow.Prediction([21], values), 0.0, None)
        return hide_rows(example, np.random.default_rng(0)), answer

    (figure,) = typical_and_worst(rows, lookup)
    assert [x.get_title("left") for x in figure.axes] == ["Typical: b", "", "Worst: a", ""]
    assert figure.axes[0].get_ylim()[1] < 100 < figure.axes[1].get_ylim()[1]
    (tail,) = figure.axes[1].patches
    corners = tail.get_patch_transform().transform(tail.get_path().vertices)
    assert (corners[:, 0].min(), corners[:, 0].max()) == (40, 49)
