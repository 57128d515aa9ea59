"""WAV sound files."""

import io
import warnings

import numpy as np
import pandas as pd
from scipy.io import wavfile

import segflow
from segflow import SegflowError
from segflow_readers.common import EXAMPLE, refusing_damage, written


class Wav(segflow.Reader):
    """Uncompressed sound, as shares of full scale, timed in seconds by its sample rate."""

    def read(self, content: bytes, request: segflow.ReadRequest) -> pd.DataFrame:
        with refusing_damage("WAV"), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            rate, samples = wavfile.read(io.BytesIO(content))
        if not rate:
            raise SegflowError("The WAV file gives a sample rate of 0. Export it again.")
        samples = samples[:, None] if samples.ndim == 1 else samples
        request.check_size(*samples.shape)
        request.notes.append(f"{rate:,} samples a second")
        # SciPy's other warning is of a chunk that it skips, such as the title.
        if any("prematurely" in str(x.message) for x in caught):
            request.notes.append("the file ends earlier than its header says")
        times = pd.Index(np.arange(len(samples)) / rate, name="time (s)")
        channels = samples.shape[1]
        names = ["sound"] if channels == 1 else [f"sound[{n + 1}]" for n in range(channels)]
        return pd.DataFrame(_share_of_full_scale(samples), times, names)

    def example(self) -> bytes:
        return written(lambda file: wavfile.write(file, 8000, EXAMPLE["level"]))


def _share_of_full_scale(samples: np.ndarray) -> np.ndarray:
    """SciPy puts a sample of any depth in the top bits of its type. Only 8 bits are unsigned."""
    if samples.dtype.kind == "f":
        return samples.astype(float)
    return samples / 2.0 ** (8 * samples.itemsize - 1) - (samples.dtype.kind == "u")
