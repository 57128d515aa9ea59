"""The variables of a MAT-file of versions 5 to 7, measured before SciPy sees them.

SciPy allocates whatever a header claims. The layout is that of MathWorks' "MAT-File Format": a file
is a run of elements, each with a type and a length, and a matrix is an element that holds others.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from segflow import ReadRequest
from segflow_readers.common import check_depth

HEADER_BYTES, TAG_BYTES = 128, 8
# Types of element.
MATRIX, COMPRESSED = 14, 15
PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
# Classes of matrix.
CELL, STRUCT, OBJECT, CHAR, SPARSE, FUNCTION, OPAQUE = 1, 2, 3, 4, 5, 16, 17
COMPLEX_FLAG = 0x800
# How many plain elements a matrix of each class opens with, counting its flags, shape and name.
PLAIN_ELEMENTS = {CELL: 3, STRUCT: 5, OBJECT: 6, SPARSE: 6, FUNCTION: 3, OPAQUE: 4}
NUMERIC_ELEMENTS = 4
# Enough of a variable for its class, shape and name.
OPENING_BYTES = 1024
# About what SciPy takes for each matrix within a cell or a struct, and for a number or a letter.
MATRIX_BYTES, VALUE_BYTES = 400, 8


@dataclass(frozen=True)
class Variable:
    """`size` is that of its element, once unpacked."""

    name: str
    matrix_class: int
    is_complex: bool
    shape: tuple[int, ...]
    size: int
    stored: memoryview
    is_compressed: bool


class MatFile:
    def __init__(self, content: bytes, request: ReadRequest) -> None:
        self._content, self._request = memoryview(content), request
        self._order = "<" if content[HEADER_BYTES - 2 : HEADER_BYTES] == b"IM" else ">"
        self._loaded_bytes = 0

    def variables(self) -> Iterator[Variable]:
        start, count = HEADER_BYTES, 0
        while start + TAG_BYTES <= len(self._content):
            self._request.check_size(columns=(count := count + 1))
            kind, size = struct.unpack_from(f"{self._order}2I", self._content, start)
            is_compressed, end = kind == COMPRESSED, start + TAG_BYTES + size
            if end > len(self._content):
                raise ValueError("it is cut short")
            stored = self._content[start + TAG_BYTES * is_compressed : end]
            opening = _inflate(stored, OPENING_BYTES) if is_compressed else stored
            (size,) = struct.unpack_from(f"{self._order}I", opening, 4)
            header = self._header(memoryview(opening)[TAG_BYTES:])
            yield Variable(*header, TAG_BYTES + size, stored, is_compressed)
            start = end

    def alone(self, variable: Variable) -> bytes:
        """A MAT-file of this variable only, if it is within what is left of the limits."""
        self._request.check_size(unpacked_bytes=self._loaded_bytes + variable.size)
        stored = variable.stored
        element = _inflate(stored, variable.size, True) if variable.is_compressed else stored
        self._measure(memoryview(element)[TAG_BYTES:], depth=0)
        return b"".join([self._content[:HEADER_BYTES], element])

    def _measure(self, matrix: memoryview, depth: int) -> None:
        check_depth(depth)
        _, matrix_class, is_complex, shape = self._header(matrix) if matrix else ("", 0, False, ())
        values = 0 if matrix_class == SPARSE else math.prod(shape)
        self._loaded_bytes += MATRIX_BYTES + VALUE_BYTES * values
        self._request.check_size(unpacked_bytes=self._loaded_bytes)
        if not matrix:
            return
        elements = self._elements(matrix)
        # SciPy crashes on a type that it does not expect, and reads on past a missing element.
        has_imaginary = is_complex and matrix_class not in (CELL, STRUCT, OBJECT, CHAR)
        expected = PLAIN_ELEMENTS.get(matrix_class, NUMERIC_ELEMENTS) + has_imaginary
        plain = list(islice(elements, expected))
        if len(plain) < expected or not PLAIN_TYPES.issuperset(kind for kind, _ in plain):
            raise ValueError("a matrix has a missing or stray element")
        inner = {CELL: values, FUNCTION: 1, OPAQUE: 1}.get(matrix_class, 0)
        if matrix_class in (STRUCT, OBJECT):
            (_, name_length), (_, names) = plain[-2:]
            inner = values * (len(names) // max(*struct.unpack(f"{self._order}I", name_length), 1))
        for kind, data in elements:
            inner -= 1
            if kind != MATRIX or inner < 0:
                raise ValueError("a matrix has a stray element")
            self._measure(data, depth + 1)
        if inner:
            raise ValueError("a cell or a struct lacks some of its matrices")

    def _header(self, matrix: memoryview) -> tuple[str, int, bool, tuple[int, ...]]:
        flags, shape, name = (data for _, data in islice(self._elements(matrix), 3))
        (bits,) = struct.unpack_from(f"{self._order}I", flags)
        if bits & 0xFF == OPAQUE:  # it has no shape, so its name comes second
            return bytes(shape).decode("latin-1"), OPAQUE, False, ()
        lengths = struct.unpack(f"{self._order}{len(shape) // 4}I", shape)
        return bytes(name).decode("latin-1"), bits & 0xFF, bool(bits & COMPLEX_FLAG), lengths

    def _elements(self, matrix: memoryview) -> Iterator[tuple[int, memoryview]]:
        start = 0
        while start + TAG_BYTES <= len(matrix):
            kind, size = struct.unpack_from(f"{self._order}2I", matrix, start)
            if small_size := kind >> 16:  # up to four bytes are packed into the tag
                yield kind & 0xFFFF, matrix[start + 4 : start + 4 + small_size]
                size = 0
            else:
                yield kind, matrix[start + TAG_BYTES : start + TAG_BYTES + size]
            start += TAG_BYTES + size + -size % TAG_BYTES


def _inflate(packed: memoryview, size: int, is_whole: bool = False) -> bytes:
    unpacker = zlib.decompressobj()
    # Asking for a byte more takes zlib on to the checksum at the end.
    unpacked = unpacker.decompress(packed, size + 1)
    if is_whole and len(unpacked) != size:
        raise ValueError("a variable is not of its stated size")
    return unpacked
