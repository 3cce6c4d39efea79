"""The members of a zip archive, also those packed with Zstandard, which `zipfile` reads only from Python 3.14."""

import struct
import zipfile
import zlib
from typing import IO, NamedTuple

import pyarrow as pa

from moe_stream.errors import InputError
from moe_stream.reading import limits
from moe_stream.reading.table import excerpt

_ZSTANDARD = 93
_LOCAL_HEADER = struct.Struct("<4s22xHH")


class Member(NamedTuple):
    name: str
    offset: int
    method: int
    packed_size: int
    size: int
    checksum: int


def members(file: IO[bytes]) -> dict[str, Member]:
    """By name; of two with one name, the later. None at all if the archive's directory is damaged."""
    try:
        with zipfile.ZipFile(file) as archive:
            return {
                i.filename: Member(i.filename, i.header_offset, i.compress_type, i.compress_size, i.file_size, i.CRC)
                for i in archive.infolist()
            }
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OverflowError):
        return {}


def unpacked(name: str, file: IO[bytes], member: Member, way_out: str) -> bytes:
    """No more than the stated size is ever unpacked. `way_out` is for a member that is too large."""
    if max(member.size, member.packed_size // 2) > limits.LINE_BYTES:
        raise InputError(
            f"{name}: {excerpt(member.name)} unpacks to more than the limit of {limits.LINE_BYTES // limits.MIB} MiB. "
            + way_out
        )
    try:
        file.seek(member.offset)
        _, *lengths = _LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))
        file.seek(sum(lengths), 1)
        data = _decompressed(file.read(member.packed_size), member.method, member.size + 1)
    except (struct.error, zlib.error, OSError, ValueError, OverflowError, pa.ArrowException):
        data = None
    if data is None or len(data) != member.size or zlib.crc32(data) != member.checksum:
        raise InputError(
            f"{name}: {excerpt(member.name)} is damaged, or packed in an unknown way. Copy the file again."
        )
    return data


def _decompressed(packed: bytes, method: int, most: int) -> bytes:
    if method == zipfile.ZIP_DEFLATED:
        return zlib.decompressobj(-zlib.MAX_WBITS).decompress(packed, most)
    if method == _ZSTANDARD:
        return pa.CompressedInputStream(pa.BufferReader(packed), "zstd").read(most)
    return packed
