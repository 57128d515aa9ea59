"""The formats that store typed columns: npy and Parquet."""

import io

import numpy as np
import pandas as pd

from segflow.common.errors import SegflowError
from segflow.interfaces.reader import check_shape, check_unpacked


def read_npy(content: bytes) -> pd.DataFrame:
    try:
        array = np.load(io.BytesIO(content), allow_pickle=False)
    except (ValueError, EOFError, MemoryError) as error:
        raise SegflowError(
            "It is damaged, or holds Python objects, which segflow never unpickles. "
            "Save an array of numbers with numpy.save."
        ) from error
    if array.ndim not in (1, 2) or array.dtype.kind == "c":
        raise SegflowError(
            f"The array is {array.dtype} of shape {array.shape}. "
            "Save real numbers of shape (rows,) or (rows, channels)."
        )
    check_shape(len(array), array.shape[1] if array.ndim == 2 else 1)
    frame = pd.DataFrame(array.astype(array.dtype.newbyteorder("=")))
    return frame if array.dtype.names else frame.set_axis([""] * frame.shape[1], axis=1)


def read_parquet(content: bytes) -> pd.DataFrame:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        check_shape(file.metadata.num_rows, file.metadata.num_columns)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        check_unpacked(sum(group.total_byte_size for group in groups))
        frame = file.read().to_pandas()
    except SegflowError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, TypeError, KeyError) as error:
        raise SegflowError("The Parquet file is damaged. Export it again.") from error
    is_row_number = frame.index.name is None and frame.index.dtype.kind == "i"
    return frame.reset_index(drop=is_row_number, allow_duplicates=True)
