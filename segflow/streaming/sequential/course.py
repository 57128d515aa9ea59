"""What a model expects of the rows, as a table that needs the model no more."""

from dataclasses import dataclass

import numpy as np

from segflow.common.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class Course:
    """`values` has a row per time, and is linear between them. The last time is its horizon."""

    times: FloatArray
    values: FloatArray

    def at(self, times: FloatArray) -> FloatArray:
        expected = np.empty((len(times), self.values.shape[1]))
        for channel, values in enumerate(self.values.T):
            expected[:, channel] = np.interp(times, self.times, values)
        return expected
