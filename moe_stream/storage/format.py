"""The state file: a record of plain values and arrays, framed, versioned and checksummed.

A file has these parts, in order:

    8 bytes    `MAGIC`
    8, 8       the sizes of the header and of the arrays, little-endian
    4          the CRC-32 of the 24 bytes above, so that an altered size is not taken for a file cut short
    header     JSON, padded with spaces to end at a multiple of 8 bytes
    arrays     little-endian and row-major, each at a multiple of 8 bytes
    32         the SHA-256 of everything before

The header has the `format`, the `features`, the release that was the `writer`, the `ledger` of files, and the `state`.
That has `kind`, `settings`, and either `rows` or `by` and `groups`. An array stands under its name as
{"dtype", "shape", "offset"}. A reader refuses a higher format or an unknown feature, and asks for an upgrade. A state
with no features and a header within 64 MiB opens in version 0.1.0.

    cluster, weight, label_probability, unique_ids    The state has that setting.
    categories          `settings` lists each category's levels, and a row has a column for each coefficient.
    implied_options     It came from a campaign with a width or a range, which commands, reports and gates apply.
    no_experts          It has no expert.
    notes               It has a warning about how it was fed, which an older reader would lose.
    pool_probability    Unlabeled rows gave their probability π. Their part has `inverse`: Σ 1/π and Σ weight²/π.
    time                `periods` has `time`, `every`, `timezone` and `since`. The lowest 12 bits of an id's hash are
                        its period's, and a file in the ledger has the `period` with which it is dropped.
    short_floats        It has a key such as 0.7, which an older reader would not match with a 32-bit 0.7.

A change that old readers would misread takes a new feature or format number, a reader for the old files, and a new file
in tests/data. The row keys, the grid's nodes and the hashes of ids and clusters are part of the format, since a loaded
state goes on taking rows.
"""

import hashlib
import json
import math
import os
import struct
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from moe_stream.errors import StateError
from moe_stream.storage.campaign_file import SQLITE
from moe_stream.summaries.arrays import Record, saved_count
from moe_stream.text import listed
from moe_stream.version import __version__

MAGIC = b"\x89MOE\r\n\x1a\n"
FORMAT = 1
FEATURES = frozenset(
    {
        "categories",
        "cluster",
        "implied_options",
        "weight",
        "label_probability",
        "no_experts",
        "notes",
        "pool_probability",
        "short_floats",
        "time",
        "unique_ids",
    }
)
"""The optional features that this release reads. A file lists those without which it would be misread."""

LARGEST_HEADER = 96 * 2**20
LARGEST_ARRAYS = 8 * 2**30
DTYPES = ("<f8", "<i8", "<u8", "|u1")

_FRAME = struct.Struct("<8sQQ")
_PREAMBLE = _FRAME.size + 4
_CHECKSUM = hashlib.sha256().digest_size
_RESTORE = "Restore it from a copy, or feed the rows to a new state."


def pieces(state: Record, ledger: Any, features: Sequence[str] = ()) -> list[bytes | memoryview]:
    """The file, in order. Its arrays are not copied."""
    blocks: list[bytes | memoryview] = []
    size = 0

    def place(value: object) -> Record:
        nonlocal size
        if not isinstance(value, np.ndarray):
            raise TypeError(f"cannot save {type(value).__name__}")
        array = value.astype(value.dtype.newbyteorder("<"), copy=False)
        entry = {"dtype": array.dtype.str, "shape": array.shape, "offset": size}
        blocks.extend([np.ascontiguousarray(array).reshape(-1).view(np.uint8).data, bytes(-array.nbytes % 8)])
        size += array.nbytes + len(blocks[-1])
        return entry

    fields = {"format": FORMAT, "writer": __version__, "features": list(features), "ledger": ledger, "state": state}
    header = json.dumps(fields, default=place, separators=(",", ":"), allow_nan=False).encode()
    header += b" " * (-(_PREAMBLE + len(header)) % 8)
    if excess := _excess(len(header), size):
        raise StateError(f"This state cannot be saved: {excess}. Use fewer groups, or a smaller retained_rows.")
    frame = _FRAME.pack(MAGIC, len(header), size)
    body: list[bytes | memoryview] = [frame, zlib.crc32(frame).to_bytes(4, "little"), header, *blocks]
    checksum = hashlib.sha256()
    for piece in body:
        checksum.update(piece)
    return [*body, checksum.digest()]


def read(path: str | os.PathLike[str]) -> bytes:
    """A state file's bytes. One whose start or size is wrong is refused before it is read whole."""
    name = os.fspath(path)
    try:
        with open(path, "rb") as file:
            start = file.read(_PREAMBLE)
            if file.seekable():
                _header_size(start, os.fstat(file.fileno()).st_size, name)
            return start + file.read()
    except OSError as error:
        raise StateError(f"Cannot read the state {name}: {error.strerror or error}. Check the path.") from None
    except MemoryError:
        raise damaged(name, MemoryError()) from None


def decode(data: bytes, name: str) -> tuple[Record, Any]:
    """The state's record, with read-only arrays, and its ledger."""
    end = _PREAMBLE + _header_size(data[:_PREAMBLE], len(data), name)
    body = memoryview(data)[:-_CHECKSUM]
    if hashlib.sha256(body).digest() != data[-_CHECKSUM:]:
        raise StateError(f"{name} was altered or damaged: its checksum does not match. {_RESTORE}")
    try:
        header = json.loads(data[_PREAMBLE:end])
        version = saved_count(header["format"])
        if version > FORMAT:
            raise _newer(name, header, f"is in format {version}, and this release reads up to format {FORMAT}")
        if unknown := set(header["features"]) - FEATURES:
            raise _newer(name, header, f"needs the features {listed(sorted(unknown))}")
        return _with_arrays(header["state"], body[end:]), header["ledger"]
    except FAULTS as error:
        raise damaged(name, error) from None


FAULTS = (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError, MemoryError)
"""How reading a record fails when its checksum is right and its content is not."""


def damaged(name: str, error: Exception) -> StateError:
    if isinstance(error, MemoryError):
        return StateError(f"{name} does not fit in the memory that is free. Load it where there is more.")
    return StateError(f"{name} was altered or damaged: its content is not a valid state ({error!r}). {_RESTORE}")


def _newer(name: str, header: Record, cause: str) -> StateError:
    writer = str(header.get("writer"))[:40]
    return StateError(f"{name} was written by a newer moe-stream ({writer!r}): it {cause}. Upgrade moe-stream.")


def _excess(header: int, arrays: int) -> str | None:
    if header > LARGEST_HEADER:
        return f"its header of {header:,} bytes is over the limit of {LARGEST_HEADER >> 20} MiB"
    if arrays > LARGEST_ARRAYS:
        return f"its arrays of {arrays:,} bytes are over the limit of {LARGEST_ARRAYS >> 30} GiB"
    return None


def _header_size(start: bytes, total: int, name: str) -> int:
    cut = f"{name} is cut short (truncated): it has {total:,} bytes"
    if start.startswith(SQLITE):
        raise StateError(f"{name} is not a moe-stream state, but a database. Open a campaign with moe_stream.Campaign.")
    if not MAGIC.startswith(start[: len(MAGIC)]):
        raise StateError(f"{name} is not a moe-stream state, or its first bytes were altered. Check the path.")
    if len(start) < _PREAMBLE:
        raise StateError(f"{cut}. {_RESTORE}")
    # The frame has a checksum of its own, so that an altered length is not taken for a file cut short.
    if zlib.crc32(start[: _FRAME.size]).to_bytes(4, "little") != start[_FRAME.size :]:
        raise StateError(f"{name} was altered or damaged: the checksum of its first bytes does not match. {_RESTORE}")
    _, header, arrays = _FRAME.unpack_from(start)
    if excess := _excess(header, arrays):
        raise StateError(f"{name} cannot be read: {excess}. {_RESTORE}")
    expected = _PREAMBLE + header + arrays + _CHECKSUM
    if total < expected:
        raise StateError(f"{cut} of {expected:,}. {_RESTORE}")
    if total > expected:
        raise StateError(f"{name} was altered: {total - expected:,} bytes follow its end. {_RESTORE}")
    return int(header)


def _with_arrays(value: Any, arrays: memoryview) -> Any:
    if isinstance(value, list):
        return [_with_arrays(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    if "dtype" not in value:
        return {key: _with_arrays(item, arrays) for key, item in value.items()}
    shape, offset = [saved_count(length) for length in value["shape"]], saved_count(value["offset"])
    if value["dtype"] not in DTYPES or len(shape) > 2 or offset % 8:
        raise ValueError("an array is of an unknown kind")
    array = np.frombuffer(arrays, value["dtype"], math.prod(shape), offset).reshape(shape)
    return array if array.dtype.isnative else array.astype(array.dtype.newbyteorder("="))
