"""NumPy's npy files."""

import io
from tokenize import TokenError

import numpy as np
import pandas as pd

import segflow
from segflow import SegflowError
from segflow_readers.common import EXAMPLE, written


class Npy(segflow.Reader):
    """One NumPy array, of shape (rows,) or (rows, channels), or with named fields."""

    def read(self, content: bytes, request: segflow.ReadRequest) -> pd.DataFrame:
        try:
            array = np.load(io.BytesIO(content), allow_pickle=False)
        except (ValueError, EOFError, MemoryError, SyntaxError, TokenError) as error:
            raise SegflowError(
                "It is damaged, or holds Python objects, which segflow never unpickles. "
                "Save an array of numbers with numpy.save."
            ) from error
        if array.ndim not in (1, 2) or array.dtype.kind == "c":
            raise SegflowError(
                f"The array is {array.dtype} of shape {array.shape}. "
                "Save real numbers of shape (rows,) or (rows, channels)."
            )
        # The format has no compression, so the array is no larger than the file.
        request.check_size(len(array), array.shape[1] if array.ndim == 2 else 1)
        frame = pd.DataFrame(array.astype(array.dtype.newbyteorder("=")))
        return frame if array.dtype.names else frame.set_axis([""] * frame.shape[1], axis=1)

    def example(self) -> bytes:
        return written(lambda file: np.save(file, EXAMPLE["level"]))
