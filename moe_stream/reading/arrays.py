"""Conversions between Arrow, NumPy and Python through raw buffers.

pyarrow's own conversions (`pa.array`, `pa.scalar`, `to_numpy`) import pandas where it is installed, which takes longer
than reading a million rows.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Hashes: TypeAlias = NDArray[np.uint64]
Texts: TypeAlias = pa.LargeStringArray

TEXT = pa.large_string()


def whole(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    if not isinstance(column, pa.ChunkedArray):
        return column
    if column.num_chunks == 0:
        return pa.nulls(0, column.type)
    return column.chunk(0) if column.num_chunks == 1 else pa.concat_arrays(column.chunks)


def present(array: pa.Array) -> Mask:
    """Where an array is not null."""
    if array.null_count in (0, len(array)):
        return np.full(len(array), array.null_count == 0)
    return _bits(array, 0)


def to_mask(array: pa.BooleanArray) -> Mask:
    """Null becomes False."""
    return _bits(array, 1) & present(array) if len(array) else np.zeros(0, bool)


def to_floats(array: pa.DoubleArray) -> Floats:
    """Null becomes NaN. The result may be read-only."""
    return _values(array, np.float64, np.nan)


def to_indices(array: pa.Array) -> Indices:
    """Null becomes -1."""
    return _values(array.cast(pa.int64()), np.int64, -1)


def to_bytes(texts: Texts) -> tuple[NDArray[np.uint8], Indices]:
    """The texts' bytes end to end, and the offsets at which they start and end."""
    _, offsets, data = texts.buffers()
    bounds = np.frombuffer(offsets, np.int64, len(texts) + 1, 8 * texts.offset)
    return np.frombuffer(data or b"", np.uint8)[bounds[0] : bounds[-1]], bounds - bounds[0]


def has_byte(texts: Texts, character: str) -> bool:
    """Whether any text holds this ASCII character. It is a quick test that spares most columns a search."""
    return bool(len(texts) and (to_bytes(texts)[0] == ord(character)).any())


def byte_at(texts: Texts, place: int) -> NDArray[np.uint8]:
    """One byte of each text, counted as Python does. It is 0 where the text is too short.

    >>> bytes(byte_at(from_strings(["abc", "", "d", "ef"]), -2))
    b'b\\x00\\x00e'
    """
    if not len(texts) or not len((found := to_bytes(texts))[0]):
        return np.zeros(len(texts), np.uint8)
    data, bounds = found
    starts, stops = bounds[:-1], bounds[1:]
    places = (stops if place < 0 else starts) + place
    return data.take(places, mode="clip") * (places >= starts if place < 0 else places < stops)


def matches(texts: Texts, pattern: str, among: Mask) -> Mask:
    """Where the pattern is found `among` some rows. A test of a byte or two costs a tenth of a regular expression."""
    found = among.copy()
    if among.any():
        found[among] = to_mask(pc.match_substring_regex(filtered(texts, among), pattern))
    return found


def trimmed(texts: Texts) -> Texts:
    """Without white space at either end."""
    # As signed bytes, all that is not ASCII is below the space too.
    may_have_spaces = len(texts) and to_bytes(texts)[0].view(np.int8).min(initial=127) <= ord(" ")
    return pc.utf8_trim_whitespace(texts) if may_have_spaces else texts


def from_strings(strings: Sequence[str]) -> Texts:
    encoded = [string.encode(errors="backslashreplace") for string in strings]
    offsets = np.zeros(len(encoded) + 1, np.int64)
    np.cumsum(np.fromiter(map(len, encoded), np.int64, len(encoded)), out=offsets[1:])
    return pa.Array.from_buffers(TEXT, len(encoded), [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))])


def from_bytes(data: bytes) -> pa.LargeBinaryArray:
    """An array of one value."""
    offsets = pa.py_buffer(np.array([0, len(data)], np.int64))
    return pa.Array.from_buffers(pa.large_binary(), 1, [None, offsets, pa.py_buffer(data)])


def take(array: pa.Array, indices: Indices) -> pa.Array:
    """The index -1 gives null."""
    if not len(indices):
        return pa.nulls(0, array.type)
    valid = pa.py_buffer(np.packbits(indices >= 0, bitorder="little"))
    values = pa.py_buffer(np.maximum(indices, 0).astype(np.int64, copy=False))
    return array.take(pa.Array.from_buffers(pa.int64(), len(indices), [valid, values]))


def filtered(array: pa.Array, where: Mask) -> pa.Array:
    return array if where.all() else take(array, np.flatnonzero(where))


def _bits(array: pa.Array, buffer: int) -> Mask:
    packed = np.frombuffer(array.buffers()[buffer], np.uint8)
    return np.unpackbits(packed, count=array.offset + len(array), bitorder="little")[array.offset :].view(bool)


def _values(array: pa.Array, dtype: type[Any], null: float) -> NDArray[Any]:
    if array.null_count == len(array):
        return np.full(len(array), null, dtype)
    values = np.frombuffer(array.buffers()[1], dtype, len(array), 8 * array.offset)
    return np.where(present(array), values, null) if array.null_count else values
