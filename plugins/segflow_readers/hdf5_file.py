"""An HDF5 file in memory, read without touching another file or unpacking past the limits."""

import io
import math
import zlib
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from segflow import ReadRequest
from segflow_readers.arrays.array import Path
from segflow_readers.common import check_depth, optional

ELSEWHERE = "stored in another file"
# Each chunk costs time, however small it is, so it counts as at least this many bytes.
LEAST_CHUNK_BYTES = 256
# The library takes some kilobytes for each chunk that one read touches.
CHUNKS_PER_READ = 2000
# Strings of any length may all point at one long text, so a few are read at a time, and counted.
STRINGS_PER_READ = 256
# Deflate shrinks by at most about 1,000, so a chunk that is stored in less than this is harmless.
HARMLESS_STORED_BYTES = 2**14
# Room for what other filters add to a chunk, and for the 16 bytes that point to a string.
CHUNK_GROWTH, CHUNK_EXTRA_BYTES = 2, 1024


class Hdf5File:
    def __init__(self, content: bytes, request: ReadRequest, extra: str = "hdf5") -> None:
        self._h5py, self._request = optional("h5py", extra), request
        self.root = self._h5py.File(io.BytesIO(content), "r")
        self._visits = self._text_bytes = 0

    def __enter__(self) -> "Hdf5File":
        return self

    def __exit__(self, *exception: object) -> None:
        self.root.close()

    def members(
        self, item: Any = None, path: Path = (), skipped: Collection[str] = ()
    ) -> Iterator[tuple[Path, Any]]:
        """Each dataset in or at `item`, or why it is not read. No link is followed."""
        item = self.root if item is None else item
        check_depth(len(path))
        self._visits += 1
        self._request.check_size(columns=self._visits)
        if isinstance(item, self._h5py.Dataset):
            # Even asking for a virtual dataset's shape may open its sources.
            yield path, ELSEWHERE if item.is_virtual or item.external else item
        elif isinstance(item, self._h5py.Group):
            for name in (x for x in item if x not in skipped):
                link = item.id.links.get_info(name if isinstance(name, bytes) else name.encode())
                if link.type == self._h5py.h5l.TYPE_SOFT:
                    yield (*path, str(name)), "a link"
                elif link.type != self._h5py.h5l.TYPE_HARD:
                    yield (*path, str(name)), ELSEWHERE
                else:
                    yield from self.members(item[name], (*path, str(name)))

    def referred_to(self, references: Any) -> list[Any]:
        """References of this kind can only point within the file."""
        self._request.check_size(0, references.size, unpacked_bytes=self.unpacked_bytes(references))
        return [self.root[x] for x in self.read(references).ravel()]

    def unpacked_bytes(self, dataset: Any) -> int:
        """A chunk is unpacked whole, however little of it lies within the dataset."""
        chunk_bytes = math.prod(dataset.chunks or dataset.shape) * dataset.dtype.itemsize
        return math.prod(_chunk_counts(dataset)) * max(chunk_bytes, LEAST_CHUNK_BYTES)

    def has_unwritten_chunks(self, dataset: Any) -> bool:
        if dataset.chunks is None:
            return not dataset.id.get_storage_size()
        return dataset.id.get_num_chunks() < math.prod(_chunk_counts(dataset))

    def read(self, dataset: Any, view: Any = None) -> np.ndarray:
        """The values of `dataset`, taken from another `view` of it if one is given."""
        view = dataset if view is None else view
        if not dataset.shape or not dataset.size:
            return np.asanyarray(view[...])
        self._check_chunks(dataset)
        counts, shape = _chunk_counts(dataset), getattr(view, "shape", dataset.shape)
        axis = int(np.argmax(shape if dataset.dtype.hasobject else counts))
        step = (dataset.chunks or shape)[axis] * max(
            CHUNKS_PER_READ * counts[axis] // math.prod(counts), 1
        )
        if dataset.dtype.hasobject:
            step = max(STRINGS_PER_READ * shape[axis] // math.prod(shape), 1)
        blocks = []
        for start in range(0, shape[axis], step):
            blocks.append(block := view[(slice(None),) * axis + (slice(start, start + step),)])
            if block.dtype == object:
                self._text_bytes += sum(len(x) for x in block.flat if isinstance(x, str | bytes))
                self._request.check_size(unpacked_bytes=self._text_bytes)
        join: Any = np.ma.concatenate if np.ma.isMaskedArray(blocks[0]) else np.concatenate
        return blocks[0] if len(blocks) == 1 else join(blocks, axis)

    def _check_chunks(self, dataset: Any) -> None:
        """The library inflates a chunk to its end, whatever size the dataset gives for it."""
        if dataset.compression != "gzip":
            return
        settings = dataset.id.get_create_plist()
        filters = [settings.get_filter(n)[0] for n in range(settings.get_nfilters())]
        if filters.count(self._h5py.h5z.FILTER_DEFLATE) > 1:
            raise ValueError(f"{dataset.name} is compressed twice")
        deflate_is_off = 1 << filters.index(self._h5py.h5z.FILTER_DEFLATE)
        most = CHUNK_GROWTH * math.prod(dataset.chunks) * dataset.dtype.itemsize + CHUNK_EXTRA_BYTES

        def check(chunk: Any) -> None:
            if chunk.size > HARMLESS_STORED_BYTES and not chunk.filter_mask & deflate_is_off:
                _, packed = dataset.id.read_direct_chunk(chunk.chunk_offset)
                if len(zlib.decompressobj().decompress(packed, most + 1)) > most:
                    raise ValueError(f"a chunk of {dataset.name} unpacks past its stated size")

        dataset.id.chunk_iter(check)


def _chunk_counts(dataset: Any) -> list[int]:
    chunks = dataset.chunks or dataset.shape
    return [-(-length // max(x, 1)) for length, x in zip(dataset.shape, chunks, strict=True)]
