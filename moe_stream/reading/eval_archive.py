"""The zip archive that is Inspect's .eval file."""

import lzma
import re
import struct
import sys
import zlib
from collections.abc import Iterator
from typing import IO, NamedTuple

from moe_stream.errors import InputError
from moe_stream.reading import limits

if sys.version_info >= (3, 14):
    import zipfile

    from compression.zstd import ZstdDecompressor, ZstdError
else:
    from backports.zstd import ZstdDecompressor, ZstdError, zipfile

Member = zipfile.ZipInfo

_HEADERS = ("header.json", "_journal/start.json")
"""The first is written when the run ends, the second when it starts."""

_IN_CHUNKS = re.compile(r"(.*_epoch_[0-9]+/)(.*)")
"""A sample may also be a folder, with its transcript in many members."""

_LOCAL_HEADER = struct.Struct("<26x2H")
"""What stands before a member's data. It ends with the lengths of the two fields that follow it."""

_UNPACKING_ERRORS = (zlib.error, lzma.LZMAError, ZstdError, EOFError, struct.error)
_ZIP_ERRORS = (zipfile.BadZipFile, OSError, OverflowError, RuntimeError, ValueError, *_UNPACKING_ERRORS)


class SampleMembers(NamedTuple):
    main: Member
    metadata: Member | None = None


class EvalArchive:
    def __init__(self, name: str, file: IO[bytes]) -> None:
        """`header` is None if the file is no such archive."""
        self._name, self._file = name, file
        try:
            self._zip = zipfile.ZipFile(file)
            # Of two members with one name, the later counts.
            self._members = {member.filename: member for member in self._zip.infolist()}
        except _ZIP_ERRORS:
            self._members = {}
        self.header = next((self._members[name] for name in _HEADERS if name in self._members), None)

    def samples(self) -> Iterator[SampleMembers]:
        for name, member in self._members.items():
            if not (name.startswith("samples/") and name.endswith(".json")):
                continue
            if not (chunk := _IN_CHUNKS.match(name)):
                yield SampleMembers(member)
            elif chunk[2] == "sample.json":
                yield SampleMembers(member, self._members.get(f"{chunk[1]}metadata.json"))

    def pieces(self, member: Member, limit: int) -> Iterator[bytes]:
        """A member's content. It may have `limit` bytes, and no more is unpacked than it states."""
        if member.file_size > limit:
            raise InputError(
                f"{self._place(member)} unpacks to more than the limit of {limit // limits.MIB:,} MiB. "
                "Export the scores with Inspect's samples_df(), as Parquet."
            )
        size = checksum = 0
        try:
            for piece in self._frames(member) if member.compress_type == zipfile.ZIP_ZSTANDARD else self._read(member):
                size, checksum = size + len(piece), zlib.crc32(piece, checksum)
                if size > member.file_size:
                    break
                yield piece
        except _ZIP_ERRORS:
            size = -1
        if (size, checksum) != (member.file_size, member.CRC):
            raise InputError(f"{self._place(member)} is damaged, or packed in an unknown way. Copy the file again.")

    def _read(self, member: Member) -> Iterator[bytes]:
        with self._zip.open(member) as file:
            yield from iter(lambda: file.read(limits.MIB), b"")

    def _frames(self, member: Member) -> Iterator[bytes]:
        """Inspect starts a new Zstandard frame every 200 MiB, and `zipfile` would stop after the first."""
        self._file.seek(member.header_offset)
        self._file.read(sum(_LOCAL_HEADER.unpack(self._file.read(_LOCAL_HEADER.size))))
        left, packed = member.compress_size, b""
        while left or packed:
            frame = ZstdDecompressor()
            while not frame.eof:
                if frame.needs_input and not packed:
                    if not (packed := self._file.read(min(left, limits.MIB))):
                        raise EOFError
                    left -= len(packed)
                yield frame.decompress(packed, limits.MIB)
                packed = b""
            packed = frame.unused_data

    def _place(self, member: Member) -> str:
        return f"{self._name}: {member.filename[:60]!r}"
