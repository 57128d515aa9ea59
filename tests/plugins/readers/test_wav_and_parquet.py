import io
import wave
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from segflow import SegflowError


def wav(width, channels=1):
    """Each channel is 0, a half, -1 and a quarter of full scale."""
    samples = [int(x * 2 ** (8 * width - 1)) + 128 * (width == 1) for x in (0, 0.5, -1, 0.25)]
    frames = [x.to_bytes(width, "little", signed=width > 1) * channels for x in samples]
    with wave.open(buffer := io.BytesIO(), "wb") as file:
        file.setparams((channels, width, 8, 0, "NONE", ""))
        file.writeframes(b"".join(frames))
    return buffer.getvalue()


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_sound_of_any_depth_is_a_share_of_full_scale(read, width):
    found = read(wav(width))
    assert (found.times, found.channels) == ([0, 0.125, 0.25, 0.375], {"sound": [0, 0.5, -1, 0.25]})


def test_stereo_and_a_file_cut_short(read):
    found = read(wav(2, channels=2)[:-4])
    assert found.frame.shape == (3, 2) and "ends earlier" in found.summary


def parquet(extra, **options):
    table = pa.table({"y": np.arange(len(extra)) % 7 / 2, "extra": extra})
    return partial(pq.write_table, table, store_schema=False, **options)


def repeated(text, rows):
    return pa.DictionaryArray.from_arrays(np.zeros(rows, dtype=np.int32), [text])


DIFFERENCES = {"use_dictionary": False, "column_encoding": {"extra": "DELTA_BYTE_ARRAY"}}


@pytest.mark.parametrize(
    "content",
    [
        parquet(repeated("x" * 1000, 2000)),
        parquet(["x" * 1000] * 2000, **DIFFERENCES),
        parquet(pa.array([b"x" * 1000] * 2000, pa.binary(1000))),
    ],
    ids=["dictionary", "differences", "fixed length"],
)
def test_a_long_note_is_measured_unpacked(read, monkeypatch, content):
    monkeypatch.setattr("segflow.interfaces.reader.MAX_UNPACKED_BYTES", 10**6)
    monkeypatch.setattr("segflow_readers.parquet.MAX_NOTES_BYTES", 10**5)
    assert "2,000 rows" in read(content).summary
    assert "skipped the long text in 'extra'" in read(content).summary
    with pytest.raises(SegflowError, match="unpacks past"):
        read(content, series="extra")


def test_lists_are_never_unpacked(read):
    content = parquet([[1, 2]] * 9)
    assert "skipped lists or structs in 'extra'" in read(content).summary
    with pytest.raises(SegflowError, match="'extra' holds lists"):
        read(content, columns=["extra"])
